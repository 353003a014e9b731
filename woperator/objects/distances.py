"""The exact Euclidean distance map, in time proportional to the pixels.

SciPy's walks down the columns of the whole image, and so slows as the image outgrows the cache.
"""

import math

import numpy as np

from ..kernels.jit import inlined, kernel

#: The size of a voxel along each axis. Only the proportions matter.
Spacing = tuple[float, ...] | None


def in_shortest_sides(spacing: Spacing, ndim: int) -> tuple[float, ...]:
    return (1.0,) * ndim if spacing is None else tuple(side / min(spacing) for side in spacing)


def distance_map(foreground: np.ndarray, spacing: Spacing = None) -> np.ndarray:
    """From each pixel to the nearest that is not foreground; 1 throughout if there is none.

    It is float32, in units of a voxel's shortest side.
    """
    if foreground.all():
        return np.ones(foreground.shape, np.float32)
    sides, shape = in_shortest_sides(spacing, foreground.ndim), foreground.shape
    squares = np.empty(shape, np.float32)
    rows = np.ascontiguousarray(foreground, bool).reshape(shape[0], -1)
    _sweep(rows, np.float32(sides[0]), squares.reshape(rows.shape))
    squares *= squares
    for axis in range(1, len(shape)):
        lines = squares.reshape(math.prod(shape[:axis]), shape[axis], -1)
        _spread(lines, sides[axis] ** 2, np.empty((3, shape[axis])))
    return np.sqrt(squares, out=squares)


@kernel
def _sweep(foreground: np.ndarray, side: np.float32, out: np.ndarray) -> None:
    """The distance along the first axis alone."""
    rows, width = out.shape
    for x in range(width):
        out[0, x] = np.inf if foreground[0, x] else 0
    for y in range(1, rows):
        for x in range(width):
            out[y, x] = out[y - 1, x] + side if foreground[y, x] else np.float32(0)
    for y in range(rows - 2, -1, -1):
        for x in range(width):
            out[y, x] = min(out[y, x], out[y + 1, x] + side)


@kernel
def _spread(lines: np.ndarray, weight: float, scratch: np.ndarray) -> None:
    """Take the middle axis into squared distances. Nothing beyond a 0 matters, so go run by run."""
    length = lines.shape[1]
    for outer in range(lines.shape[0]):
        for inner in range(lines.shape[2]):
            line, start = lines[outer, :, inner], 0
            for at in range(length + 1):
                if at == length or line[at] == 0:
                    if at > start:
                        _lower_envelope(
                            line, max(start - 1, 0), min(at + 1, length), weight, scratch
                        )
                    start = at + 1


@inlined
def _lower_envelope(
    line: np.ndarray, start: int, stop: int, weight: float, scratch: np.ndarray
) -> None:
    """Of the parabolas that stand on each value, after Felzenszwalb and Huttenlocher."""
    places, heights, froms = scratch[0], scratch[1], scratch[2]
    count = 0
    for at in range(start, stop):
        if line[at] == np.inf:
            continue
        crossing = -np.inf
        while count:
            gap = at - places[count - 1]
            crossing = at + ((line[at] - heights[count - 1]) / (weight * gap) - gap) / 2
            if crossing > froms[count - 1]:
                break
            count -= 1
        places[count], heights[count], froms[count] = at, line[at], crossing
        count += 1
    lowest = 0
    for at in range(start, stop if count else start):
        while lowest + 1 < count and froms[lowest + 1] < at:
            lowest += 1
        line[at] = heights[lowest] + weight * (at - places[lowest]) ** 2
