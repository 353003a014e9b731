"""Which pixels an outline covers. A pixel is covered if its centre lies inside.

Lines and points are made into thin polygons, so one scan-line fill draws all three. An *edge* is a
row of (x0, y0, x1, y1). The result for a pixel does not depend on the box that is asked for.
"""

import numpy as np

from .outlines import Outline

_JOINT_SIDES = 12  # of the polygon that rounds the joint between two segments of a wide line
_UNIT_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def edges_of(outline: Outline, pixel: tuple[float, float]) -> list[np.ndarray]:
    """Return the edges of each part of an outline, on a grid of pixels of this width and height."""
    parts = [[path / pixel for path in part] for part in outline.parts]
    if outline.kind == "area":
        return [np.concatenate([_ring_edges(ring) for ring in part]) for part in parts]
    width = outline.width / pixel[0]
    return [_stroke_edges(path, width) for part in parts for path in part]


def crossed_rows(edges: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of these `rows` whose centre line each edge crosses, and how many do."""
    ends = np.floor(edges[:, 1::2] + 0.5).clip(rows.start, rows.stop).astype(np.int64)
    return ends.min(axis=1), np.abs(ends[:, 1] - ends[:, 0])


def fill(edges: np.ndarray, rows: slice, columns: slice, *, even_odd: bool) -> np.ndarray:
    """Return True at the pixels of a box whose centres the edges enclose.

    With `even_odd`, what is enclosed twice is a hole. A centre that lies just on an edge belongs
    to the area to its left, or above it, so areas that share an edge never share a pixel.

    >>> square = _ring_edges(np.array([(1, 0), (3, 0), (3, 1), (1, 1)]))
    >>> fill(square, slice(0, 2), slice(0, 4), even_odd=True).astype(int)
    array([[0, 1, 1, 0],
           [0, 0, 0, 0]])
    """
    height, width = rows.stop - rows.start, columns.stop - columns.start
    first_rows, counts = crossed_rows(edges, rows)
    x0, y0, x1, y1 = edges.repeat(counts, axis=0).T
    row = np.arange(len(x0)) + (first_rows - (counts.cumsum() - counts)).repeat(counts)
    x = x0 + (row + 0.5 - y0) * (x1 - x0) / (y1 - y0)
    column = np.floor(x + 0.5).clip(columns.start, columns.stop).astype(np.int64)

    # Read the box as one long row, in which each crossing starts a run.
    starts = (row - rows.start) * width + column - columns.start
    order = np.argsort(starts)
    winding = np.where(y1 > y0, 1, -1)[order].cumsum()
    is_inside = winding % 2 == 1 if even_odd else winding != 0
    bounds = np.concatenate([[0], starts[order], [height * width]])
    return np.append(False, is_inside).repeat(bounds[1:] - bounds[:-1]).reshape(height, width)


def _ring_edges(rings: np.ndarray) -> np.ndarray:
    """Return the edges of closed rings of the shape (..., vertices, 2)."""
    following = np.concatenate([rings[..., 1:, :], rings[..., :1, :]], axis=-2)
    return np.concatenate([rings, following], axis=-1).reshape(-1, 4)


def _stroke_edges(path: np.ndarray, width: float) -> np.ndarray:
    """Return the edges of polygons that together cover a line. All wind the same way.

    The thinnest line has the pixels of its vertices, and one in each row or column between them.
    """
    edges = [_ring_edges(np.floor(path)[:, None] + _UNIT_SQUARE)]
    steps = np.diff(path, axis=0)
    is_segment = steps.any(axis=1)
    starts, steps = path[:-1][is_segment], steps[is_segment]
    normals = steps[:, ::-1] * (-1, 1) / np.hypot(*steps.T)[:, None]
    if width <= 1:
        is_level = np.abs(steps[:, :1]) >= np.abs(steps[:, 1:])
        across = np.sign(normals) * np.where(is_level, (0, 0.5), (0.5, 0))
    else:
        across = normals * width / 2
        angles = np.linspace(0, 2 * np.pi, _JOINT_SIDES, endpoint=False)
        disc = np.column_stack([np.cos(angles), np.sin(angles)]) * width / 2
        edges.append(_ring_edges(path[1:-1, None] + disc))
    ends = starts + steps
    sides = [starts - across, ends - across, ends + across, starts + across]
    return np.concatenate([*edges, _ring_edges(np.stack(sides, axis=1))])
