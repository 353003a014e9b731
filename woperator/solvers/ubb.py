"""U-curve branch and bound, and exhaustive search, which is the same walk without pruning.

The walk is depth first, over the tree in which the children of a subset each add one feature with
a higher index than all that it has. UBB does not expand a subset that costs more than its parent.
"""

import math
from functools import partial
from typing import Final

import numpy as np

from ..kernels.bitsets import assign, flip, word_count
from ..kernels.jit import kernel
from ..kernels.records import Float64Array, Int64Array, Record
from .oracle import FINISHED, PAUSED, REFUSED, Oracle, evaluate, hint_superset, run_in_slices
from .search import Search


def ubb(search: Search) -> str:
    """Run the U-curve branch and bound, and return what it guarantees if it was not stopped."""
    _search_depth_first(search, prune=True)
    return "if-u-shaped"


def exhaustive(search: Search) -> str:
    """Evaluate every allowed subset, and return what that guarantees if it was not stopped."""
    _search_depth_first(search, prune=False)
    return "proven"


class _DepthFirstState(Record):
    """Where a depth-first walk of the subsets stands, between two of its slices."""

    prune: Final[bool]  # whether to skip the descendants of a subset dearer than its parent
    max_depth: Final[int]  # the most free features in a subset
    width: Final[int]  # words in a bit set
    subset: Final[Int64Array]  # where the walk is, as a bit set
    largest_descendant: Final[Int64Array]  # scratch: the subset with all later features added
    path: Final[Int64Array]  # the features of the subset, in order
    path_costs: Final[
        Float64Array
    ]  # [length]: the cost of each prefix of the path; NaN at the start
    depth: int = 0  # the length of the path
    next_feature: int = 0  # the next one to add


def _search_depth_first(search: Search, *, prune: bool) -> None:
    """Walk the tree of subsets, and with `prune` turn back wherever the cost rises."""
    n = len(search.free)
    width = word_count(n)
    state = _DepthFirstState(
        prune=prune,
        max_depth=search.room,
        width=width,
        subset=np.zeros(width, np.int64),
        largest_descendant=np.zeros(width, np.int64),
        path=np.zeros(n + 1, np.int64),
        path_costs=np.full(n + 1, math.nan),
    )
    run_in_slices(search, partial(_advance, state))


@kernel
def _advance(state: _DepthFirstState, oracle: Oracle, steps: int) -> int:
    """Continue the depth-first walk in `state` for up to `steps` evaluations by `oracle`.

    Return `FINISHED` at the end of the tree, `PAUSED` when the steps are used up, or `REFUSED` if
    the oracle refused an evaluation.
    """
    n = oracle.n
    max_depth = state.max_depth
    subset = state.subset
    largest_descendant = state.largest_descendant
    path = state.path
    path_costs = state.path_costs
    depth = state.depth
    feature = state.next_feature

    if math.isnan(path_costs[0]):  # the first slice starts with the empty subset
        path_costs[0] = evaluate(oracle, subset)
        if math.isnan(path_costs[0]):
            return REFUSED
        steps -= 1

    while True:
        # Back up to the nearest subset that has a child left.
        while feature == n or depth == max_depth:
            if depth == 0:
                return FINISHED
            depth -= 1
            flip(subset, path[depth])
            feature = path[depth] + 1
        if steps == 0:
            state.depth = depth
            state.next_feature = feature
            return PAUSED
        steps -= 1

        flip(subset, feature)
        has_several_children = depth + 1 < max_depth and feature + 2 < n
        if has_several_children:
            # The cost may then compute all the descendants from one smaller table.
            assign(largest_descendant, subset, state.width)
            for later_feature in range(feature + 1, n):
                flip(largest_descendant, later_feature)
            hint_superset(oracle, largest_descendant)
        cost = evaluate(oracle, subset)
        if math.isnan(cost):
            return REFUSED
        if state.prune and cost > path_costs[depth]:
            flip(subset, feature)  # back to the parent
        else:
            path[depth] = feature
            depth += 1
            path_costs[depth] = cost
        feature += 1
