"""Choosing a plan's symmetries, augmentations and levels by short pilots on validation pixels.

No choice is all or nothing. An augmentation is used the less, the more it harms a pilot, so a pilot
that is a little off gives a plan that is a little off.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from statistics import geometric_mean
from typing import cast

import numpy as np

from . import settings
from .fingerprint import Fingerprint
from .growing import Grown, Trainer
from .plan import Plan
from .splitting import IMAGES
from .symmetries import FLIPS, SYMMETRIC
from .validation import Validation, Verdict, dice_of
from .wiring import as_scores


class Pilots:
    """Small networks, each grown once and judged."""

    def __init__(self, trainer: Trainer, validation: Validation) -> None:
        self._trainer, self.validation, self.grown = trainer, validation, dict[str, Grown]()

    def grow(self, plan: Plan, effort: float) -> Grown:
        return self._trainer.grow(plan.with_effort(effort), "Choosing a plan", self.validation)

    def verdict(self, plan: Plan) -> Verdict:
        if (key := repr(plan)) not in self.grown:
            self.grown[key] = self.grow(plan, settings.PILOT_EFFORT)
        return cast(Verdict, self.grown[key].verdict)


def tuned(plans: list[Plan], data: Fingerprint, pilots: Pilots, *, symmetry: bool) -> Plan:
    """One of the `plans`, of which the first is the usual one, with its augmentations tempered."""
    if symmetry:
        chances = _chances_of_turns(plans, data, pilots)
        plans = [_with(plan, chances) for plan in plans]
    usual = pilots.verdict(plans[0])
    merits = [
        1.0,
        *(_merit(pilots.verdict(p), usual, settings.OTHER_LEVELS) for p in plans[1:]),
    ]
    plan = plans[int(np.argmin(merits))]
    chosen, absolute = pilots.verdict(plan), replace(plan, absolute=data.kind == "shades")
    if _merit(pilots.verdict(absolute), chosen, settings.ABSOLUTE_SHADES) < 1:
        plan, chosen = absolute, pilots.verdict(absolute)
    # Without any augmentation a pilot may learn by heart, and so hide the harm of another exposure.
    unlit = _with(absolute, dict.fromkeys(settings.OF_BRIGHTNESS, 0))
    if plan.absolute and _merit(pilots.verdict(unlit), chosen, settings.FIXED_BRIGHTNESS) < 1:
        plan, absolute, chosen = unlit, unlit, pilots.verdict(unlit)
    others = {name: own[0] for name, own in plan.augmentations.items() if name not in SYMMETRIC}
    plain, harm = _with(absolute, dict.fromkeys(others, 0)), settings.KINDS[data.kind].harm
    share = _share(chosen, pilots.verdict(plain), harm)
    if share < 1:  # they make more to learn, so a short pilot overstates their harm
        longer = (pilots.grow(own, settings.TRIAL_EFFORT).verdict for own in (plan, plain))
        share = _share(*cast(tuple[Verdict, Verdict], longer), harm)
    return _with(
        plan if share == 1 else absolute, {name: share * own for name, own in others.items()}
    )


def bias_of(verdict: Verdict) -> tuple[float, ...]:
    """Towards the classes that are hard to find: Dice is highest with a cut at half of itself."""
    dice = dice_of(verdict.confusions.sum(axis=0)).clip(settings.LEAST_DICE)
    bias = settings.TOWARDS_DICE * np.log(2 / dice - 1)
    return tuple(as_scores(bias).round(3).tolist())


def _chances_of_turns(plans: list[Plan], data: Fingerprint, pilots: Pilots) -> dict[str, float]:
    upright = _with(plans[0], {"turn": 0})
    plain = pilots.verdict(upright)
    caps = dict.fromkeys(list(FLIPS)[: data.ndim], 1.0)
    # Up and down show in a wide view, which a pilot is too short to learn; coarse tables are cheap.
    # One image has a direction by chance, and only several can show that the task has one.
    widest = max((stage for own in plans for stage in own.stages), key=lambda stage: stage.level)
    if IMAGES in pilots.validation.groups and widest.level > 2:
        probe = pilots.grow(replace(upright, stages=(widest, widest)), settings.PROBE_EFFORT)
        for flip in caps:
            flipped = pilots.validation.judge(probe.network, FLIPS[flip])
            # A held-out image that is unlike the rest may be as wrong either way up.
            caps[flip] = _share(
                flipped, probe.verdict or flipped, settings.HARM_TO_THE_PROBE, np.max
            )
    harm = settings.KINDS[data.kind].harm_of_turns if data.ndim == 2 else settings.SLIGHT_HARM
    if data.kind == "shades" and data.ndim == 2 and IMAGES not in pilots.validation.groups:
        harm = settings.GREAT_HARM
    chances = {"turn": min(_share(pilots.verdict(plans[0]), plain, harm), *caps.values())}
    is_body = data.ndim == 3 and chances["turn"] < 0.5
    harm = settings.HARM_TO_A_BODY if is_body else settings.SLIGHT_HARM
    for flip, cap in caps.items() if chances["turn"] < 1 else ():
        share = cap and _share(pilots.verdict(_with(upright, {flip: 0.5})), plain, harm)
        chances[flip] = min(share, cap) / 2
    return chances


def _merit(other: Verdict, usual: Verdict, rule: tuple[float, float]) -> float:
    """Under 1 if another plan is clearly better, in held-out images and held-out regions alike."""
    needed, negligible = rule
    return float(other.ratios(usual, negligible).max()) / needed


def _share(
    augmented: Verdict, plain: Verdict, harm: settings.Harm, pool: Callable = geometric_mean
) -> float:
    """From 1 to 0, as the ratios of the losses grow, pooled over what is held out."""
    least, most, negligible = harm
    return float(np.interp(pool(augmented.ratios(plain, negligible)), (least, most), (1, 0)) ** 2)


def _with(plan: Plan, chances: Mapping[str, float]) -> Plan:
    """With other chances for some augmentations."""
    changed = plan.augmentations | {
        name: (round(chance, 3), plan.augmentations.get(name, (0, 1.0))[1])
        for name, chance in chances.items()
    }
    return replace(plan, augmentations={name: own for name, own in changed.items() if own[0]})
