"""A designed operator as one file of C, which needs only the standard library."""

import textwrap
from importlib.resources import files
from string import Template

import numpy as np

from ...operators.model.basis import truth_table
from ...operators.model.cascade import Model
from ...operators.model.table_model import TableModel
from ...support.errors import InputError
from ...support.plain import counted
from ...support.version import __version__
from ..atomic import atomic_write
from ..paths import PathLike

_WORD_BITS = 32
_WORDS_IN_A_LINE = 8


def write_c(path: PathLike, model: Model) -> None:
    """Write C source that defines ``woperator_apply``, which gives the output of `apply`."""
    if model.ndim == 3:
        raise InputError("a C file can hold only an operator of pictures, and this is of volumes")
    if not isinstance(model, TableModel) or not model.passes:
        raise InputError(
            "a C file can hold only a designed operator, and this one has the stages of 'train'; "
            "'woperator design' makes one that can be exported"
        )
    with atomic_write(path) as file:
        file.write(_source_of(model).encode("ascii"))


def _source_of(model: TableModel) -> str:
    definitions, entries, reach = [], [], 0
    for index in range(len(model.passes)):
        points, is_white = truth_table(model, index)
        with_sources = [point if index else (0, *point) for point in points]
        number = index + 1
        definitions.append(_points_array(f"points_{number}", with_sources))
        definitions.append(_bits_array(f"table_{number}", is_white))
        entries.append(f"    {{{len(points)}, points_{number}, table_{number}}},")
        reach = max([reach, *(abs(offset) for point in points for offset in point[-2:])])
    template = files(__package__).joinpath("operator.c.template").read_text("ascii")
    return Template(template).substitute(
        version=__version__,
        tables=counted(len(model.passes), "look-up table"),
        passes=len(model.passes),
        reach=reach,
        border=model.border.upper(),
        background=int(model.background),
        definitions="\n\n".join(definitions),
        entries="\n".join(entries),
    )


def _points_array(name: str, points: list[tuple[int, ...]]) -> str:
    """Define an array of points. C has no empty arrays, so a table of none gets an unread one."""
    items = " ".join("{{{},{},{}}},".format(*point) for point in points or [(0, 0, 0)])
    body = textwrap.fill(items, width=100, initial_indent="    ", subsequent_indent="    ")
    return f"static const struct point {name}[] = {{\n{body}\n}};"


def _bits_array(name: str, is_white: np.ndarray) -> str:
    """Define an array of 32-bit words, in which pattern ``p`` is bit ``p % 32`` of ``p / 32``."""
    bits = np.pad(is_white, (0, -len(is_white) % _WORD_BITS))
    words = np.packbits(bits, bitorder="little").view("<u4").tolist()
    lines = (
        "    " + "".join(f"{word:#x}," for word in words[start : start + _WORDS_IN_A_LINE])
        for start in range(0, len(words), _WORDS_IN_A_LINE)
    )
    body = "\n".join(lines)
    return f"static const uint32_t {name}[] = {{\n{body}\n}};"
