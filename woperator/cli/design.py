"""``woperator design``."""

from argparse import Namespace
from collections import Counter
from typing import Any

from ..api.designing import design
from ..api.operator import Operator
from ..report.numbers import percent
from ..report.summary import ENDINGS, search_lines, source_name, window_lines
from ..support.errors import InputError
from ..support.plain import counted
from .arguments import check_writable, options_for, pairs_of, parse_integers
from .console import Console
from .select import SEARCH_KEYS

_JSON_KEYS = (*SEARCH_KEYS, "window", "foreground", "input_error", "training_error")
_PASS_KEYS = ("solver", "cost", "evaluations", "guarantee", "stopped", "held_out_error")
_DRAWING_INDENT = " " * 10


def run(args: Namespace, console: Console) -> None:
    """Design an operator from the pairs, save it, and print what the search found."""
    if args.classes or args.unlabelled is not None:
        raise InputError("design makes black and white operators only; for classes, use train")
    if args.restore:
        raise InputError("design makes black and white operators only; to restore, use train")
    options = options_for(design, args)
    if args.include is not None:
        options["include"] = [_parse_point(text) for text in args.include]
    pairs = pairs_of(args)
    check_writable(args.output, args, pairs)
    operator = design(pairs, progress=console.progress, **options)
    operator.save(args.output)
    if args.json:
        console.json(_json_result(operator))
    else:
        console.lines(*design_lines(operator), f"Saved       {args.output}")


def design_lines(operator: Operator) -> list[str]:
    """Return lines that describe a newly designed operator: its window or passes, and errors."""
    record = _design_record(operator)
    lines = _chain_lines(operator) if "passes" in record else _one_table_lines(operator)
    error_before = percent(record["input_error"])
    error_after = percent(record["training_error"])
    pixels = counted(record["pixels"], "training pixel")
    lines.append(f"Foreground  {operator.foreground}")
    lines.append(f"Error       {error_before} before, {error_after} after, on {pixels}")
    if "held_out_error" in record:
        error = percent(record["held_out_error"])
        lines.append(f"Held out    {error}, with each pixel decided by tables learned from others")
    return lines


def _one_table_lines(operator: Operator) -> list[str]:
    """Return lines that draw the chosen window among its candidates, and describe the search."""
    record = _design_record(operator)
    candidates = record["candidates"]
    drawing = window_lines(operator.window, candidates)
    return [
        f"Window      {len(operator.window)} of {counted(len(candidates), 'candidate')}",
        *(_DRAWING_INDENT + line for line in drawing),
        *search_lines(record),
    ]


def _chain_lines(operator: Operator) -> list[str]:
    """Return a line for each pass, with its error and points, and one on why the chain ended."""
    lines = []
    for number, summary in enumerate(_pass_summaries(operator), start=1):
        label = f"Pass {number}"
        error = percent(summary["held_out_error"])
        points = _points_phrase(summary["sources"])
        lines.append(f"{label:<12}held-out error {error}; points: {points}")
    ending = ENDINGS[operator.info["ended"]]
    return [*lines, f"Ended       {ending}"]


def _points_phrase(sources: list[int]) -> str:
    """Return a phrase that says how many of a pass's points read each image.

    `sources` has the image of each point: 0 for the input, or the number of an earlier pass.
    """
    if not sources:
        return "none"
    counts = sorted(Counter(sources).items())
    return ", ".join(f"{count} on {source_name(source)}" for source, count in counts)


def _json_result(operator: Operator) -> dict[str, Any]:
    """Return the object that ``design --json`` prints."""
    record = _design_record(operator)
    result = {key: record[key] for key in _JSON_KEYS}
    result["held_out_error"] = record.get("held_out_error")
    result["passes"] = _pass_summaries(operator)
    return result


def _pass_summaries(operator: Operator) -> list[dict[str, Any]]:
    """Return for each pass its points, the image that each point reads, and its search's result."""
    info = operator.info
    pass_records = info.get("passes", [info])  # a single table's search is in `info` itself
    summaries = []
    for table, record in zip(operator._model.passes, pass_records, strict=True):
        # Each row of the points is a source image, followed by the offsets.
        summary = {"points": table.points[:, 1:].tolist(), "sources": table.points[:, 0].tolist()}
        summaries.append(summary | {key: record.get(key) for key in _PASS_KEYS})
    return summaries


def _design_record(operator: Operator) -> dict[str, Any]:
    """Return the operator's ``info``, plus its window, foreground and seconds of search."""
    return {
        **operator.info,
        "window": operator.window,
        "foreground": operator.foreground,
        "seconds": operator._search_seconds,
    }


def _parse_point(text: str) -> str | int | tuple[int, ...]:
    """Parse a value of ``--include``: the word "origin", a candidate's index, or offsets."""
    if text == "origin":
        return text
    numbers = parse_integers(text, flag="--include", expected="origin, DY,DX or an index")
    return numbers[0] if len(numbers) == 1 else tuple(numbers)
