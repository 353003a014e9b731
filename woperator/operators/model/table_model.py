"""Tables on binary planes: the passes of `design`, or the stages of a model of format 1."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...image.binarization import Threshold
from ...image.voxels import Voxel
from ...sampling.window import reach
from ..tasks.binary_task import BinaryTask

#: A score is this many times the log-odds of white.
SCORE_SCALE = 32
MAX_SUM = 2**15 - 2  # sums are 16-bit, and the extremes mean "passed through"
MAX_TABLE_POINTS = 26
MAX_HALO = 512

#: A `Threshold`, or the `Contrasts` of format 1. Each says how many `planes` it makes.
Preprocessing = Any


def most_points(ndim: int) -> int:
    """Of a table. In a volume, a whole 3×3×3 cube fits."""
    return MAX_TABLE_POINTS if ndim == 2 else 27


@dataclass(frozen=True, eq=False)
class Table:
    """A score for each pattern seen through a window. Point ``i`` is bit ``i`` of the pattern."""

    points: np.ndarray  # rows of (plane, dy, dx), or of (plane, dz, dy, dx)
    scores: np.ndarray  # int8
    seen: np.ndarray | None = None  # rows of (pattern, how often training met it), if kept


@dataclass(frozen=True, eq=False)
class TableStage:
    """Makes one new plane for each cut: on where the bias and the look-ups add up to more."""

    bias: int
    tables: tuple[Table, ...]
    cuts: tuple[int, ...] = (0,)

    @property
    def points(self) -> np.ndarray:
        return np.concatenate([t.points for t in self.tables] or [np.empty((0, 3), np.int64)])

    @property
    def largest_sum(self) -> int:
        extremes = (max(int(t.scores.max()), -int(t.scores.min())) for t in self.tables)
        return abs(self.bias) + sum(extremes)


@dataclass(frozen=True, eq=False)
class TableModel:
    """Stages run in order. The planes are the input's, followed by those that each stage makes."""

    stages: tuple[TableStage, ...]
    preprocessing: Preprocessing = field(default_factory=Threshold)
    border: str = "background"
    foreground: str = "white"
    passthrough: tuple[str, ...] = ()  # input colours that every stage leaves as they are
    info: dict[str, Any] = field(default_factory=dict)  # how it was made; plain JSON data
    version: int = 1  # of the format, which says how a grey input is thresholded
    ndim: int = 2
    voxel: Voxel | None = None  # of the volumes that it was made from, if they had a spacing

    classes = None
    objects = None

    @property
    def task(self) -> BinaryTask:
        """The kind of output, which is always black and white."""
        return BinaryTask(self.foreground)

    @property
    def background(self) -> bool:
        return self.foreground == "black"

    @property
    def window(self) -> list[Any]:
        """The ``(dy, dx)`` or ``(dz, dy, dx)`` points that any table reads, in row-major order."""
        return sorted(
            {tuple(point[1:]) for stage in self.stages for point in stage.points.tolist()}
        )

    @property
    def tables(self) -> list[Table]:
        return [table for stage in self.stages for table in stage.tables]

    @property
    def halo(self) -> int:
        """How far away a pixel of the input planes can affect the output."""
        return sum(reach(stage.points, self.ndim) for stage in self.stages)

    @property
    def reach(self) -> int | None:
        """The same of the input's pixels; None if they are read by the whole image's histogram."""
        if not isinstance(self.preprocessing, Threshold):
            return None
        return (
            None if self.preprocessing.rule == "otsu" and self.info.get("grey_input") else self.halo
        )

    @property
    def passes(self) -> list[Table]:
        """The table of each pass if this is a designed operator, and otherwise an empty list.

        A designed operator reads a binary input, and each of its stages is one table that makes
        one plane. In format 1 only a single stage is; more were made by boosting.
        """
        is_boosted = self.version == 1 and len(self.stages) > 1
        is_chain = all(len(stage.tables) == 1 and stage.cuts == (0,) for stage in self.stages)
        is_designed = is_chain and not is_boosted and isinstance(self.preprocessing, Threshold)
        return self.tables if is_designed else []

    @property
    def only_table(self) -> Table | None:
        """The table, if this is the paper's kind of operator: one table on a binary input."""
        return self.passes[0] if len(self.passes) == 1 else None

    @property
    def knows_seen_patterns(self) -> bool:
        """Whether this is a designed operator that has kept the patterns that training met."""
        return bool(self.passes) and all(table.seen is not None for table in self.passes)
