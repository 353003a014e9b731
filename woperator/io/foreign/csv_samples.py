"""A CSV table of samples: a row for each, a column for each feature, and one for the label."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...sampling.discretizing import BINS, code_feature, code_label
from ...support.errors import InputError, warn
from ...support.plain import counted
from ..paths import PathLike, check_file
from ..text_files import error_at_line, quoted, read_text
from .csv_cells import CsvColumn
from .csv_layout import CsvTable, find_table, quoted_list


class NamedSamples(NamedTuple):
    """The samples of a CSV table, with each column's values replaced by codes from 0 up."""

    names: list[str]  # of the features
    features: np.ndarray  # (samples, features) int32
    labels: np.ndarray  # (samples,) int32
    binned: list[str]  # the names of the columns that were cut into quantiles


class _ColumnInFile(NamedTuple):
    """A column, with what a message needs to name it and to point to one of its lines."""

    path: Path
    table: CsvTable
    name: str
    cells: CsvColumn

    def first_line_with(self, text_index: int) -> int:
        """Return the index of the first line whose cell here is ``cells.texts[text_index]``."""
        first_row = int(np.argmax(self.cells.text_of_row == text_index))
        return self.table.rows[first_row].line


def read_csv_samples(
    path: PathLike, label: str, bins: int = BINS, *, cut_whole_label: bool = False
) -> NamedSamples:
    """Read a CSV file as samples, with the column headed `label` as what is to be predicted.

    Columns of many numbers are cut into `bins` quantiles, but a label of whole numbers only if
    `cut_whole_label`. It warns of cells that look like typing mistakes.
    """
    path = check_file(path)
    text = read_text(path)
    table = find_table(text.lines, label, path)
    if text.is_encoding_guessed and not all(map(str.isascii, table.headings)):
        warn(f"{path} is not UTF-8, so its headings are read as Windows-1252 and may look wrong")
    columns = _data_columns(table, path)
    if len(columns) == 1:
        raise InputError(f"{path} has no column but {quoted(label)} to choose from")
    names = _unique_names(table.headings, list(columns), path)
    marks_in_file: set[str] = set()
    for cells in columns.values():
        if cells.is_numeric:
            marks_in_file |= cells.evident_decimal_marks()

    codes = {}
    binned = []
    for index, cells in columns.items():
        column = _ColumnInFile(path, table, names[index], cells)
        values = cells.parse(_choose_decimal_mark(column, marks_in_file))
        is_label = index == table.label_column
        if is_label:
            description = f"{path}: the label {quoted(column.name)}"
            coded = code_label(values, bins, cut_whole_numbers=cut_whole_label, name=description)
        else:
            coded = code_feature(values, bins)
        codes[index] = coded.codes
        if coded.was_cut:
            binned.append(column.name)
        _warn_of_likely_mistakes(column, was_cut=coded.was_cut, is_label=is_label)

    labels = codes.pop(table.label_column)
    features = np.column_stack(list(codes.values()))
    feature_names = [names[index] for index in codes]
    return NamedSamples(feature_names, features, labels, binned)


def _data_columns(table: CsvTable, path: Path) -> dict[int, CsvColumn]:
    """Return the table's columns by their indices, without those that hold no data.

    Only a column with no heading is left out: if it is empty, or with a warning if it is the first
    and differs in every row, as the rows' names do.
    """
    columns = {}
    cells_by_column = zip(*(row.cells for row in table.rows), strict=True)
    for index, cells in enumerate(cells_by_column):
        column = CsvColumn.from_cells(cells)
        if not table.headings[index] and index != table.label_column:
            if column.texts == [""]:
                continue
            if index == 0 and len(column.texts) == len(cells):
                warn(f"{path}: the first column has no heading and names the rows; it is left out")
                continue
        columns[index] = column
    return columns


def _unique_names(headings: list[str], indices: list[int], path: Path) -> dict[int, str]:
    """Return the name of each column in `indices`, which is its heading.

    A heading that is missing or repeated gets the column's number added, with a warning.
    """
    names = {index: headings[index] for index in indices}
    uses = Counter(names.values())
    unclear = [index for index, name in names.items() if not name or uses[name] > 1]
    for index in unclear:
        names[index] = f"{headings[index]} (column {index + 1})".lstrip()
    if unclear:
        new_names = quoted_list([names[index] for index in unclear])
        warn(f"{path} has missing or repeated headings; those columns are called {new_names}")
    return names


def _choose_decimal_mark(column: _ColumnInFile, marks_in_file: set[str]) -> str:
    """Return the decimal mark, "." or ",", with which to read a column's texts such as 1,234.

    The column's other numbers decide, or else `marks_in_file`, which all the numeric columns show.
    Failing both, it is "." if commas separate the cells. Any doubt that remains is an `InputError`.
    """
    ambiguous = column.cells.ambiguous_text()
    if ambiguous is None:
        return "."
    marks = column.cells.evident_decimal_marks()
    if not marks:
        marks = marks_in_file
    if not marks and column.table.separator == ",":
        marks = {"."}
    if len(marks) != 1:
        raise error_at_line(
            column.path,
            column.first_line_with(ambiguous),
            f"{quoted(column.cells.texts[ambiguous])} under {quoted(column.name)} could be a "
            "fraction or thousands; save the numbers without a thousands mark, or with other "
            "decimals",
        )
    return next(iter(marks))


def _warn_of_likely_mistakes(column: _ColumnInFile, *, was_cut: bool, is_label: bool) -> None:
    """Warn of a word among numbers, of words that are spelled nearly alike, and of empty labels.

    A word among numbers is reported only if the column `was_cut` into bins, or `is_label`.
    """
    path = column.path
    name = quoted(column.name)
    cells = column.cells
    if was_cut or (is_label and cells.is_numeric):
        words = cells.word_indices()
        if words:
            line = column.first_line_with(words[0])
            warn(
                f"{path}, line {line + 1}: {quoted(cells.texts[words[0]])} is not "
                f"a number like the rest of {name}, so it is a value of its own"
            )
    if similar := cells.similar_words():
        warn(f"{path}: {quoted_list(similar)} under {name} are taken as different values")
    if is_label and "" in cells.texts:
        empty_text = cells.texts.index("")
        empty_rows = int((cells.text_of_row == empty_text).sum())
        warn(
            f"{path}, line {column.first_line_with(empty_text) + 1}: {name} is empty in "
            f"{counted(empty_rows, 'row')}, which is a label of its own"
        )
