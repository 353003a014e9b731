"""The commands and their options. Importing this loads neither NumPy nor numba."""

import argparse
import re
from typing import Any, NoReturn

from ..search.options import SOLVERS
from ..support.version import __version__

_WINDOW = "ROWSxCOLUMNS, disk:R, diamond:R, cross:R or a window file"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when an option is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.,-]+$")  # as in --include -1,0

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"woperator: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="woperator", description="Learn image operators from example pairs.")
    parser.add_argument("--version", action="version", version=f"woperator {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, adders in (
        ("demo", "denoise a sample picture, start to finish", [_demo]),
        ("design", "find the one best window and its rule", [_pairs, _design, _search, _reading]),
        ("train", "learn the most accurate operator", [_pairs, _train, _reading]),
        ("apply", "apply a model to images", [_model, _apply]),
        ("evaluate", "score a model on pairs", [_model, _pairs, _evaluate]),
        ("inspect", "show what a model has learned", [_model, _pairs, _inspect]),
        ("export", "write a model for ImageMagick or Pillow", [_model, _export]),
        ("sample", "write pattern counts in featsel's format", [_pairs, _sample, _reading]),
        ("select", "search a file of pattern counts", [_select, _search]),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        for add in adders:
            add(command)
        command.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="woperator-demo", help="default: %(default)s"
    )


def _design(parser: argparse.ArgumentParser) -> None:
    _output(parser, "MODEL", "the .wop file to write")
    _window(parser, help=f"the candidate points: {_WINDOW} (default: 5x5)")
    _counting(parser)
    parser.add_argument(
        "--include",
        nargs="+",
        action="extend",
        metavar="POINT",
        help="points that the window must have: origin, DY,DX or a candidate's index",
    )
    _json(parser)


def _train(parser: argparse.ArgumentParser) -> None:
    _output(parser, "MODEL", "the .wop file to write")
    _window(parser, help=f"the candidate points: {_WINDOW} (default: chosen on held-out pixels)")
    parser.add_argument(
        "--symmetry",
        nargs="?",
        const="all",
        metavar="KIND",
        help="also learn from mirrored or turned examples: flip-x, flip-y, flips, rotations, "
        "or all (if no kind is given)",
    )
    _time_limit(parser)
    _seed(parser)
    _json(parser)


def _apply(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", nargs="+", metavar="IMAGE", help="files, folders or patterns")
    _output(parser, "FILE_OR_DIR", "an image file for one input, or else a folder")
    parser.add_argument(
        "--scores", action="store_true", help="write the confidence in white, as grey"
    )
    parser.add_argument("--skip-existing", action="store_true", help="resume an earlier run")
    _scheduler(parser)
    _max_pixels(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    _scheduler(parser)
    _json(parser)


def _inspect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="also write one self-contained page")
    parser.add_argument(
        "--rules", type=int, default=12, metavar="N", help="how many rules to show (default: 12)"
    )


def _export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", required=True, choices=("imagemagick", "mrl"))
    _output(parser, "FILE", "the file to write")


def _sample(parser: argparse.ArgumentParser) -> None:
    _output(parser, "FILE.dat", "the file to write")
    _window(parser, required=True, help=_WINDOW)
    _counting(parser)
    _seed(parser)


def _select(parser: argparse.ArgumentParser) -> None:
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
    _json(parser)


def _pairs(parser: argparse.ArgumentParser) -> None:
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
    _max_pixels(group)


def _search(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search")
    group.add_argument("--solver", metavar="S", help=f"{', '.join(SOLVERS)} (default: auto)")
    group.add_argument("--max-size", type=int, metavar="N", help="the most points to choose")
    group.add_argument("--max-evaluations", type=int, metavar="N", help="then take the best so far")
    _time_limit(group)
    _seed(group)


def _reading(parser: argparse.ArgumentParser) -> None:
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


def _model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .wop file")
    parser.add_argument(
        "--max-model-bytes", type=int, metavar="N", help="raise the limit on a model's size"
    )


def _window(parser: argparse.ArgumentParser, **options: Any) -> None:
    parser.add_argument("--window", metavar="W", **options)
    parser.add_argument(
        "--max-window-points", type=int, metavar="N", help="raise the limit on candidates"
    )


def _counting(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-samples", type=int, metavar="N", help="count only N pixels, drawn at random"
    )
    _scheduler(parser)


def _output(parser: argparse.ArgumentParser, name: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=name, help=meaning)


def _json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def _scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread the files over a Dask cluster"
    )


def _max_pixels(group: Any) -> None:
    group.add_argument(
        "--max-pixels", type=int, metavar="N", help="raise the limit on an image's size"
    )


def _time_limit(group: Any) -> None:
    group.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="then take the best so far"
    )


def _seed(group: Any) -> None:
    group.add_argument("--seed", type=int, metavar="N", help="default: 0")
