"""The plan: which stages to learn, from which crops, as plain data."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..operators.model.cascade import Pyramid
from . import settings
from .boosting import ROUND
from .fingerprint import Fingerprint
from .settings import Chain, Kind, StagePlan
from .symmetries import turns_of


@dataclass(frozen=True)
class Plan:
    stages: tuple[StagePlan, ...]
    augmentations: dict[str, tuple[float, float]]  # each one's chance and range
    turns: tuple[int, ...] = (0,)  # that the augmentation "turn" chooses among
    window: tuple[tuple[int, ...], ...] | None = None  # the user's, of (dz, dy, dx)
    absolute: bool = False  # whether shades are also read as they are
    bias: tuple[float, ...] = ()  # added to the final scores

    def with_effort(self, effort: float, fewest_tables: int = ROUND) -> "Plan":
        """A plan that takes about that share of the time."""
        effort = max(effort, settings.LEAST_EFFORT)
        return replace(self, stages=tuple(_lighter(s, effort, fewest_tables) for s in self.stages))

    def with_chances(self, chances: Mapping[str, float]) -> "Plan":
        """With other chances for some augmentations."""
        changed = self.augmentations | {
            name: (round(chance, 3), self.augmentations.get(name, (0, 1.0))[1])
            for name, chance in chances.items()
        }
        return replace(self, augmentations={name: own for name, own in changed.items() if own[0]})

    def with_share(self, names: Collection[str], share: float) -> "Plan":
        """With those augmentations used only that share of the time."""
        chances = self.augmentations.items()
        return self.with_chances({name: share * own[0] for name, own in chances if name in names})

    def with_brightness(self) -> "Plan":
        """Reading shades as they are. Blanks would teach it that an unusual one is background."""
        return replace(self, absolute=True).with_chances({"blank": 0})

    def with_stages(self, numbers: Collection[int]) -> "Plan":
        """With only these; the last of them learns from crops like those of the last of all."""
        *stages, last = (self.stages[number] for number in numbers)
        return replace(self, stages=(*stages, last._replace(plain=self.stages[-1].plain)))

    def with_chains(self, count: int) -> "Plan":
        """With only the first so many of the ensemble."""
        chains = zip(self.stages, np.cumsum([stage.afresh for stage in self.stages]), strict=True)
        return replace(self, stages=tuple(s for s, chain in chains if chain <= count or s.anchor))

    def window_of(self, stage: StagePlan, pyramid: Pyramid) -> np.ndarray:
        """The (dz, dy, dx) points that the stage's tests may read."""
        if self.window is not None:
            return np.array(self.window)
        radii = np.array([pyramid.slices_in(stage.radius, stage.level), stage.radius, stage.radius])
        radii = np.minimum(radii, np.subtract(pyramid.shape_at(stage.crop, stage.level), 1))
        return np.argwhere(np.ones(2 * radii + 1)) - radii


def kind_of(data: Fingerprint) -> Kind:
    variant = "strokes on " if data.strokes else "cubes of " if data.pyramid.lag == 0 else ""
    return settings.KINDS.get(variant + data.kind, settings.KINDS[data.kind])


def usual_plan(
    data: Fingerprint, window: np.ndarray | None, symmetry: str, levels: tuple[int, ...] | None
) -> Plan:
    """That of the kind of input, fitted to the size of the examples."""
    kind = kind_of(data)
    sizes, chains, points = kind.stages, (*kind.ensemble, kind.chain), None
    if window is not None:
        points = tuple((0, *point)[-3:] for point in window.tolist())
        sizes = (sizes[0]._replace(radius=int(np.abs(window).max())),)
        chains = (settings.CHAIN_OF_A_WINDOW,)
    elif levels and not data.strokes:
        chains = (Chain(levels),)
    fitting = sizes[: max(min(data.shape[1:]) // settings.SMALLEST_SIDE, 1).bit_length()]
    augmentations = {"turn": (1.0, 1.0)} | {
        name: own
        for name, own in kind.augmentations.items()
        if data.ndim == 2 or name not in settings.ONLY_IN_PICTURES
    }
    turns = turns_of("all" if symmetry == "auto" else symmetry, data.pyramid.lag)
    stages = [stage for chain in chains for stage in _stages_of(chain, fitting)]
    stages = [_fitted(stage, data) for stage in stages + [settings.OBEYING] * data.strokes]
    plan = Plan(tuple(stages), augmentations, turns, points)
    # Without its brightness, a wide grey region may be taken for another of the same texture.
    if data.kind == "shades" and data.channels == 1:
        plan = plan.with_brightness()
    # More classes take more learning; and a pixel of a stroke tells more than one of a whole mask.
    worth = max(data.outputs / 3, 1) * (settings.WORTH_OF_STROKES if data.strokes else 1)
    effort = min(worth * data.labelled / settings.FULL_EFFORT_PIXELS, 1) ** settings.EFFORT_POWER
    return plan.with_effort(effort, settings.FEWEST_TABLES)


def crop_shape(data: Fingerprint, side: int) -> tuple[int, ...]:
    """A square, or in a volume about a cube of twice its pixels; no larger than the examples."""
    sides, lag = (1, side, side), data.pyramid.lag
    if lag is not None:
        edge = 32 * math.ceil((side**2 << lag + 1) ** (1 / 3) / 32)
        sides = max(edge >> lag, 8), edge, edge
    return tuple(map(min, sides, data.shape))


def _stages_of(chain: Chain, sizes: tuple[StagePlan, ...]) -> list[StagePlan]:
    """`sizes` has a stage for each level that fits the examples.

    Coarser stages move to the last of those, unless it has two already: more would only take time.
    """
    top = len(sizes) - 1
    levels = [min(own, top) for own in chain.levels if own <= top or chain.levels.count(top) < 2]
    plain = len(levels) - chain.plain
    return [
        sizes[level]._replace(afresh=place == 0, plain=place >= plain, spare=place > plain)
        for place, level in enumerate(levels)
    ]


def _fitted(stage: StagePlan, data: Fingerprint) -> StagePlan:
    crop = crop_shape(data, max(stage.crop[1], 6 * stage.radius))
    stage = _with_crops(stage, crop, 1)
    widest = max(min(crop[1:]) // 6, 5)  # or a small image is learned by where things lie
    return stage._replace(
        radius=min(stage.radius, widest), crops=min(stage.crops, settings.MOST_CROPS)
    )


def _lighter(stage: StagePlan, effort: float, fewest_tables: int) -> StagePlan:
    share, shrinking = effort**settings.TABLES_POWER, effort**settings.CROP_POWER
    tables = max(ROUND * math.ceil(stage.tables * share / ROUND), fewest_tables)
    narrowest = max(settings.NARROWEST_CROP, 6 * stage.radius)
    sides = (min(max(round(side * shrinking), narrowest), side) for side in stage.crop[1:])
    cropped = stage if stage.anchor else _with_crops(stage, (stage.crop[0], *sides), effort)
    return cropped._replace(
        tables=tables,
        boldness=stage.boldness * math.sqrt(stage.tables / tables),
        subsample=stage.subsample * effort / share,
    )


def _with_crops(stage: StagePlan, crop: tuple[int, ...], share: float) -> StagePlan:
    """Of another shape, and with a share of the pixels."""
    crops = math.ceil(stage.crops * share * math.prod(stage.crop) / math.prod(crop))
    return stage._replace(crop=crop, crops=max(crops, min(stage.crops, settings.FEWEST_CROPS)))
