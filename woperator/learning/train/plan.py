"""The plan: which stages to learn, from which crops, as plain data."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...model.cascade import Pyramid
from . import settings
from .boosting import ROUND
from .fingerprint import Fingerprint
from .symmetries import turns_of


@dataclass(frozen=True)
class StagePlan:
    level: int
    tables: int
    radius: int  # of the window, in pixels of the level
    crop: tuple[int, ...]  # slices, rows and columns, at full size
    crops: int
    augmented: bool = True
    wider: int = 0  # the coarser levels whose features it reads too
    candidates: int = settings.CANDIDATES
    boldness: float = 1.0  # times the learning rate: fewer tables must each do more
    subsample: float = 1.0  # times the usual pixels for each table

    @property
    def rim(self) -> int:
        """At a crop's cut edge, the pixels that see too little to be learned from."""
        return (self.radius // 2 << self.level) if self.level else self.radius

    def with_effort(self, effort: float, fewest_tables: int = ROUND) -> "StagePlan":
        """A stage that takes about that share of the time."""
        effort = max(effort, settings.LEAST_EFFORT)
        tables = max(ROUND * math.ceil(self.tables * effort**0.6 / ROUND), fewest_tables)
        # Crops shrink too: a few large ones would each sway the stage towards its own image.
        narrowest = max(settings.NARROWEST_CROP, 6 * self.radius)
        crop = (
            self.crop[0],
            *(min(max(round(s * effort**0.15), narrowest), s) for s in self.crop[1:]),
        )
        crops = math.ceil(self.crops * effort * math.prod(self.crop) / math.prod(crop))
        return replace(
            self,
            tables=tables,
            crop=crop,
            crops=max(crops, min(self.crops, settings.FEWEST_CROPS)),
            boldness=self.boldness * math.sqrt(self.tables / tables),
            subsample=self.subsample * effort**0.4,
        )


@dataclass(frozen=True)
class Plan:
    stages: tuple[StagePlan, ...]
    augmentations: dict[str, tuple[float, float]]  # each one's chance and range
    turns: tuple[int, ...] = (0,)  # that the augmentation "turn" chooses among
    window: tuple[tuple[int, ...], ...] | None = None  # the user's, of (dz, dy, dx)
    absolute: bool = False  # whether shades are also read as they are
    bias: tuple[float, ...] = ()  # added to the final scores

    def with_effort(self, effort: float) -> "Plan":
        return replace(self, stages=tuple(stage.with_effort(effort) for stage in self.stages))

    def as_kept(self, trial: "Plan") -> "Plan":
        """Without the repeats that a trial of this plan dropped."""
        left, stages = [(stage.level, stage.augmented) for stage in trial.stages], []
        for stage in self.stages:
            if left[:1] == [(stage.level, stage.augmented)]:
                stages.append(stage)
                del left[0]
        return replace(self, stages=tuple(stages))

    def window_of(self, stage: StagePlan, pyramid: Pyramid) -> np.ndarray:
        """The (dz, dy, dx) points that the stage's tests may read."""
        if self.window is not None:
            return np.array(self.window)
        radii = np.array([pyramid.slices_in(stage.radius, stage.level), stage.radius, stage.radius])
        radii = np.minimum(radii, np.subtract(pyramid.shape_at(stage.crop, stage.level), 1))
        return np.argwhere(np.ones(2 * radii + 1)) - radii


def candidate_plans(
    data: Fingerprint,
    window: np.ndarray | None,
    symmetry: str,
    wanted: tuple[int, ...] | None = None,
) -> list[Plan]:
    """Plans that differ in their levels, with the usual one first; or one with the `wanted`."""
    turns = turns_of("all" if symmetry == "auto" else symmetry, data.pyramid.lag)
    points = None
    if window is not None:
        points = tuple((0, *point)[-3:] for point in window.tolist())
    # More classes take more learning; and a pixel of a stroke tells more than one of a whole mask.
    worth = max(data.outputs / 3, 1) * (settings.WORTH_OF_STROKES if data.strokes else 1)
    effort = min(worth * data.labelled / settings.FULL_EFFORT_PIXELS, 1)
    coarsest = max(min(data.shape[1:]) // settings.SMALLEST_SIDE, 1).bit_length() - 1
    sizes = settings.SIZES["strokes" if data.strokes and data.kind != "binary" else data.kind]
    augmentations = {"turn": (1.0, 1.0)} | {
        name: (chance * sizes.augmented, extent)
        for name, (chance, extent) in settings.AUGMENTATIONS[data.kind].items()
        if data.ndim == 2 or name not in settings.ONLY_IN_PICTURES
    }
    # Without its brightness, a wide grey region is easily taken for another of the same texture.
    absolute = data.kind == "shades" and (sizes.absolute or data.channels == 1)
    plans, orders = [], sizes.levels
    if wanted and not data.strokes:
        orders = (tuple(level for level in wanted if level < len(sizes.tables)),)
    for levels in orders if window is None else [settings.LEVELS_OF_A_WINDOW]:
        stages = [_stage(data, sizes, level, window) for level in levels if level <= coarsest]
        if data.strokes:  # the last stage has only to obey them
            stages[-1] = replace(stages[-1], augmented=len(stages) == 1)
        scaled = tuple(stage.with_effort(effort, settings.FEWEST_TABLES) for stage in stages)
        plans.append(Plan(scaled, augmentations, turns, points, absolute))
    return plans


def crop_shape(data: Fingerprint, side: int) -> tuple[int, ...]:
    """A square, or in a volume about a cube of twice its pixels; no larger than the examples."""
    sides, lag = (1, side, side), data.pyramid.lag
    if lag is not None:
        edge = 32 * math.ceil((side**2 << lag + 1) ** (1 / 3) / 32)
        sides = max(edge >> lag, 8), edge, edge
    return tuple(map(min, sides, data.shape))


def _stage(
    data: Fingerprint, sizes: settings.Sizes, level: int, window: np.ndarray | None
) -> StagePlan:
    radius = sizes.radius[level] if window is None else int(np.abs(window).max())
    crop = crop_shape(data, max(sizes.crop[level], 6 * radius))
    crops = min(
        sizes.pixels[level] / math.prod(data.pyramid.shape_at(crop, level)),
        sizes.covered / math.prod(crop),
    )
    stage = StagePlan(level, sizes.tables[level], radius, crop, math.ceil(crops))
    return replace(stage, **sizes.others[level if level < len(sizes.others) else -1])
