"""What `train` makes: steps that measure the image, among them stages of tables, coarse to fine."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..objects.splitting import Splitting
from ..pixels.classes import Classes
from ..planes.quantizing import Plane
from ..planes.shades import Shades
from ..planes.steps import OPERATIONS, Step
from ..planes.threshold import Threshold
from .tables import Model

#: A score is this many times a log-odds.
SCALE = 64
#: The tests of a table, whose 2**TESTS scores are looked up by byte shuffles.
TESTS = 6
#: A test holds where the byte at its first point, less that at its second, exceeds its cut. A
#: point is (plane, dy, dx), and a second point on plane -1 counts as 0.
TEST = np.dtype([("points", "<i2", (2, 3)), ("cut", "<i2")])


@dataclass(frozen=True, eq=False)
class Stage:
    """A stage: it adds tables to the scores that it starts from, wherever those are not `sure`."""

    planes: tuple[Plane, ...]
    tests: np.ndarray  # TEST, by table and bit
    scores: np.ndarray  # int8, by table, output and pattern
    sure: float  # the lead, in log-odds, at which a pixel is left as it is

    @cached_property
    def margin(self) -> int:
        return int(np.abs(self.tests["points"][..., 1:]).max(initial=0))


@dataclass(frozen=True, eq=False)
class Network:
    """Step 0 is the input, and the last has the output's scores at level 0.

    There is one score for black and white, the log-odds of white, and else one for each class. A
    "stage" step's inputs are the scores that it starts from, and then the steps of its planes.
    """

    steps: tuple[Step, ...]
    stages: tuple[Stage, ...]
    reflect: bool = False

    @cached_property
    def levels(self) -> list[int]:
        levels: list[int] = []
        for step in self.steps:
            change = OPERATIONS[step.operation].level if step.operation in OPERATIONS else 0
            levels.append(levels[step.inputs[0]] + change if step.inputs else 0)
        return levels

    def reach_of(self, index: int) -> int:
        """How far beyond its own pixel a step reads its inputs, in pixels of the image."""
        step = self.steps[index]
        if step.operation == "input":
            return 0
        if step.operation == "stage":
            return self.stages[step.size].margin << self.levels[index]
        finer = min(self.levels[index], self.levels[step.inputs[0]])
        return OPERATIONS[step.operation].reach * max(step.size, 1) << finer

    def halos(self, wanted: Collection[int], known: Collection[int] = ()) -> dict[int, int]:
        """The steps that the `wanted` need, in order, and how far beyond them each is made.

        That is in whole pixels of the step and of its inputs, and includes a rim that comes out
        wrong because the step cannot see past it.
        """
        halos = dict.fromkeys(wanted, 0)
        for index in range(max(halos), -1, -1):
            if index in halos and index not in known:
                inputs = self.steps[index].inputs
                level = max(self.levels[step] for step in (index, *inputs))
                halos[index] = -(-(halos[index] + self.reach_of(index)) >> level) << level
                for source in inputs:
                    halos[source] = max(halos.get(source, 0), halos[index])
        return dict(sorted(halos.items()))

    @property
    def period(self) -> int:
        """Shifting the input by multiples of this shifts the output, and changes nothing else."""
        return 1 << max(self.levels)

    @cached_property
    def reach(self) -> int:
        """A multiple of the period, so that tiles which overlap by it stay on the grid."""
        return -(-self.halos([len(self.steps) - 1])[0] // self.period) * self.period


@dataclass(frozen=True, eq=False)
class Cascade:
    network: Network
    recipe: Threshold | Shades
    border: str = "background"
    foreground: str = "white"
    passthrough: tuple[str, ...] = ()  # for the record: "keep" steps do it
    classes: Classes | None = None
    info: dict[str, Any] = field(default_factory=dict)  # how it was made; plain JSON data
    objects: Splitting | None = None  # if the classes are the background and layers of objects

    only_table = None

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
    def window(self) -> list[tuple[int, int]]:
        """The ``(dy, dx)`` points that any table reads, in pixels of the image."""
        points: set[tuple[int, int]] = set()
        for stage, level in zip(self.stages, self.stage_levels, strict=True):
            read = stage.tests["points"].reshape(-1, 3).tolist()
            points |= {(dy << level, dx << level) for plane, dy, dx in read if plane >= 0}
        return sorted(points)

    @property
    def halo(self) -> int:
        return self.network.reach

    @property
    def reach(self) -> int | None:
        by_otsu = isinstance(self.recipe, Threshold) and self.recipe.rule == "otsu"
        return None if by_otsu and self.info.get("grey_input") else self.halo


AnyModel = Model | Cascade
