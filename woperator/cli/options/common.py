"""The options that several kinds of command share."""

import argparse
from typing import Any

from ...solvers.search_options import SOLVERS


def add_pairs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "pairs", "files, folders or patterns, paired by name; or a list"
    )
    for name, meaning in (
        ("input", "the images as they are"),
        ("ideal", "what they should become"),
        ("mask", "white where pixels count (optional)"),
    ):
        group.add_argument(f"--{name}", nargs="+", action="extend", metavar="PATH", help=meaning)
    group.add_argument("--pairs", metavar="LIST", help="a CSV file or a TRIOSlib .set file")
    add_level(group)
    add_max_pixels(group)


def add_search(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search")
    group.add_argument("--solver", metavar="S", help=f"{', '.join(SOLVERS)} (default: auto)")
    group.add_argument("--max-size", type=int, metavar="N", help="the most points to choose")
    group.add_argument("--max-evaluations", type=int, metavar="N", help="then take the best so far")
    add_time_limit(group)
    add_seed(group)


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .wop file")
    parser.add_argument(
        "--max-model-bytes", type=int, metavar="N", help="raise the limit on a model's size"
    )


def add_output(parser: argparse.ArgumentParser, name: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=name, help=meaning)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the work over a Dask cluster"
    )


def add_max_pixels(group: Any) -> None:
    group.add_argument(
        "--max-pixels", type=int, metavar="N", help="raise the limit on an image's size"
    )


def add_level(group: Any) -> None:
    group.add_argument(
        "--level", type=int, metavar="N", help="the level of a pyramid to read (default: 0, finest)"
    )


def add_time_limit(group: Any) -> None:
    group.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="then take the best so far"
    )


def add_seed(group: Any) -> None:
    group.add_argument("--seed", type=int, metavar="N", help="default: 0")


def add_unlabelled(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--unlabelled",
        type=_label,
        metavar="V",
        help="with classes: the value, or #RRGGBB colour, of pixels that do not count",
    )


def _label(text: str) -> int:
    try:
        return int(text[1:], 16) if text.startswith("#") and len(text) == 7 else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number or #RRGGBB") from None
