"""Windows, rules and line charts in SVG. They need no style sheet, and suit light and dark."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from ..operators.model.basis import Point, Rule
from .summary import side_by_side
from .terminal import short_number

#: Distinct to colour-blind readers too.
HUES = ("#2f7fd8", "#e0801f", "#1fa37c", "#c2609f", "#8a8a8a")

_CELL = 20  # in an SVG's own units
_CHART, _LEFT, _TOP, _RIGHT, _BOTTOM = (520, 320), 52, 30, 14, 44


def window_svg(worth: Mapping[Point, float], candidates: Iterable[Point], size: int) -> str:
    """Points shaded by their worth, among those that were not chosen."""
    others = set(candidates) - set(worth)
    frame = _frame([*worth, *others])
    numbered = size / max(frame[2:]) >= 24
    top = max(worth.values(), default=0)
    shapes = [_cell(point, 'fill="#888" fill-opacity=".12"') for point in sorted(others)]
    if not others:
        shapes.append(_backdrop(frame, 'fill="#888" fill-opacity=".08"'))
    for (dy, dx), value in worth.items():
        strength = math.sqrt(max(value, 0) / top) if top > 0 else 0
        paint = f'fill="{HUES[0]}" fill-opacity="{0.14 + 0.86 * strength:.2f}"'
        shapes.append(_cell((dy, dx), paint, f"{dy},{dx}: {value:.3g}"))
        if numbered:
            ink = "#fff" if strength > 0.75 else "currentColor"
            style = f'font-size="7.5" fill="{ink}" pointer-events="none"'
            shapes.append(_text((dx + 0.5) * _CELL, dy * _CELL + 12.7, short_number(value), style))
    return _grid(shapes, frame, size, 44, "The window's points, shaded by their worth")


def rule_svg(rule: Rule, points: Sequence[Point], size: int) -> str:
    edge = 'stroke="#888"'
    places = side_by_side(points)
    paints = {places[point]: f'fill="#fff" {edge}' for point in rule.white}
    paints |= {places[point]: f'fill="#000" {edge}' for point in rule.black}
    frame = _frame(places.values())
    shapes = [
        _backdrop(frame, 'fill="#a9b4c2"'),
        *(_cell(point, paint) for point, paint in paints.items()),
        *(
            f'<circle cx="{(dx + 0.5) * _CELL}" cy="{(dy + 0.5) * _CELL}" r="2" fill="#5b6675"/>'
            for dy, dx in places.values()
            if (dy, dx) not in paints
        ),
    ]
    label = f"White at {list(rule.white)}, black at {list(rule.black)}"
    return _grid(shapes, frame, size, 20, label)


def chart_svg(
    series: Mapping[str, Sequence[float]],
    x_title: str,
    y_title: str,
    *,
    top: float,
    chosen: int | None = None,
) -> str:
    """Lines over x = 0, 1, 2..., cut off above `top`. `chosen` marks a point of the first."""
    width, height = _CHART[0] - _LEFT - _RIGHT, _CHART[1] - _TOP - _BOTTOM
    last = max(1, *(len(values) - 1 for values in series.values()))
    top = max(top, 1e-9)

    def place(x: float, y: float) -> tuple[float, float]:
        return round(width * x / last, 1), round(height * (1 - min(max(y / top, 0), 1e4)), 1)

    shapes = []
    for tick in _ticks(top):
        _, y = place(0, tick)
        shapes.append(f'<path d="M0 {y}h{width}" stroke="#888" stroke-opacity=".25"/>')
        shapes.append(_text(-8, y + 4, f"{tick:.3g}", anchor="end"))
    shapes += [_text(place(t, 0)[0], height + 17, f"{t:g}") for t in _ticks(last) if t == int(t)]
    shapes.append(_text(width / 2, height + 37, x_title))
    shapes.append(_text(-_LEFT + 2, -16, y_title, anchor="start"))

    lines = []
    for index, (name, values) in enumerate(series.items()):
        pen = f'fill="none" stroke="{HUES[index % len(HUES)]}" stroke-width="2.2"'
        corners = " ".join("{},{}".format(*place(x, y)) for x, y in enumerate(values))
        lines.append(f'<polyline points="{corners}" stroke-linejoin="round" {pen}/>')
        if index < len(HUES):
            key = width - 78 * (min(len(series), len(HUES)) - index) + 8
            shapes.append(f'<path d="M{key} -20h14" {pen}/>')
            shapes.append(_text(key + 19, -16, name, anchor="start"))
    # An inner SVG clips what it holds.
    shapes.append(f'<svg width="{width}" height="{height + 2}">{"".join(lines[::-1])}</svg>')

    first = next(iter(series.values()))
    if chosen is not None and chosen < len(first) and first[chosen] <= top:
        x, y = place(chosen, first[chosen])
        shapes.append(f'<circle cx="{x}" cy="{y}" r="5" fill="{HUES[0]}"/>')
        shapes.append(_text(min(x, width - 10), y - 12, "chosen"))
    box = -_LEFT, -_TOP, *_CHART
    return _svg(shapes, box, _CHART[0], f"{y_title} against {x_title}")


def _ticks(top: float) -> list[float]:
    """Round numbers from 0 to `top`.

    >>> _ticks(21)
    [0, 5, 10, 15, 20]
    """
    unit = 10 ** math.floor(math.log10(top / 6))
    step = next(unit * factor for factor in (1, 2, 5, 10) if top / (unit * factor) <= 6.5)
    return [step * index for index in range(int(top / step + 1e-9) + 1)]


def _frame(points: Iterable[Point]) -> tuple[int, int, int, int]:
    """The left, top, width and height of the points and the origin."""
    rows, columns = zip((0, 0), *points, strict=True)
    return min(columns), min(rows), max(columns) - min(columns) + 1, max(rows) - min(rows) + 1


def _box(frame: Sequence[int]) -> tuple[int, int, int, int]:
    left, top, width, height = (_CELL * part for part in frame)
    return left - 2, top - 2, width + 4, height + 4


def _backdrop(frame: Sequence[int], paint: str) -> str:
    return '<rect x="{}" y="{}" width="{}" height="{}" rx="4" {}/>'.format(*_box(frame), paint)


def _cell(point: Point, paint: str, title: str = "") -> str:
    box = f'x="{point[1] * _CELL + 1}" y="{point[0] * _CELL + 1}" width="18" height="18" rx="2"'
    return f"<rect {box} {paint}>{f'<title>{title}</title>' if title else ''}</rect>"


def _grid(shapes: list[str], frame: Sequence[int], size: int, largest_cell: int, label: str) -> str:
    origin = _cell((0, 0), f'fill="none" stroke="{HUES[1]}" stroke-width="2"')
    box = _box(frame)
    scale = min(size / max(box[2:]), largest_cell / _CELL)
    return _svg([*shapes, origin], box, max(round(box[2] * scale), 1), label)


def _text(
    x: float, y: float, text: str, style: str = 'fill="currentColor"', anchor: str = "middle"
) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" {style}>{escape(text)}</text>'


def _svg(shapes: list[str], box: Sequence[int], width: int, label: str) -> str:
    return (
        f'<svg role="img" aria-label="{escape(label)}" viewBox="{" ".join(map(str, box))}" '
        f'width="{width}" font-size="12" style="max-width:100%;height:auto">{"".join(shapes)}</svg>'
    )
