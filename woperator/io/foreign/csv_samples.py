"""A CSV table of samples: a row for each, a column for each feature, and one for the label."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...sampling.discretizing import BINS, code_feature, code_label
from ...support.errors import InputError, warn
from ...support.plain import counted
from ..paths import PathLike, check_file
from ..text_files import at_line, quoted, read_text
from .csv_cells import Cells
from .csv_layout import Sheet, find_sheet, listing


class NamedSamples(NamedTuple):
    names: list[str]  # of the features
    features: np.ndarray  # [sample, feature]; each column's values are numbered from 0
    labels: np.ndarray  # likewise
    binned: list[str]  # the columns that were cut into quantiles


def read_table(
    path: PathLike, label: str, bins: int = BINS, *, cut_whole_label: bool = False
) -> NamedSamples:
    path = check_file(path)
    text = read_text(path)
    sheet = find_sheet(text.lines, label, path)
    if text.is_guess and not all(map(str.isascii, sheet.headings)):
        warn(f"{path} is not UTF-8, so its headings are read as Windows-1252 and may look wrong")
    columns = _columns(sheet, path)
    if len(columns) == 1:
        raise InputError(f"{path} has no column but {quoted(label)} to choose from")
    names = _names(sheet.headings, list(columns), path)
    points = set().union(*(cells.points() for cells in columns.values() if cells.is_numeric))

    codes, binned = {}, []
    for place, cells in columns.items():
        where = _Where(path, sheet, names[place], cells)
        column = cells.column(_decimal_mark(where, points))
        if place == sheet.label:
            name = f"{path}: the label {quoted(names[place])}"
            codes[place], was_cut = code_label(column, bins, cut_whole=cut_whole_label, name=name)
        else:
            codes[place], was_cut = code_feature(column, bins)
        binned += [names[place]] * was_cut
        _warn_of_slips(where, was_cut=was_cut, is_label=place == sheet.label)
    labels = codes.pop(sheet.label)
    features = np.column_stack(list(codes.values()))
    return NamedSamples([names[place] for place in codes], features, labels, binned)


class _Where(NamedTuple):
    """A column, and what a message needs to point into it."""

    path: Path
    sheet: Sheet
    name: str
    cells: Cells

    def line_of(self, text: int) -> int:
        return self.sheet.rows[int(np.argmax(self.cells.rows == text))].line


def _columns(sheet: Sheet, path: Path) -> dict[int, Cells]:
    """By place, all the columns but those with no heading that are empty or number the rows."""
    columns = {}
    for place, column in enumerate(zip(*(row.cells for row in sheet.rows), strict=True)):
        cells = Cells.of(column)
        if not sheet.headings[place] and place != sheet.label:
            if cells.texts == [""]:
                continue
            if place == 0 and len(cells.texts) == len(column):
                warn(f"{path}: the first column has no heading and names the rows; it is left out")
                continue
        columns[place] = cells
    return columns


def _names(headings: list[str], places: list[int], path: Path) -> dict[int, str]:
    """The headings, with the column's number where one is missing or repeated."""
    uses = Counter(headings[place] for place in places)
    names = {place: headings[place] for place in places}
    unclear = [place for place in places if not headings[place] or uses[headings[place]] > 1]
    for place in unclear:
        names[place] = f"{headings[place]} (column {place + 1})".lstrip()
    if unclear:
        called = listing([names[place] for place in unclear])
        warn(f"{path} has missing or repeated headings; those columns are called {called}")
    return names


def _decimal_mark(column: _Where, in_file: set[str]) -> str:
    """What the column's own numbers show, or else those of the file, or else its separator."""
    text = column.cells.doubtful()
    if text is None:
        return "."
    marks = column.cells.points() or in_file or ({"."} if column.sheet.separator == "," else set())
    if len(marks) != 1:
        raise at_line(
            column.path,
            column.line_of(text),
            f"{quoted(column.cells.texts[text])} under {quoted(column.name)} could be a fraction "
            "or thousands; save the numbers without a thousands mark, or with other decimals",
        )
    return next(iter(marks))


def _warn_of_slips(column: _Where, *, was_cut: bool, is_label: bool) -> None:
    path, name, cells = column.path, quoted(column.name), column.cells
    if (was_cut or (is_label and cells.is_numeric)) and (words := cells.words()):
        warn(
            f"{path}, line {column.line_of(words[0]) + 1}: {quoted(cells.texts[words[0]])} is not "
            f"a number like the rest of {name}, so it is a value of its own"
        )
    if twins := cells.near_twins():
        warn(f"{path}: {listing(twins)} under {name} are taken as different values")
    if is_label and "" in cells.texts:
        empty = cells.texts.index("")
        warn(
            f"{path}, line {column.line_of(empty) + 1}: {name} is empty in "
            f"{counted(int((cells.rows == empty).sum()), 'row')}, which is a label of its own"
        )
