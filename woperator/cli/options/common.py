"""The options that several kinds of command share."""

import argparse
import re

from ...solvers.search_options import SOLVERS


def add_pairs(parser: argparse.ArgumentParser) -> None:
    """Add the options that name the example pairs, and those of their level and size."""
    group = parser.add_argument_group(
        "pairs", "files, folders or patterns, paired by name; or a list"
    )
    for name, description in (
        ("input", "the images as they are"),
        ("ideal", "what they should become"),
        ("mask", "white where pixels count (optional)"),
    ):
        group.add_argument(
            f"--{name}", nargs="+", action="extend", metavar="PATH", help=description
        )
    group.add_argument("--pairs", metavar="LIST", help="a CSV file or a TRIOSlib .set file")
    add_level(group)
    add_max_pixels(group)


def add_search(parser: argparse.ArgumentParser) -> None:
    """Add the options of a search for a subset: its solver, limits and seed."""
    group = parser.add_argument_group("search")
    group.add_argument("--solver", metavar="S", help=f"{', '.join(SOLVERS)} (default: auto)")
    group.add_argument("--max-size", type=int, metavar="N", help="the most points to choose")
    group.add_argument("--max-evaluations", type=int, metavar="N", help="then take the best so far")
    add_time_limit(group)
    add_seed(group)


def add_model(parser: argparse.ArgumentParser) -> None:
    """Add the model file as a positional argument, and the limit on its size."""
    parser.add_argument(
        "model", metavar="MODEL", help="a .wop file; or builtin:page or builtin:nuclei"
    )
    parser.add_argument(
        "--max-model-bytes", type=int, metavar="N", help="raise the limit on a model's size"
    )


def add_adjustments(parser: argparse.ArgumentParser) -> None:
    """Add the options that change a model's results for this run."""
    group = parser.add_argument_group("adjusting the model")
    group.add_argument(
        "--cutoff",
        type=float,
        metavar="P",
        help="the probability above which a pixel is foreground; a lower one finds more",
    )
    group.add_argument(
        "--rescale",
        type=_parse_rescale,
        metavar="auto|F",
        help="multiply each image's size by F before the model reads it; auto goes by pixel sizes",
    )
    add_channels(group, description="the channels that the model reads")


def add_channels(group: argparse._ActionsContainer, *, description: str) -> None:
    """Add ``--channels``, with this start of its description, to a parser or a group."""
    group.add_argument(
        "--channels",
        type=_parse_channels,
        metavar="A,B",
        help=f"{description}: their names, or their numbers from 0",
    )


def add_review(parser: argparse.ArgumentParser) -> None:
    """Add the outputs by which a batch can be checked without the right answers."""
    group = parser.add_argument_group("checking the results")
    group.add_argument(
        "--summary", metavar="FILE.csv", help="also write a row for each image, with a confidence"
    )
    group.add_argument(
        "--overlays", metavar="FOLDER", help="also write each image with the result's outlines"
    )
    group.add_argument(
        "--report", metavar="FILE.html", help="also write a page of them, least confident first"
    )


def add_output(parser: argparse.ArgumentParser, *, metavar: str, description: str) -> None:
    """Add the required ``-o``, with this placeholder and description in the help."""
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=description)


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add ``--json``, which prints the result as one JSON object."""
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    """Add ``--scheduler``, the address of a Dask cluster."""
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the work over a Dask cluster"
    )


def add_max_pixels(group: argparse._ActionsContainer) -> None:
    """Add ``--max-pixels``, the limit on an image's size, to a parser or a group."""
    group.add_argument(
        "--max-pixels", type=int, metavar="N", help="raise the limit on an image's size"
    )


def add_level(group: argparse._ActionsContainer) -> None:
    """Add ``--level``, the pyramid level to read, to a parser or a group."""
    group.add_argument(
        "--level", type=int, metavar="N", help="the level of a pyramid to read (default: 0, finest)"
    )


def add_time_limit(group: argparse._ActionsContainer) -> None:
    """Add ``--time-limit``, in seconds, to a parser or a group."""
    group.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="then take the best so far"
    )


def add_seed(group: argparse._ActionsContainer) -> None:
    """Add ``--seed``, the seed of every random choice, to a parser or a group."""
    group.add_argument("--seed", type=int, metavar="N", help="default: 0")


def add_unlabelled(parser: argparse.ArgumentParser) -> None:
    """Add ``--unlabelled``, the value or colour of pixels that do not count."""
    parser.add_argument(
        "--unlabelled",
        type=parse_label,
        metavar="V",
        help="with classes or objects: the value, or #RRGGBB colour, of pixels that do not count",
    )


def _parse_rescale(text: str) -> float | str:
    """Parse "auto", or a factor such as 0.5 or 1/3."""
    if text == "auto":
        return text
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is neither auto nor a number") from None


def _parse_channels(text: str) -> tuple[str | int, ...]:
    """Parse names and numbers, separated by commas."""
    items = [item.strip() for item in text.split(",")]
    if not all(items):
        raise argparse.ArgumentTypeError(f"{text!r} is not names or numbers, separated by commas")
    return tuple(int(item) if re.fullmatch("[0-9]{1,9}", item) else item for item in items)


def parse_label(text: str) -> int:
    """Parse a label: a whole number, or a ``#RRGGBB`` colour as the number ``0xRRGGBB``."""
    is_colour = text.startswith("#") and len(text) == len("#RRGGBB")
    try:
        if is_colour:
            return int(text.removeprefix("#"), base=16)
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number or #RRGGBB") from None
