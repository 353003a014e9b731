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
from ..support.progress import Progress
from .search_options import SearchOptions

MAX_MINIMA = 1 << 20
UNLIMITED = 1 << 56
_HOUR = 3600


class Trace(NamedTuple):
    """What a result keeps of its search. It is plain data, so that results can be pickled."""

    ties: list[np.ndarray]
    spread: np.ndarray
    history: list[tuple[int, float]]
    counters: dict[str, int]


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
        return list(self._trace.history)

    @cached_property
    def minima(self) -> list[tuple[int, ...]]:
        tied = np.unique(np.concatenate(self._trace.ties), axis=0)
        found = {self.subset, *map(bitsets.to_indices, tied)}
        return sorted(found, key=partial(preference, self._trace.spread))


def preference(spread: np.ndarray, subset: Sequence[int]) -> tuple[int, int, Sequence[int]]:
    """Orders subsets of equal cost, best first."""
    return len(subset), int(spread[list(subset)].sum()), subset


class Search:
    """One run of a solver. The solver reports each evaluation, and stops when `stopped` is set."""

    def __init__(
        self, cost: Cost, options: SearchOptions, progress: Progress, interrupt: threading.Event
    ) -> None:
        self.cost, self.options, self.progress = cost, options, progress
        self.include = sorted(set(map(int, options.include)))
        self.free = sorted(set(range(cost.n)) - set(options.include))
        #: How many of the free features a subset may have.
        self.room = len(self.free)
        if options.max_size is not None:
            self.room = min(self.room, int(options.max_size) - len(self.include))
        self.max_evaluations = int(min(options.max_evaluations or UNLIMITED, UNLIMITED))
        self.time_limit = options.time_limit or math.inf
        self.target = math.nan if options.target is None else float(options.target)
        self._interrupt = interrupt
        self._started = clock()

        self.solver = ""
        self.evaluations = 0
        self.best: tuple[int, ...] = tuple(self.include)
        self.best_cost = math.inf
        self.ties: list[np.ndarray] = []
        self.history: list[tuple[int, float]] = []  # (evaluations, cost) at each improvement
        self.counters: dict[str, int] = {}  # a solver's own statistics
        self.lower_bound: float | None = None
        self.stopped: str | None = None

    def count_subsets(self, most: float = math.inf) -> int:
        """How many allowed subsets have at most so many free features; capped at `UNLIMITED`."""
        sizes = range(int(min(most, self.room, 64)) + 1)
        return min(sum(math.comb(len(self.free), size) for size in sizes), UNLIMITED)

    @property
    def remaining(self) -> int:
        """The evaluations left in the budget."""
        return self.max_evaluations - self.evaluations

    @property
    def seconds_left(self) -> float:
        return self.time_limit - (clock() - self._started)

    def record(self, subsets: np.ndarray, costs: np.ndarray, *, counted: bool = True) -> None:
        """Take note of evaluated subsets, given as rows of words."""
        before = self.evaluations
        self.evaluations += len(costs) if counted else 0
        if len(costs) == 0 or (lowest := float(costs.min())) > self.best_cost:
            return
        if lowest < self.best_cost:
            running = np.minimum.accumulate(np.append(self.best_cost, costs))
            for step in np.flatnonzero(running[1:] < running[:-1]).tolist():
                self.history.append((before + (step + 1) * counted, float(costs[step])))
            self.ties = []
        tied = subsets[costs == lowest]
        sizes = np.bitwise_count(tied.view(np.uint64)).sum(axis=1)
        rivals = [bitsets.to_indices(words) for words in tied[sizes == sizes.min()]]
        self.best = min(
            rivals + [self.best] * bool(self.ties), key=partial(preference, self.cost.spread)
        )
        self.best_cost = lowest
        if sum(map(len, self.ties)) < MAX_MINIMA:
            self.ties.append(tied)
        if lowest <= self.target:
            self.stopped = "target"

    def should_stop(self) -> bool:
        """Whether to stop for any reason but the count of evaluations. Never before the first."""
        if self.stopped is None and self.evaluations:
            if self._interrupt.is_set():
                self.stopped = "interrupt"
            elif self.seconds_left <= 0:
                self.stopped = "time"
        return self.stopped is not None

    def check_cost(self) -> None:
        """Raise what the cost function raised, but treat its Ctrl-C as our own."""
        if isinstance(self.cost.failure, KeyboardInterrupt) and self.evaluations:
            self.stopped = "interrupt"
        elif self.cost.failure is not None:
            raise self.cost.failure

    def report(self, share: float | None = None) -> None:
        remark = f"{self.evaluations:,} evaluations, best cost {self.best_cost:.6g}"
        if self.lower_bound:
            remark += f", at least {self.lower_bound:.6g}"
        self.progress(f"Searching ({self.solver})", share, remark if self.evaluations else "")

    def warn_if_long(self, evaluations: int, seconds_each: float) -> None:
        evaluations = min(evaluations, self.max_evaluations)
        hours = min(evaluations * seconds_each, self.time_limit) / _HOUR
        if hours >= 1:
            span = f"{hours:,.0f} hours" if hours < 24 * 730 else "years"
            warn(
                f"{self.solver} search of {len(self.free)} candidates may take {span} at worst. "
                "Set a time limit or a largest size, or press Ctrl-C to take the best so far"
            )

    def result(self, guarantee: str) -> Result:
        """The outcome, given what the solver would guarantee had it run to its end."""
        if self.stopped is None and guarantee == "proven":
            self.lower_bound = self.best_cost
        if self.lower_bound is not None and self.lower_bound >= self.best_cost:
            self.lower_bound, guarantee = self.best_cost, "proven"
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
            seconds=clock() - self._started,
            _trace=Trace(self.ties, self.cost.spread, self.history, self.counters),
        )
