"""Windows, rules and line charts in SVG. They need no style sheet, and suit light and dark."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NamedTuple

from ..operators.model.basis import Point, Rule
from .numbers import short_number
from .window_grids import panel_positions, spanned_ranges

#: The colours of a chart's lines. They are distinct to colour-blind readers too.
_LINE_COLOURS = ("#2f7fd8", "#e0801f", "#1fa37c", "#c2609f", "#8a8a8a")
_MAIN_COLOUR = _LINE_COLOURS[0]
_ORIGIN_COLOUR = _LINE_COLOURS[1]

# A grid of points, in an SVG's own units.
_CELL_SIZE = 20
_GRID_MARGIN = 2
_NUMBER_BASELINE = 12.7  # from the top of its cell
# The side of a cell on the screen, in CSS pixels.
_MIN_NUMBERED_CELL = 24
_MAX_WINDOW_CELL = 44
_MAX_RULE_CELL = 20
# The shading of a window's points.
_MIN_OPACITY = 0.14
_OPACITY_RANGE = 0.86
_WHITE_TEXT_ABOVE = 0.75  # of the full strength

# A chart, in an SVG's own units, which are CSS pixels too. The plot is the part within the axes.
CHART_WIDTH = 520
_CHART_HEIGHT = 320
_LEFT_MARGIN = 52
_RIGHT_MARGIN = 14
_TOP_MARGIN = 30
_BOTTOM_MARGIN = 44
_PLOT_WIDTH = CHART_WIDTH - _LEFT_MARGIN - _RIGHT_MARGIN
_PLOT_HEIGHT = _CHART_HEIGHT - _TOP_MARGIN - _BOTTOM_MARGIN
_HEADER_BASELINE = -16  # of the y axis's title and the legend
_TICK_GAP = 8  # between the plot and the numbers on its left
_TEXT_HALF_HEIGHT = 4
_X_TICK_BASELINE = 17  # below the plot
_X_TITLE_BASELINE = 37
_LEGEND_ENTRY_WIDTH = 78
_MIN_Y_RANGE = 1e-9
_MAX_OVERSHOOT = 1e4  # in heights of the plot; it keeps coordinates finite
_TICK_INTERVALS = 6  # about this many at most


class _SvgBox(NamedTuple):
    """A rectangle, in an SVG's own units."""

    left: int
    top: int
    width: int
    height: int


class _ChartAxes(NamedTuple):
    """The ends of a chart's axes, which both start at 0."""

    x_max: int
    y_max: float

    def to_svg(self, x: float, y: float) -> tuple[float, float]:
        """Return where a data point lies, from the plot's top left corner, in the SVG's units."""
        height_share = min(max(y / self.y_max, 0), _MAX_OVERSHOOT)
        svg_x = _PLOT_WIDTH * x / self.x_max
        svg_y = _PLOT_HEIGHT * (1 - height_share)
        return round(svg_x, ndigits=1), round(svg_y, ndigits=1)


def window_svg(worth: Mapping[Point, float], candidates: Iterable[Point], size: int) -> str:
    """Draw a window's ``(dy, dx)`` points, shaded by their `worth`, among the unused `candidates`.

    The drawing is at most `size` CSS pixels across. Cells that are large enough show their number.
    """
    unused = set(candidates) - set(worth)
    points = [*worth, *unused]
    box = _box_around(points)
    if unused:
        shapes = [_cell(point, 'fill="#888" fill-opacity=".12"') for point in sorted(unused)]
    else:
        shapes = [_backdrop(box, 'fill="#888" fill-opacity=".08"')]

    rows, columns = spanned_ranges(points)
    shows_numbers = size / max(len(rows), len(columns)) >= _MIN_NUMBERED_CELL
    highest = max(worth.values(), default=0)
    for (dy, dx), value in worth.items():
        strength = math.sqrt(max(value, 0) / highest) if highest > 0 else 0
        opacity = _MIN_OPACITY + _OPACITY_RANGE * strength
        style = f'fill="{_MAIN_COLOUR}" fill-opacity="{opacity:.2f}"'
        shapes.append(_cell((dy, dx), style, tooltip=f"{dy},{dx}: {value:.3g}"))
        if shows_numbers:
            colour = "#fff" if strength > _WHITE_TEXT_ABOVE else "currentColor"
            number = _text(
                short_number(value),
                x=(dx + 0.5) * _CELL_SIZE,
                y=dy * _CELL_SIZE + _NUMBER_BASELINE,
                style=f'font-size="7.5" fill="{colour}" pointer-events="none"',
            )
            shapes.append(number)
    label = "The window's points, shaded by their worth"
    return _grid_svg(shapes, box, size=size, max_cell=_MAX_WINDOW_CELL, label=label)


def rule_svg(rule: Rule, points: Sequence[Point], size: int) -> str:
    """Draw a hit-or-miss rule's white and black points, and a dot at the rest of the `points`.

    The drawing is at most `size` CSS pixels across.
    """
    positions = panel_positions(points)
    fills = {positions[point]: "#fff" for point in rule.white}
    fills |= {positions[point]: "#000" for point in rule.black}
    box = _box_around(positions.values())
    shapes = [_backdrop(box, 'fill="#a9b4c2"')]
    shapes += [_cell(position, f'fill="{fill}" stroke="#888"') for position, fill in fills.items()]
    shapes += [_dot(position) for position in positions.values() if position not in fills]
    label = f"White at {list(rule.white)}, black at {list(rule.black)}"
    return _grid_svg(shapes, box, size=size, max_cell=_MAX_RULE_CELL, label=label)


def chart_svg(
    series: Mapping[str, Sequence[float]],
    *,
    x_title: str,
    y_title: str,
    y_max: float,
    chosen: int | None = None,
) -> str:
    """Draw a line chart of named series of values at x = 0, 1, 2..., cut off above `y_max`.

    `chosen` is the x of a point to mark on the first series.
    """
    longest = max(len(values) for values in series.values())
    axes = _ChartAxes(x_max=max(longest - 1, 1), y_max=max(y_max, _MIN_Y_RANGE))
    shapes = _axis_shapes(axes, x_title, y_title)
    shapes += _legend_shapes(list(series))
    shapes.append(_clipped_lines(axes, series.values()))

    first_series = next(iter(series.values()))
    if chosen is not None and chosen < len(first_series) and first_series[chosen] <= axes.y_max:
        x, y = axes.to_svg(chosen, first_series[chosen])
        shapes.append(f'<circle cx="{x}" cy="{y}" r="5" fill="{_MAIN_COLOUR}"/>')
        shapes.append(_text("chosen", x=min(x, _PLOT_WIDTH - 10), y=y - 12))
    box = _SvgBox(left=-_LEFT_MARGIN, top=-_TOP_MARGIN, width=CHART_WIDTH, height=_CHART_HEIGHT)
    return _svg(shapes, box, width=CHART_WIDTH, label=f"{y_title} against {x_title}")


def _axis_shapes(axes: _ChartAxes, x_title: str, y_title: str) -> list[str]:
    """Draw a chart's horizontal grid lines, the numbers along both axes, and their titles."""
    shapes = []
    for tick in _ticks(axes.y_max):
        _, y = axes.to_svg(x=0, y=tick)
        shapes.append(f'<path d="M0 {y}h{_PLOT_WIDTH}" stroke="#888" stroke-opacity=".25"/>')
        shapes.append(_text(f"{tick:.3g}", x=-_TICK_GAP, y=y + _TEXT_HALF_HEIGHT, anchor="end"))
    for tick in _ticks(axes.x_max):
        if tick == int(tick):
            x, _ = axes.to_svg(x=tick, y=0)
            shapes.append(_text(f"{tick:g}", x=x, y=_PLOT_HEIGHT + _X_TICK_BASELINE))
    shapes.append(_text(x_title, x=_PLOT_WIDTH / 2, y=_PLOT_HEIGHT + _X_TITLE_BASELINE))
    shapes.append(_text(y_title, x=-_LEFT_MARGIN + 2, y=_HEADER_BASELINE, anchor="start"))
    return shapes


def _legend_shapes(names: Sequence[str]) -> list[str]:
    """Draw a chart's legend at its top right, for as many series as have distinct colours."""
    names = names[: len(_LINE_COLOURS)]
    shapes = []
    for index, name in enumerate(names):
        left = _PLOT_WIDTH - _LEGEND_ENTRY_WIDTH * (len(names) - index) + 8
        shapes.append(f'<path d="M{left} -20h14" {_line_style(index)}/>')
        shapes.append(_text(name, x=left + 19, y=_HEADER_BASELINE, anchor="start"))
    return shapes


def _clipped_lines(axes: _ChartAxes, series: Iterable[Sequence[float]]) -> str:
    """Draw a line through each series of values, the first on top, clipped to the plot."""
    lines = []
    for index, values in enumerate(series):
        vertices = [axes.to_svg(x, y) for x, y in enumerate(values)]
        points = " ".join(f"{x},{y}" for x, y in vertices)
        lines.append(f'<polyline points="{points}" stroke-linejoin="round" {_line_style(index)}/>')
    # An inner SVG clips what it holds.
    size = f'width="{_PLOT_WIDTH}" height="{_PLOT_HEIGHT + 2}"'
    return f"<svg {size}>{''.join(reversed(lines))}</svg>"


def _line_style(index: int) -> str:
    """Return the SVG attributes of the line of a chart's series at `index`."""
    colour = _LINE_COLOURS[index % len(_LINE_COLOURS)]
    return f'fill="none" stroke="{colour}" stroke-width="2.2"'


def _ticks(limit: float) -> list[float]:
    """Return evenly spaced round numbers from 0 to at most `limit`, to mark an axis.

    >>> _ticks(21)
    [0, 5, 10, 15, 20]
    """
    power_of_ten = 10 ** math.floor(math.log10(limit / _TICK_INTERVALS))
    round_steps = [power_of_ten * factor for factor in (1, 2, 5, 10)]
    step = next(step for step in round_steps if limit / step <= _TICK_INTERVALS + 0.5)
    intervals = int(limit / step + 1e-9)  # rounding must not lose a tick at the very limit
    return [step * index for index in range(intervals + 1)]


def _box_around(points: Iterable[Point]) -> _SvgBox:
    """Return the box round the cells of some ``(dy, dx)`` points and the origin, with a margin."""
    rows, columns = spanned_ranges(points)
    return _SvgBox(
        left=columns.start * _CELL_SIZE - _GRID_MARGIN,
        top=rows.start * _CELL_SIZE - _GRID_MARGIN,
        width=len(columns) * _CELL_SIZE + 2 * _GRID_MARGIN,
        height=len(rows) * _CELL_SIZE + 2 * _GRID_MARGIN,
    )


def _backdrop(box: _SvgBox, style: str) -> str:
    """Draw a rounded rectangle that fills `box`, with the SVG attributes in `style`."""
    geometry = f'x="{box.left}" y="{box.top}" width="{box.width}" height="{box.height}" rx="4"'
    return f"<rect {geometry} {style}/>"


def _cell(point: Point, style: str, tooltip: str = "") -> str:
    """Draw the square of a ``(dy, dx)`` point, with the SVG attributes in `style`."""
    dy, dx = point
    left = dx * _CELL_SIZE + 1
    top = dy * _CELL_SIZE + 1
    side = _CELL_SIZE - 2
    title = f"<title>{tooltip}</title>" if tooltip else ""
    geometry = f'x="{left}" y="{top}" width="{side}" height="{side}" rx="2"'
    return f"<rect {geometry} {style}>{title}</rect>"


def _dot(point: Point) -> str:
    """Draw a dot in the middle of the cell of a ``(dy, dx)`` point."""
    dy, dx = point
    centre = f'cx="{(dx + 0.5) * _CELL_SIZE}" cy="{(dy + 0.5) * _CELL_SIZE}"'
    return f'<circle {centre} r="2" fill="#5b6675"/>'


def _grid_svg(shapes: list[str], box: _SvgBox, *, size: int, max_cell: int, label: str) -> str:
    """Make an SVG image of a grid's `shapes`, which lie in `box`, and outline the origin.

    It is at most `size` CSS pixels across, and a cell at most `max_cell`. `label` describes it.
    """
    origin = _cell((0, 0), f'fill="none" stroke="{_ORIGIN_COLOUR}" stroke-width="2"')
    scale = min(size / max(box.width, box.height), max_cell / _CELL_SIZE)
    width = max(round(box.width * scale), 1)
    return _svg([*shapes, origin], box, width=width, label=label)


def _text(
    text: str, *, x: float, y: float, style: str = 'fill="currentColor"', anchor: str = "middle"
) -> str:
    """Draw text on the baseline `y`. `anchor` says whether `x` is its start, middle or end."""
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" {style}>{escape(text)}</text>'


def _svg(shapes: list[str], box: _SvgBox, *, width: int, label: str) -> str:
    """Make an SVG image, `width` CSS pixels wide, of the `shapes` in `box`.

    `label` describes it to a screen reader.
    """
    view_box = f"{box.left} {box.top} {box.width} {box.height}"
    return (
        f'<svg role="img" aria-label="{escape(label)}" viewBox="{view_box}" '
        f'width="{width}" font-size="12" style="max-width:100%;height:auto">{"".join(shapes)}</svg>'
    )
