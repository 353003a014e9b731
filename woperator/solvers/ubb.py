"""U-curve branch and bound, and exhaustive search, which is the same walk without pruning.

The walk is depth first, over the tree in which the children of a subset each add one feature with
a higher index than all of its own. UBB does not expand a subset that costs more than its parent.
"""

import math
from functools import partial
from typing import Final

import numpy as np

from ..kernels.bitsets import assign, flip, word_count
from ..kernels.jit import kernel
from ..kernels.records import Floats, Record, Words
from .oracle import FINISHED, PAUSED, REFUSED, Oracle, evaluate, narrow, run_in_slices
from .search import Search


def ubb(search: Search) -> str:
    _walk(search, prune=True)
    return "if-u-shaped"


def exhaustive(search: Search) -> str:
    _walk(search, prune=False)
    return "proven"


class _Walk(Record):
    prune: Final[bool]
    room: Final[int]
    width: Final[int]
    subset: Final[Words]  # where the walk is
    subtree: Final[Words]  # scratch: the largest subset below that
    path: Final[Words]  # the features of the subset, in order
    costs: Final[Floats]  # the cost of each prefix of the path
    depth: int = 0  # the length of the path
    feature: int = 0  # the next one to add


def _walk(search: Search, *, prune: bool) -> None:
    n = len(search.free)
    walk = _Walk(
        prune=prune,
        room=search.room,
        width=word_count(n),
        subset=np.zeros(word_count(n), np.int64),
        subtree=np.zeros(word_count(n), np.int64),
        path=np.zeros(n + 1, np.int64),
        costs=np.full(n + 1, math.nan),
    )
    run_in_slices(search, partial(_advance, walk))


@kernel
def _advance(walk: _Walk, oracle: Oracle, steps: int) -> int:
    n, room, width = oracle.n, walk.room, walk.width
    subset, subtree, path, costs = walk.subset, walk.subtree, walk.path, walk.costs
    depth, feature = walk.depth, walk.feature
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
            walk.depth, walk.feature = depth, feature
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
        if walk.prune and cost > costs[depth]:
            flip(subset, feature)
        else:
            path[depth] = feature
            depth += 1
            costs[depth] = cost
        feature += 1
