"""The paper's six tables with its figures under ours, and the numbers behind the plots."""

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean

from . import paper
from .formats import Cell, Table
from .measure import Outcome, SetOutcome, Study
from .protocols import (
    ALL_SOLVERS,
    COMPLETE,
    PAPERS_SOLVERS,
    Runs,
    mean_counter,
    mean_evaluations,
    mean_seconds,
    wins,
)

SOLVER_NAMES = {
    "ucs": "UCS",
    "ubb": "UBB",
    "sffs": "SFFS",
    "exact": "exact",
    "exhaustive": "exhaustive",
}

_OPTIMAL = '"Optimal" counts the instances on which the cost is that of exhaustive search.'
_BEST = f'"Best" counts the instances on which neither rival found a lower cost. {_OPTIMAL}'
_OTHER_PAIRS = "The paper's mean is over its own 14 pairs, which are not public."
_REPLAY = (
    "Seconds inside the cost function are measured by replaying a search's requests alone; "
    "those outside are the rest of the search's time."
)


def simulated_optimal(study: Study) -> Table:
    return Table(
        "Table 1. Optimal search, simulated instances",
        f"Seconds and evaluations are means. {_OPTIMAL}",
        _SIZE + _columns(PAPERS_SOLVERS, "seconds", "evaluations", "optimal"),
        _by_size(study, lambda outcome: _optimal(outcome, PAPERS_SOLVERS), paper.TABLE_1),
    )


def sets_optimal(study: Study) -> Table:
    seconds, evaluations, optimal = (paper.TABLE_2[start : start + 3] for start in (0, 3, 6))
    papers = [*seconds, None, *evaluations, None, *optimal, None]
    return Table(
        "Table 2. Optimal search, sample sets",
        f"{_OPTIMAL} {_OTHER_PAIRS} `exact` uses all cores, and the others one.",
        _SET + _columns(ALL_SOLVERS, "seconds", "evaluations", "optimal"),
        _by_set(study, lambda outcome: _optimal(outcome, ALL_SOLVERS), papers),
    )


def simulated_budgets(study: Study) -> Table:
    return Table(
        "Table 3. Budgets for suboptimal search, simulated instances",
        "UCS and UBB stop at SFFS's mean cost for the size. The largest mean becomes the budget.",
        [*_SIZE, *_columns(PAPERS_SOLVERS, "evaluations"), "budget"],
        _by_size(study, _budget, paper.TABLE_3),
    )


def simulated_suboptimal(study: Study) -> Table:
    return Table(
        "Table 4. Suboptimal search, simulated instances",
        f"Each solver has the budget of Table 3. {_BEST}",
        _SIZE + _columns(PAPERS_SOLVERS, "seconds", "evaluations", "best", "optimal"),
        _by_size(study, _suboptimal, {n: (*row, *[None] * 3) for n, row in paper.TABLE_4.items()}),
    )


def sets_budgets(study: Study) -> Table:
    return Table(
        "Table 5. Budgets for suboptimal search, sample sets",
        f"UCS and UBB stop at SFFS's cost. The largest count becomes the budget. {_OTHER_PAIRS}",
        [*_SET, *_columns(PAPERS_SOLVERS, "evaluations"), "budget"],
        _by_set(study, _budget, paper.TABLE_5),
    )


def sets_suboptimal(study: Study) -> Table:
    return Table(
        "Table 6. Suboptimal search, sample sets",
        f"Each solver has the budget of Table 5. {_BEST} {_OTHER_PAIRS}",
        _SET + _columns(PAPERS_SOLVERS, "seconds", "evaluations", "best", "optimal"),
        _by_set(study, _suboptimal, paper.TABLE_6 + paper.TABLE_6_OPTIMAL),
    )


def simulated_dynamics(study: Study) -> Table:
    return Table(
        "Where the time goes, simulated instances",
        f"Means over the searches of Table 1. {_REPLAY}",
        ["n", *_DYNAMICS],
        [[n, *_dynamics(outcome)] for n, outcome in study.simulated.items()],
    )


def sets_dynamics(study: Study) -> Table:
    return Table(
        "Where the time goes, sample sets",
        f"The searches of Table 2. {_REPLAY}",
        _SET + _DYNAMICS,
        _by_set(study, _dynamics),
    )


def sets_shape(study: Study) -> Table:
    return Table(
        "The sample sets and the shape of their costs",
        "A hump is a subset that costs more than both a subset and a superset of its own. "
        "A U-shaped cost has none.",
        [*_SET, "features", "samples", "patterns", "least cost", "best size", "humps"],
        _by_set(study, _shape),
    )


TABLES = {
    "table-1": simulated_optimal,
    "table-2": sets_optimal,
    "table-3": simulated_budgets,
    "table-4": simulated_suboptimal,
    "table-5": sets_budgets,
    "table-6": sets_suboptimal,
    "time-simulated": simulated_dynamics,
    "time-sets": sets_dynamics,
    "shape": sets_shape,
}
SIMULATED_TABLES = ("table-1", "table-3", "table-4", "time-simulated")


def _columns(solvers: Sequence[str], *measures: str) -> list[str]:
    return [f"{SOLVER_NAMES[solver]} {measure}" for measure in measures for solver in solvers]


_SIZE = ["n", "source", "instances"]
_SET = ["sample set"]
_DYNAMICS = [*_columns(COMPLETE, "seconds inside", "seconds outside"), "iterations", "DFS calls"]


def _by_size(
    study: Study,
    figures: Callable[[Outcome], list[float]],
    papers: Mapping[int, Sequence[Cell]],
) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    for n, outcome in study.simulated.items():
        rows.append([n, "here", len(outcome.optimal["ucs"]), *figures(outcome)])
        rows.append([n, "paper", paper.INSTANCES, *papers[n]])
    return rows


def _by_set(
    study: Study, figures: Callable[[SetOutcome], list[float]], papers: Sequence[Cell] = ()
) -> list[list[Cell]]:
    rows: list[list[Cell]] = [[each.sample_set.name, *figures(each)] for each in study.sets]
    rows.append(["mean", *map(fmean, zip(*map(figures, study.sets), strict=True))])
    if papers:
        rows.append(["paper's mean", *papers])
    return rows


def _effort(runs: Runs, solvers: Sequence[str]) -> list[float]:
    return [mean(runs[solver]) for mean in (mean_seconds, mean_evaluations) for solver in solvers]


def _optimal(outcome: Outcome, solvers: Sequence[str]) -> list[float]:
    runs = outcome.optimal
    return _effort(runs, solvers) + [wins(runs[solver], runs["exhaustive"]) for solver in solvers]


def _budget(outcome: Outcome) -> list[float]:
    runs = outcome.suboptimal.to_target
    return [*(mean_evaluations(runs[s]) for s in PAPERS_SOLVERS), outcome.suboptimal.budget]


def _suboptimal(outcome: Outcome) -> list[float]:
    runs = outcome.suboptimal.on_budget
    return [
        *_effort(runs, PAPERS_SOLVERS),
        *(wins(runs[solver], *runs.values()) for solver in PAPERS_SOLVERS),
        *(wins(runs[solver], outcome.optimal["exhaustive"]) for solver in PAPERS_SOLVERS),
    ]


def _dynamics(outcome: Outcome) -> list[float]:
    counters = [mean_counter(outcome.optimal["ucs"], name) for name in ("iterations", "dfs_calls")]
    return [*outcome.inside.values(), *outcome.outside.values(), *counters]


def _shape(outcome: SetOutcome) -> list[float]:
    counts, best = outcome.sample_set.counts, outcome.optimal["exhaustive"][0]
    return [counts.n, counts.total, len(counts), best.cost, len(best.subset), outcome.humps]
