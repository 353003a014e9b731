"""Tables on binary planes: the passes of `design`, or the stages of a model of format 1.

A *plane* is a binary image. The input gives the first planes, and each stage adds more.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...image.binarization import Threshold
from ...image.channel_choice import ChannelChoice
from ...image.voxels import Voxel
from ...sampling.window import reach
from ..tasks.binary_task import BinaryTask
from .adjustments import Adjustments

#: A table's score is this many times the log-odds of white.
SCORE_SCALE = 32
#: The largest magnitude of a stage's sum. Sums are 16-bit, and the extremes mean "passed through".
MAX_SUM = 2**15 - 2
#: The most points that a table for pictures may have.
MAX_TABLE_POINTS = 26
#: How far, in pixels, all of a model's stages together may read.
MAX_HALO = 512

_MAX_VOLUME_TABLE_POINTS = 27  # so that a whole 3×3×3 cube fits

#: A `Threshold`, or the `Contrasts` of format 1. Each says how many `planes` it makes.
Preprocessing = Any


def max_table_points(ndim: int) -> int:
    """Return the most points that a table may have, for images of `ndim` axes."""
    return MAX_TABLE_POINTS if ndim == 2 else _MAX_VOLUME_TABLE_POINTS


@dataclass(frozen=True, eq=False)
class Table:
    """A score for each pattern seen through a window. Point ``i`` is bit ``i`` of the pattern."""

    points: np.ndarray  # rows of (plane, dy, dx), or of (plane, dz, dy, dx)
    scores: np.ndarray  # int8 of length 2**len(points), indexed by pattern; positive for white
    seen: np.ndarray | None = None  # rows of (pattern, how often training met it), if kept


@dataclass(frozen=True, eq=False)
class TableStage:
    """A sum of a bias and of tables' scores, which makes one new plane for each of its cuts.

    A cut's plane is on where the sum exceeds that cut.
    """

    bias: int
    tables: tuple[Table, ...]
    cuts: tuple[int, ...] = (0,)

    @property
    def points(self) -> np.ndarray:
        """The points of all its tables, with repeats, as rows of a plane and an offset."""
        if not self.tables:
            return np.empty((0, 3), np.int64)
        return np.concatenate([table.points for table in self.tables])

    @property
    def largest_sum(self) -> int:
        """An upper bound on the magnitude of the bias plus one score from each table."""
        bound = abs(self.bias)
        for table in self.tables:
            bound += max(int(table.scores.max()), -int(table.scores.min()))
        return bound


@dataclass(frozen=True, eq=False)
class TableModel:
    """A model whose stages run in order, and whose last plane is the output.

    The planes are numbered with the input's first, followed by those that each stage makes.
    """

    stages: tuple[TableStage, ...]
    preprocessing: Preprocessing = field(default_factory=Threshold)
    border: str = "background"  # what lies beyond the image
    foreground: str = "white"
    passthrough: tuple[str, ...] = ()  # input colours that every stage leaves as they are
    info: dict[str, Any] = field(default_factory=dict)  # how it was made; plain JSON data
    version: int = 1  # of the file format, which says how a grey input is thresholded
    ndim: int = 2  # 2 for pictures, and 3 for volumes
    voxel: Voxel | None = None  # of the volumes that it was made from, if they had a spacing
    example_channels: ChannelChoice | None = None  # those that were chosen to learn from, if any
    adjustments: Adjustments = field(default_factory=Adjustments)

    # A `Cascade` may have these, but the output of tables is always black and white.
    classes = None
    objects = None

    @property
    def task(self) -> BinaryTask:
        """The kind of output, which is always black and white."""
        return BinaryTask(self.foreground, cutoff=self.adjustments.cutoff)

    @property
    def background(self) -> bool:
        """The value of a background pixel: True, which is white, if the foreground is black."""
        return self.foreground == "black"

    @property
    def window(self) -> list[Any]:
        """The ``(dy, dx)`` or ``(dz, dy, dx)`` points that any table reads, in row-major order."""
        window: set[tuple[int, ...]] = set()
        for stage in self.stages:
            window.update(tuple(offset) for offset in stage.points[:, 1:].tolist())
        return sorted(window)

    @property
    def tables(self) -> list[Table]:
        """Every table of every stage, in order."""
        return [table for stage in self.stages for table in stage.tables]

    @property
    def halo(self) -> int:
        """How far away, in pixels, the input's planes can affect the output."""
        return sum(reach(stage.points, self.ndim) for stage in self.stages)

    @property
    def reach(self) -> int | None:
        """How far away, in pixels, the image can affect the output; None if from anywhere.

        That is so if its planes depend on the whole image's histogram, as do the contrasts of
        format 1, and grey that is cut at Otsu's threshold.
        """
        if not isinstance(self.preprocessing, Threshold):
            return None
        if self.preprocessing.rule == "otsu" and self.info.get("grey_input"):
            return None
        return self.halo

    @property
    def passes(self) -> list[Table]:
        """The table of each pass if this is a designed operator, and otherwise an empty list.

        A designed operator reads a binary input, and each of its stages is one table that makes
        one plane. In format 1 only a model of one stage counts: longer ones were made by boosting.
        """
        is_boosted = self.version == 1 and len(self.stages) > 1
        is_chain = all(len(stage.tables) == 1 and stage.cuts == (0,) for stage in self.stages)
        is_designed = is_chain and not is_boosted and isinstance(self.preprocessing, Threshold)
        return self.tables if is_designed else []

    @property
    def is_designed(self) -> bool:
        """Whether this is a chain of one or more tables, as `design` makes."""
        return bool(self.passes)

    @property
    def only_table(self) -> Table | None:
        """The table, if this is the paper's kind of operator: one table on a binary input."""
        return self.passes[0] if len(self.passes) == 1 else None

    @property
    def knows_seen_patterns(self) -> bool:
        """Whether this is a designed operator that has kept the patterns that training met.

        They are of no use for a rescaled image, whose patterns are on another grid.
        """
        if self.adjustments.rescale is not None:
            return False
        return bool(self.passes) and all(table.seen is not None for table in self.passes)
