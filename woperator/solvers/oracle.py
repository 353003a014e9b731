"""The bridge between a `Search` and a compiled solver.

A compiled solver works in slices of some milliseconds and keeps its state in arrays. It sees only
the free features, numbered from 0, and logs each evaluation for the search to read between slices.
"""

import math
from collections.abc import Callable
from typing import Final

import numpy as np

from ..entropy.cost import NARROW, VALUE
from ..kernels import bitsets
from ..kernels.bitsets import assign, flip, has
from ..kernels.jit import clock, inlined
from ..kernels.records import Floats, Record, Words
from ..kernels.scalars import Pointer, ahead, call_cost
from .search import Search

# What a slice returns.
FINISHED, PAUSED, REFUSED = range(3)

_SLICE_WORK = 1 << 23
_LONGEST_SLICE = 1 << 14


class Oracle(Record):
    function: Final[int]  # the cost's address,
    state: Final[int]  # and what to call it with
    target: Final[float]
    n: Final[int]  # free features
    free: Final[Words]  # the cost's number for each
    include: Final[Words]  # the other features, as a subset
    renumbered: Final[bool]  # whether there are any
    width: Final[int]  # words in a subset of the cost's features
    subsets: Final[Words]  # the log of this slice
    costs: Final[Floats]
    logged: int = 0
    allowed: int = 0  # how long the log may get


def run_in_slices(search: Search, advance: Callable[[Oracle, int], int]) -> None:
    """Call ``advance(oracle, steps)`` until it finishes or the search stops.

    A slice may make `steps` evaluations, and as many more as there are features.
    """
    cost = search.cost
    longest = max(1, min(_SLICE_WORK // max(cost.work, 1), _LONGEST_SLICE))
    include = bitsets.from_indices(search.include, cost.n)
    function, state = cost.native()
    oracle = Oracle(
        function=function,
        state=state,
        target=search.target,
        n=len(search.free),
        free=np.array(search.free, np.int64),
        include=include,
        renumbered=bool(search.include),
        width=len(include),
        subsets=np.empty((longest + cost.n + 2, len(include)), np.int64),
        costs=np.empty(longest + cost.n + 2),
    )
    lattice_size = search.count_subsets()
    started, earlier, warned = None, 0, False
    steps = 1  # so that there is a best subset before any budget can run out
    while True:
        oracle.logged, oracle.allowed = 0, search.remaining
        status = advance(oracle, steps)
        logged = oracle.logged
        search.record(oracle.subsets[:logged], oracle.costs[:logged])
        search.check_cost()
        if status == FINISHED:
            search.stopped = None
            return
        if status == REFUSED and search.stopped is None:
            search.stopped = "evaluations"
        if search.should_stop():
            return
        if started is None:  # the first slice may wait for code to load, so it tells no pace
            started, earlier = clock(), search.evaluations
        elif not warned and (elapsed := clock() - started) > 0.1:
            warned = True
            search.warn_if_long(lattice_size, elapsed / max(search.evaluations - earlier, 1))
        search.report(search.evaluations / min(lattice_size, search.max_evaluations))
        steps = min(16 * steps, longest)


@inlined
def _spell_out(oracle: Oracle, subset: Pointer) -> Pointer:
    """Write the subset as the cost numbers its features, in the next row of the log."""
    width = oracle.width
    row = ahead(oracle.subsets, oracle.logged * width)
    assign(row, oracle.include if oracle.renumbered else subset, width)
    if oracle.renumbered:
        for feature in range(oracle.n):
            if has(subset, feature):
                flip(row, oracle.free[feature])
    return row


@inlined
def evaluate(oracle: Oracle, subset: Pointer) -> float:
    """The cost of a subset; or NaN, on which the solver must return `REFUSED`."""
    logged = oracle.logged
    if logged == oracle.allowed:
        return math.nan
    cost = call_cost(oracle.function, oracle.state, VALUE, _spell_out(oracle, subset))
    if not math.isnan(cost):
        oracle.costs[logged] = cost
        oracle.logged = logged + 1
        if cost <= oracle.target:
            oracle.allowed = logged + 1
    return cost


@inlined
def narrow(oracle: Oracle, superset: Pointer) -> None:
    """Tell the cost that the next subsets lie within `superset`."""
    call_cost(oracle.function, oracle.state, NARROW, _spell_out(oracle, superset))
