"""What `train` makes: steps that measure the image, among them stages of tables, coarse to fine."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...image.binarization import Threshold
from ...image.classes import Classes
from ...image.normalization import Normalization
from ...image.voxels import Voxel
from ...objects.splitting import Splitting
from ..filters.quantizing import Plane
from ..filters.steps import OPERATIONS, Step, channels_of
from ..tasks.binary_task import BinaryTask
from ..tasks.class_task import ClassTask
from ..tasks.object_task import ObjectTask
from ..tasks.task import Task
from .table_model import TableModel

#: A score is this many times a log-odds.
SCALE = 64
#: The tests of a table, whose 2**TESTS scores are looked up by byte shuffles.
TESTS = 6
#: A test holds where the byte at its first point, less that at its second, exceeds its cut. A
#: point is (plane, dz, dy, dx), and a second point on plane -1 counts as 0.
TEST = np.dtype([("points", "<i2", (2, 4)), ("cut", "<i2")])


@dataclass(frozen=True, eq=False)
class Stage:
    """A stage: it adds tables to the scores that it starts from, wherever those are not `sure`."""

    planes: tuple[Plane, ...]
    tests: np.ndarray  # TEST, by table and bit
    scores: np.ndarray  # int8, by table, output and pattern
    sure: float  # the lead, in log-odds, at which a pixel is left as it is

    @cached_property
    def margins(self) -> tuple[int, int]:
        """How far its tests read: across slices, and within one."""
        distances = np.abs(self.tests["points"].reshape(-1, 4)).max(axis=0, initial=0)
        return int(distances[1]), int(distances[2:].max())


class Pyramid(NamedTuple):
    """How the levels halve an image. Slices that lie far apart are only halved at later levels."""

    lag: int | None = None  # by how many levels the slices lag behind; None for pictures

    def halvings(self, level: int) -> tuple[int, int, int]:
        """Of the slices, the rows and the columns."""
        return 0 if self.lag is None else max(level - self.lag, 0), level, level

    def shape_at(self, shape: Sequence[int], level: int) -> tuple[int, int, int]:
        deep = self.halvings(level)[0]
        return -(-shape[0] >> deep), -(-shape[1] >> level), -(-shape[2] >> level)

    def slice_spacing(self, level: int) -> int:
        """About how many pixels of a level its slices lie apart."""
        return 1 << max((self.lag or 0) - level, 0)

    def slices_in(self, pixels: int, level: int) -> int:
        """How many whole slices of a level span as much as so many of its pixels."""
        return 0 if self.lag is None else pixels >> max(self.lag - level, 0)


@dataclass(frozen=True, eq=False)
class Network:
    """Step 0 is the input, and the last has the output's scores at level 0.

    There is one score for black and white, the log-odds of white, and else one for each class. A
    "stage" step's inputs are the scores that it starts from, and then the steps of its planes.
    """

    steps: tuple[Step, ...]
    stages: tuple[Stage, ...]
    reflect: bool = False
    pyramid: Pyramid = field(default_factory=Pyramid)

    @cached_property
    def levels(self) -> list[int]:
        levels: list[int] = []
        for step in self.steps:
            change = OPERATIONS[step.operation].level if step.operation in OPERATIONS else 0
            levels.append(levels[step.inputs[0]] + change if step.inputs else 0)
        return levels

    @cached_property
    def taps(self) -> list[int]:
        """For each step, how many slices apart the pixels lie that it reads; 0 if in one slice."""
        taps = [0] * len(self.steps)
        for index, (step, level) in enumerate(zip(self.steps, self.levels, strict=True)):
            if step.operation in OPERATIONS and OPERATIONS[step.operation].deep:
                finer = min(level, self.levels[step.inputs[0]])
                taps[index] = self.pyramid.slices_in(max(step.size, 1), finer)
        return taps

    def channels(self, inputs: int) -> list[int]:
        """How many each step has, if the input has so many."""
        channels = [inputs]
        for step in self.steps[1:]:
            channels.append(channels_of(step, [channels[source] for source in step.inputs]))
        return channels

    def halos(
        self, wanted: Collection[int], known: Collection[int] = (), axis: int = 1
    ) -> dict[int, int]:
        """The steps that the `wanted` need, in order, and how far beyond them each is made.

        That is in pixels of the image, but whole ones of the step and of its inputs. It includes
        a rim that comes out wrong because the step cannot see past it. Axis 0 runs across slices.
        """
        halos = dict.fromkeys(wanted, 0)
        for index in range(max(halos), 0, -1):
            if index in halos and index not in known:
                inputs = self.steps[index].inputs
                own, given = (
                    self.pyramid.halvings(self.levels[i])[axis] for i in (index, inputs[0])
                )
                needed = halos[index] + (self._reach_of(index, axis) << min(own, given))
                halos[index] = -(-needed >> max(own, given)) << max(own, given)
                for source in inputs:
                    halos[source] = max(halos.get(source, 0), halos[index])
        return dict(sorted(halos.items()))

    def _reach_of(self, index: int, axis: int) -> int:
        """How far beyond its own pixel a step reads its inputs, in pixels of the finer level."""
        step = self.steps[index]
        if step.operation == "stage":
            return self.stages[step.size].margins[min(axis, 1)]
        return OPERATIONS[step.operation].reach * (max(step.size, 1) if axis else self.taps[index])

    @property
    def period(self) -> int:
        """Shifting the input by multiples of this shifts the output, and changes nothing else."""
        return 1 << max(self.levels)

    @cached_property
    def reach(self) -> int:
        """A multiple of the period, so that tiles which overlap by it stay on the grid."""
        halo = max(self.halos([len(self.steps) - 1], axis=axis)[0] for axis in (0, 1))
        return -(-halo // self.period) * self.period


@dataclass(frozen=True, eq=False)
class Cascade:
    network: Network
    preprocessing: Threshold | Normalization
    border: str = "background"
    foreground: str = "white"
    passthrough: tuple[str, ...] = ()  # for the record: "keep" steps do it
    task: Task = field(default_factory=BinaryTask)  # the kind of output
    info: dict[str, Any] = field(default_factory=dict)  # how it was made; plain JSON data
    version: int = 3  # of the format
    voxel: Voxel | None = None  # of the volumes that it was made from, if they had a spacing

    passes = ()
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
        return self.foreground == "black"

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.network.stages

    @property
    def tables(self) -> list[np.ndarray]:
        return [table for stage in self.stages for table in stage.tests]

    @property
    def stage_levels(self) -> list[int]:
        steps = zip(self.network.steps, self.network.levels, strict=True)
        return [level for step, level in steps if step.operation == "stage"]

    @property
    def window(self) -> list[Any]:
        """The ``(dy, dx)`` or ``(dz, dy, dx)`` points that any table reads, at full size."""
        points: set[tuple[int, ...]] = set()
        for stage, level in zip(self.stages, self.stage_levels, strict=True):
            read = stage.tests["points"].reshape(-1, 4).astype(int)
            offsets = read[read[:, 0] >= 0, 1:] << self.network.pyramid.halvings(level)
            points |= set(map(tuple, offsets[:, -self.ndim :].tolist()))
        return sorted(points)

    @property
    def ndim(self) -> int:
        return 2 if self.network.pyramid.lag is None else 3

    @property
    def halo(self) -> int:
        return self.network.reach

    @property
    def reach(self) -> int | None:
        by_otsu = isinstance(self.preprocessing, Threshold) and self.preprocessing.rule == "otsu"
        return None if by_otsu and self.info.get("grey_input") else self.halo


Model = TableModel | Cascade
