"""Running the whole study."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from baseline import seconds_per_evaluation
from woperator.kernels.jit import clock
from woperator.support.progress import Progress, tracked

from .filtering import FilteredPair, filter_pair
from .instances import Instance, SampleSet, simulate
from .protocols import (
    ALL_SOLVERS,
    COMPLETE,
    PAPERS_SOLVERS,
    Runs,
    Suboptimal,
    mean_seconds,
    optimal_search,
    suboptimal_search,
)
from .replay import seconds_in_cost
from .shape import count_humps, parts_along_chain


@dataclass(frozen=True)
class Outcome:
    """What was measured on one group of instances."""

    optimal: Runs
    suboptimal: Suboptimal
    inside: dict[str, float]  # mean seconds in the cost function, by solver

    @property
    def outside(self) -> dict[str, float]:
        # The two times come from separate runs, so noise can take their difference below zero.
        return {
            solver: max(mean_seconds(self.optimal[solver]) - inside, 0.0)
            for solver, inside in self.inside.items()
        }


@dataclass(frozen=True)
class SetOutcome(Outcome):
    sample_set: SampleSet
    humps: int
    chain: np.ndarray  # (entropy, penalty) by size, through the best window
    numpy_scan_seconds: float


@dataclass(frozen=True)
class Study:
    simulated: dict[int, Outcome]  # by size; empty if they were skipped
    sets: list[SetOutcome]
    table_2_seconds: float
    filtered: list[FilteredPair]  # for the sets that come from images


def measure(
    sets: Sequence[SampleSet], sizes: Sequence[int], count: int, seed: int, progress: Progress
) -> Study:
    started = clock()
    optimal = [
        optimal_search([each], ALL_SOLVERS)
        for each in tracked(sets, len(sets), "Sample sets, optimal search", progress)
    ]
    table_2_seconds = clock() - started
    remaining = tracked(sets, len(sets), "Sample sets, suboptimal search and timing", progress)
    outcomes = [_finish_set(each, runs) for each, runs in zip(remaining, optimal, strict=True)]
    filtered = _filter_pairs(outcomes, progress)
    simulated = {n: _measure_size(n, count, seed, progress) for n in sizes}
    return Study(simulated, outcomes, table_2_seconds, filtered)


def _filter_pairs(outcomes: Sequence[SetOutcome], progress: Progress) -> list[FilteredPair]:
    """Filter each pair through the windows that its optimal searches ended with."""
    filtered = []
    for outcome in tracked(outcomes, len(outcomes), "Sample sets, filtering", progress):
        sample_set = outcome.sample_set
        if sample_set.pair is None:
            continue
        subsets = {solver: runs[0].subset for solver, runs in outcome.optimal.items()}
        filtered.append(filter_pair(sample_set.name, sample_set.pair, sample_set.counts, subsets))
    return filtered


def _finish_set(sample_set: SampleSet, optimal: Runs) -> SetOutcome:
    counts, rng = sample_set.counts, np.random.default_rng(sample_set.seed)
    return SetOutcome(
        optimal,
        suboptimal_search([sample_set], optimal["sffs"]),
        _inside([sample_set]),
        sample_set,
        count_humps(sample_set.cost()),
        parts_along_chain(sample_set.cost(), optimal["exhaustive"][0].subset),
        seconds_per_evaluation(counts, rng) * 2**counts.n,
    )


def _measure_size(n: int, count: int, seed: int, progress: Progress) -> Outcome:
    group, task = simulate(n, count, seed), f"Simulated instances, n = {n}"
    progress(task, 0, "optimal search")
    optimal = optimal_search(group, PAPERS_SOLVERS)
    progress(task, 1 / 3, "time in the cost function")
    inside = _inside(group)
    progress(task, 2 / 3, "suboptimal search")
    return Outcome(optimal, suboptimal_search(group, optimal["sffs"]), inside)


def _inside(group: Sequence[Instance]) -> dict[str, float]:
    return {solver: fmean(seconds_in_cost(each, solver) for each in group) for solver in COMPLETE}
