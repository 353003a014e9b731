"""A model, its rules and its scores, as lines of text for a terminal."""

import math
import textwrap
from collections.abc import Collection, Sequence
from itertools import zip_longest
from typing import NamedTuple

from ..operators.model.basis import Basis, Point, Rule
from ..operators.model.cascade import Model
from ..operators.model.table_model import MAX_TABLE_POINTS
from ..operators.tasks.evaluation import Evaluation
from ..support.plain import counted
from .model_facts import facts
from .numbers import short_number
from .reliance import Reliance, reliances
from .rule_phrases import (
    coverage_phrase,
    last_source,
    matches_everywhere,
    panels_phrase,
    rule_count_phrase,
    rule_share_phrase,
)
from .score_cells import terminal_cells, worst_first
from .summary import LABEL_WIDTH, evaluation_lines
from .window_grids import grid_lines, panel_positions, spanned_ranges

_LINE_WIDTH = 80  # within which drawings are set side by side
_NOTE_WIDTH = 108  # at which a stage's details are wrapped
_GAP = "  "  # before and between drawings, and before an image's name
_MAX_NUMBER_COLUMNS = 13  # a wider window gets only one digit for each point
_MIN_NUMBER_WIDTH = 4  # characters
_ROW_LABEL_WIDTH = 4
_MAX_DRAWN_REACH = 10  # in a window of many points, those further away are only summed up
_MAX_GRID_SIDE = 37  # in a larger grid, rows and columns without a point are left out
_HIGHEST_DIGIT = 9


class _TextGrid(NamedTuple):
    """The rows and columns of a window that are drawn."""

    rows: Sequence[int]
    columns: Sequence[int]
    note: str = ""  # says so if some are left out


def model_lines(model: Model) -> list[str]:
    """List the facts about a model, and draw how much it relies on each point of its windows."""
    lines = [_labelled(label, phrase) for label, phrase in facts(model)]
    for reliance in reliances(model):
        lines += ["", *_reliance_lines(reliance)]
    return lines


def rule_lines(bases: Sequence[Basis], most: int) -> list[str]:
    """Say how many rules each pass has, and draw the first `most` of them."""
    lines = []
    for number, basis in enumerate(bases, start=1):
        phrase = rule_count_phrase(basis)
        if len(bases) > 1:
            phrase = f"of pass {number}: {phrase}"
        lines += ["", _labelled("Rules", phrase), *_rule_drawings(basis, max_rules=most)]
    return lines


def score_lines(scores: Evaluation, model: Model, most: int | None = None) -> list[str]:
    """Give a model's overall scores, and a table of the `most` worst images, or of all."""
    headings = "".join(cell.heading.rjust(cell.width) for cell in terminal_cells(scores))
    lines = [*evaluation_lines(scores, model), "", f"{headings}{_GAP}image, worst first"]
    for image in worst_first(scores)[:most]:
        row = "".join(cell.text.rjust(cell.width) for cell in terminal_cells(image.scores))
        lines.append(f"{row}{_GAP}{image.name}")
    if most is not None and scores.images > most:
        indent = " " * len(headings)
        lines.append(f"{indent}{_GAP}and {scores.images - most:,} more")
    return lines


def _labelled(label: str, text: str) -> str:
    """Return a line that has `label` in the left margin, and then `text`."""
    return label.ljust(LABEL_WIDTH) + text


def _note_lines(notes: Sequence[str]) -> list[str]:
    """Indent each note that is not empty, so that it lines up under a labelled line's text."""
    return [" " * LABEL_WIDTH + note for note in notes if note]


def _reliance_lines(reliance: Reliance) -> list[str]:
    """Draw a window as a grid with each point's importance, under its title and some notes."""
    if not reliance.worth:
        return [_labelled(reliance.title, "no points")]
    worth, far_points_note = _without_far_points(reliance.worth)
    grid = _grid_around(worth)
    notes = [
        *textwrap.wrap(reliance.details, _NOTE_WIDTH),
        reliance.meaning,
        far_points_note,
        grid.note,
    ]
    if len(grid.columns) <= _MAX_NUMBER_COLUMNS:
        cells = {point: short_number(value) for point, value in worth.items()}
        cell_width = max(_MIN_NUMBER_WIDTH, *map(len, cells.values()))
        column_labels = " ".join(f"{column:>{cell_width}}" for column in grid.columns)
        header = [" " * (_ROW_LABEL_WIDTH + 2) + column_labels]
    else:
        highest = max(worth.values())
        cells = {point: _log_scale_digit(value, highest) for point, value in worth.items()}
        cell_width = 1
        header = []
        notes.append(f"a 9 is {short_number(highest)}, an 8 half of that, and so on")
        notes.append(f"columns {grid.columns[0]} to {grid.columns[-1]}")

    lines = [_labelled(reliance.title, notes[0]), *_note_lines(notes[1:]), *header]
    drawn_rows = grid_lines(cells, grid.rows, grid.columns, cell_width=cell_width, blank=".")
    for row, drawn_row in zip(grid.rows, drawn_rows, strict=True):
        lines.append(f"{row:>{_ROW_LABEL_WIDTH}} {drawn_row}")
    return lines


def _without_far_points(worth: dict[Point, float]) -> tuple[dict[Point, float], str]:
    """Leave the distant points out of a large window, and return the rest and a note on them.

    `worth` has each point's importance in percent. If all points stay, the note is empty.
    """
    distances = {point: max(map(abs, point)) for point in worth}
    near = {point: value for point, value in worth.items() if distances[point] <= _MAX_DRAWN_REACH}
    far_values = [value for point, value in worth.items() if point not in near]
    if not near or not far_values or len(worth) <= MAX_TABLE_POINTS:
        return worth, ""
    note = (
        f"not drawn: {counted(len(far_values), 'point')} up to {max(distances.values())} away, "
        f"with {short_number(sum(far_values))}% in all"
    )
    return near, note


def _log_scale_digit(value: float, highest: float) -> str:
    """Return "9" for the `highest` value, "8" for half of it, and so on down to "0".

    The scale is logarithmic because the origin often outweighs all the other points together.
    """
    if highest <= 0:
        return "0"
    ratio = max(value / highest, 2**-_HIGHEST_DIGIT)
    return str(round(_HIGHEST_DIGIT + math.log2(ratio)))


def _rule_drawings(basis: Basis, max_rules: int) -> list[str]:
    """Draw the first `max_rules` rules side by side, after a legend; nothing for a constant."""
    rules = basis.rules[:max_rules]
    if not rules or matches_everywhere(rules[0]):
        return []
    origins = _origins(basis)
    positions = panel_positions([*basis.points, *origins])
    origin_positions = [positions[origin] for origin in origins]
    grid = _grid_around(positions.values())
    drawings = []
    for number, rule in enumerate(rules, start=1):
        share = rule_share_phrase(basis, rule)
        caption = f"{number}: {share}" if share else str(number)
        cells = _rule_cells(rule, basis.colour, positions)
        drawn_rows = grid_lines(
            cells, grid.rows, grid.columns, cell_width=1, blank=" ", origins=origin_positions
        )
        drawings.append([caption, *drawn_rows])

    opposite_colour = "black" if basis.colour == "white" else "white"
    legend = f"# {basis.colour}, o {opposite_colour}, . either; the origin is in brackets"
    notes = [legend, grid.note, panels_phrase(basis), coverage_phrase(basis, max_rules)]
    return [*_note_lines(notes), *_set_side_by_side(drawings)]


def _rule_cells(
    rule: Rule, colour: str, positions: dict[Point, tuple[int, int]]
) -> dict[Point, str]:
    """Return a mark at each point's position in the grid, for what a rule asks of that point.

    The mark is "#" if it must have this `colour`, "o" if the opposite one, and "." if either.
    """
    cells: dict[Point, str] = dict.fromkeys(positions.values(), ".")
    for point in rule.white:
        cells[positions[point]] = "#" if colour == "white" else "o"
    for point in rule.black:
        cells[positions[point]] = "o" if colour == "white" else "#"
    return cells


def _set_side_by_side(drawings: Sequence[Sequence[str]]) -> list[str]:
    """Arrange drawings, each a list of lines, in rows that fit a line and follow an empty one."""
    width = max(max(map(len, drawing)) for drawing in drawings) + len(_GAP)
    per_row = max((_LINE_WIDTH - len(_GAP)) // width, 1)
    lines = []
    for start in range(0, len(drawings), per_row):
        lines.append("")
        for pieces in zip_longest(*drawings[start : start + per_row], fillvalue=""):
            line = _GAP + "".join(piece.ljust(width) for piece in pieces)
            lines.append(line.rstrip())
    return lines


def _origins(basis: Basis) -> list[Point]:
    """Return the origin of each image that the rules read, in the form of their points."""
    zeros = (0,) * (len(basis.points[0]) - 1)
    return [(source, *zeros) for source in range(last_source(basis) + 1)]


def _grid_around(points: Collection[Point]) -> _TextGrid:
    """Choose the rows and columns in which to draw some ``(dy, dx)`` points and the origin."""
    rows, columns = spanned_ranges(points)
    if max(len(rows), len(columns)) <= _MAX_GRID_SIDE:
        return _TextGrid(rows, columns)
    return _TextGrid(
        rows=sorted({0, *(dy for dy, _ in points)}),
        columns=sorted({0, *(dx for _, dx in points)}),
        note="rows and columns without a point are left out",
    )
