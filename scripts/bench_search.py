"""How fast the solvers are, beside one NumPy evaluation of the same cost. All on one thread."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from baseline import seconds_per_evaluation
from measuring import print_table
from tasks import Page, argument_parser, pages_of
from woperator.api.selection import read_problem
from woperator.entropy.cost_names import COSTS
from woperator.entropy.penalized import BinaryEntropy
from woperator.io.foreign.featsel import read_samples
from woperator.sampling.counts import PatternCounts
from woperator.sampling.patterns import count_at
from woperator.sampling.window import squared_distances, window_points
from woperator.solvers.minimize import solve
from woperator.solvers.search import Result
from woperator.solvers.search_options import SearchOptions

SOLVERS = ("exhaustive", "ubb", "ucs", "exact")
ROUNDS = 3
TIME_LIMITS = (5, 15, 30)
TABLES = {
    "iris": 60,
    "car": 60,
    "wine": 60,
    "zoo": 60,
    "promoters": 60,
    "waveform": 300,
    "optdigits": 10,
}  # and time limits


def search(counts: PatternCounts, solver: str, **options: Any) -> Result:
    return solve(BinaryEntropy(counts), SearchOptions(solver, threads=1, **options))


def per_evaluation(data: Path) -> None:
    paths = [path for path in sorted((data / "instances").glob("*.dat")) if "reis" not in path.name]
    rng = np.random.default_rng(0)
    times = np.full((len(paths), 1 + len(SOLVERS)), np.inf)
    evaluations = np.ones_like(times)
    for row, path in enumerate(paths):
        counts = PatternCounts.from_rows(*read_samples(path))
        for _ in range(ROUNDS):
            results = [search(counts, solver) for solver in SOLVERS]
            taken = [seconds_per_evaluation(counts, rng), *(result.seconds for result in results)]
            times[row] = np.minimum(times[row], taken)
            evaluations[row, 1:] = [result.evaluations for result in results]
    each = times / evaluations
    ratios = each[:, :1] / each
    print_table(
        f"Means of {len(paths)} instances, one thread; NumPy: {each[:, 0].mean() * 1e6:.1f} µs",
        (
            "Solver",
            "Evaluations",
            "Search, ms",
            "µs each",
            "Times cheaper than NumPy",
            "On the worst instance",
        ),
        (
            (
                solver,
                f"{evaluations[:, i].mean():,.0f}",
                f"{times[:, i].mean() * 1e3:.0f}",
                f"{each[:, i].mean() * 1e6:.2f}",
                f"{each[:, 0].mean() / each[:, i].mean():.0f}",
                f"{ratios[:, i].min():.0f}",
            )
            for i, solver in enumerate(SOLVERS, 1)
        ),
    )


def counts_of(page: Page, candidates: int, samples: int | None) -> PatternCounts:
    """Through the `candidates` points nearest to the origin, taking the 5x5 square first."""
    square = window_points("7x7")
    order = np.lexsort((squared_distances(square), np.abs(square).max(axis=1)))
    places = np.sort(np.random.default_rng(0).permutation(page.labels.size)[:samples])
    points = square[np.sort(order[:candidates])]
    return count_at(
        page.image, page.labels > 0, places, points, border="background", background=False
    )


def proof_row(counts: PatternCounts) -> tuple[Any, ...]:
    scan = seconds_per_evaluation(counts, np.random.default_rng(0), time_limit=1) * 2**counts.n
    started = time.process_time()
    result = search(counts, "exact")
    taken = time.process_time() - started
    size = f"{counts.n} candidates, {counts.total:,} samples"
    return size, f"{result.evaluations:,}", f"{taken:.2f}", f"{scan / taken:,.0f}"


def gap_row(counts: PatternCounts, time_limit: float) -> tuple[Any, ...]:
    result = search(counts, "exact", time_limit=time_limit)
    bound = result.lower_bound or 0
    return time_limit, f"{result.cost:.4f}", f"{bound:.4f}", f"{1 - bound / result.cost:.0%}"


def table_rows(data: Path) -> Iterator[tuple[Any, ...]]:
    for (name, time_limit), cost in itertools.product(TABLES.items(), COSTS):
        path = data / "tables" / f"{name}.dat"
        problem = read_problem(path, label=None, cost=cost, bins=None, label_columns=None)
        solve(problem.cost, SearchOptions("exact", include=[0], max_size=3))  # compiles
        started = time.process_time()
        result = solve(problem.cost, SearchOptions("exact", time_limit=time_limit, threads=1))
        yield (
            f"{name}: {problem.cost.samples:,}, {problem.cost.n}, {problem.labels}",
            cost,
            len(result.subset),
            f"{result.cost:.6f}",
            f"{result.lower_bound:.6f}",
            f"{result.evaluations:,}",
            f"{time.process_time() - started:.2f}",
        )


def main() -> None:
    args = argument_parser(__doc__, ("evaluation", "proof", "gap", "tables")).parse_args()
    page = pages_of(args.data, "noise", "train")[0]
    search(counts_of(page, 18, 1152), "exact")  # compiles
    if "evaluation" in args.only:
        per_evaluation(args.data)
    if "proof" in args.only:
        print_table(
            "exact on a noisy page",
            ("Problem", "Tables", "CPU seconds", "Times faster than a NumPy scan"),
            (proof_row(counts_of(page, *size)) for size in ((25, 1152), (34, 1152), (25, None))),
        )
    if "gap" in args.only:
        counts = counts_of(page, 25, None)
        print_table(
            "exact on the whole page with 5x5 candidates, stopped early",
            ("Time limit, s", "Cost", "Lower bound", "Gap"),
            (gap_row(counts, time_limit) for time_limit in TIME_LIMITS),
        )
    if "tables" in args.only:
        header = ("Samples, features, labels", "By", "Chosen", "Cost", "Bound", "Tables", "CPU s")
        print_table("exact on featsel's tables", header, table_rows(args.data))


if __name__ == "__main__":
    main()
