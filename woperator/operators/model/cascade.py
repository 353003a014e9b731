"""What `train` makes: a network of filters and of stages of boosted tables, coarse to fine."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...image.binarization import Threshold
from ...image.channel_choice import ChannelChoice
from ...image.classes import Classes
from ...image.normalization import Normalization
from ...image.voxels import Voxel
from ...objects.splitting import Splitting
from ...support.errors import InputError, option
from ...support.integers import ceil_div, round_up
from ...support.plain import counted
from ..filters.quantizing import Plane
from ..filters.steps import OPERATIONS, Step, channels_of
from ..tasks.binary_task import BinaryTask
from ..tasks.class_task import ClassTask
from ..tasks.object_task import ObjectTask
from ..tasks.task import Task
from .adjustments import Adjustments
from .table_model import TableModel

#: A table's score is this many times a log-odds.
SCORES_PER_LOG_ODDS = 64
#: How many tests a table has. Its ``2**TESTS`` scores are looked up by byte shuffles.
TESTS_PER_TABLE = 6
#: The dtype of a test, which holds where the byte at its first point, less that at its second,
#: exceeds its cut. A point is (plane, dz, dy, dx), and a second point on plane -1 counts as 0.
TEST_DTYPE = np.dtype([("points", "<i2", (2, 4)), ("cut", "<i2")])


@dataclass(frozen=True, eq=False)
class Stage:
    """A sum of tables, which is added to earlier scores wherever those are still undecided."""

    planes: tuple[Plane, ...]  # the quantized features that its tests read
    tests: (
        np.ndarray
    )  # of dtype `TEST_DTYPE` and shape (tables, TESTS); test i is bit i of a pattern
    scores: np.ndarray  # int8 of shape (tables, outputs, 2**TESTS)
    #: The early-exit margin: a pixel whose best score leads by this many log-odds is left alone.
    early_exit_margin: float
    #: What a score of 1 adds: in log-odds, or for a restored image in fractions of white.
    unit: float = 1 / SCORES_PER_LOG_ODDS

    @property
    def points(self) -> np.ndarray:
        """Both points of every test, as int16 rows of (plane, dz, dy, dx)."""
        return self.tests["points"].reshape(-1, 4)

    @cached_property
    def margins(self) -> tuple[int, int]:
        """How far the tests read, at the stage's level: in slices, and in pixels within a slice."""
        _, slices, rows, columns = np.abs(self.points).max(axis=0, initial=0).tolist()
        return slices, max(rows, columns)


class Pyramid(NamedTuple):
    """How each level halves an image. Slices that lie far apart are only halved at later levels."""

    #: The z level offset: the slices are halved only at the levels above it. None for pictures.
    z_level_offset: int | None = None

    def halvings(self, level: int) -> tuple[int, int, int]:
        """Return how many times the slices, the rows and the columns are halved at `level`."""
        slice_halvings = 0 if self.z_level_offset is None else max(level - self.z_level_offset, 0)
        return slice_halvings, level, level

    def shape_at(self, shape: Sequence[int], level: int) -> tuple[int, int, int]:
        """Return the (slices, rows, columns) at `level` of an image of `shape`, rounded up."""
        slice_halvings, _, _ = self.halvings(level)
        return (
            ceil_div(shape[0], 1 << slice_halvings),
            ceil_div(shape[1], 1 << level),
            ceil_div(shape[2], 1 << level),
        )

    def slice_spacing(self, level: int) -> int:
        """Return about how far apart the slices of `level` lie, in pixels of that level."""
        return 1 if self.z_level_offset is None else 1 << max(self.z_level_offset - level, 0)

    def slices_in(self, pixels: int, level: int) -> int:
        """Convert a distance in `pixels` of `level` to whole slices of it; 0 for pictures."""
        return 0 if self.z_level_offset is None else pixels >> max(self.z_level_offset - level, 0)


@dataclass(frozen=True, eq=False)
class Network:
    """A graph of steps. Step 0 is the input, and the last has the output's scores at level 0.

    There is one score for black and white, the log-odds of white; one for each class; or one for
    each channel of a restored image. A "stage" step's inputs are the scores that it starts from,
    and then the steps of its planes.
    """

    steps: tuple[Step, ...]
    stages: tuple[Stage, ...]  # a "stage" step's `size` is an index into these
    reflect: bool = False  # whether planes are mirrored beyond the image, or repeat its edge
    pyramid: Pyramid = field(default_factory=Pyramid)

    @cached_property
    def levels(self) -> list[int]:
        """The level of each step: how many times the rows and columns of its array are halved."""
        levels: list[int] = []
        for step in self.steps:
            if not step.inputs:
                levels.append(0)
                continue
            level = levels[step.inputs[0]]
            if step.operation in OPERATIONS:
                level += OPERATIONS[step.operation].level
            levels.append(level)
        return levels

    @cached_property
    def slice_tap_spacings(self) -> list[int]:
        """For each step, how many slices apart its filter's taps lie; 0 if it reads one slice."""
        spacings = [0] * len(self.steps)
        for index, step in enumerate(self.steps):
            reads_across_slices = step.operation in OPERATIONS and OPERATIONS[step.operation].deep
            if reads_across_slices:
                finer_level = min(self.levels[index], self.levels[step.inputs[0]])
                spacings[index] = self.pyramid.slices_in(max(step.size, 1), finer_level)
        return spacings

    def channels(self, input_channels: int) -> list[int]:
        """Return how many channels each step's array has, for an input of `input_channels`."""
        channels = [input_channels]
        for step in self.steps[1:]:
            channels.append(channels_of(step, [channels[source] for source in step.inputs]))
        return channels

    def halos(
        self, wanted: Collection[int], known: Collection[int] = (), axis: int = 1
    ) -> dict[int, int]:
        """Return the halo of each step that the `wanted` steps need, by ascending index.

        A step's halo is how far beyond a tile it must be computed along `axis`, which is 0 across
        the slices and 1 within them. It is in pixels of the image, rounded up to whole pixels of
        the step and of its inputs. It includes the outer pixels that come out wrong because the
        step cannot see past them. The `known` steps are at hand, so they need no inputs.
        """
        halos = dict.fromkeys(wanted, 0)
        for index in range(max(halos), 0, -1):
            if index not in halos or index in known:
                continue
            inputs = self.steps[index].inputs
            step_halvings = self.pyramid.halvings(self.levels[index])[axis]
            input_halvings = self.pyramid.halvings(self.levels[inputs[0]])[axis]
            fine_pixel = 1 << min(step_halvings, input_halvings)
            coarse_pixel = 1 << max(step_halvings, input_halvings)
            needed = halos[index] + self._reach_of(index, axis) * fine_pixel
            halos[index] = round_up(needed, coarse_pixel)
            for source in inputs:
                halos[source] = max(halos.get(source, 0), halos[index])
        return dict(sorted(halos.items()))

    def _reach_of(self, index: int, axis: int) -> int:
        """Return how far from a pixel step `index` reads its inputs. Axis 0 runs across slices.

        The distance is in pixels of the step's level or of its inputs', whichever is finer.
        """
        step = self.steps[index]
        is_across_slices = axis == 0
        if step.operation == "stage":
            slice_margin, margin = self.stages[step.size].margins
            return slice_margin if is_across_slices else margin
        operation = OPERATIONS[step.operation]
        if is_across_slices:
            return operation.reach * self.slice_tap_spacings[index]
        return operation.reach * (step.size if operation.sized else 1) + operation.rim

    @property
    def period(self) -> int:
        """The side of a pixel of the coarsest level, in pixels of the image.

        Shifting the input by a multiple of it shifts the output, and changes nothing else.
        """
        return 1 << max(self.levels)

    @cached_property
    def reach(self) -> int:
        """How far away, in pixels along any axis, the input can affect the output.

        It is rounded up to a multiple of the period, so that tiles which overlap by it stay on
        the grid of every level.
        """
        input_step = 0
        output_step = len(self.steps) - 1
        halo = max(self.halos([output_step], axis=axis)[input_step] for axis in (0, 1))
        return round_up(halo, self.period)


@dataclass(frozen=True, eq=False)
class Cascade:
    """A trained model: a network, how its input is read, and what its scores mean."""

    network: Network
    preprocessing: Threshold | Normalization
    border: str = "background"  # what lies beyond the image
    foreground: str = "white"
    #: The input colours that never change. This is only a record: "keep" steps see to it.
    passthrough: tuple[str, ...] = ()
    task: Task = field(default_factory=BinaryTask)  # the kind of output
    info: dict[str, Any] = field(default_factory=dict)  # how it was made; plain JSON data
    version: int = 4  # of the file format
    voxel: Voxel | None = None  # of the volumes that it was made from, if they had a spacing
    example_channels: ChannelChoice | None = None  # those that were chosen to learn from, if any
    adjustments: Adjustments = field(default_factory=Adjustments)

    # A `TableModel` has these too. They describe a designed operator, which a cascade never is.
    passes = ()
    is_designed = False
    only_table = None
    knows_seen_patterns = False

    @property
    def classes(self) -> Classes | None:
        """The classes that the network scores, if its task has any."""
        return self.task.classes if isinstance(self.task, ClassTask) else None

    @property
    def objects(self) -> Splitting | None:
        """How the scores are split into objects, if that is the task."""
        return self.task.splitting if isinstance(self.task, ObjectTask) else None

    @property
    def background(self) -> bool:
        """The value of a background pixel: True, which is white, if the foreground is black."""
        return self.foreground == "black"

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The network's stages, in the order in which they run."""
        return self.network.stages

    @property
    def tables(self) -> list[np.ndarray]:
        """Every table of every stage, each as the array of its tests."""
        return [table for stage in self.stages for table in stage.tests]

    @property
    def stage_levels(self) -> list[int]:
        """The level of the pyramid at which each stage works; 0 is full size."""
        steps_and_levels = zip(self.network.steps, self.network.levels, strict=True)
        return [level for step, level in steps_and_levels if step.operation == "stage"]

    @property
    def window(self) -> list[Any]:
        """The ``(dy, dx)`` or ``(dz, dy, dx)`` points that any table reads, at full size."""
        window: set[tuple[int, ...]] = set()
        for stage, level in zip(self.stages, self.stage_levels, strict=True):
            points = stage.points.astype(int)
            is_on_a_plane = points[:, 0] >= 0
            offsets = points[is_on_a_plane, 1:] << self.network.pyramid.halvings(level)
            window.update(tuple(offset) for offset in offsets[:, -self.ndim :].tolist())
        return sorted(window)

    @property
    def ndim(self) -> int:
        """The number of spatial axes: 2 for a model of pictures, and 3 for one of volumes."""
        return 2 if self.network.pyramid.z_level_offset is None else 3

    @property
    def halo(self) -> int:
        """How far away, in pixels, the preprocessed input can affect the output."""
        return self.network.reach

    @property
    def reach(self) -> int | None:
        """How far away, in pixels, the image can affect the output; None if from anywhere.

        That is so for grey that is cut at Otsu's threshold, which the whole image decides.
        """
        uses_otsu = isinstance(self.preprocessing, Threshold) and self.preprocessing.rule == "otsu"
        if uses_otsu and self.info.get("grey_input"):
            return None
        return self.halo


#: Either kind of model.
Model = TableModel | Cascade


def adjusted(model: Model, adjustments: Adjustments) -> Model:
    """Return the model as it is to be run with these adjustments."""
    if adjustments == model.adjustments:
        return model
    if adjustments.channels is not None:
        _check_channel_count(model, len(adjustments.channels))
    for name in ("cutoff", "rescale"):
        if getattr(adjustments, name) is not None:
            model.task.check_option(name)
    if isinstance(model, Cascade) and adjustments.cutoff is not None:
        model = replace(model, task=model.task.with_cutoff(float(adjustments.cutoff)))
    return replace(model, adjustments=adjustments)


def _check_channel_count(model: Model, chosen: int) -> None:
    """Raise `InputError` unless the model can read so many channels. Grey can stand for colour."""
    preprocessing = model.preprocessing
    needed, is_grey_for_colour = 1, False
    if isinstance(preprocessing, Normalization):
        needed = preprocessing.channels
        is_grey_for_colour = chosen == 1 and preprocessing.coloured
    if chosen != needed and not is_grey_for_colour:
        raise InputError(
            f"{option('channels')} chooses {counted(chosen, 'channel')}, "
            f"but the model reads {needed}"
        )
