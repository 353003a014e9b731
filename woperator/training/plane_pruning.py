"""Dropping the planes that do not earn their time.

At a fine level, making a plane costs as much as looking up several tables, and most of what a weak
plane tells can be had from the others. The trial shows which are weak, and the final model is not
offered those.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..operators.model.cascade import Network
from . import settings
from .boosting import FittedTables
from .plan_templates import PlaneKey
from .proposals import NO_PLANE

_FILTER_COST = 1.5  # of one channel of a step, where quantizing a plane costs 1
_FREE_OPERATIONS = ("input", "stage", "midway", "keep", "add filtered", "shrink", "grow")


class PlaneUse(NamedTuple):
    """What one plane did for a stage."""

    key: PlaneKey
    step: int
    share: float  # of the stage's gain
    filter_cost: float  # of all the channels of its step


def offered_channels(
    features: list[int], channels: list[int], wanted: frozenset[PlaneKey] | None
) -> dict[PlaneKey, tuple[int, int]]:
    """Return the step and the channel of each `wanted` plane of some `features`, or of all.

    `channels` has the number of each step's.
    """
    every_plane = {
        PlaneKey(position, channel): (step, channel)
        for position, step in enumerate(features)
        for channel in range(channels[step])
    }
    return {key: source for key, source in every_plane.items() if wanted is None or key in wanted}


def plane_uses(
    network: Network,
    channels: list[int],
    planes: dict[PlaneKey, tuple[int, int]],
    fitted: FittedTables,
) -> list[PlaneUse]:
    """Share out a stage's gain among the `planes` that it was offered.

    `channels` has the number of each step's. Late tables gain little but settle the hard pixels and
    the rare classes, so a table counts by the root of its gain.
    """
    table_gains = fitted.gains.sum(axis=1, keepdims=True)
    credits = fitted.gains / np.sqrt(table_gains + 1e-30)
    first = fitted.tests["points"][..., 0, 0].ravel()
    second = fitted.tests["points"][..., 1, 0].ravel()
    read = np.concatenate([first, np.where(second == NO_PLANE, first, second)])
    totals = np.bincount(read, np.tile(credits.ravel(), 2), minlength=len(planes))
    shares = totals / max(totals.sum(), 1e-30)
    uses = []
    for (key, (step, _)), share in zip(planes.items(), shares.tolist(), strict=True):
        is_free = network.steps[step].operation in _FREE_OPERATIONS
        cost = 0 if is_free else _FILTER_COST * channels[step]
        uses.append(PlaneUse(key, step, share, cost))
    return uses


def worthwhile_planes(
    uses_by_stage: list[list[PlaneUse]], levels: list[int], *, strength: float
) -> list[frozenset[PlaneKey]]:
    """Return the planes that each stage is to keep: all but those that gain least for their cost.

    A step's cost is shared among its planes, in all stages, in proportion to their gains. The
    `strength`, up to 1, scales how much is dropped.
    """
    shares_by_step: dict[int, float] = defaultdict(float)
    for uses in uses_by_stage:
        for use in uses:
            shares_by_step[use.step] += use.share

    def gain_for_cost(use: PlaneUse) -> float:
        share_of_step = use.share / max(shares_by_step[use.step], 1e-30)
        return use.share / (1 + use.filter_cost * share_of_step)

    kept = []
    for uses, level in zip(uses_by_stage, levels, strict=True):
        weakest_first = sorted(uses, key=gain_for_cost)
        dropped_shares = np.cumsum([use.share for use in weakest_first])
        dropped = int(
            np.searchsorted(dropped_shares, strength * settings.DROPPED_GAIN_BY_LEVEL[level])
        )
        dropped = max(min(dropped, len(uses) - settings.MIN_PLANES), 0)
        kept.append(frozenset(use.key for use in weakest_first[dropped:]))
    return kept
