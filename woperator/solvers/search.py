"""What all solvers share: the part of the lattice to search, the budget, and the best so far."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..entropy.cost import Cost
from ..kernels import bitsets
from ..kernels.jit import clock
from ..support.errors import warn
from ..support.plain import counted
from ..support.progress import Progress
from .search_options import SearchOptions

MAX_MINIMA = 1 << 20  # no more tied subsets are stored once there are so many
UNLIMITED = 1 << 56  # a count of evaluations or subsets that is never reached
_MAX_COUNTED_SIZE = 64  # a lattice with larger subsets has more than `UNLIMITED` smaller ones
_SECONDS_PER_HOUR = 3600
_HOURS_IN_TWO_YEARS = 24 * 730


class Trace(NamedTuple):
    """What a result keeps of its search. It is plain data, so that results can be pickled."""

    ties: list[np.ndarray]  # the subsets of the lowest cost, as bit sets: each (subsets, words)
    spread: np.ndarray  # [feature]: the cost's numbers by which ties are broken
    history: list[tuple[int, float]]  # (evaluations, cost) at each improvement
    counters: dict[str, int]  # the solver's statistics, by name


@dataclass(frozen=True, eq=False)
class Result:
    """What `minimize` or `select` found.

    Attributes
    ----------
    subset : tuple of int
        The best subset: of lowest cost, then the smallest, then the first in index order.
    cost : float
    evaluations : int
        How many costs were computed.
    minima : list of tuple
        The subsets seen with that cost, `subset` first (about a million at most). These are all
        the minima after exhaustive search, and after UCS or UBB on a U-shaped cost.
    trace : list of (int, float)
        The best cost as it fell: for each improvement, the evaluations so far and the new cost.
    solver : str
        The solver that answered; never ``"auto"``.
    guarantee : str
        ``"proven"`` if no allowed subset costs less; ``"if-u-shaped"`` if that holds provided
        the cost is U-shaped on every chain; otherwise ``"none"``.
    lower_bound : float or None
        No allowed subset costs less than this.
    stopped : str or None
        Why the search ended early: ``"evaluations"``, ``"time"``, ``"target"``, ``"interrupt"``,
        or ``"effort"`` where a solver gave up of its own accord.
    seconds : float
        The time of the search, without compilation.
    names : tuple of str or None
        The headings of the subset's columns, if `select` read a CSV table.
    worth : tuple of float or None
        From `select`: for each feature of the subset, how much the cost rises without it.

    Examples
    --------
    >>> import woperator
    >>> result = woperator.minimize(lambda subset: abs(len(subset) - 1), 3, solver="exhaustive")
    >>> result.subset, result.minima, result.guarantee
    ((0,), [(0,), (1,), (2,)], 'proven')
    """

    subset: tuple[int, ...]
    cost: float
    evaluations: int
    solver: str
    guarantee: str
    lower_bound: float | None
    stopped: str | None
    seconds: float
    _trace: Trace = field(repr=False)
    names: tuple[str, ...] | None = None
    worth: tuple[float, ...] | None = None

    @property
    def trace(self) -> list[tuple[int, float]]:
        """Return, for each improvement of the best cost, the evaluations so far and that cost."""
        return list(self._trace.history)

    @cached_property
    def minima(self) -> list[tuple[int, ...]]:
        """Return the distinct subsets that were seen with the lowest cost, the best first."""
        tied_bit_sets = np.unique(np.concatenate(self._trace.ties), axis=0)
        subsets = {self.subset, *map(bitsets.to_indices, tied_bit_sets)}
        return sorted(subsets, key=partial(_tie_break_key, self._trace.spread))


def _tie_break_key(spread: np.ndarray, subset: Sequence[int]) -> tuple[int, int, Sequence[int]]:
    """Return the key that sorts subsets of equal cost: by size, total spread and then indices."""
    return len(subset), int(spread[list(subset)].sum()), subset


class Search:
    """One run of a solver. The solver records each evaluation, and stops when `stopped` is set."""

    def __init__(
        self, cost: Cost, options: SearchOptions, progress: Progress, interrupt: threading.Event
    ) -> None:
        self.cost = cost
        self.options = options
        self.progress = progress
        #: The features that every subset has, sorted.
        self.include = sorted(set(map(int, options.include)))
        #: The features that the solver decides on, sorted.
        self.free = sorted(set(range(cost.n)) - set(options.include))
        #: How many of the free features a subset may have.
        self.room = len(self.free)
        if options.max_size is not None:
            self.room = min(self.room, int(options.max_size) - len(self.include))
        self.max_evaluations = UNLIMITED
        if options.max_evaluations is not None:
            self.max_evaluations = int(min(options.max_evaluations, UNLIMITED))
        self.time_limit = math.inf if options.time_limit is None else options.time_limit
        #: A cost this low ends the search. No cost is as low as NaN, which stands for none.
        self.target = math.nan if options.target is None else float(options.target)
        self._interrupt = interrupt
        self._start_time = clock()

        self.solver = ""
        self.evaluations = 0
        self.best: tuple[int, ...] = tuple(self.include)
        self.best_cost = math.inf
        self.ties: list[np.ndarray] = []  # the subsets of the best cost, as arrays of bit sets
        self.history: list[tuple[int, float]] = []  # (evaluations, cost) at each improvement
        self.counters: dict[str, int] = {}  # the solver's statistics, by name
        self.lower_bound: float | None = None
        #: Why the search must end early, as in `Result.stopped`.
        self.stopped: str | None = None

    def count_subsets(self, max_free: float = math.inf) -> int:
        """Count the allowed subsets of at most `max_free` free features, up to `UNLIMITED`."""
        largest_size = int(min(max_free, self.room, _MAX_COUNTED_SIZE))
        count = sum(math.comb(len(self.free), size) for size in range(largest_size + 1))
        return min(count, UNLIMITED)

    @property
    def remaining(self) -> int:
        """Return the number of evaluations that are left in the budget."""
        return self.max_evaluations - self.evaluations

    @property
    def seconds_left(self) -> float:
        """Return the seconds until the time limit, which are infinite if there is none."""
        return self.time_limit - (clock() - self._start_time)

    def record(self, subsets: np.ndarray, costs: np.ndarray, *, counted: bool = True) -> None:
        """Take note of evaluated subsets: update the best one and its ties, and check the target.

        `subsets` holds bit sets, as int64 of the shape (evaluations, words), and `costs` has the
        shape (evaluations,). Pass ``counted=False`` if `evaluations` already includes them.
        """
        if len(costs) == 0:
            return
        if counted:
            self.evaluations += len(costs)
        lowest_cost = float(costs.min())
        if lowest_cost > self.best_cost:
            return
        if lowest_cost < self.best_cost:
            self._extend_history(costs, counted=counted)
            self.ties = []
        self.best_cost = lowest_cost
        self._add_ties(subsets[costs == lowest_cost])
        if lowest_cost <= self.target:
            self.stopped = "target"

    def record_one(self, subset: Sequence[int], cost: float, *, counted: bool = True) -> None:
        """Take note of the cost of one subset, which is given by its features' indices."""
        bit_set = bitsets.from_indices(subset, self.cost.n)
        self.record(bit_set[np.newaxis], np.array([cost]), counted=counted)

    def _extend_history(self, costs: np.ndarray, *, counted: bool) -> None:
        """Add to the history each of the latest `costs` that is lower than all before it.

        If they were `counted`, they are the last ``len(costs)`` evaluations, one each.
        """
        running_best = np.minimum.accumulate(np.append(self.best_cost, costs))
        is_improvement = running_best[1:] < running_best[:-1]
        for index in np.flatnonzero(is_improvement).tolist():
            later_evaluations = len(costs) - 1 - index if counted else 0
            self.history.append((self.evaluations - later_evaluations, float(costs[index])))

    def _add_ties(self, tied: np.ndarray) -> None:
        """Store bit sets that have the best cost, and make the most preferred of all `best`."""
        sizes = np.bitwise_count(tied.view(np.uint64)).sum(axis=1)
        candidates = [bitsets.to_indices(bit_set) for bit_set in tied[sizes == sizes.min()]]
        if self.ties:
            candidates.append(self.best)
        self.best = min(candidates, key=partial(_tie_break_key, self.cost.spread))
        if sum(map(len, self.ties)) < MAX_MINIMA:
            self.ties.append(tied)

    def stop(self, reason: str) -> None:
        """End the search for `reason`, unless it already has a reason to end."""
        if self.stopped is None:
            self.stopped = reason

    def should_stop(self) -> bool:
        """Return whether the search was stopped or interrupted, or has run out of time.

        Neither Ctrl-C nor the clock stops it before its first evaluation. The budget of
        evaluations is not checked here: see `remaining`.
        """
        if self.stopped is None and self.evaluations:
            if self._interrupt.is_set():
                self.stopped = "interrupt"
            elif self.seconds_left <= 0:
                self.stopped = "time"
        return self.stopped is not None

    def raise_if_cost_failed(self) -> None:
        """Raise what the cost function raised. Its Ctrl-C only stops a search that has a result."""
        if isinstance(self.cost.failure, KeyboardInterrupt) and self.evaluations:
            self.stopped = "interrupt"
        elif self.cost.failure is not None:
            raise self.cost.failure

    def report(self, share_done: float | None = None) -> None:
        """Send the evaluations, the best cost and the lower bound to the progress callback."""
        remark = ""
        if self.evaluations:
            remark = f"{counted(self.evaluations, 'evaluation')}, best cost {self.best_cost:.6g}"
            if self.lower_bound:
                remark += f", at least {self.lower_bound:.6g}"
        self.progress(f"Searching ({self.solver})", share_done, remark)

    def warn_if_long(self, evaluations: int, *, seconds_each: float) -> None:
        """Warn if so many evaluations would take an hour or more, even within the budgets."""
        evaluations = min(evaluations, self.max_evaluations)
        hours = min(evaluations * seconds_each, self.time_limit) / _SECONDS_PER_HOUR
        if hours >= 1:
            duration = f"{hours:,.0f} hours" if hours < _HOURS_IN_TWO_YEARS else "years"
            warn(
                f"{self.solver} search of {len(self.free)} candidates may take {duration} at "
                "worst. Set a time limit or a largest size, or press Ctrl-C to take the best so far"
            )

    def result(self, guarantee: str) -> Result:
        """Return the outcome, given what the solver would guarantee had it run to its end.

        A search that was stopped guarantees nothing, unless its lower bound has reached its best
        cost, which proves that cost.
        """
        if self.stopped is None and guarantee == "proven":
            self.lower_bound = self.best_cost
        if self.lower_bound is not None and self.lower_bound >= self.best_cost:
            self.lower_bound = self.best_cost
            guarantee = "proven"
        elif self.stopped is not None:
            guarantee = "none"
        return Result(
            subset=self.best,
            cost=self.best_cost,
            evaluations=self.evaluations,
            solver=self.solver,
            guarantee=guarantee,
            lower_bound=self.lower_bound,
            stopped=self.stopped,
            seconds=clock() - self._start_time,
            _trace=Trace(
                ties=self.ties,
                spread=self.cost.spread,
                history=self.history,
                counters=self.counters,
            ),
        )
