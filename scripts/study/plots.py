"""The paper's figures, and two that it lacks."""

import io
import math
from collections.abc import Callable
from typing import TypeVar

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from woperator.support.plain import printable

from .measure import SetOutcome, Study
from .protocols import ALL_SOLVERS, COMPLETE, mean_counter
from .tables import SOLVER_NAMES

BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
_INSIDE, _OUTSIDE = "inside the cost function", "outside it"
_MOST_SETS, _COLUMNS, _LONGEST_NAME = 20, 5, 24
DPI = 100

Subject = TypeVar("Subject")


def as_png(draw: Callable[[Subject], Figure], subject: Subject) -> bytes:
    """Draw `subject` in matplotlib's default style, and encode the figure."""
    image = io.BytesIO()
    # The user's own settings could hand names to TeX.
    with matplotlib.style.context(["default", {"font.size": 9}]):
        draw(subject).savefig(image, format="png", dpi=DPI)
    return image.getvalue()


def time_simulated(study: Study) -> Figure:
    figure, panels = _two_panels("Mean time of a search, simulated instances", height=3.6)
    sizes, outcomes = list(study.simulated), study.simulated.values()
    for axes, solver in zip(panels, COMPLETE, strict=True):
        inside = [outcome.inside[solver] for outcome in outcomes]
        outside = [outcome.outside[solver] for outcome in outcomes]
        axes.plot(sizes, inside, "o-", color=ORANGE, label=_INSIDE)
        axes.plot(sizes, outside, "s-", color=BLUE, label=_OUTSIDE)
        axes.set(title=SOLVER_NAMES[solver], xlabel="features", xticks=sizes, yscale="log")
    panels[0].set_ylabel("seconds")
    return _with_legend(figure)


def time_sets(study: Study) -> Figure:
    shown = study.sets[:_MOST_SETS]
    title = _title("Time of a search, sample sets", study)
    figure, panels = _two_panels(title, height=1.8 + 0.2 * len(shown))
    rows = range(len(shown))
    for axes, solver in zip(panels, COMPLETE, strict=True):
        inside = [1000 * outcome.inside[solver] for outcome in shown]
        outside = [1000 * outcome.outside[solver] for outcome in shown]
        axes.barh(rows, inside, color=ORANGE, label=_INSIDE)
        axes.barh(rows, outside, left=inside, color=BLUE, label=_OUTSIDE)
        axes.set(title=SOLVER_NAMES[solver], xlabel="milliseconds")
    panels[0].set_yticks(rows, list(map(_name, shown)), parse_math=False)
    panels[0].invert_yaxis()
    return _with_legend(figure)


def dfs_calls(study: Study) -> Figure:
    figure, panels = _two_panels("UCS's main loop, simulated instances", height=3.6)
    sizes, outcomes = list(study.simulated), study.simulated.values()
    searches = {
        "Optimal search": [outcome.optimal["ucs"] for outcome in outcomes],
        "Suboptimal search": [outcome.suboptimal.on_budget["ucs"] for outcome in outcomes],
    }
    for axes, (title, by_size) in zip(panels, searches.items(), strict=True):
        iterations = [mean_counter(runs, "iterations") for runs in by_size]
        calls = [mean_counter(runs, "dfs_calls") for runs in by_size]
        axes.plot(sizes, iterations, "s-", color=BLUE, label="iterations")
        axes.plot(sizes, calls, "o-", color=ORANGE, label="calls of DFS")
        axes.set(title=title, xlabel="features", xticks=sizes, yscale="log")
    panels[0].set_ylabel("mean count")
    return _with_legend(figure)


def convergence(study: Study) -> Figure:
    figure, panels = _panel_for_each("Best cost so far; a dot ends each search", study)
    for axes, outcome in panels:
        for solver, colour in zip(ALL_SOLVERS, (BLUE, ORANGE, GREEN, PINK), strict=True):
            run = outcome.optimal[solver][0]
            evaluations, costs = zip(*run.history, (run.evaluations, run.cost), strict=True)
            # The exact solver starts with SFFS, whose line must show through.
            dashes = ":" if solver == "exact" else "-"
            axes.step(
                evaluations, costs, dashes, where="post", color=colour, label=SOLVER_NAMES[solver]
            )
            axes.plot(run.evaluations, run.cost, "o", color=colour, markersize=4)
        least = outcome.optimal["exhaustive"][0].cost
        axes.axhline(least, color="grey", linewidth=0.6, zorder=0, label="minimum")
        axes.set(xscale="log", xlabel="evaluations")
        if least > 0:
            axes.set_ylim(0.95 * least, 1.6 * least)
    figure.supylabel("cost, near the minimum")
    return _with_legend(figure)


def u_curve(study: Study) -> Figure:
    figure, panels = _panel_for_each("The cost along a greedy chain through the best window", study)
    for axes, outcome in panels:
        entropy, penalty = outcome.chain.T
        best = outcome.optimal["exhaustive"][0]
        axes.plot(entropy, "--", color=BLUE, label="entropy")
        axes.plot(penalty, "-.", color=ORANGE, label="penalty")
        axes.plot(entropy + penalty, color="black", label="cost")
        axes.plot(len(best.subset), best.cost, "o", color="black", label="minimum")
        n = len(entropy) - 1
        axes.set(xlabel="points", xticks=np.arange(0, n + 1, math.ceil(n / 4)))
    figure.supylabel("bits")
    return _with_legend(figure)


PLOTS = {
    "time-simulated": time_simulated,
    "time-sets": time_sets,
    "dfs-calls": dfs_calls,
    "convergence": convergence,
    "u-curve": u_curve,
}
SIMULATED_PLOTS = ("time-simulated", "dfs-calls")


def _two_panels(title: str, *, height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure((8, height), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, 2, sharex=True, sharey=True, squeeze=False)[0])


def _panel_for_each(title: str, study: Study) -> tuple[Figure, list[tuple[Axes, SetOutcome]]]:
    shown = study.sets[:_MOST_SETS]
    columns, rows = min(len(shown), _COLUMNS), math.ceil(len(shown) / _COLUMNS)
    figure = Figure((max(2.1 * columns, 7), 1.2 + 1.8 * rows), layout="constrained")
    figure.suptitle(_title(title, study))
    panels = [(figure.add_subplot(rows, columns, i), each) for i, each in enumerate(shown, 1)]
    for axes, outcome in panels:
        axes.set_title(_name(outcome), parse_math=False, fontsize=9)
    return figure, panels


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def _title(title: str, study: Study) -> str:
    if len(study.sets) <= _MOST_SETS:
        return title
    return f"{title} (the first {_MOST_SETS} of {len(study.sets)})"


def _name(outcome: SetOutcome) -> str:
    return short_name(outcome.sample_set.name)


def short_name(name: str) -> str:
    """Make a name printable, and cut out its middle if it is too long for a title."""
    name, half = printable(name), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
