"""Choosing a plan's symmetries and augmentations, by short pilot models scored on held-out pixels.

No choice is all or nothing. An augmentation is used the less, the more it harms a pilot, so a pilot
that is a little off gives a plan that is a little off.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from statistics import geometric_mean

import numpy as np

from . import settings
from .fingerprint import Fingerprint
from .growing import TrainedNetwork, Trainer
from .holding_out import HELD_OUT_IMAGES
from .plan import Plan, template_for
from .settings import Tolerance
from .symmetries import FLIPS, SYMMETRY_AUGMENTATIONS
from .validation import ValidationScore, ValidationSet
from .wiring import as_scores

_FULL_FLIP_CHANCE = 0.5  # at which an image and its mirror image are equally likely
_MIN_PROBE_LEVEL = 3  # finer stages see too little to tell up from down


class Pilots:
    """Small networks that are trained to compare plans. Each is trained once, and remembered."""

    def __init__(self, trainer: Trainer, validation: ValidationSet) -> None:
        self._trainer = trainer
        self.validation = validation
        self.trained: dict[str, TrainedNetwork] = {}

    def train(self, plan: Plan, effort: float) -> TrainedNetwork:
        """Return the network of `plan`, scaled down to the share `effort` of its time."""
        key = repr((plan, effort))
        if key not in self.trained:
            smaller = plan.with_effort(effort)
            self.trained[key] = self._trainer.train(smaller, "Choosing a plan", self.validation)
        return self.trained[key]

    def score(self, plan: Plan, effort: float = settings.PILOT_EFFORT) -> ValidationScore:
        """Return the validation score of `plan`, trained with the share `effort` of its time."""
        score = self.train(plan, effort).score
        assert score is not None
        return score


def tune_plan(plan: Plan, fingerprint: Fingerprint, pilots: Pilots, *, tune_symmetry: bool) -> Plan:
    """Return the plan with less of the augmentations that harm pilot models.

    It also reads absolute intensities if that is clearly better, or if an augmentation is cut back.
    The chances of turns and flips are only changed with `tune_symmetry`.
    """
    if tune_symmetry:
        plan = plan.with_chances(_symmetry_chances(plan, fingerprint, pilots))
    absolute = plan.with_absolute_intensities() if fingerprint.kind == "shades" else plan
    ratios = pilots.score(absolute).loss_ratios(
        pilots.score(plan), negligible=settings.ABSOLUTE_NEGLIGIBLE_LOSS
    )
    if ratios.max() < settings.ABSOLUTE_LOSS_RATIO:
        plan = absolute

    def usage_against(plain: Plan, effort: float) -> float:
        """Return how much to use, from 0 to 1, of the augmentations that `plain` goes without."""
        tolerance = template_for(fingerprint).tolerance
        scores = pilots.score(plan, effort), pilots.score(plain, effort)
        # Augmentations are for new images, so held-out regions have a say only if there are none.
        return _usage(*scores, tolerance, pool=itemgetter(-1))

    # Without any augmentation a pilot may overfit, and so hide the harm of another exposure.
    all_but_symmetries = plan.augmentations.keys() - SYMMETRY_AUGMENTATIONS
    for names in (settings.EXPOSURE_AUGMENTATIONS, all_but_symmetries):
        plain = absolute.with_scaled_chances(names, factor=0)
        if usage_against(plain, settings.PILOT_EFFORT) == 1:
            continue
        # Augmentations make more to learn, so a short pilot overstates their harm.
        usage = usage_against(plain, settings.TRIAL_EFFORT)
        if usage < 1:
            absolute = absolute.with_scaled_chances(names, factor=usage)
            plan = absolute
    return plan


def dice_bias(score: ValidationScore) -> tuple[float, ...]:
    """Return log-odds to add to the final scores, in favour of the classes that are hard to find.

    A class's Dice is highest if its probability is cut at half of that Dice. The bias goes part of
    the way there. Intensities get none.
    """
    if score.confusions is None:
        return ()
    dice = score.dice.clip(min=settings.MIN_DICE)
    bias = settings.DICE_BIAS_SHARE * np.log(2 / dice - 1)
    return tuple(as_scores(bias).round(3).tolist())


def useful_table_share(errors: list[float]) -> float:
    """Return the share of a stage's tables after which the held-out error only rises.

    `errors` has that error for each number of tables from 0, or is empty if it was not measured.
    """
    if not errors:
        return 1.0
    is_near_best = np.array(errors) <= min(errors) * (1 + settings.NEGLIGIBLE_RISE_OF_ERROR)
    return float(np.flatnonzero(is_near_best)[-1] / (len(errors) - 1))


def _symmetry_chances(plan: Plan, fingerprint: Fingerprint, pilots: Pilots) -> dict[str, float]:
    """Return the chance of "turn", a random symmetry; and if that is low, of each flip alone."""
    template = template_for(fingerprint)
    upright = plan.with_chances({"turn": 0})
    limits = _flip_limits(upright, fingerprint, pilots)
    if HELD_OUT_IMAGES in pilots.validation.groups:
        tolerance = template.turn_tolerance
    else:
        tolerance = template.turn_tolerance_in_regions
    turn_usage = _usage(pilots.score(plan), pilots.score(upright), tolerance)
    chances = {"turn": min(turn_usage, *limits.values())}
    if chances["turn"] >= settings.MOSTLY_TURNED:
        return chances
    for flip, limit in limits.items():
        if limit > 0:
            with_flip = pilots.score(upright.with_chances({flip: _FULL_FLIP_CHANCE}))
            usage = _usage(with_flip, pilots.score(upright), template.flip_tolerance)
            chances[flip] = min(usage, limit) * _FULL_FLIP_CHANCE
    return chances


def _flip_limits(upright: Plan, fingerprint: Fingerprint, pilots: Pilots) -> dict[str, float]:
    """Return the most that each flip may be used, from 0 to 1.

    It is the less, the worse a model of the plan `upright` does on flipped held-out images. Without
    held-out images there is no limit.
    """
    flips = list(FLIPS)[: fingerprint.ndim]
    limits = dict.fromkeys(flips, 1.0)
    if HELD_OUT_IMAGES not in pilots.validation.groups:
        return limits
    probe = _train_probe(upright, fingerprint, pilots)
    if probe is None:
        return limits
    assert probe.score is not None
    tolerance = template_for(fingerprint).probe_tolerance
    for flip in flips:
        flipped = pilots.validation.score(probe.network, turn=FLIPS[flip])
        # A held-out image that is unlike the rest may be as wrong either way up.
        limits[flip] = _usage(flipped, probe.score, tolerance, pool=np.max)
    return limits


def _train_probe(upright: Plan, fingerprint: Fingerprint, pilots: Pilots) -> TrainedNetwork | None:
    """Train a small model that learns which way round things lie, if they have a way.

    `upright` is a plan without turns. The result is None if that has no stage coarse enough.
    """
    if fingerprint.kind == "binary":  # shapes tell, as a letter does from its mirror image
        return pilots.train(upright, settings.PILOT_EFFORT)
    # Up and down show in a wide view, which a pilot is too short to learn; coarse tables are cheap.
    coarsest = max(upright.stages, key=lambda stage: stage.level)
    if coarsest.level < _MIN_PROBE_LEVEL:
        return None
    return pilots.train(replace(upright, stages=(coarsest, coarsest)), settings.PROBE_EFFORT)


def _usage(
    augmented: ValidationScore,
    plain: ValidationScore,
    tolerance: Tolerance,
    *,
    pool: Callable[[np.ndarray], float] = geometric_mean,
) -> float:
    """Return how much to use an augmentation, from 1 down to 0 as it raises the validation loss.

    `augmented` and `plain` are the scores with it and without. `pool` makes one number of the
    ratios of their losses, of which there is one for each held-out group.
    """
    ratio = pool(augmented.loss_ratios(plain, negligible=tolerance.negligible))
    return float(np.interp(ratio, (tolerance.full_use, tolerance.no_use), (1, 0)) ** 2)
