"""A model, its rules and its scores, for a terminal."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from ..operators.model.basis import Basis, Point, Rule
from ..operators.model.cascade import Model
from ..operators.model.table_model import MAX_TABLE_POINTS
from ..operators.tasks.evaluation import Evaluation
from ..support.plain import counted
from .record import Reliance, facts, reliances
from .summary import evaluation_lines, grid_lines, panels_phrase, percent, side_by_side

_WIDTH, _LONGEST_NOTE = 80, 108
_MOST_NUMBERS = 13  # in a row of a window; wider ones get a digit for each point
_MOST_REACH = 10  # of the part that is drawn of a window of many points
_MOST_CELLS = 37  # in a row or column; beyond that, those without a point are left out


def model_lines(model: Model) -> list[str]:
    lines = [f"{label:<12}{phrase}" for label, phrase in facts(model)]
    for reliance in reliances(model):
        lines += ["", *_reliance_lines(reliance)]
    return lines


def rule_lines(bases: Sequence[Basis], most: int) -> list[str]:
    """Draw the first `most` rules of each pass."""
    lines = []
    for number, basis in enumerate(bases, 1):
        of_pass = "" if len(bases) == 1 else f"of pass {number}: "
        lines += ["", f"{'Rules':<12}{of_pass}{rules_phrase(basis)}", *_drawn_rules(basis, most)]
    return lines


def _drawn_rules(basis: Basis, most: int) -> list[str]:
    """Draw the first `most` rules side by side, after a legend."""
    lines: list[str] = []
    shown = basis.rules[:most]
    if not shown or not (shown[0].white or shown[0].black):
        return lines
    other = "black" if basis.colour == "white" else "white"
    notes = [f"# {basis.colour}, o {other}, . either; the origin is in brackets"]
    rows, columns, gaps = _frame(side_by_side([*basis.points, *_origins(basis)]).values())
    notes += [*gaps, *filter(None, [panels_phrase(basis), shown_phrase(basis, most)])]
    lines += [" " * 12 + note for note in notes]

    drawings = [
        [f"{number}: {use_phrase(basis, rule)}".rstrip(": "), *_drawing(basis, rule, rows, columns)]
        for number, rule in enumerate(shown, 1)
    ]
    width = max(len(line) for drawing in drawings for line in drawing) + 2
    across = max((_WIDTH - 2) // width, 1)
    for start in range(0, len(drawings), across):
        beside = zip_longest(*drawings[start : start + across], fillvalue="")
        lines += ["", *(("  " + "".join(p.ljust(width) for p in row)).rstrip() for row in beside)]
    return lines


def rules_phrase(basis: Basis) -> str:
    if not basis.rules:
        return f"none: the output is never {basis.colour}"
    if not (basis.rules[0].white or basis.rules[0].black):
        return f"1 rule: the output is always {basis.colour}"
    count = counted(len(basis.rules), "rule")
    if not basis.complete:
        return f"too many to find them all; the output is {basis.colour} where any of {count} match"
    return f"{count}; the output is {basis.colour} where one matches"


def shown_phrase(basis: Basis, most: int) -> str:
    """How much the first `most` rules explain."""
    shown = basis.rules[:most]
    if not basis.pixels:
        return f"these are the {len(shown):,} simplest" if len(shown) < len(basis.rules) else ""
    share = percent(sum(rule.pixels or 0 for rule in shown) / basis.pixels)
    verb = "turned" if shown[0].pixels is None else "made"
    return f"those shown account for {share} of the training pixels {verb} {basis.colour}"


def use_phrase(basis: Basis, rule: Rule) -> str:
    if not basis.pixels:
        return ""
    return "unchanged" if rule.pixels is None else percent(rule.pixels / basis.pixels)


def worst_first(scores: Evaluation) -> list[int]:
    """The places of the images in ``scores.per_image``, from the most wrong to the least."""
    return sorted(range(scores.images), key=lambda place: -wrongness(scores.per_image[place][1]))


def wrongness(scores: Evaluation) -> float:
    return scores.error if scores.objects is None else 1 - scores.objects.ap50


def object_cells(scores: Evaluation) -> dict[str, str]:
    """By their headings; none unless objects were scored."""
    if scores.objects is None:
        return {}
    keys = ("true", "found", "missed", "merged", "split")
    counts = {key: f"{getattr(scores.objects, key):,}" for key in keys}
    return {"ap50": f"{scores.objects.ap50:.3f}", **counts}


def score_lines(scores: Evaluation, model: Model, most: int | None = None) -> list[str]:
    lines = [*evaluation_lines(scores, model), ""]
    head = "".join(f"{title:>8}" for title in object_cells(scores))
    head = head or f"{'error':>10}{'precision':>11}{'recall':>9}{'F1':>9}"
    lines.append(f"{head}  image, worst first")
    for place in worst_first(scores)[:most]:
        name, own = scores.per_image[place]
        rates = f"{own.precision:>11.2%}{own.recall:>9.2%}{own.f1:>9.2%}"
        cells = "".join(f"{cell:>8}" for cell in object_cells(own).values())
        lines.append(f"{cells or percent(own.error).rjust(10) + rates}  {name}")
    if most is not None and scores.images > most:
        lines.append(f"{'':{len(head) + 2}}and {scores.images - most:,} more")
    return lines


def short_number(value: float) -> str:
    """A point's worth, in few characters.

    >>> short_number(44.5), short_number(6.66), short_number(-0.04)
    ('44', '6.7', '0.0')
    """
    return f"{value:z.0f}" if abs(value) >= 9.95 else f"{value:z.1f}"


def _reliance_lines(reliance: Reliance) -> list[str]:
    worth = reliance.worth
    if not worth:
        return [f"{reliance.title:<12}no points"]
    notes = [*textwrap.wrap(reliance.details, _LONGEST_NOTE), reliance.meaning]
    far = [point for point in worth if max(map(abs, point)) > _MOST_REACH]
    if far and len(far) < len(worth) and len(worth) > MAX_TABLE_POINTS:
        furthest = max(max(map(abs, point)) for point in far)
        notes.append(
            f"not drawn: {counted(len(far), 'point')} up to {furthest} away, "
            f"with {short_number(sum(worth[point] for point in far))}% in all"
        )
        worth = {point: worth[point] for point in worth.keys() - far}
    rows, columns, gaps = _frame(worth)
    notes += gaps
    if len(columns) <= _MOST_NUMBERS:
        cells = {point: short_number(value) for point, value in worth.items()}
        width = max(4, *map(len, cells.values()))
        header = [" " * 6 + "".join(f"{x:>{width}} " for x in columns).rstrip()]
    else:
        top = max(worth.values())
        cells = {point: _digit(value, top) for point, value in worth.items()}
        notes.append(f"a 9 is {short_number(top)}, an 8 half of that, and so on")
        notes.append(f"columns {columns[0]} to {columns[-1]}")
        width, header = 1, []
    first, *more = filter(None, notes)
    lines = [f"{reliance.title:<12}{first}", *(" " * 12 + note for note in more), *header]
    for y, line in zip(rows, grid_lines(cells, rows, columns, width, "."), strict=True):
        lines.append(f"{y:>4} {line}")
    return lines


def _digit(value: float, top: float) -> str:
    """On a scale of halves, since the origin often outweighs all the other points together."""
    return str(round(9 + math.log2(max(value / top, 2**-9))) if top > 0 else 0)


def _drawing(basis: Basis, rule: Rule, rows: Sequence[int], columns: Sequence[int]) -> list[str]:
    white, black = "#o" if basis.colour == "white" else "o#"
    places = side_by_side([*basis.points, *_origins(basis)])
    cells = dict.fromkeys(places.values(), ".")
    cells |= {places[p]: white for p in rule.white} | {places[p]: black for p in rule.black}
    origins = [places[origin] for origin in _origins(basis)]
    return grid_lines(cells, rows, columns, 1, " ", origins)


def _origins(basis: Basis) -> list[Point]:
    """Return the origin of each image that the rules read, in the form of their points."""
    length = len(basis.points[0])
    last_source = max(point[0] for point in basis.points) if basis.sources > 1 else 0
    return [(source,) + (0,) * (length - 1) for source in range(last_source + 1)]


def _frame(points: Iterable[Point]) -> tuple[Sequence[int], Sequence[int], list[str]]:
    """The rows and columns to draw, and a note if some are left out."""
    rows, columns = (sorted(set(axis)) for axis in zip((0, 0), *points, strict=True))
    if max(rows[-1] - rows[0], columns[-1] - columns[0]) >= _MOST_CELLS:
        return rows, columns, ["rows and columns without a point are left out"]
    return range(rows[0], rows[-1] + 1), range(columns[0], columns[-1] + 1), []
