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
from ..kernels.records import Float64Array, Int64Array, Record
from ..kernels.scalars import Pointer, advance, call_cost
from .search import Search

# What a slice returns.
FINISHED = 0  # the solver has run to its end
PAUSED = 1  # it has used up the slice's steps
REFUSED = 2  # it needs an evaluation, and may not have it

_ROWS_PER_SLICE = 1 << 23  # table rows that the evaluations of one slice may read
_MAX_STEPS_PER_SLICE = 1 << 14
_SLICE_GROWTH = 16  # each slice has so many times the steps of the last, up to the maximum
_SECONDS_TO_JUDGE_PACE = 0.1


class Oracle(Record):
    """The cost as a compiled solver calls it, with a log of the current slice's evaluations."""

    function_address: Final[int]  # of the cost as a C function
    function_state: Final[int]  # the first argument of that function
    target: Final[float]  # a cost this low ends the search; NaN for none
    n: Final[int]  # how many features are free
    free: Final[Int64Array]  # [free feature]: its index among the cost's features
    include: Final[Int64Array]  # the other features, which every subset has, as a bit set
    has_included: Final[bool]  # whether there are any, so that the two numberings may differ
    width: Final[int]  # words in a bit set of the cost's features
    logged_subsets: Final[Int64Array]  # [evaluation, word], in the cost's numbering
    logged_costs: Final[Float64Array]  # [evaluation]
    log_length: int = 0
    max_log_length: int = 0  # at which evaluations are refused


def run_in_slices(search: Search, advance: Callable[[Oracle, int], int]) -> None:
    """Call ``advance(oracle, steps)`` again and again, until it finishes or the search stops.

    Each call is a slice. It may make `steps` evaluations, and as many more as there are features,
    and returns `FINISHED`, `PAUSED` or `REFUSED`. Between slices the evaluations are recorded, the
    budgets checked and the progress reported.
    """
    affordable_steps = _ROWS_PER_SLICE // max(search.cost.work, 1)
    max_steps = max(1, min(affordable_steps, _MAX_STEPS_PER_SLICE))
    oracle = _new_oracle(search, log_capacity=max_steps + search.cost.n + 2)
    subset_count = search.count_subsets()
    pace = _PaceWatch(search, subset_count)
    steps = 1  # so that there is a best subset before any budget can run out
    while True:
        oracle.log_length = 0
        oracle.max_log_length = search.remaining
        status = advance(oracle, steps)
        logged = slice(oracle.log_length)
        search.record(oracle.logged_subsets[logged], oracle.logged_costs[logged])
        search.raise_if_cost_failed()
        if status == FINISHED:
            search.stopped = None
            return
        if status == REFUSED:
            search.stop("evaluations")
        if search.should_stop():
            return
        pace.note_slice()
        search.report(search.evaluations / min(subset_count, search.max_evaluations))
        steps = min(_SLICE_GROWTH * steps, max_steps)


def _new_oracle(search: Search, *, log_capacity: int) -> Oracle:
    """Return an oracle for the search's cost, whose log holds `log_capacity` evaluations."""
    include = bitsets.from_indices(search.include, search.cost.n)
    width = len(include)
    function_address, function_state = search.cost.as_c_function()
    return Oracle(
        function_address=function_address,
        function_state=function_state,
        target=search.target,
        n=len(search.free),
        free=np.array(search.free, np.int64),
        include=include,
        has_included=bool(search.include),
        width=width,
        logged_subsets=np.empty((log_capacity, width), np.int64),
        logged_costs=np.empty(log_capacity),
    )


class _PaceWatch:
    """A timer of a search's evaluations, which warns if `subset_count` of them would take hours."""

    def __init__(self, search: Search, subset_count: int) -> None:
        self._search = search
        self._subset_count = subset_count
        self._start_time: float | None = None
        self._evaluations_at_start = 0
        self._has_judged = False

    def note_slice(self) -> None:
        """Note that a slice has ended. Once enough time has passed, judge the pace, only once."""
        if self._has_judged:
            return
        if self._start_time is None:
            # The first slice may wait for code to load, so it tells no pace.
            self._start_time = clock()
            self._evaluations_at_start = self._search.evaluations
            return
        seconds = clock() - self._start_time
        if seconds > _SECONDS_TO_JUDGE_PACE:
            self._has_judged = True
            evaluations = max(self._search.evaluations - self._evaluations_at_start, 1)
            self._search.warn_if_long(self._subset_count, seconds_each=seconds / evaluations)


@inlined
def _write_to_log(oracle: Oracle, subset: Pointer) -> Pointer:
    """Write a bit set of free features to the log's next row, as the cost numbers its features.

    The included features are added to it. Return the row, which is not yet counted as logged.
    """
    width = oracle.width
    row = advance(oracle.logged_subsets, oracle.log_length * width)
    assign(row, oracle.include if oracle.has_included else subset, width)
    if oracle.has_included:
        for feature in range(oracle.n):
            if has(subset, feature):
                flip(row, oracle.free[feature])
    return row


@inlined
def evaluate(oracle: Oracle, subset: Pointer) -> float:
    """Return the cost of a bit set of free features, and log it.

    The result is NaN if the budget is spent, the target was met or the cost says to stop. The
    solver must then return `REFUSED`.
    """
    index = oracle.log_length
    if index == oracle.max_log_length:
        return math.nan
    row = _write_to_log(oracle, subset)
    cost = call_cost(oracle.function_address, oracle.function_state, VALUE, row)
    if not math.isnan(cost):
        oracle.logged_costs[index] = cost
        oracle.log_length = index + 1
        if cost <= oracle.target:
            oracle.max_log_length = index + 1
    return cost


@inlined
def hint_superset(oracle: Oracle, superset: Pointer) -> None:
    """Tell the cost that the next subsets lie within `superset`, a bit set of free features."""
    row = _write_to_log(oracle, superset)
    call_cost(oracle.function_address, oracle.function_state, NARROW, row)
