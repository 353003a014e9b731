"""Writing a table of objects as CSV that a spreadsheet opens safely."""

import csv
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..objects.properties import ObjectTable, concatenate_tables, row_count
from ..support.plain import printable
from .atomic import atomic_write
from .output_names import check_table_name
from .paths import PathLike, as_path, suffix_of

_ROWS_AT_ONCE = 1 << 14

_FORMULA = r"\s*[-+=@＝＋－＠].*"  # noqa: RUF001
_NUMBER_OR_DATE = r"[-+\d\s.,:/%e]*\d[-+\d\s.,:/%e]*"
#: What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TAKEN_AS_TEXT = re.compile(f"{_FORMULA}|{_NUMBER_OR_DATE}|true|false", re.IGNORECASE)
_SEMICOLON_BEFORE_FORMULA = re.compile(r';(?=[\s"]*[-+=@])')


def write_table(path: PathLike, table: ObjectTable, *, through: Path | None = None) -> None:
    """Write a table of objects as a UTF-8 CSV file with headings, whole or not at all.

    NaN becomes an empty cell. Text is escaped where a spreadsheet would not take it as text.
    A name that ends in .tsv gets tabs for commas. `through` names the temporary file, as for
    `atomic_write`.
    """
    check_table_name(path)
    separator = _separator_for(path)
    with atomic_write(path, through=through) as file:
        headings = [_escape_for_spreadsheet(name, "'") for name in table]
        file.write(_encoded([headings], separator))
        file.writelines(_encoded_rows(table, separator))


class GrowingTable:
    """A CSV file that gets rows as they come, in time that is in proportion to their number.

    It is written whole for its first rows, when a new column appears, and at the end. Until there
    is a row, an earlier file at `path` stays.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.through: Path | None = None  # the temporary file, as for `atomic_write`
        self._headings: ObjectTable = {}  # the file's columns, without rows
        self._waiting: list[ObjectTable] = []  # to be appended
        self._is_final = False  # whether nothing has come since the file was written whole

    def extend(self, tables: Sequence[ObjectTable], whole: Callable[[], ObjectTable]) -> None:
        """Add the rows of these tables. `whole` gives all the rows so far, with these."""
        self._is_final = False
        with_rows = [table for table in tables if len(table["label"])]
        if any(table.keys() - self._headings.keys() for table in with_rows):
            self.finish(whole)
        elif with_rows:
            self._waiting += with_rows
            self._append_waiting()

    def finish(self, whole: Callable[[], ObjectTable]) -> None:
        """Make the file hold just the table that `whole` gives."""
        if not self._is_final:
            table = whole()
            write_table(self.path, table, through=self.through)
            self._headings = {name: column[:0].copy() for name, column in table.items()}
            self._waiting.clear()
            self._is_final = True

    def _append_waiting(self) -> None:
        """Append the rows that wait; or let them wait on, if the file cannot be opened now."""
        try:
            file = self.path.open("r+b", buffering=0)
        except OSError:  # as on Windows, while a spreadsheet shows it
            return
        with file:
            end = file.seek(0, os.SEEK_END)
            waiting = concatenate_tables([self._headings, *self._waiting])
            try:
                for rows in _encoded_rows(waiting, _separator_for(self.path)):
                    while rows:  # a disk that fills takes only a part
                        rows = rows[file.write(rows) :]
            except BaseException:
                file.truncate(end)
                raise
        self._waiting.clear()


def _separator_for(path: PathLike) -> str:
    """Return the character between the cells of a table of this name."""
    return "\t" if suffix_of(as_path(path)) == ".tsv" else ","


def _encoded_rows(table: ObjectTable, separator: str) -> Iterator[bytes]:
    """Yield a table's rows as lines of CSV, many at a time."""
    for start in range(0, row_count(table), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        columns = [_column_cells(name, values[rows]) for name, values in table.items()]
        yield _encoded(zip(*columns, strict=True), separator)


def _encoded(rows: Iterable[Iterable[object]], separator: str) -> bytes:
    """Return rows of cells as lines of CSV, in UTF-8."""
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerows(rows)
    return buffer.getvalue().encode()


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
