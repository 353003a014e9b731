"""The commands and their options. Importing this loads neither NumPy nor numba."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from ..support.version import __version__
from .console import BAD_INPUT
from .options.common import add_adjustments, add_model, add_pairs, add_review, add_search
from .options.for_apply import add_apply
from .options.for_learning import add_demo, add_design, add_reading, add_sample, add_train
from .options.for_measure import add_measure
from .options.for_models import add_evaluate, add_export, add_inspect
from .options.for_paint import add_paint
from .options.for_select import add_select


class _Command(NamedTuple):
    """A subcommand, and the functions that add its options, in the order of its help."""

    name: str  # also that of the module which runs it
    summary: str
    option_adders: list[Callable[[argparse.ArgumentParser], None]]


_COMMANDS = (
    _Command("demo", "denoise a sample picture, start to finish", [add_demo]),
    _Command(
        "design",
        "find the best window and its rule: a W-operator",
        [add_pairs, add_design, add_search, add_reading],
    ),
    _Command("train", "learn the most accurate operator", [add_pairs, add_train, add_reading]),
    _Command("paint", "learn from strokes that you paint, in napari", [add_paint]),
    _Command(
        "apply", "apply a model to images", [add_model, add_apply, add_adjustments, add_review]
    ),
    _Command(
        "measure",
        "count and measure the objects in images",
        [add_model, add_measure, add_adjustments, add_review],
    ),
    _Command(
        "evaluate", "score a model on pairs", [add_model, add_pairs, add_evaluate, add_adjustments]
    ),
    _Command("inspect", "show what a model has learned", [add_model, add_pairs, add_inspect]),
    _Command(
        "export",
        "write a designed model as C, or for ImageMagick or Pillow",
        [add_model, add_export],
    ),
    _Command(
        "sample", "write pattern counts in featsel's format", [add_pairs, add_sample, add_reading]
    ),
    _Command("select", "choose the best features of a table", [add_select, add_search]),
)


class _Parser(argparse.ArgumentParser):
    """An argument parser with one-line errors, negative offsets as values, and no abbreviations."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when an option is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.,-]+$")  # as in --include -1,0

    def error(self, message: str) -> NoReturn:
        """Print a usage error on one line, and exit."""
        self.exit(BAD_INPUT, f"woperator: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line, with a subparser for each command."""
    parser = _Parser(prog="woperator", description="Learn W-operators from example pairs.")
    parser.add_argument("--version", action="version", version=f"woperator {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, option_adders in _COMMANDS:
        as_sentence = f"{summary[0].upper()}{summary[1:]}."
        subparser = subparsers.add_parser(name, help=summary, description=as_sentence)
        for add_options in option_adders:
            add_options(subparser)
        subparser.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    return parser
