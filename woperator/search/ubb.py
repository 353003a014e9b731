"""U-curve branch and bound, and exhaustive search, which is the same walk without pruning.

The walk is depth first, over the tree in which the children of a subset each add one feature with
a higher index than all of its own. UBB does not expand a subset that costs more than its parent.
"""

import math

import numpy as np

from ..compiled.bitsets import assign, flip, word_count
from ..compiled.jit import kernel
from ..compiled.scalars import raw
from .oracle import FINISHED, PAUSED, REFUSED, Oracle, evaluate, narrow, run_in_slices
from .search import Search


def ubb(search: Search) -> str:
    _walk(search, prune=True)
    return "if-u-shaped"


def exhaustive(search: Search) -> str:
    _walk(search, prune=False)
    return "proven"


def _walk(search: Search, *, prune: bool) -> None:
    n = len(search.free)
    sets = np.zeros((2, word_count(n)), np.int64)
    path, costs = np.zeros(n + 1, np.int64), np.full(n + 1, math.nan)
    position = np.zeros(2, np.int64)
    run_in_slices(
        search,
        lambda oracle, steps: _advance(
            oracle, steps, prune, search.room, sets, path, costs, position
        ),
    )


@kernel
def _advance(
    oracle: Oracle,
    steps: int,
    prune: bool,
    room: int,
    sets: np.ndarray,
    path: np.ndarray,
    costs: np.ndarray,
    position: np.ndarray,
) -> int:
    """`path` lists the features of the current subset, and `costs` the cost of each prefix."""
    n, width = len(oracle.free), sets.shape[1]
    subset, subtree = raw(sets[0]), raw(sets[1])
    depth, feature = position[0], position[1]
    if math.isnan(costs[0]):
        costs[0] = evaluate(oracle, subset)
        if math.isnan(costs[0]):
            return REFUSED
        steps -= 1
    while True:
        while feature == n or depth == room:
            if depth == 0:
                return FINISHED
            depth -= 1
            flip(subset, path[depth])
            feature = path[depth] + 1
        if steps == 0:
            position[0], position[1] = depth, feature
            return PAUSED
        steps -= 1

        flip(subset, feature)
        if depth + 1 < room and feature + 2 < n:
            assign(subtree, subset, width)
            for later in range(feature + 1, n):
                flip(subtree, later)
            narrow(oracle, subtree)
        cost = evaluate(oracle, subset)
        if math.isnan(cost):
            return REFUSED
        if prune and cost > costs[depth]:
            flip(subset, feature)
        else:
            path[depth] = feature
            depth += 1
            costs[depth] = cost
        feature += 1
