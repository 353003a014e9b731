"""The commands and their options. Importing this loads neither NumPy nor numba."""

import argparse
import re
from typing import Any, NoReturn

from ..support.version import __version__
from .options.common import (
    add_model,
    add_pairs,
    add_search,
)
from .options.for_apply import add_apply
from .options.for_learning import add_demo, add_design, add_reading, add_sample, add_train
from .options.for_measure import add_measure
from .options.for_models import add_evaluate, add_export, add_inspect
from .options.for_paint import add_paint
from .options.for_select import add_select


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when an option is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.,-]+$")  # as in --include -1,0

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"woperator: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="woperator", description="Learn W-operators from example pairs.")
    parser.add_argument("--version", action="version", version=f"woperator {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, adders in (
        ("demo", "denoise a sample picture, start to finish", [add_demo]),
        (
            "design",
            "find the best window and its rule: a W-operator",
            [add_pairs, add_design, add_search, add_reading],
        ),
        ("train", "learn the most accurate operator", [add_pairs, add_train, add_reading]),
        ("paint", "learn from strokes that you paint, in napari", [add_paint]),
        ("apply", "apply a model to images", [add_model, add_apply]),
        ("measure", "count and measure the objects in images", [add_model, add_measure]),
        ("evaluate", "score a model on pairs", [add_model, add_pairs, add_evaluate]),
        ("inspect", "show what a model has learned", [add_model, add_pairs, add_inspect]),
        (
            "export",
            "write a designed model as C, or for ImageMagick or Pillow",
            [add_model, add_export],
        ),
        (
            "sample",
            "write pattern counts in featsel's format",
            [add_pairs, add_sample, add_reading],
        ),
        ("select", "choose the best features of a table", [add_select, add_search]),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        for add in adders:
            add(command)
        command.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    return parser
