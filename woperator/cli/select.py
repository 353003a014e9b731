"""``woperator select``."""

from argparse import Namespace
from operator import itemgetter
from typing import Any

from ..api.selection import Problem, read_problem
from ..io.foreign.csv_layout import matching_headings
from ..report.summary import search_lines
from ..solvers.search import Result
from ..solvers.search_options import SearchOptions
from ..support.plain import counted
from .arguments import options_given, parse_integers
from .console import Console

#: The fields of a search's result that ``select --json`` and ``design --json`` print.
SEARCH_KEYS = (
    "solver",
    "cost",
    "subset",
    "evaluations",
    "seconds",
    "guarantee",
    "lower_bound",
    "stopped",
)
_SEARCH_OPTIONS = ("solver", "max_size", "max_evaluations", "time_limit", "seed", "threads")


def run(args: Namespace, console: Console) -> None:
    """Read a table of data, search for its best subset of features, and print the result."""
    options = SearchOptions(**options_given(args, *_SEARCH_OPTIONS))
    problem = read_problem(
        args.samples,
        label=args.label,
        cost=args.cost,
        bins=args.bins,
        label_columns=args.label_columns,
    )
    include: list[int | str] = []
    if args.include is not None:
        for text in args.include:
            include.extend(_parse_features(text, problem))
    if args.json and problem.binned:
        console.note(problem.binning_phrase())
    result = problem.solve(options, include, console.progress)
    if args.json:
        console.json(_json_result(problem, result))
    else:
        console.lines(*_problem_lines(problem), *_result_lines(problem, result))


def _search_record(result: Result) -> dict[str, Any]:
    """Return the fields of the result that describe the search, by name."""
    return {key: getattr(result, key) for key in SEARCH_KEYS}


def _json_result(problem: Problem, result: Result) -> dict[str, Any]:
    """Return the object that ``select --json`` prints."""
    record = _search_record(result)
    record["samples"] = problem.cost.samples
    record["features"] = problem.cost.n
    record["labels"] = problem.labels
    record["worth"] = result.worth
    if problem.names:
        record["names"] = result.names
        record["binned"] = problem.binned
    return record


def _problem_lines(problem: Problem) -> list[str]:
    """Return lines that give the size of the table, and the columns that were cut into bins."""
    samples = counted(problem.cost.samples, "sample")
    features = counted(problem.cost.n, "feature")
    labels = counted(problem.labels, "label")
    lines = [f"Read        {samples}, {features}, {labels}"]
    if problem.binned:
        lines.append(f"Numbers     {problem.binning_phrase()}")
    return lines


def _result_lines(problem: Problem, result: Result) -> list[str]:
    """Return lines that give the chosen subset, how the search went, and each column's worth."""
    search = search_lines(_search_record(result))
    if problem.labels > 2:  # the entropy is then in another base
        search = [line.replace(" bits", "") for line in search]
    return [f"Subset      {_subset_phrase(result)}", *search, *_worth_lines(result)]


def _subset_phrase(result: Result) -> str:
    """Return a list of the chosen columns: their headings if they have any, or their indices."""
    if result.names is None:
        indices = " ".join(map(str, result.subset)) if result.subset else "empty"
        return f"{indices} (columns counted from 0)"
    headings = ", ".join(f'"{name}"' if "," in name else name for name in result.names)
    if not headings:
        return "empty"
    return headings


def _worth_lines(result: Result) -> list[str]:
    """Return a line for each chosen column with the rise in cost without it, the largest first."""
    if not result.worth:
        return []
    names = result.names
    if not names:
        names = tuple(f"column {feature}" for feature in result.subset)
    worths_and_names = zip(result.worth, names, strict=True)
    ranked = sorted(worths_and_names, key=itemgetter(0), reverse=True)  # ties keep their order
    lines = [f"{worth:22.8f}  {name}" for worth, name in ranked]
    return ["Worth       how much the cost rises without each column", *lines]


def _parse_features(text: str, problem: Problem) -> list[int] | list[str]:
    """Parse a value of ``--include`` into headings or indices, which commas separate.

    A text that matches a heading is taken whole, even if it has commas or is a number.
    """
    if problem.names is not None:
        if matching_headings(text, problem.names):
            return [text]
        items = text.split(",")
        are_indices = all(item.strip().isdecimal() for item in items)
        if not are_indices:
            return items
    return parse_integers(text, flag="--include", expected="indices")
