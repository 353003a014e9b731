"""Finding the table in a CSV file: its separator, its row of headings, and its rows."""

import csv
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError, option, warn
from ..paths import folded
from ..text_files import at_line, quoted
from .csv_cells import is_number, tidy

_SEPARATORS = ",;\t| "
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)  # Excel's first line
_HEAD = 200  # rows in which the headings are looked for


class Row(NamedTuple):
    line: int  # the index of its first line
    cells: list[str]


class Sheet(NamedTuple):
    headings: list[str]
    label: int  # which of them
    rows: list[Row]  # each with a cell for every heading
    separator: str


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """The csv module has one limit for the whole process."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


@_cells_of_any_length()
def find_sheet(lines: list[str], label: str, path: Path) -> Sheet:
    """The table that has a column called `label`. What is above its headings is a title."""
    declared = _DECLARED.fullmatch(lines[0])
    if declared and declared[1] in _SEPARATORS:
        lines = ["", *lines[1:]]
    separators = declared[1] if declared and not lines[0] else _SEPARATORS
    heads = {mark: _head(lines, mark, path) for mark in separators}
    found = {mark: row for mark, head in heads.items() if (row := _headings(head, label))}
    if not found:
        raise _no_such_column(label, heads, path)
    separator = max(found, key=lambda mark: _fit(found[mark], heads[mark], mark))
    line, headings = found[separator]

    body = _rows(lines, separator, path, start=line)
    first = next(body).cells
    could_be_sample = all(is_number(cell) for cell in headings if cell)
    # Tables that are joined end to end repeat their headings.
    rows = [row for row in body if could_be_sample or row.cells != first]
    column = _place_of(label, headings, path)
    if _is_data(found[separator], column, rows, heads[separator]):
        raise _no_such_column(label, heads, path)
    rows = _without_notes(rows, len(headings), column, path)
    if not rows:
        raise InputError(f"{path} has no rows below its headings")
    rows = _without_margins([_fitted(row, headings, path) for row in rows], column, path)
    return Sheet(headings, column, rows, separator)


def matches(name: str, headings: list[str]) -> list[int]:
    """The headings that are `name`, or failing that, are so but for case and blanks."""
    exact = [index for index, heading in enumerate(headings) if heading == tidy(name)]
    loose = folded(name).split()
    return exact or [i for i, heading in enumerate(headings) if folded(heading).split() == loose]


def listing(names: list[str], most: int = 12) -> str:
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def _rows(
    lines: list[str], separator: str, path: Path, *, start: int = 0, strict: bool = True
) -> Iterator[Row]:
    """The rows that are not empty. A quoted cell may span lines."""
    # Blanks after a closing quote are harmless, but a strict reader refuses them.
    padding = re.compile(f'" +(?=[{separator}]|$)' if separator != " " else "(?!)")
    texts = (padding.sub('"', line) + "\n" for line in itertools.islice(lines, start, None))
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=strict)
    line = start
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line = start + reader.line_num
    except csv.Error:
        if strict:
            raise at_line(
                path, line, 'a quoted cell does not end where it should; write " in a cell as ""'
            ) from None


def _head(lines: list[str], separator: str, path: Path) -> list[Row]:
    rows = itertools.islice(_rows(lines, separator, path, strict=False), _HEAD)
    return [Row(line, [tidy(cell) for cell in cells]) for line, cells in rows]


def _filled(row: Row) -> int:
    return sum(map(bool, map(str.strip, row.cells)))


def _headings(head: list[Row], label: str) -> Row | None:
    """The first row that names the label and is as wide as the table, or else the widest."""
    rows = [_uncommented(row, label) for row in head]
    named = [row for row in rows if len(row.cells) > 1 and matches(label, row.cells)]
    most = max(map(_filled, head), default=0)
    return max(named, key=lambda row: min(_filled(row), max(most - 1, 2)), default=None)


def _uncommented(row: Row, label: str) -> Row:
    """NumPy writes ``# `` ahead of the headings."""
    if row.cells[0].startswith("# ") and not matches(label, row.cells[:1]):
        return Row(row.line, [row.cells[0][2:].strip(), *row.cells[1:]])
    return row


def _fit(headings: Row, head: list[Row], separator: str) -> tuple[bool, float, int]:
    """How well a separator explains the rows. Blanks are the last resort."""
    widths = [len(row.cells) for row in head if row.line >= headings.line]
    return separator != " ", widths.count(len(headings.cells)) / len(widths), len(headings.cells)


def _place_of(label: str, headings: list[str], path: Path) -> int:
    places = matches(label, headings)
    if len(places) > 1:
        raise InputError(f"{path} has {len(places)} columns called {quoted(label)}; rename one")
    return places[0]


def _is_data(headings: Row, column: int, rows: list[Row], head: list[Row]) -> bool:
    """Whether the row that was found is one of the samples, so that the label is a mere value."""
    cells = [cell for cell in headings.cells if cell]
    if cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1)):
        return False  # columns that are called by their numbers
    numbers = [is_number(cell) for cell in cells]
    below = (tidy(row.cells[column]) for row in rows if len(row.cells) > column)
    above = (row for row in head if row.line < headings.line)
    follows_table = any(_filled(row) >= max(len(cells) - 1, 2) for row in above)
    if all(numbers) or (follows_table and any(numbers)):
        return True
    return (follows_table or any(numbers)) and headings.cells[column] in below


def _without_notes(rows: list[Row], width: int, column: int, path: Path) -> list[Row]:
    """Leave out comments, and lines of text under the table."""
    rows = [row for row in rows if not (row.cells[0].startswith("#") and _is_note(row, width, 0))]
    end = len(rows)
    while end and _is_note(rows[end - 1], width, column):
        end -= 1
    if end < len(rows):
        line, cells = rows[end]
        warn(f"{path}, line {line + 1}: {quoted(cells[0])} and what follows is taken for a note")
    return rows[:end]


def _without_margins(rows: list[Row], column: int, path: Path) -> list[Row]:
    """Leave out a first row of units and a last one of totals: the only ones with no label."""
    unlabelled = [index for index, row in enumerate(rows) if not row.cells[column].strip()]
    if len(rows) <= 2 or not set(unlabelled) <= {0, len(rows) - 1}:
        return rows
    for index in unlabelled:
        warn(f"{path}, line {rows[index].line + 1}: this row has no label, and is left out")
    return [row for index, row in enumerate(rows) if index not in unlabelled]


def _is_note(row: Row, width: int, column: int) -> bool:
    """Whether a row is only some words in its first cell, where no label is."""
    if row.cells[0].startswith("#") and len(row.cells) < width:
        return True
    is_words = _filled(row) == 1 and any(map(str.isalpha, row.cells[0]))
    return is_words and (len(row.cells) < width or (column > 0 and width > 2))


def _fitted(row: Row, headings: list[str], path: Path) -> Row:
    """A row as long as the headings. Only empty cells past the last heading may differ."""
    width, cells = len(headings), row.cells
    if len(cells) == width:
        return row
    if any(map(str.strip, cells[width:])) or any(headings[len(cells) :]):
        named = max(index for index, heading in enumerate(headings) if heading) + 1
        hint = "; put quotes around a cell that holds the separator" * (len(cells) > width)
        raise at_line(path, row.line, f"{len(cells)} cells, but there are {named} headings{hint}")
    return Row(row.line, (cells + [""] * width)[:width])


def _no_such_column(label: str, heads: dict[str, list[Row]], path: Path) -> InputError:
    marked = [head for mark, head in heads.items() if mark != " "] or list(heads.values())
    head = max(marked, key=lambda rows: (_is_even(rows), sum(map(_filled, rows))))
    if not head:
        return InputError(f"{path} is empty")
    most = max(map(_filled, head))
    if most == 1:
        return InputError(f"{path} has only one column; divide cells by commas, semicolons or tabs")
    first = next(row for row in head if _filled(row) >= max(most - 1, 2))
    names = [cell for cell in first.cells if cell]
    hint = "; the table needs a row of headings" * any(map(is_number, names))
    return InputError(
        f"{option('label')} names {quoted(label)}, but the columns of {path} are "
        f"{listing(names)}{hint}"
    )


def _is_even(rows: list[Row]) -> bool:
    """Whether the second half of some rows all have the same number of cells, and several."""
    widths = {len(row.cells) for row in rows[len(rows) // 2 :]}
    return len(widths) == 1 and widths != {1}
