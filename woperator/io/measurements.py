"""Writing a table of objects as CSV that a spreadsheet opens safely."""

import csv
import io
import math
import re
from collections.abc import Callable
from functools import cache

import numpy as np

from ..objects.properties import ObjectTable
from ..support.plain import printable
from .atomic import atomic_write
from .paths import PathLike

_ROWS_AT_ONCE = 1 << 14
#: What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(r"\s*[-+=@＝＋－＠].*|[-+\d\s.,:/%e]*\d[-+\d\s.,:/%e]*|true|false", re.I)  # noqa: RUF001


def write_table(path: PathLike, table: ObjectTable) -> None:
    """In UTF-8, whole or not at all. NaN is an empty cell."""
    with atomic_write(path) as file:
        text = io.StringIO()
        rows = csv.writer(text)
        rows.writerow(table)
        for start in range(0, max(len(table["label"]), 1), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows.writerows(zip(*(_cells(n, c[part]) for n, c in table.items()), strict=True))
            file.write(text.getvalue().encode())
            text.seek(0)
            text.truncate()


def _cells(name: str, column: np.ndarray) -> list[object]:
    if column.dtype.kind == "f":
        return ["" if math.isnan(value) else value for value in column.tolist()]
    if column.dtype.kind not in "OU":
        return column.tolist()
    return list(map(_guard("./" if name == "image" else "'"), column.tolist()))


def _guard(prefix: str) -> Callable[[str], str]:
    """With its prefix a path is still that path, and a spreadsheet takes any name for text."""

    @cache
    def guarded(text: str) -> str:
        shown = printable(text)
        # Where the separator is a semicolon, a spreadsheet starts a cell after each.
        shown = re.sub(r';(?=[\s"]*[-+=@])', ";'", shown)
        return prefix + shown if _NOT_TEXT.fullmatch(shown) else shown

    return guarded
