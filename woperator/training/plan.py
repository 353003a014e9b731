"""The plan: which stages to learn, and from which crops, as plain data."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..operators.model.cascade import Pyramid
from ..support.integers import round_up
from . import plan_templates, settings
from .boosting import TABLES_PER_ROUND
from .fingerprint import Fingerprint
from .plan_templates import Augmentation, ChainPlan, PlaneKey, PlanTemplate, StagePlan
from .symmetries import turns_of

_CROP_SIDE_IN_RADII = 6  # a crop is at least this many times as wide as its window's radius
_ALWAYS_ALLOWED_RADIUS = 5  # however small the crops
_CUBE_SIDE_MULTIPLE = 32  # the rows and columns of a volume's crop are a multiple of this
_MIN_CROP_SLICES = 8
_OUTPUTS_AT_USUAL_EFFORT = 3  # more classes get more effort, in proportion


@dataclass(frozen=True)
class Plan:
    """All that decides how a network is learned, besides the examples and the seed."""

    stages: tuple[StagePlan, ...]
    augmentations: dict[str, Augmentation]
    turns: tuple[int, ...] = (0,)  # that the augmentation "turn" chooses among; see `symmetries`
    window: tuple[tuple[int, ...], ...] | None = None  # the user's, as (dz, dy, dx) points
    absolute: bool = False  # whether intensities are also read without being standardized
    bias: tuple[float, ...] = ()  # added to the final scores, in log-odds

    def with_effort(self, effort: float, min_tables: int = TABLES_PER_ROUND) -> "Plan":
        """Return a smaller plan that takes about the share `effort` of this one's time."""
        effort = max(effort, settings.MIN_EFFORT)
        stages = tuple(_scaled_down(stage, effort, min_tables) for stage in self.stages)
        return replace(self, stages=stages)

    def with_chances(self, chances: Mapping[str, float]) -> "Plan":
        """Return the plan with new chances for the named augmentations. A 0 removes one."""
        changed = dict(self.augmentations)
        for name, chance in chances.items():
            extent = changed[name].extent if name in changed else 1.0
            changed[name] = Augmentation(round(chance, 3), extent)
        used = {name: setting for name, setting in changed.items() if setting.chance}
        return replace(self, augmentations=used)

    def with_scaled_chances(self, names: Collection[str], factor: float) -> "Plan":
        """Return the plan with the chances of the named augmentations multiplied by `factor`."""
        chances = {
            name: factor * augmentation.chance
            for name, augmentation in self.augmentations.items()
            if name in names
        }
        return self.with_chances(chances)

    def with_scaled_extent(self, name: str, factor: float) -> "Plan":
        """Return the plan with an augmentation's extent multiplied by `factor`, if it is used."""
        changed = dict(self.augmentations)
        if name in changed:
            changed[name] = changed[name]._replace(extent=factor * changed[name].extent)
        return replace(self, augmentations=changed)

    def with_absolute_intensities(self) -> "Plan":
        """Return a plan whose stages read raw intensities, as well as standardized ones.

        It drops the augmentation "blank", which paints empty fields into crops. That would teach
        such a model that any unusual intensity is background.
        """
        return replace(self, absolute=True).with_chances({"blank": 0})

    def with_stages(self, indices: Collection[int]) -> "Plan":
        """Return the plan with only the stages at `indices`.

        A last stage at full size learns from plain crops if, and only if, the old last one did.
        """
        *earlier, last = (self.stages[index] for index in indices)
        if last.level == 0:
            last = last._replace(plain_crops=self.stages[-1].plain_crops)
        return replace(self, stages=(*earlier, last))

    def with_planes(self, planes: Sequence[frozenset[PlaneKey]]) -> "Plan":
        """Return the plan in which each stage may read only some `planes`."""
        pairs = zip(self.stages, planes, strict=True)
        return replace(self, stages=tuple(stage._replace(planes=keys) for stage, keys in pairs))

    def with_table_shares(self, shares: Sequence[float]) -> "Plan":
        """Return the plan in which each stage has only a share of its tables and of its refits."""
        stages = (
            stage._replace(
                tables=round_up(max(round(share * stage.tables), 1), TABLES_PER_ROUND),
                refits=int(share * stage.refits),
            )
            for stage, share in zip(self.stages, shares, strict=True)
        )
        return replace(self, stages=tuple(stages))

    def with_chains(self, count: int) -> "Plan":
        """Return the plan with only its first `count` chains, and any stage on pseudo-labels."""
        stages = []
        chains_started = 0
        for stage in self.stages:
            if stage.starts_chain:
                chains_started += 1
            if chains_started <= count or stage.pseudo_label_weight:
                stages.append(stage)
        return replace(self, stages=tuple(stages))

    def window_of(self, stage: StagePlan, pyramid: Pyramid) -> np.ndarray:
        """Return the (dz, dy, dx) offsets that the stage's tests may read, shape (points, 3).

        They are the user's window, or else a box of the stage's radius that fits in its crops.
        """
        if self.window is not None:
            return np.array(self.window)
        radii = np.array([pyramid.slices_in(stage.radius, stage.level), stage.radius, stage.radius])
        crop_shape = pyramid.shape_at(stage.crop_shape, stage.level)
        radii = np.minimum(radii, np.subtract(crop_shape, 1))
        return np.argwhere(np.ones(2 * radii + 1)) - radii


def template_for(fingerprint: Fingerprint) -> PlanTemplate:
    """Return the template for the kind of input, or its variant for strokes or cubic voxels."""
    general = plan_templates.TEMPLATES[fingerprint.kind]
    if fingerprint.has_strokes:
        return plan_templates.TEMPLATES_FOR_STROKES.get(fingerprint.kind, general)
    if fingerprint.pyramid.z_level_offset == 0:
        return plan_templates.TEMPLATES_FOR_CUBIC_VOXELS.get(fingerprint.kind, general)
    return general


def default_plan(
    fingerprint: Fingerprint,
    *,
    window: np.ndarray | None,
    symmetry: str,
    levels: tuple[int, ...] | None,
) -> Plan:
    """Return the plan of the input's template, fitted to the size and the number of the examples.

    `window` has the user's (dy, dx) or (dz, dy, dx) points, if any. `symmetry` is one of
    `SYMMETRIES`, or "auto". `levels`, if given, replace those of the template's stages.
    """
    template = template_for(fingerprint)
    augmentations = {"turn": Augmentation(chance=1.0, extent=1.0)}
    for name, augmentation in template.augmentations.items():
        if fingerprint.ndim == 2 or name not in plan_templates.AUGMENTATIONS_ONLY_IN_2D:
            augmentations[name] = augmentation
    points = None
    if window is not None:
        points = tuple((0, *point)[-3:] for point in window.tolist())
    plan = Plan(
        stages=_default_stages(fingerprint, template, window, levels),
        augmentations=augmentations,
        turns=turns_of(
            "all" if symmetry == "auto" else symmetry, fingerprint.pyramid.z_level_offset
        ),
        window=points,
    )
    # Without its brightness, a wide grey region may be taken for another of the same texture.
    if fingerprint.kind == "shades" and fingerprint.channels == 1:
        plan = plan.with_absolute_intensities()
    return plan.with_effort(_deserved_effort(fingerprint), min_tables=settings.MIN_TABLES)


def crop_shape_for(fingerprint: Fingerprint, side: int) -> tuple[int, ...]:
    """Return the (slices, rows, columns) of a crop, no larger than a typical example.

    In a picture it is a square of `side` pixels. In a volume it has about twice as many voxels as
    that, and is about a cube in space.
    """
    z_level_offset = fingerprint.pyramid.z_level_offset  # slices lie about 2**this pixels apart
    if z_level_offset is None:
        sides = (1, side, side)
    else:
        cube_root = (side**2 << (z_level_offset + 1)) ** (1 / 3)
        edge = _CUBE_SIDE_MULTIPLE * math.ceil(cube_root / _CUBE_SIDE_MULTIPLE)
        sides = (max(edge >> z_level_offset, _MIN_CROP_SLICES), edge, edge)
    return tuple(map(min, sides, fingerprint.tile_shape))


def _default_stages(
    fingerprint: Fingerprint,
    template: PlanTemplate,
    window: np.ndarray | None,
    levels: tuple[int, ...] | None,
) -> tuple[StagePlan, ...]:
    """Return the stages of all chains in order, at the levels that the examples have room for.

    A `window`, or else `levels`, replace the template's chains.
    """
    stage_by_level = template.stages
    chains = (*template.ensemble, template.chain)
    if window is not None:
        stage_by_level = (stage_by_level[0]._replace(radius=int(np.abs(window).max())),)
        chains = (plan_templates.CHAIN_FOR_A_WINDOW,)
    elif levels and not fingerprint.has_strokes:
        chains = (ChainPlan(levels),)
        if levels.count(0) > 1:
            stage_by_level = (stage_by_level[0].for_small_shapes(), *stage_by_level[1:])
    shortest_side = min(fingerprint.tile_shape[1:])
    level_count = max(shortest_side // settings.MIN_COARSE_SIDE, 1).bit_length()
    stages = []
    for chain in chains:
        stages += _stages_of_chain(chain, stage_by_level[:level_count])
    if fingerprint.has_strokes:
        stages.append(plan_templates.STROKE_FITTING_STAGE)
    return tuple(_fitted_to_examples(stage, fingerprint) for stage in stages)


def _deserved_effort(fingerprint: Fingerprint) -> float:
    """Return the share of the full plan, up to 1, that so many labelled pixels are worth."""
    # More classes take more learning; and a pixel of a stroke tells more than one of a whole mask.
    pixel_worth = max(fingerprint.outputs / _OUTPUTS_AT_USUAL_EFFORT, 1)
    if fingerprint.has_strokes:
        pixel_worth *= settings.STROKE_PIXEL_WORTH
    share = min(pixel_worth * fingerprint.labelled_pixels / settings.FULL_EFFORT_PIXELS, 1)
    return share**settings.EFFORT_POWER


def _stages_of_chain(chain: ChainPlan, stage_by_level: tuple[StagePlan, ...]) -> list[StagePlan]:
    """Return a stage for each of the chain's levels. `stage_by_level` has the levels that fit.

    A stage that is too coarse moves to the coarsest level that fits. It is dropped if that level
    has two stages already, since more would only take time.
    """
    coarsest = len(stage_by_level) - 1
    has_room = chain.levels.count(coarsest) < 2
    levels = [min(level, coarsest) for level in chain.levels if level <= coarsest or has_room]
    first_plain = len(levels) - chain.plain_stages
    first_optional = len(levels) - chain.optional_stages
    radii = [stage_by_level[level].radius for level in levels]
    radii[: len(chain.first_radii)] = chain.first_radii
    return [
        stage_by_level[level]._replace(
            radius=radii[index],
            starts_chain=index == 0,
            plain_crops=index >= first_plain,
            is_optional=index >= first_optional,
            is_essential=chain.keeps_all_stages,
        )
        for index, level in enumerate(levels)
    ]


def _fitted_to_examples(stage: StagePlan, fingerprint: Fingerprint) -> StagePlan:
    """Return the stage with crops that fit in the examples, and a window that fits in the crops."""
    side = max(stage.crop_shape[1], _CROP_SIDE_IN_RADII * stage.radius)
    crop_shape = crop_shape_for(fingerprint, side)
    stage = _with_crop_shape(stage, crop_shape, pixel_share=1)
    # With a wider window, a small image would be learned by where things lie in it.
    max_radius = max(min(crop_shape[1:]) // _CROP_SIDE_IN_RADII, _ALWAYS_ALLOWED_RADIUS)
    return stage._replace(
        radius=min(stage.radius, max_radius), crops=min(stage.crops, settings.MAX_CROPS)
    )


def _scaled_down(stage: StagePlan, effort: float, min_tables: int) -> StagePlan:
    """Return the stage with fewer tables and pixels, to take the share `effort` of its time.

    The learning rate rises, since each table must do more.
    """
    table_share = effort**settings.TABLES_POWER
    rounds = math.ceil(stage.tables * table_share / TABLES_PER_ROUND)
    tables = max(TABLES_PER_ROUND * rounds, min_tables)
    if not stage.pseudo_label_weight:
        side_share = effort**settings.CROP_POWER
        min_side = max(settings.MIN_CROP_SIDE, _CROP_SIDE_IN_RADII * stage.radius)
        slices, *sides = stage.crop_shape
        sides = [min(max(round(side * side_share), min_side), side) for side in sides]
        stage = _with_crop_shape(stage, (slices, *sides), pixel_share=effort)
    return stage._replace(
        tables=tables,
        learning_rate_scale=stage.learning_rate_scale * math.sqrt(stage.tables / tables),
        subsample=stage.subsample * effort / table_share,
    )


def _with_crop_shape(stage: StagePlan, shape: tuple[int, ...], *, pixel_share: float) -> StagePlan:
    """Return the stage with crops of `shape`, enough to have `pixel_share` of its pixels."""
    crops = math.ceil(stage.crops * pixel_share * math.prod(stage.crop_shape) / math.prod(shape))
    min_crops = min(stage.crops, settings.MIN_CROPS)
    return stage._replace(crop_shape=shape, crops=max(crops, min_crops))
