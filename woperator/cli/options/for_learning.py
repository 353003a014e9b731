"""The options of the commands that read examples."""

import argparse
from typing import Any

from ...entropy.cost_names import COSTS
from .common import (
    add_channels,
    add_json,
    add_output,
    add_scheduler,
    add_seed,
    add_time_limit,
    add_unlabelled,
    parse_label,
)

_WINDOW_FORMS = (
    "ROWSxCOLUMNS, disk:R, diamond:R, cross:R, a window file; SLICESxROWSxCOLUMNS or ball:R"
)


def add_demo(parser: argparse.ArgumentParser) -> None:
    """Add the output folder of ``demo``."""
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="woperator-demo", help="default: %(default)s"
    )


def add_design(parser: argparse.ArgumentParser) -> None:
    """Add the output of ``design``, and its options for the window, passes and cost."""
    add_output(parser, metavar="MODEL", description="the .wop file to write")
    add_window(
        parser, help=f"the candidate points: {_WINDOW_FORMS} (default: 5x5; wider with --passes)"
    )
    parser.add_argument(
        "--passes",
        type=int,
        metavar="N",
        help="chain up to N tables, each of which also reads the earlier outputs (default: 1)",
    )
    parser.add_argument(
        "--cost",
        choices=COSTS,
        help="the entropy's penalty: the U-curve paper's (default), or the description length, "
        "which chooses smaller windows",
    )
    add_counting(parser)
    parser.add_argument(
        "--include",
        nargs="+",
        action="extend",
        metavar="POINT",
        help="points that the window must have: origin, DY,DX (or DZ,DY,DX) or a candidate's index",
    )
    # These options of train are parsed but hidden, so that design can say why it refuses them.
    parser.add_argument("--classes", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--restore", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--unlabelled", help=argparse.SUPPRESS)
    add_json(parser)


def add_train(parser: argparse.ArgumentParser) -> None:
    """Add the output and the options of ``train``.

    An option is passed on to `woperator.train` if its ``dest`` is the name of a parameter there.
    Its default here must be None, so that the library's default applies.
    """
    add_output(parser, metavar="MODEL", description="the .wop file to write")
    add_window(
        parser, help=f"the candidate points: {_WINDOW_FORMS} (default: chosen on held-out pixels)"
    )
    parser.add_argument(
        "--classes",
        action="store_true",
        default=None,
        help="each value or colour of the ideal images is a class, of up to 16",
    )
    parser.add_argument(
        "--objects",
        action="store_true",
        default=None,
        help="each number in an ideal image is one object, and 0 the background; or each blob is",
    )
    parser.add_argument(
        "--restore",
        action="store_true",
        default=None,
        help="the ideal images are grey or colour, such as clean copies of noisy inputs",
    )
    add_unlabelled(parser)
    add_channels(parser, description="the channels to learn from")
    parser.add_argument(
        "--background",
        type=parse_label,
        metavar="V",
        help="learn --objects from a dot in each, or a few outlines: V is the value, or #RRGGBB "
        "colour, of strokes of background, and 0 is unmarked",
    )
    parser.add_argument(
        "--3d",
        dest="ndim",
        action="store_const",
        const=3,
        help="a stack is one volume, and windows extend across its slices",
    )
    parser.add_argument(
        "--spacing",
        metavar="Z,Y,X",
        help="the distances between slices, rows and columns (default: as the files state)",
    )
    parser.add_argument(
        "--symmetry",
        nargs="?",
        const="all",
        metavar="KIND",
        help="also learn from mirrored or turned examples: none, flip-x, flip-y, flips, rotations, "
        "all (if no kind is given), or auto (default: those that held-out pixels confirm)",
    )
    add_time_limit(parser)
    add_seed(parser)
    add_json(parser)


def add_sample(parser: argparse.ArgumentParser) -> None:
    """Add the output of ``sample``, its required window, and its options for counting."""
    add_output(parser, metavar="FILE.dat", description="the file to write")
    add_window(parser, required=True, help=_WINDOW_FORMS)
    add_counting(parser)
    add_seed(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how to read the examples: foreground, border and threshold."""
    group = parser.add_argument_group("reading the examples")
    group.add_argument(
        "--foreground",
        metavar="COLOUR",
        help="black or white (default: the ideal images' rarer colour)",
    )
    group.add_argument("--border", metavar="MODE", help="background (default), reflect or nearest")
    group.add_argument(
        "--threshold",
        metavar="T",
        help="make grey inputs binary: otsu, a fraction of white, or a level from 1 to 255",
    )


def add_window(parser: argparse.ArgumentParser, **options: Any) -> None:
    """Add ``--window``, with these keywords of ``add_argument``, and the limit on its size."""
    parser.add_argument("--window", metavar="W", **options)
    parser.add_argument(
        "--max-window-points", type=int, metavar="N", help="raise the limit on candidates"
    )


def add_counting(parser: argparse.ArgumentParser) -> None:
    """Add the options for counting patterns: how many pixels, and on which cluster."""
    parser.add_argument(
        "--max-samples", type=int, metavar="N", help="count only N pixels, drawn at random"
    )
    add_scheduler(parser)
