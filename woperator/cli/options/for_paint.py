"""The options of ``paint``."""

import argparse

from .common import add_channels, add_max_pixels


def add_paint(parser: argparse.ArgumentParser) -> None:
    """Add the images or project that ``paint`` opens, and the limit on their size."""
    parser.add_argument(
        "images",
        nargs="+",
        metavar="IMAGE",
        help="files, folders or patterns; or one saved .woproj project",
    )
    add_channels(parser, description="the channels to learn from")
    add_max_pixels(parser)
