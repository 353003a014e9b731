"""The options of ``select``."""

import argparse

from .common import (
    add_json,
)


def add_select(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "samples", metavar="FILE.dat", help="features, then two counts, on each row"
    )
    parser.add_argument(
        "--include",
        nargs="+",
        action="extend",
        metavar="INDEX",
        help="features that the subset must have, counted from 0",
    )
    add_json(parser)
