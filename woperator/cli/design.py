"""``woperator design``."""

from argparse import Namespace
from collections import Counter
from typing import Any

from ..api.learning import design
from ..api.operator import Operator
from ..report.summary import ENDINGS, percent, search_lines, source_name, window_lines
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
    options = given(args, "passes", "cost", *SEARCH, *READING, *COUNTING)
    operator = design(pairs, include=include, progress=console.progress, **options)
    operator.save(args.output)
    if args.json:
        record = _record(operator)
        keys = (*SEARCH_KEYS, "window", "foreground", "input_error", "training_error")
        chain = {"held_out_error": record.get("held_out_error"), "passes": _passes(operator)}
        console.json({key: record[key] for key in keys} | chain)
    else:
        console.lines(*account(operator), f"Saved       {args.output}")


def account(operator: Operator) -> list[str]:
    """Describe a design that has just finished."""
    record = _record(operator)
    lines = [
        *(_chain_lines(operator) if "passes" in record else _one_table_lines(operator)),
        f"Foreground  {operator.foreground}",
        f"Error       {percent(record['input_error'])} before, {percent(record['training_error'])} "
        f"after, on {counted(record['pixels'], 'training pixel')}",
    ]
    if "held_out_error" in record:
        error = percent(record["held_out_error"])
        lines.append(f"Held out    {error}, with each pixel decided by tables learned from others")
    return lines


def _one_table_lines(operator: Operator) -> list[str]:
    record = _record(operator)
    return [
        f"Window      {len(operator.window)} of {counted(len(record['candidates']), 'candidate')}",
        *(" " * 10 + line for line in window_lines(operator.window, record["candidates"])),
        *search_lines(record),
    ]


def _chain_lines(operator: Operator) -> list[str]:
    record = _record(operator)
    lines = []
    for number, one_pass in enumerate(_passes(operator), 1):
        reads = Counter(one_pass["sources"])
        points = ", ".join(f"{reads[source]} on {source_name(source)}" for source in sorted(reads))
        lines.append(
            f"{f'Pass {number}':<12}held-out error {percent(one_pass['held_out_error'])}; "
            f"points: {points or 'none'}"
        )
    return [*lines, f"Ended       {ENDINGS[record['ended']]}"]


def _passes(operator: Operator) -> list[dict[str, Any]]:
    """Return each pass's points, the image that each reads, and what its search found."""
    info = operator.info
    keys = ("solver", "cost", "evaluations", "guarantee", "stopped", "held_out_error")
    return [
        {
            "points": table.points[:, 1:].tolist(),
            "sources": table.points[:, 0].tolist(),
            **{key: record.get(key) for key in keys},
        }
        for table, record in zip(operator._model.passes, info.get("passes", [info]), strict=True)
    ]


def _record(operator: Operator) -> dict[str, Any]:
    extras = {"window": operator.window, "foreground": operator.foreground}
    return {**operator.info, **extras, "seconds": operator._search_seconds}


def _point(text: str) -> str | int | tuple[int, ...]:
    if text == "origin":
        return text
    numbers = integers(text, "--include", "origin, DY,DX or an index")
    return numbers[0] if len(numbers) == 1 else tuple(numbers)
