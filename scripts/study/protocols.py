"""The paper's two kinds of experiment, each on a group of instances.

A group is all the simulated instances of one size, or a single sample set.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from woperator.entropy.cost import Cost
from woperator.solvers.minimize import solve
from woperator.solvers.search_options import SearchOptions

from .instances import Instance

COMPLETE = ("ucs", "ubb")
PAPERS_SOLVERS = (*COMPLETE, "sffs")
ALL_SOLVERS = (*PAPERS_SOLVERS, "exact")


@dataclass(frozen=True)
class Run:
    subset: tuple[int, ...]
    cost: float
    evaluations: int
    seconds: float
    history: list[tuple[int, float]]  # (evaluations, cost) at each improvement
    counters: dict[str, int]


#: For each solver, a run on each instance of a group.
Runs = dict[str, list[Run]]


@dataclass(frozen=True)
class Suboptimal:
    to_target: Runs
    budget: int
    on_budget: Runs


def run(
    cost: Cost, solver: str, seed: int, *, target: float | None = None, budget: int | None = None
) -> Run:
    result = solve(cost, SearchOptions(solver, target=target, max_evaluations=budget, seed=seed))
    if result.stopped == "interrupt":
        raise KeyboardInterrupt
    history, counters = result.trace, result._trace.counters
    return Run(result.subset, result.cost, result.evaluations, result.seconds, history, counters)


def optimal_search(group: Sequence[Instance], solvers: Sequence[str]) -> Runs:
    """Run each solver to its end, and exhaustive search to judge them by."""
    return _run_all(group, [*solvers, "exhaustive"])


def suboptimal_search(group: Sequence[Instance], sffs: list[Run]) -> Suboptimal:
    """Give all three the evaluations that the slowest needs to match SFFS's mean cost."""
    target = fmean(each.cost for each in sffs)
    to_target = _run_all(group, COMPLETE, target=target) | {"sffs": sffs}
    budget = math.ceil(max(map(mean_evaluations, to_target.values())))
    return Suboptimal(to_target, budget, _run_all(group, PAPERS_SOLVERS, budget=budget))


def mean_evaluations(runs: list[Run]) -> float:
    return fmean(each.evaluations for each in runs)


def mean_seconds(runs: list[Run]) -> float:
    return fmean(each.seconds for each in runs)


def mean_counter(runs: list[Run], name: str) -> float:
    return fmean(each.counters[name] for each in runs)


def wins(runs: list[Run], *rivals: list[Run]) -> int:
    """On how many instances no rival found a lower cost."""
    return sum(
        own.cost <= min(other.cost for other in others)
        for own, *others in zip(runs, *rivals, strict=True)
    )


def _run_all(
    group: Sequence[Instance],
    solvers: Sequence[str],
    *,
    target: float | None = None,
    budget: int | None = None,
) -> Runs:
    return {
        solver: [
            run(each.cost(), solver, each.seed, target=target, budget=budget) for each in group
        ]
        for solver in solvers
    }
