"""The options of the commands that score, show and export a model."""

import argparse

from .common import add_json, add_output, add_scheduler, add_unlabelled


def add_evaluate(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``evaluate``, other than its model and pairs."""
    add_unlabelled(parser)
    add_scheduler(parser)
    add_json(parser)


def add_inspect(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``inspect``, other than its model and pairs."""
    add_unlabelled(parser)
    parser.add_argument("--report", metavar="FILE.html", help="also write one self-contained page")
    parser.add_argument(
        "--rules", type=int, default=12, metavar="N", help="how many rules to show (default: 12)"
    )


def add_export(parser: argparse.ArgumentParser) -> None:
    """Add the format and the output of ``export``."""
    parser.add_argument(
        "--format",
        required=True,
        choices=("c", "imagemagick", "mrl"),
        help="one file of C; hit-and-miss kernels for ImageMagick; or a table for Pillow",
    )
    add_output(parser, metavar="FILE", description="the file to write")
