"""Choosing a plan's symmetries and augmentations by short pilots on validation pixels.

No choice is all or nothing. An augmentation is used the less, the more it harms a pilot, so a pilot
that is a little off gives a plan that is a little off.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from statistics import geometric_mean
from typing import cast

import numpy as np

from . import settings
from .fingerprint import Fingerprint
from .growing import Grown, Trainer
from .holding_out import IMAGES
from .plan import Plan, kind_of
from .symmetries import FLIPS, SYMMETRIC
from .validation import Validation, Verdict, dice_of
from .wiring import as_scores


class Pilots:
    """Small networks, each grown once and judged."""

    def __init__(self, trainer: Trainer, validation: Validation) -> None:
        self._trainer, self.validation, self.grown = trainer, validation, dict[str, Grown]()

    def grow(self, plan: Plan, effort: float) -> Grown:
        if (key := repr((plan, effort))) not in self.grown:
            lighter = plan.with_effort(effort)
            self.grown[key] = self._trainer.grow(lighter, "Choosing a plan", self.validation)
        return self.grown[key]

    def verdict(self, plan: Plan, effort: float = settings.PILOT_EFFORT) -> Verdict:
        return cast(Verdict, self.grow(plan, effort).verdict)


def tuned(plan: Plan, data: Fingerprint, pilots: Pilots, *, symmetry: bool) -> Plan:
    """With its augmentations tempered."""
    if symmetry:
        plan = plan.with_chances(_chances_of_turns(plan, data, pilots))
    absolute = plan.with_brightness() if data.kind == "shades" else plan
    needed, negligible = settings.CLEARLY_BETTER
    if pilots.verdict(absolute).ratios(pilots.verdict(plan), negligible).max() < needed:
        plan = absolute
    # Augmentations are for new images, so held-out regions have a say only if there are none.
    share_for = partial(_share, harm=kind_of(data).harm, pool=itemgetter(-1))
    # Without any augmentation a pilot may learn by heart, and so hide the harm of another exposure.
    for group in (settings.OF_EXPOSURE, plan.augmentations.keys() - SYMMETRIC):
        rivals = plan, absolute.with_share(group, 0)
        if share_for(*map(pilots.verdict, rivals)) == 1:
            continue
        # Augmentations make more to learn, so a short pilot overstates their harm.
        augmented, plain = (pilots.verdict(own, settings.TRIAL_EFFORT) for own in rivals)
        if (share := share_for(augmented, plain)) < 1:
            plan = absolute = absolute.with_share(group, share)
    return plan


def bias_of(verdict: Verdict) -> tuple[float, ...]:
    """Towards the classes that are hard to find: Dice is highest with a cut at half of itself."""
    dice = dice_of(verdict.confusions.sum(axis=0)).clip(settings.LEAST_DICE)
    bias = settings.TOWARDS_DICE * np.log(2 / dice - 1)
    return tuple(as_scores(bias).round(3).tolist())


def _chances_of_turns(plan: Plan, data: Fingerprint, pilots: Pilots) -> dict[str, float]:
    """If turns of every sort do harm, each flip is judged by itself."""
    kind, upright = kind_of(data), plan.with_chances({"turn": 0})
    caps = dict.fromkeys(list(FLIPS)[: data.ndim], 1.0)
    has_images = IMAGES in pilots.validation.groups
    if has_images and (probe := _probe(upright, data, pilots)) is not None:
        for flip in caps:
            flipped = pilots.validation.judge(probe.network, FLIPS[flip])
            # A held-out image that is unlike the rest may be as wrong either way up.
            caps[flip] = _share(flipped, probe.verdict or flipped, kind.harm_to_probe, np.max)
    harm = kind.harm_of_turns if has_images else kind.harm_in_regions
    turned = _share(pilots.verdict(plan), pilots.verdict(upright), harm)
    chances = {"turn": min(turned, *caps.values())}
    for flip, cap in caps.items() if chances["turn"] < settings.MOSTLY_TURNED else ():
        if cap:
            mirrored = pilots.verdict(upright.with_chances({flip: 0.5}))
            share = _share(mirrored, pilots.verdict(upright), kind.harm_of_flips)
            chances[flip] = min(share, cap) / 2
    return chances


def _probe(upright: Plan, data: Fingerprint, pilots: Pilots) -> Grown | None:
    """A small model that has learned which way round things lie, if they have a way."""
    if data.kind == "binary":  # shapes tell, as a letter does from its mirror image
        return pilots.grow(upright, settings.PILOT_EFFORT)
    # Up and down show in a wide view, which a pilot is too short to learn; coarse tables are cheap.
    widest = max(upright.stages, key=lambda stage: stage.level)
    twice = replace(upright, stages=(widest, widest))
    return pilots.grow(twice, settings.PROBE_EFFORT) if widest.level > 2 else None


def _share(
    augmented: Verdict, plain: Verdict, harm: settings.Harm, pool: Callable = geometric_mean
) -> float:
    """From 1 to 0, as the ratios of the losses grow, pooled over what is held out."""
    least, most, negligible = harm
    return float(np.interp(pool(augmented.ratios(plain, negligible)), (least, most), (1, 0)) ** 2)
