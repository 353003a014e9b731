"""The exact Euclidean distance transform, in time proportional to the number of pixels.

SciPy's transform walks down the columns of the whole image, and so slows as the image outgrows the
cache. This one follows Felzenszwalb and Huttenlocher: it finds the distances along the first axis,
and then takes in one more axis at a time.
"""

import math

import numpy as np

from ..kernels.jit import inlined, kernel

#: The size of a voxel along each axis, or None for equal sides. Only the proportions matter.
Spacing = tuple[float, ...] | None


def relative_spacing(spacing: Spacing, ndim: int) -> tuple[float, ...]:
    """Return a voxel's size along each axis, in units of its shortest side.

    Without a `spacing`, it is 1 along each of `ndim` axes.

    >>> relative_spacing((2.0, 0.5, 0.5), ndim=3), relative_spacing(None, ndim=2)
    ((4.0, 1.0, 1.0), (1.0, 1.0))
    """
    if spacing is None:
        return (1.0,) * ndim
    shortest = min(spacing)
    return tuple(side / shortest for side in spacing)


def distance_map(foreground: np.ndarray, spacing: Spacing = None) -> np.ndarray:
    """Return the Euclidean distance from each pixel to the nearest background pixel.

    `foreground` is boolean, with any number of axes. The result is float32, of the same shape, in
    units of a voxel's shortest side. If there is no background, it is 1 throughout.
    """
    shape = foreground.shape
    if foreground.all():
        return np.ones(shape, np.float32)
    sides = relative_spacing(spacing, foreground.ndim)

    distances = np.empty(shape, np.float32)
    rows = np.ascontiguousarray(foreground, bool).reshape(shape[0], -1)
    _distances_along_first_axis(rows, np.float32(sides[0]), distances.reshape(rows.shape))

    squared = np.square(distances, out=distances)
    for axis in range(1, len(shape)):
        lines = squared.reshape(math.prod(shape[:axis]), shape[axis], -1)
        scratch = np.empty((3, shape[axis]))
        _include_middle_axis(lines, sides[axis] ** 2, scratch)
    return np.sqrt(squared, out=squared)


@kernel
def _distances_along_first_axis(foreground: np.ndarray, step: np.float32, out: np.ndarray) -> None:
    """Write each pixel's distance to the nearest background pixel in its column.

    foreground: bool, (rows, columns).
    step: the distance from one row to the next.
    out: float32, (rows, columns). A column without background gets infinity.
    """
    height, width = out.shape
    # Downwards: the distance to the background above.
    for x in range(width):
        out[0, x] = np.inf if foreground[0, x] else 0
    for y in range(1, height):
        for x in range(width):
            out[y, x] = out[y - 1, x] + step if foreground[y, x] else np.float32(0)
    # Upwards: the background below may be nearer.
    for y in range(height - 2, -1, -1):
        for x in range(width):
            out[y, x] = min(out[y, x], out[y + 1, x] + step)


@kernel
def _include_middle_axis(lines: np.ndarray, squared_step: float, scratch: np.ndarray) -> None:
    """Update squared distances in place, so that they also allow steps along the middle axis.

    Nothing beyond a background pixel can be nearer than that pixel, so each run of foreground is
    transformed separately, together with the background pixel at either end.

    lines: float32, (before, length, after); squared distances over the earlier axes.
    squared_step: the square of a pixel's side along the middle axis.
    scratch: float64, (3, length); working space.
    """
    length = lines.shape[1]
    for outer in range(lines.shape[0]):
        for inner in range(lines.shape[2]):
            line = lines[outer, :, inner]
            run_start = 0
            for position in range(length + 1):
                if position == length or line[position] == 0:
                    if position > run_start:
                        start = max(run_start - 1, 0)
                        stop = min(position + 1, length)
                        _lower_envelope(line, start, stop, squared_step, scratch)
                    run_start = position + 1


@inlined
def _lower_envelope(
    line: np.ndarray, start: int, stop: int, squared_step: float, scratch: np.ndarray
) -> None:
    """Replace each ``line[x]`` by the least ``line[v] + squared_step * (x - v) ** 2`` over all v.

    Each v gives a parabola in x, with its vertex at v. The first loop keeps a stack of the
    parabolas that are lowest somewhere, and the second reads the new values from them.

    line: float32, (length,); squared distances, which may be infinite.
    start, stop: the range of both x and v.
    squared_step: the square of a pixel's side along the line.
    scratch: float64, (3, length); room for the stack.
    """
    vertex_positions = scratch[0]
    vertex_heights = scratch[1]
    lowest_from = scratch[2]  # the x from which each parabola is the lowest
    count = 0
    for vertex in range(start, stop):
        if line[vertex] == np.inf:
            continue
        crossing = -np.inf
        while count > 0:
            last = count - 1
            gap = vertex - vertex_positions[last]
            rise = line[vertex] - vertex_heights[last]
            crossing = vertex + (rise / (squared_step * gap) - gap) / 2
            if crossing > lowest_from[last]:
                break
            count -= 1  # the new parabola hides the last one
        vertex_positions[count] = vertex
        vertex_heights[count] = line[vertex]
        lowest_from[count] = crossing
        count += 1
    if count == 0:
        return

    lowest = 0
    for x in range(start, stop):
        while lowest + 1 < count and lowest_from[lowest + 1] < x:
            lowest += 1
        line[x] = vertex_heights[lowest] + squared_step * (x - vertex_positions[lowest]) ** 2
