"""A designed operator as one file of C, which needs only the standard library."""

import textwrap
from importlib.resources import files
from string import Template

import numpy as np

from ...operators.model.basis import truth_table
from ...operators.model.cascade import Model
from ...operators.model.table_model import TableModel
from ...support.errors import InputError
from ...support.integers import round_up
from ...support.plain import counted
from ...support.version import __version__
from ..atomic import atomic_write
from ..paths import PathLike

_WORD_BITS = 32
_WORDS_IN_A_LINE = 8
_LINE_WIDTH = 100
_INDENT = "    "
_INPUT_SOURCE = 0


def write_c(path: PathLike, model: Model) -> None:
    """Write a designed operator of pictures as C source; refuse any other model.

    The source defines ``woperator_apply``, which gives the output of `Operator.apply`.
    """
    if model.ndim == 3:
        raise InputError("a C file can hold only an operator of pictures, and this is of volumes")
    if not isinstance(model, TableModel) or not model.is_designed:
        raise InputError(
            "a C file can hold only a designed operator, and this one has the stages of 'train'; "
            "'woperator design' makes one that can be exported"
        )
    with atomic_write(path) as file:
        file.write(_c_source(model).encode("ascii"))


def _c_source(model: TableModel) -> str:
    """Return the text of the C file: the template, filled in with each pass's points and table."""
    definitions = []
    pass_entries = []
    reach = 0  # the largest offset of any point, in pixels
    for index in range(len(model.passes)):
        points, is_white = truth_table(model, index)
        if index == 0:  # the first pass reads only the input, so its points have no source yet
            points = [(_INPUT_SOURCE, *point) for point in points]
        points_name = f"points_{index + 1}"
        table_name = f"table_{index + 1}"
        definitions.append(_define_points(points_name, points))
        definitions.append(_define_table(table_name, is_white))
        pass_entries.append(f"{_INDENT}{{{len(points)}, {points_name}, {table_name}}},")
        for _, dy, dx in points:
            reach = max(reach, abs(dy), abs(dx))
    template = files(__package__).joinpath("operator.c.template").read_text("ascii")
    return Template(template).substitute(
        version=__version__,
        tables=counted(len(model.passes), "look-up table"),
        passes=len(model.passes),
        reach=reach,
        border=model.border.upper(),
        background=int(model.background),
        definitions="\n\n".join(definitions),
        entries="\n".join(pass_entries),
    )


def _define_points(name: str, points: list[tuple[int, ...]]) -> str:
    """Return the C definition of an array `name` of ``(source, dy, dx)`` points."""
    if not points:
        points = [(0, 0, 0)]  # C has no empty arrays, so here is a point that is never read
    items = " ".join(f"{{{source},{dy},{dx}}}," for source, dy, dx in points)
    body = textwrap.fill(
        items, width=_LINE_WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT
    )
    return f"static const struct point {name}[] = {{\n{body}\n}};"


def _define_table(name: str, is_white: np.ndarray) -> str:
    """Return the C definition of an array `name` that packs a truth table into 32-bit words.

    ``is_white[p]``, the output for pattern ``p``, is bit ``p % 32`` of word ``p / 32``.
    """
    padding = round_up(len(is_white), _WORD_BITS) - len(is_white)
    bits = np.pad(is_white, (0, padding))
    words = np.packbits(bits, bitorder="little").view("<u4").tolist()
    lines = []
    for start in range(0, len(words), _WORDS_IN_A_LINE):
        line_words = words[start : start + _WORDS_IN_A_LINE]
        lines.append(_INDENT + "".join(f"{word:#x}," for word in line_words))
    body = "\n".join(lines)
    return f"static const uint32_t {name}[] = {{\n{body}\n}};"
