"""Parsing a CSV list of pairs, whose rows name an input, an ideal image and perhaps a mask."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError, warn
from ..outline_names import OUTLINE_SUFFIXES
from ..paths import FOREIGN_SUFFIXES, IMAGE_SUFFIXES, folded
from ..text_files import error_at_line, quoted
from .locating import FileLocator, ListedName
from .pairing import ROLE_WORDS

_DELIMITERS = ",;\t| "
_ROWS_SNIFFED = 50  # how many rows are examined to choose the delimiter
_FILE_SUFFIXES = (*IMAGE_SUFFIXES, *FOREIGN_SUFFIXES, *OUTLINE_SUFFIXES)
#: The end of a heading that says nothing of its role, as "file name" in "mask file name".
_HEADING_FILLER = re.compile(r"[-_ ]*(file ?names?|files?|paths?|names?|images?)$")


class _ListRow(NamedTuple):
    """A row of the list, and the line on which it starts."""

    line_index: int  # from 0
    cells: list[str]


def parse_csv_list(lines: list[str], path: Path, locator: FileLocator) -> list[list[ListedName]]:
    """Return, for each row of a CSV list, the names of its input, its ideal image and any mask.

    The delimiter is detected, and the headings are optional. The names need not exist. `path` is
    only for messages.
    """
    headings, rows = _split_off_headings(_parse_rows(lines, path), locator)
    if not rows:
        return []
    columns = _role_columns(headings, rows, path)
    return [_names_in_row(row, columns, path) for row in rows]


def _parse_rows(lines: list[str], path: Path) -> list[_ListRow]:
    """Split the lines into rows, by the delimiter that reveals the most file names.

    It warns of a cell of several lines that seems to hold further rows. `path` is only for that.
    """
    delimiter = max(_DELIMITERS, key=lambda candidate: _count_file_names(lines, candidate))
    rows = list(_split_rows(lines, delimiter))
    for row in rows:
        later_lines = [line for cell in row.cells for line in cell.split("\n")[1:]]
        if _count_file_names(later_lines, delimiter):
            warn(
                f"{path}, line {row.line_index + 1}: a quoted cell runs on over lines that look "
                "like pairs, which were left out; is its closing quote missing?"
            )
    return rows


def _split_rows(lines: list[str], delimiter: str) -> Iterator[_ListRow]:
    """Yield the rows that are not empty, without blanks around their cells."""
    index = 0
    while index < len(lines):
        cells, line_count = _split_row(lines, index, delimiter)
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield _ListRow(index, cells)
        index += line_count


def _split_row(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int]:
    """Return the cells of the row that starts at the line `start`, and how many lines it takes.

    A quoted cell may hold line breaks. But a row whose quotes break CSV's rules is just one line.
    """
    remaining_lines = (lines[index] + "\n" for index in range(start, len(lines)))
    reader = csv.reader(remaining_lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return _split_line(lines[start], delimiter), 1


def _split_off_headings(
    rows: list[_ListRow], locator: FileLocator
) -> tuple[list[str], list[_ListRow]]:
    """Return the headings, or [] if there are none, and the rows that list files.

    The rows before the first that names a file are titles. The last of them that has several cells
    and names a role is the headings. Comments, and rows that repeat the headings, are left out.
    """
    headings: list[str] = []
    file_rows: list[_ListRow] = []
    for row in rows:
        cells = row.cells
        if cells == headings:  # lists that are joined end to end repeat their headings
            continue
        is_title = not file_rows and not any(
            _is_file_name(cell) or locator.exists(cell) for cell in cells
        )
        if is_title:
            filled_cells = [cell for cell in cells if cell]
            if len(filled_cells) > 1 and any(map(_role_of_heading, cells)):
                headings = cells
            continue
        is_comment = cells[0].startswith("#") and not locator.exists(cells[0])
        if not is_comment:
            file_rows.append(row)
    return headings, file_rows


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, obeying CSV's quotes as far as it can."""
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def _count_file_names(lines: list[str], delimiter: str) -> int:
    """Count the file names that `delimiter` reveals in the first rows, where a row has several."""
    total = 0
    for row in islice(_split_rows(lines, delimiter), _ROWS_SNIFFED):
        file_names = sum(map(_is_file_name, row.cells))
        if file_names > 1:
            total += file_names
    return total


def _is_file_name(cell: str) -> bool:
    """Return whether a cell ends in the suffix of an image format."""
    return cell.lower().endswith(_FILE_SUFFIXES)


def _role_of_heading(heading: str) -> str | None:
    """Return the role that a heading names: "input", "ideal", "mask" or None.

    >>> _role_of_heading("GT file names"), _role_of_heading("Masks"), _role_of_heading("date")
    ('ideal', 'mask', None)
    """
    word = folded(heading).strip("#: ")
    spellings = {word, _HEADING_FILLER.sub("", word)}
    spellings |= {spelling.removesuffix("s") for spelling in spellings}
    for role, words in ROLE_WORDS.items():
        if spellings.intersection(words):
            return role
    return None


def _role_columns(headings: list[str], rows: list[_ListRow], path: Path) -> list[int]:
    """Return the indices of the columns of the input, the ideal image and, if any, the mask.

    If the headings name both the input and the ideal image, other columns are ignored, with a
    warning. Otherwise the roles that they do not name take the remaining columns, in order.
    """
    filled_columns = set()
    file_columns = set()
    for row in rows:
        for column, cell in enumerate(row.cells):
            if cell:
                filled_columns.add(column)
            if _is_file_name(cell):
                file_columns.add(column)
    if len(file_columns) < 2:  # the names may have unknown suffixes, or none
        file_columns = filled_columns
    column_of_role = _roles_in_headings(headings, filled_columns - file_columns, path)
    remaining = sorted(file_columns - set(column_of_role.values()))

    if "input" in column_of_role and "ideal" in column_of_role:
        _warn_of_unused_columns(remaining, headings, path)
    else:
        if "mask" in column_of_role and "ideal" not in column_of_role and len(file_columns) == 2:
            # Segmentation data sets call the ideal image a mask.
            column_of_role["ideal"] = column_of_role.pop("mask")
        for role in ROLE_WORDS:
            if role not in column_of_role and remaining:
                column_of_role[role] = remaining.pop(0)
        if remaining or "input" not in column_of_role or "ideal" not in column_of_role:
            problem = f"expected the columns input,ideal[,mask]; found {len(file_columns)}"
            raise error_at_line(path, rows[0].line_index, problem)
    return [column_of_role[role] for role in ROLE_WORDS if role in column_of_role]


def _roles_in_headings(headings: list[str], skipped: set[int], path: Path) -> dict[str, int]:
    """Return the column of each role that a heading names. Two for one role are an `InputError`.

    The columns in `skipped` hold something other than files, so their headings do not count.
    """
    column_of_role: dict[str, int] = {}
    for column, heading in enumerate(headings):
        role = _role_of_heading(heading)
        if role is None or column in skipped:
            continue
        if role in column_of_role:
            earlier_heading = headings[column_of_role[role]]
            raise InputError(
                f"{path}: the columns {quoted(earlier_heading)} and {quoted(heading)} "
                f"could both be the {role}; call the columns input, ideal and mask"
            )
        column_of_role[role] = column
    return column_of_role


def _warn_of_unused_columns(columns: list[int], headings: list[str], path: Path) -> None:
    """Warn that each of `columns` is ignored, or raise an `InputError` if it has no heading."""
    for column in columns:
        if column >= len(headings) or not headings[column]:
            raise InputError(f"{path}: column {column + 1} has file names but no heading")
        warn(f"{path}: the column {quoted(headings[column])} is not used")


def _names_in_row(row: _ListRow, columns: list[int], path: Path) -> list[ListedName]:
    """Return a row's names in the `columns` of the input, the ideal image and perhaps the mask.

    An empty mask is left out. An empty input or ideal image is an `InputError`.
    """
    names = [row.cells[column] if column < len(row.cells) else "" for column in columns]
    input_name, ideal_name = names[:2]
    if not input_name:
        raise error_at_line(path, row.line_index, "the input image is missing")
    if not ideal_name:
        raise error_at_line(path, row.line_index, "the ideal image is missing")
    return [ListedName(name, row.line_index) for name in names if name]
