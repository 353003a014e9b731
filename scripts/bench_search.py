"""How fast the solvers are, beside one NumPy evaluation of the same cost."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from baseline import seconds_per_evaluation
from measuring import print_table
from tasks import argument_parser, load_task, pages_of
from woperator.costs.entropy import Entropy
from woperator.files.foreign.samples import read_samples
from woperator.patterns.counts import Counts
from woperator.patterns.sampling import count_at
from woperator.patterns.window import squared_distances, window_points
from woperator.pixels.examples import Example
from woperator.search.minimize import solve
from woperator.search.options import SearchOptions
from woperator.search.search import Result

SOLVERS = ("exhaustive", "ubb", "ucs", "exact")
ROUNDS = 3


def search(counts: Counts, solver: str, **options: Any) -> Result:
    return solve(Entropy(counts), SearchOptions(solver, **options))


def per_evaluation(data: Path) -> None:
    paths = [path for path in sorted((data / "instances").glob("*.dat")) if "reis" not in path.name]
    rng = np.random.default_rng(0)
    times = np.full((len(paths), 1 + len(SOLVERS)), np.inf)
    evaluations = np.ones_like(times)
    for row, path in enumerate(paths):
        counts = Counts.from_rows(*read_samples(path))
        for _ in range(ROUNDS):
            results = [search(counts, solver, threads=1) for solver in SOLVERS]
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


def counts_of(page: Example, candidates: int, samples: int | None) -> Counts:
    """Through the `candidates` points nearest to the origin, taking the 5x5 square first."""
    square = window_points("7x7")
    order = np.lexsort((squared_distances(square), np.abs(square).max(axis=1)))
    places = np.sort(np.random.default_rng(0).permutation(page.ideal.size)[:samples])
    points = square[np.sort(order[:candidates])]
    return count_at(page.image, page.ideal, places, points, border="background", background=False)


def proof_row(counts: Counts, **options: Any) -> tuple[Any, ...]:
    scan = seconds_per_evaluation(counts, np.random.default_rng(0)) * 2**counts.n
    result = search(counts, "exact", **options)
    ratio = f"{scan / result.seconds:,.0f}" if result.guarantee == "proven" else ""
    size = f"{counts.n} candidates, {counts.total:,} samples"
    return size, result.guarantee, f"{result.evaluations:,}", f"{result.seconds:.2f}", ratio


def largest_proofs(page: Example) -> Iterator[tuple[Any, ...]]:
    for candidates in range(28, 50, 2):
        yield (row := proof_row(counts_of(page, candidates, 1152), time_limit=60))
        if row[1] != "proven":
            return


def main() -> None:
    args = argument_parser(__doc__, ("evaluation", "proof", "largest")).parse_args()
    page = pages_of(load_task(args.data, "noise").training[:1])[0]
    header = ("Problem", "Guarantee", "Tables", "Seconds", "Times faster than a NumPy scan")
    if "evaluation" in args.only:
        per_evaluation(args.data)
    if "proof" in args.only:
        rows = (proof_row(counts_of(page, 25, samples)) for samples in (1152, None))
        print_table("exact on 5x5 candidates, on all cores", header, rows)
    if "largest" in args.only:
        print_table("exact within a minute", header, largest_proofs(page))


if __name__ == "__main__":
    main()
