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
from ..text_files import error_at_line, quoted
from .csv_cells import is_number, tidy

_SEPARATORS = ",;\t| "
_SEP_LINE = re.compile(r'"?sep=(?P<separator>.)"?[,;\t]*', re.IGNORECASE)  # Excel's first line
_TOP_ROWS = 200  # how many rows are searched for the headings
_MAX_CELL_LENGTH = 2**31 - 1  # the most that the csv module takes on every system
_MATCHES_NOTHING = "(?!)"


class CsvRow(NamedTuple):
    """A row of a CSV file, and where it starts."""

    line: int  # the index of its first line, from 0
    cells: list[str]


class CsvTable(NamedTuple):
    """The table in a CSV file, without its titles, comments and notes."""

    headings: list[str]
    label_column: int  # an index into `headings`
    rows: list[CsvRow]  # each with a cell for every heading
    separator: str


class _SeparatorScore(NamedTuple):
    """How well a separator explains a file. Greater is better, and earlier fields come first."""

    is_not_blank: bool  # blanks are the last resort
    share_of_even_rows: float  # of the rows from the headings on, those with as many cells as they
    column_count: int


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """Lift the csv module's limit on a cell's length, and restore it: the process has only one."""
    previous_limit = csv.field_size_limit(_MAX_CELL_LENGTH)
    try:
        yield
    finally:
        csv.field_size_limit(previous_limit)


@_cells_of_any_length()
def find_table(lines: list[str], label: str, path: Path) -> CsvTable:
    """Find the table that has a column called `label` in the `lines` of a CSV file.

    Every separator is tried, unless the first line declares one. What is above the headings is a
    title. It is left out, as are comments, notes, repeated headings, and rows of units or totals.
    `path` is only for messages.
    """
    separators = _SEPARATORS
    sep_line = _SEP_LINE.fullmatch(lines[0])
    if sep_line and sep_line["separator"] in _SEPARATORS:
        separators = sep_line["separator"]
        lines = ["", *lines[1:]]  # blanked, so that the other lines keep their numbers
    top_rows = {separator: _read_top_rows(lines, separator, path) for separator in separators}
    separator, header = _choose_separator(top_rows, label, path)
    headings = header.cells

    rows = _read_body(lines, separator, header, path)
    label_column = _label_column(label, headings, path)
    if _is_sample_row(header, label_column, rows, top_rows[separator]):
        raise _no_such_column_error(label, top_rows, path)
    rows = _without_notes(rows, len(headings), label_column, path)
    if not rows:
        raise InputError(f"{path} has no rows below its headings")
    rows = [_fit_to_headings(row, headings, path) for row in rows]
    rows = _without_units_and_totals(rows, label_column, path)
    return CsvTable(headings, label_column, rows, separator)


def matching_headings(name: str, headings: list[str]) -> list[int]:
    """Return the indices of the headings equal to `name`; failing that, but for case and blanks."""
    tidy_name = tidy(name)
    exact = [index for index, heading in enumerate(headings) if heading == tidy_name]
    if exact:
        return exact
    words = folded(name).split()
    return [index for index, heading in enumerate(headings) if folded(heading).split() == words]


def quoted_list(names: list[str], limit: int = 12) -> str:
    """Return up to `limit` names in quotes, for a message, and say how many more there are.

    >>> quoted_list(["a", "b", "c"], limit=2)
    "'a', 'b' and 1 more"
    """
    shown = ", ".join(map(quoted, names[:limit]))
    if len(names) <= limit:
        return shown
    return f"{shown} and {len(names) - limit} more"


def _iter_rows(
    lines: list[str], separator: str, path: Path, *, start: int = 0, strict: bool = True
) -> Iterator[CsvRow]:
    """Yield the rows that are not empty, from line `start` on. A quoted cell may span lines.

    Bad quoting is an `InputError` if `strict`. Otherwise the rows end where the reader gives up.
    """
    # Blanks after a closing quote are harmless, but a strict reader refuses them.
    padded_quote = re.compile(_MATCHES_NOTHING if separator == " " else f'" +(?=[{separator}]|$)')
    texts = (padded_quote.sub('"', line) + "\n" for line in itertools.islice(lines, start, None))
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=strict)
    row_start = start
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield CsvRow(row_start, cells)
            row_start = start + reader.line_num
    except csv.Error:
        if strict:
            problem = 'a quoted cell does not end where it should; write " in a cell as ""'
            raise error_at_line(path, row_start, problem) from None


def _read_top_rows(lines: list[str], separator: str, path: Path) -> list[CsvRow]:
    """Return the file's first rows as `separator` divides them, tidied, forgiving bad quotes."""
    rows = itertools.islice(_iter_rows(lines, separator, path, strict=False), _TOP_ROWS)
    return [CsvRow(row.line, list(map(tidy, row.cells))) for row in rows]


def _read_body(lines: list[str], separator: str, header: CsvRow, path: Path) -> list[CsvRow]:
    """Return the rows below the row of headings, without any that repeat it.

    Tables that are joined end to end repeat their headings. But if those are all numbers, a row
    that equals them may be a sample, and is kept.
    """
    rows = _iter_rows(lines, separator, path, start=header.line)
    untidied_headings = next(rows).cells
    if all(is_number(heading) for heading in header.cells if heading):
        return list(rows)
    return [row for row in rows if row.cells != untidied_headings]


def _count_filled(row: CsvRow) -> int:
    """Count the cells of a row that are not blank."""
    return sum(map(bool, map(str.strip, row.cells)))


def _least_filled_for_table(width: int) -> int:
    """Return how many cells a row must fill to be part of a table of `width`, and not a title.

    That is all but one, and at least two.
    """
    return max(width - 1, 2)


def _choose_separator(
    top_rows: dict[str, list[CsvRow]], label: str, path: Path
) -> tuple[str, CsvRow]:
    """Return the best of the separators that make `label` a heading, and its row of headings.

    `top_rows` has the file's first rows as each separator divides them.
    """
    headers: dict[str, CsvRow] = {}
    scores: dict[str, _SeparatorScore] = {}
    for separator, rows in top_rows.items():
        header = _find_header(rows, label)
        if header is not None:
            headers[separator] = header
            scores[separator] = _score_separator(separator, header, rows)
    if not headers:
        raise _no_such_column_error(label, top_rows, path)
    best = max(scores, key=lambda separator: scores[separator])
    return best, headers[best]


def _find_header(top_rows: list[CsvRow], label: str) -> CsvRow | None:
    """Return the row of headings, or None if no row of several cells has `label` in one.

    Of those that do, it is the first that is as wide as the table, or else the widest.
    """
    rows = [_without_comment_sign(row, label) for row in top_rows]
    candidates = [row for row in rows if len(row.cells) > 1 and matching_headings(label, row.cells)]
    table_width = max(map(_count_filled, top_rows), default=0)
    wide_enough = _least_filled_for_table(table_width)
    # All rows that are wide enough tie, and `max` takes the first.
    return max(candidates, key=lambda row: min(_count_filled(row), wide_enough), default=None)


def _without_comment_sign(row: CsvRow, label: str) -> CsvRow:
    """Remove the ``# `` that NumPy writes ahead of the headings, unless it is part of `label`."""
    first_cell, *other_cells = row.cells
    if first_cell.startswith("# ") and not matching_headings(label, [first_cell]):
        return CsvRow(row.line, [first_cell.removeprefix("# ").strip(), *other_cells])
    return row


def _score_separator(separator: str, header: CsvRow, top_rows: list[CsvRow]) -> _SeparatorScore:
    """Rate a separator by how many of `top_rows`, from `header` on, have as many cells as that."""
    column_count = len(header.cells)
    widths = [len(row.cells) for row in top_rows if row.line >= header.line]
    return _SeparatorScore(
        is_not_blank=separator != " ",
        share_of_even_rows=widths.count(column_count) / len(widths),
        column_count=column_count,
    )


def _label_column(label: str, headings: list[str], path: Path) -> int:
    """Return the index of the heading `label`. Raise an `InputError` if several match it."""
    columns = matching_headings(label, headings)
    if len(columns) > 1:
        raise InputError(f"{path} has {len(columns)} columns called {quoted(label)}; rename one")
    return columns[0]


def _is_sample_row(
    header: CsvRow, label_column: int, body: list[CsvRow], top_rows: list[CsvRow]
) -> bool:
    """Return whether the supposed `header` is really a sample, in which the label is a mere value.

    It is if its cells are all numbers, unless they count the columns. Otherwise it takes two of
    three signs: some of its cells are numbers; one of `top_rows` above it is as wide as a row of
    the table; its cell in `label_column` occurs again in the `body` below it.
    """
    cells = [cell for cell in header.cells if cell]
    counted_from_0 = [str(number) for number in range(len(cells))]
    counted_from_1 = [str(number) for number in range(1, len(cells) + 1)]
    if cells in (counted_from_0, counted_from_1):
        return False
    if all(map(is_number, cells)):
        return True

    has_numbers = any(map(is_number, cells))
    rows_above = (row for row in top_rows if row.line < header.line)
    wide_enough = _least_filled_for_table(len(cells))
    follows_table = any(_count_filled(row) >= wide_enough for row in rows_above)
    if has_numbers and follows_table:
        return True
    if not has_numbers and not follows_table:
        return False
    values_below = (tidy(row.cells[label_column]) for row in body if len(row.cells) > label_column)
    return header.cells[label_column] in values_below


def _without_notes(rows: list[CsvRow], width: int, label_column: int, path: Path) -> list[CsvRow]:
    """Leave out ``#`` comments, and with a warning the lines of text under the table.

    `width` is the number of headings.
    """
    rows = [row for row in rows if not _is_comment(row, width)]
    end = len(rows)
    while end > 0 and _is_note(rows[end - 1], width, label_column):
        end -= 1
    if end < len(rows):
        note = rows[end]
        text = quoted(note.cells[0])
        warn(f"{path}, line {note.line + 1}: {text} and what follows is taken for a note")
    return rows[:end]


def _is_comment(row: CsvRow, width: int) -> bool:
    """Return whether a row starts with ``#``, and has fewer cells than the table's `width`."""
    return row.cells[0].startswith("#") and len(row.cells) < width


def _is_note(row: CsvRow, width: int, label_column: int) -> bool:
    """Return whether a row has only some words in its first cell, and so is not a sample.

    A row that has all `width` cells may still be a sample: if the words are its label, or the
    table has only two columns.
    """
    has_only_words = _count_filled(row) == 1 and any(map(str.isalpha, row.cells[0]))
    is_short = len(row.cells) < width
    return has_only_words and (is_short or (label_column > 0 and width > 2))


def _without_units_and_totals(rows: list[CsvRow], label_column: int, path: Path) -> list[CsvRow]:
    """Leave out, with a warning, a first or last row without a label, if all others have one.

    Such a first row holds units, and such a last row totals.
    """
    unlabelled = [index for index, row in enumerate(rows) if not row.cells[label_column].strip()]
    first_and_last = {0, len(rows) - 1}
    if len(rows) <= 2 or not first_and_last.issuperset(unlabelled):
        return rows
    for index in unlabelled:
        warn(f"{path}, line {rows[index].line + 1}: this row has no label, and is left out")
    return [row for index, row in enumerate(rows) if index not in unlabelled]


def _fit_to_headings(row: CsvRow, headings: list[str], path: Path) -> CsvRow:
    """Pad or cut a row to as many cells as there are headings.

    Raise an `InputError` if that would drop a filled cell, or add one under a named heading.
    """
    width = len(headings)
    cells = row.cells
    if len(cells) == width:
        return row
    has_extra_values = any(map(str.strip, cells[width:]))
    lacks_named_columns = any(headings[len(cells) :])
    if has_extra_values or lacks_named_columns:
        last_named = max(index for index, heading in enumerate(headings) if heading)
        problem = f"{len(cells)} cells, but there are {last_named + 1} headings"
        if len(cells) > width:
            problem += "; put quotes around a cell that holds the separator"
        raise error_at_line(path, row.line, problem)
    padded_cells = cells + [""] * width
    return CsvRow(row.line, padded_cells[:width])


def _no_such_column_error(label: str, top_rows: dict[str, list[CsvRow]], path: Path) -> InputError:
    """Return the error for a file that has no column called `label`, naming those that it has.

    `top_rows` has the file's first rows as each separator divides them.
    """
    readings = [rows for separator, rows in top_rows.items() if separator != " "]
    if not readings:
        readings = list(top_rows.values())
    likeliest = max(readings, key=lambda rows: (_ends_evenly(rows), sum(map(_count_filled, rows))))
    if not likeliest:
        return InputError(f"{path} is empty")
    width = max(map(_count_filled, likeliest))
    if width == 1:
        return InputError(f"{path} has only one column; divide cells by commas, semicolons or tabs")

    wide_enough = _least_filled_for_table(width)
    header = next(row for row in likeliest if _count_filled(row) >= wide_enough)
    names = [cell for cell in header.cells if cell]
    message = (
        f"{option('label')} names {quoted(label)}, but the columns of {path} are "
        f"{quoted_list(names)}"
    )
    if any(map(is_number, names)):
        message += "; the table needs a row of headings"
    return InputError(message)


def _ends_evenly(rows: list[CsvRow]) -> bool:
    """Return whether the second half of `rows` all have the same number of cells, above one."""
    widths = {len(row.cells) for row in rows[len(rows) // 2 :]}
    return len(widths) == 1 and widths != {1}
