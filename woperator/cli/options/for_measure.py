"""The options of ``measure``."""

import argparse

from .common import add_level, add_max_pixels, add_output, add_scheduler


def add_measure(parser: argparse.ArgumentParser) -> None:
    """Add the input images, the outputs and the options of ``measure``."""
    parser.add_argument("images", nargs="+", metavar="IMAGE", help="files, folders or patterns")
    add_output(
        parser, metavar="TABLE.csv", description="the table to write, with a row for each object"
    )
    parser.add_argument("--labels", metavar="FOLDER", help="also write the numbered objects there")
    parser.add_argument(
        "--outlines", metavar="FOLDER", help="also write their outlines there, as QuPath's GeoJSON"
    )
    parser.add_argument(
        "--rois", metavar="FOLDER", help="also write their outlines there, as ImageJ's .zip"
    )
    parser.add_argument(
        "--within",
        nargs="+",
        action="extend",
        metavar="REGIONS",
        help="keep the objects in these numbered images or outlines, and give each its parent",
    )
    parser.add_argument(
        "--parents",
        metavar="FILE.csv",
        help="with --within: also write a row for each region, with its number of objects",
    )
    parser.add_argument(
        "--class",
        dest="wanted",
        metavar="V",
        help="the value, #RRGGBB colour or name of the class to measure (default: all but 0)",
    )
    parser.add_argument(
        "--split", action="store_true", help="cut touching objects apart by their shape"
    )
    parser.add_argument(
        "--min-size", type=int, metavar="N", help="leave out objects of fewer than N pixels"
    )
    parser.add_argument("--recursive", action="store_true", help="search folders to any depth")
    parser.add_argument("--skip-existing", action="store_true", help="resume an earlier run")
    add_level(parser)
    add_scheduler(parser)
    add_max_pixels(parser)
