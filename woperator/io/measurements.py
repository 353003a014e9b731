"""Writing a table of objects as CSV that a spreadsheet opens safely."""

import csv
import io
import math
import re

import numpy as np

from ..objects.properties import ObjectTable
from ..support.plain import printable
from .atomic import atomic_write
from .paths import PathLike

_ROWS_AT_ONCE = 1 << 14

_FORMULA = r"\s*[-+=@＝＋－＠].*"  # noqa: RUF001
_NUMBER_OR_DATE = r"[-+\d\s.,:/%e]*\d[-+\d\s.,:/%e]*"
#: What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TAKEN_AS_TEXT = re.compile(f"{_FORMULA}|{_NUMBER_OR_DATE}|true|false", re.IGNORECASE)
_SEMICOLON_BEFORE_FORMULA = re.compile(r';(?=[\s"]*[-+=@])')


def write_table(path: PathLike, table: ObjectTable) -> None:
    """Write a table of objects as a UTF-8 CSV file with headings, whole or not at all.

    NaN becomes an empty cell. Text is escaped where a spreadsheet would not take it as text.
    """
    row_count = len(table["label"])
    with atomic_write(path) as file:
        buffer = io.StringIO()
        writer = csv.writer(buffer)
        writer.writerow(table)  # the columns' names
        # A table without rows still needs one round, to write the headings.
        for start in range(0, max(row_count, 1), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            columns = [_column_cells(name, values[rows]) for name, values in table.items()]
            writer.writerows(zip(*columns, strict=True))
            file.write(buffer.getvalue().encode())
            buffer.seek(0)
            buffer.truncate()


def _column_cells(name: str, values: np.ndarray) -> list[object]:
    """Return the values of the column `name` as CSV cells, with NaN empty and text escaped."""
    if values.dtype.kind == "f":
        return ["" if math.isnan(value) else value for value in values.tolist()]
    is_text = values.dtype.kind in "OU"
    if not is_text:
        return values.tolist()
    # After "./" a path is still the same path. Other text gets a spreadsheet's own mark for text.
    prefix = "./" if name == "image" else "'"
    texts = values.tolist()
    escaped = {text: _escape_for_spreadsheet(text, prefix) for text in set(texts)}
    return [escaped[text] for text in texts]


def _escape_for_spreadsheet(text: str, prefix: str) -> str:
    """Return `text` made printable, and after `prefix` if a spreadsheet would interpret it.

    >>> _escape_for_spreadsheet("=1+1", "'"), _escape_for_spreadsheet("cell", "'")
    ("'=1+1", 'cell')
    """
    text = printable(text)
    # Where the separator is a semicolon, a spreadsheet starts a cell after each.
    text = _SEMICOLON_BEFORE_FORMULA.sub(";'", text)
    if _NOT_TAKEN_AS_TEXT.fullmatch(text):
        return prefix + text
    return text
