"""``woperator design``."""

from argparse import Namespace
from typing import Any

from ..api.learning import design
from ..api.operator import Operator
from ..report.summary import percent, search_lines, window_lines
from ..support.errors import InputError
from ..support.plain import counted
from .arguments import COUNTING, READING, SEARCH, check_writable, given, integers, pairs_of
from .console import Console
from .select import SEARCH_KEYS


def run(args: Namespace, console: Console) -> None:
    if args.classes or args.unlabelled is not None:
        raise InputError("design makes black and white operators only; for classes, use train")
    include = [_point(text) for text in args.include or ()]
    pairs = pairs_of(args)
    check_writable(args.output, args, pairs)
    options = given(args, *SEARCH, *READING, *COUNTING)
    operator = design(pairs, include=include, progress=console.progress, **options)
    operator.save(args.output)
    if args.json:
        record = _record(operator)
        keys = (*SEARCH_KEYS, "window", "foreground", "input_error", "training_error")
        console.json({key: record[key] for key in keys})
    else:
        console.lines(*account(operator), f"Saved       {args.output}")


def account(operator: Operator) -> list[str]:
    """What a design that has just finished came to."""
    record = _record(operator)
    return [
        f"Window      {len(operator.window)} of {counted(len(record['candidates']), 'candidate')}",
        *(" " * 10 + line for line in window_lines(operator.window, record["candidates"])),
        *search_lines(record),
        f"Foreground  {operator.foreground}",
        f"Error       {percent(record['input_error'])} before, {percent(record['training_error'])} "
        f"after, on {counted(record['pixels'], 'training pixel')}",
    ]


def _record(operator: Operator) -> dict[str, Any]:
    extras = {"window": operator.window, "foreground": operator.foreground}
    return {**operator.info, **extras, "seconds": operator._search_seconds}


def _point(text: str) -> str | int | tuple[int, ...]:
    if text == "origin":
        return text
    numbers = integers(text, "--include", "origin, DY,DX or an index")
    return numbers[0] if len(numbers) == 1 else tuple(numbers)
