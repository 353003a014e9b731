"""``woperator select``."""

from argparse import Namespace

from ..api.selection import select
from ..report.summary import search_lines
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
    include = [i for text in args.include or () for i in integers(text, "--include", "indices")]
    result = select(
        args.samples, include=include, progress=console.progress, **given(args, *SEARCH)
    )
    record = {key: getattr(result, key) for key in SEARCH_KEYS}
    if args.json:
        console.json(record)
    else:
        subset = " ".join(map(str, result.subset)) or "empty"
        console.lines(f"Subset      {subset} (columns counted from 0)", *search_lines(record))
