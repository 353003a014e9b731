"""Laying out the points of a window on a grid, and drawing a grid as text."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from ..operators.model.basis import Point

_POINT_WITH_SOURCE_AND_SLICE = 4  # the length of (source, dz, dy, dx)


def panel_positions(points: Collection[Point]) -> dict[Point, tuple[int, int]]:
    """Return the row and column at which each point is drawn, in panels that lie side by side.

    What comes before ``dy`` and ``dx`` in a point, a slice or a source or both, chooses a panel.
    The panels go from left to right, with an empty column between.

    >>> panel_positions([(-1, 0, 0), (0, 1, 1)])
    {(-1, 0, 0): (0, -3), (0, 1, 1): (1, 1)}
    """
    columns = [0, *(point[-1] for point in points)]
    panel_width = max(columns) - min(columns) + 2
    slices = [0, *(point[1] for point in points if len(point) == _POINT_WITH_SOURCE_AND_SLICE)]
    panels_per_source = max(slices) - min(slices) + 1

    positions = {}
    for point in points:
        *prefix, dy, dx = point
        if len(point) == _POINT_WITH_SOURCE_AND_SLICE:
            source, dz = prefix
            panel = source * panels_per_source + dz
        else:
            panel = prefix[0] if prefix else 0
        positions[point] = (dy, dx + panel_width * panel)
    return positions


def spanned_ranges(points: Iterable[Point]) -> tuple[range, range]:
    """Return the rows and the columns of the least box round some ``(dy, dx)`` and the origin."""
    rows, columns = zip((0, 0), *points, strict=True)
    return range(min(rows), max(rows) + 1), range(min(columns), max(columns) + 1)


def grid_lines(
    cells: Mapping[Point, str],
    rows: Sequence[int],
    columns: Sequence[int],
    *,
    cell_width: int,
    blank: str,
    origins: Collection[Point] = ((0, 0),),
) -> list[str]:
    """Draw `cells`, which are keyed by ``(row, column)``, as a line of text for each of `rows`.

    Each cell is right-aligned in `cell_width` characters. A missing one is drawn as `blank`, and
    those at the `origins` are put in brackets.
    """
    lines = []
    for row in rows:
        line = " "
        for column in columns:
            cell = cells.get((row, column), blank)
            if (row, column) in origins:
                # The brackets take the place of the spaces on either side.
                line = line[:-1] + f"[{cell}]".rjust(cell_width + 2)
            else:
                line += f"{cell:>{cell_width}} "
        lines.append(line.rstrip())
    return lines
