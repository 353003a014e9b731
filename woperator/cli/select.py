"""``woperator select``."""

from argparse import Namespace

from ..api.selection import Problem, read_problem
from ..io.foreign.csv_layout import matching_headings
from ..report.summary import search_lines
from ..solvers.search import Result
from ..solvers.search_options import SearchOptions
from ..support.plain import counted
from .arguments import SEARCH, given, integers
from .console import Console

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


def run(args: Namespace, console: Console) -> None:
    options = SearchOptions(**given(args, *SEARCH))
    problem = read_problem(
        args.samples,
        label=args.label,
        cost=args.cost,
        bins=args.bins,
        label_columns=args.label_columns,
    )
    include = [feature for text in args.include or () for feature in _features(text, problem)]
    read = {"samples": problem.cost.samples, "features": problem.cost.n, "labels": problem.labels}
    if args.json and problem.binned:
        console.note(problem.cutting())
    result = problem.solve(options, include, console.progress)
    record = {key: getattr(result, key) for key in SEARCH_KEYS}
    if args.json:
        named = {"names": result.names, "binned": problem.binned}
        console.json(record | read | {"worth": result.worth} | (named if problem.names else {}))
        return

    console.lines("Read        " + ", ".join(counted(n, noun[:-1]) for noun, n in read.items()))
    if problem.binned:
        console.lines(f"Numbers     {problem.cutting()}")
    if result.names is None:
        subset = f"{' '.join(map(str, result.subset)) or 'empty'} (columns counted from 0)"
    else:
        subset = ", ".join(f'"{name}"' if "," in name else name for name in result.names) or "empty"
    search = search_lines(record)
    if problem.labels > 2:  # the entropy is then in another base
        search = [line.replace(" bits", "") for line in search]
    console.lines(f"Subset      {subset}", *search, *_worth_lines(result))


def _worth_lines(result: Result) -> list[str]:
    """The chosen columns, the most valuable first."""
    if not result.worth:
        return []
    names = result.names or [f"column {feature}" for feature in result.subset]
    ranked = sorted(zip(result.worth, names, strict=True), key=lambda pair: -pair[0])
    lines = [f"{worth:22.8f}  {name}" for worth, name in ranked]
    return ["Worth       how much the cost rises without each column", *lines]


def _features(text: str, problem: Problem) -> list[int] | list[str]:
    """A heading, or several with commas between them; or else indices."""
    if problem.names is not None:
        if matching_headings(text, problem.names):
            return [text]
        if not all(part.strip().isdecimal() for part in text.split(",")):
            return text.split(",")
    return integers(text, "--include", "indices")
