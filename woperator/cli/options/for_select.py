"""The options of ``select``."""

import argparse

from ...entropy.cost_names import COSTS
from .common import add_json


def add_select(parser: argparse.ArgumentParser) -> None:
    """Add the table that ``select`` reads, and its options other than those of the search."""
    parser.add_argument(
        "samples",
        metavar="FILE",
        help="a CSV table with headings, or a .dat file of features and then counts",
    )
    parser.add_argument("--label", metavar="COLUMN", help="the heading of the column to predict")
    parser.add_argument(
        "--cost",
        choices=COSTS,
        default="paper",
        help="what to minimize: mdl, the description length, leaves out columns that fit only by "
        "chance and is best for tables (default: paper, the U-curve paper's penalized entropy)",
    )
    parser.add_argument(
        "--bins",
        type=int,
        metavar="N",
        help="the quantiles that a CSV column of many numbers is cut into (default: 4)",
    )
    parser.add_argument(
        "--label-columns",
        type=int,
        metavar="K",
        help="how many of a .dat file's last columns are counts (default: by its layout)",
    )
    parser.add_argument(
        "--include",
        nargs="+",
        action="extend",
        metavar="FEATURE",
        help="features that the subset must have: headings, or indices counted from 0",
    )
    add_json(parser)
