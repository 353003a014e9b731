"""The options of ``paint``."""

import argparse

from .common import add_max_pixels


def add_paint(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "images",
        nargs="+",
        metavar="IMAGE",
        help="files, folders or patterns; or one saved .woproj project",
    )
    add_max_pixels(parser)
