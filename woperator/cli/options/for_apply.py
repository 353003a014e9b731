"""The options of ``apply``."""

import argparse

from .common import add_level, add_max_pixels, add_output, add_scheduler


def add_apply(parser: argparse.ArgumentParser) -> None:
    """Add the input images, the output and the options of ``apply``."""
    parser.add_argument("images", nargs="+", metavar="IMAGE", help="files, folders or patterns")
    add_output(
        parser, metavar="FILE_OR_DIR", description="an image file for one input, or else a folder"
    )
    parser.add_argument(
        "--scores",
        action="store_true",
        help="write the confidence in white, or each class, as grey",
    )
    parser.add_argument(
        "--recursive", action="store_true", help="search folders to any depth, and mirror them"
    )
    parser.add_argument("--skip-existing", action="store_true", help="resume an earlier run")
    add_level(parser)
    add_scheduler(parser)
    add_max_pixels(parser)
