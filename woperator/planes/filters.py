"""Filters on float32 arrays of (slices, rows, columns), which repeat their edge pixels outwards.

All but `across_slices` work on each slice by itself. Every pixel is computed by the same few IEEE
operations in a fixed order, with no running sum. So a tile gets exactly the values that the whole
image would, on any processor.
"""

import numpy as np

from ..compiled.jit import inlined, kernel
from ..compiled.scalars import Pointer, ahead, raw

_F = np.float32

#: An array as kernels take it, so that it may be a view: its first row, its numbers of slices and
#: of rows, and the bytes from one slice and from one row to the next.
Rows = tuple[np.ndarray, int, int, int, int]


def rows_of(image: np.ndarray) -> Rows:
    (depth, height, _), (slice_stride, row_stride, _) = image.shape, image.strides
    return image[0, 0], depth, height, slice_stride, row_stride


@inlined
def row_at(image: Rows, z: int, y: int) -> Pointer:
    """A row of a slice; beyond the slice, the nearest one."""
    first, _, height, slice_stride, row_stride = image
    offset = z * slice_stride + min(max(y, 0), height - 1) * row_stride
    return ahead(raw(first), offset >> 2)


def blur(image: np.ndarray, out: np.ndarray, step: int) -> None:
    """The binomial filter 1 4 6 4 1 along both axes, with its taps `step` apart."""
    _blur(rows_of(image), step, np.empty(image.shape[2] + 4 * step, _F), out)


def shrink(image: np.ndarray, out: np.ndarray) -> None:
    """To half the size, by the filter 1 3 3 1 along both axes."""
    _shrink(rows_of(image), np.empty(image.shape[2] + 3, _F), out)


def shrink_to_least(image: np.ndarray, out: np.ndarray) -> None:
    """To half the size, by the least of each four pixels."""
    even = np.pad(image, [(0, 0), *((0, side % 2) for side in image.shape[1:])], "edge")
    rows = np.minimum(even[:, ::2], even[:, 1::2])
    np.minimum(rows[..., ::2], rows[..., 1::2], out=out)


def grow(image: np.ndarray, out: np.ndarray) -> None:
    """To twice the size, or one pixel less, by linear interpolation."""
    _grow(rows_of(image), np.empty(image.shape[2] + 2, _F), out)


def curvatures(image: np.ndarray, out: np.ndarray, step: int) -> None:
    """Three images: the Hessian's larger and smaller eigenvalue, and the gradient's length."""
    _curvatures(rows_of(image), step, np.empty((3, image.shape[2] + 2 * step), _F), out)


def dilation(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    out[:] = _extreme(_padded(image, radius, radius), radius, np.maximum)


def erosion(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    out[:] = _extreme(_padded(image, radius, radius), radius, np.minimum)


def closing(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    """Fills what is dark and narrower than the square. A dark rim is endless, and so stays."""
    dilated = _extreme(_padded(image, 2 * radius, 2 * radius), radius, np.maximum)
    out[:] = _extreme(dilated, radius, np.minimum)


def line_closing(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    """Fills what is dark, unless it is as long as a line along the rows or along the columns."""
    down, along = (
        _down(_down(_padded(lines, 2 * radius, 0), radius, np.maximum), radius, np.minimum)
        for lines in (image, image.mT)
    )
    np.minimum(down, along.mT, out=out)


def total(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    """The sum over a square. Nothing lies beyond the image."""
    _total(rows_of(image), radius, np.zeros(image.shape[2] + 2 * radius, _F), out)


def across_slices(images: np.ndarray, taps: np.ndarray, weights: tuple[int, ...]) -> np.ndarray:
    """For each channel, a slice for each row of `taps`: the weighted mean of those it names."""
    images = np.ascontiguousarray(images)
    out = np.empty((len(images), len(taps), *images.shape[2:]), _F)
    _mix(images, taps.clip(0, images.shape[1] - 1), np.divide(weights, sum(weights), dtype=_F), out)
    return out


def _padded(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return np.pad(image, [(0, 0), (rows, rows), (columns, columns)], "edge")


def _extreme(image: np.ndarray, radius: int, choose: np.ufunc) -> np.ndarray:
    """Over each whole square in the image."""
    return _down(_down(image, radius, choose).mT, radius, choose).mT


def _down(image: np.ndarray, radius: int, choose: np.ufunc) -> np.ndarray:
    """Over each whole stretch of a column, by doubling the length that is covered."""
    covered, side = 1, 2 * radius + 1
    while covered < side:
        shift = min(covered, side - covered)
        image = choose(image[:, shift:], image[:, :-shift])
        covered += shift
    return image


@kernel
def _mix(images: np.ndarray, taps: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    channels, depth, height, width = images.shape
    size = height * width
    for channel in range(channels):
        for z in range(len(taps)):
            target = ahead(raw(out), (channel * len(taps) + z) * size)
            for at in range(size):
                target[at] = 0
            for tap in range(len(weights)):
                own = channel * depth + raw(taps)[z * len(weights) + tap]
                source, weight = ahead(raw(images), own * size), raw(weights)[tap]
                for at in range(size):
                    target[at] += weight * source[at]


# Each kernel filters down the columns into one padded `line`, and then along that line.


@kernel
def _blur(image: Rows, step: int, line: np.ndarray, out: np.ndarray) -> None:
    depth, height, width = out.shape
    inner = ahead(raw(line), 2 * step)
    for number in range(depth * height):
        z, y = divmod(number, height)
        a, b = row_at(image, z, y - 2 * step), row_at(image, z, y - step)
        c, d, e = row_at(image, z, y), row_at(image, z, y + step), row_at(image, z, y + 2 * step)
        for x in range(width):
            inner[x] = a[x] + e[x] + _F(4) * (b[x] + d[x]) + _F(6) * c[x]
        for x in range(2 * step):
            inner[-1 - x] = inner[0]
            inner[width + x] = inner[width - 1]
        row = ahead(raw(out), number * width)
        for x in range(width):
            far, near = inner[x - 2 * step] + inner[x + 2 * step], inner[x - step] + inner[x + step]
            row[x] = (far + _F(4) * near + _F(6) * inner[x]) * _F(1 / 256)


@kernel
def _total(image: Rows, radius: int, line: np.ndarray, out: np.ndarray) -> None:
    depth, height, width = out.shape
    inner = ahead(raw(line), radius)
    for number in range(depth * height):
        z, y = divmod(number, height)
        row = ahead(raw(out), number * width)
        for x in range(width):
            inner[x] = row[x] = 0
        for other in range(max(y - radius, 0), min(y + radius + 1, height)):
            source = row_at(image, z, other)
            for x in range(width):
                inner[x] += source[x]
        for shift in range(2 * radius + 1):
            source = ahead(raw(line), shift)
            for x in range(width):
                row[x] += source[x]


@kernel
def _shrink(image: Rows, line: np.ndarray, out: np.ndarray) -> None:
    depth, height, length = out.shape
    inner, width = ahead(raw(line), 1), len(image[0])
    for number in range(depth * height):
        z, y = divmod(number, height)
        a, b = row_at(image, z, 2 * y - 1), row_at(image, z, 2 * y)
        c, d = row_at(image, z, 2 * y + 1), row_at(image, z, 2 * y + 2)
        for x in range(width):
            inner[x] = a[x] + d[x] + _F(3) * (b[x] + c[x])
        inner[-1] = inner[0]
        inner[width] = inner[width + 1] = inner[width - 1]
        row = ahead(raw(out), number * length)
        for x in range(length):
            far, near = inner[2 * x - 1] + inner[2 * x + 2], inner[2 * x] + inner[2 * x + 1]
            row[x] = (far + _F(3) * near) * _F(1 / 64)


@kernel
def _grow(image: Rows, line: np.ndarray, out: np.ndarray) -> None:
    depth, height, length = out.shape
    inner, width = ahead(raw(line), 1), len(image[0])
    for number in range(depth * height):
        z, y = divmod(number, height)
        own, other = row_at(image, z, y >> 1), row_at(image, z, (y >> 1) + 2 * (y & 1) - 1)
        for x in range(width):
            inner[x] = (_F(3) * own[x] + other[x]) * _F(1 / 16)
        inner[-1] = inner[0]
        inner[width] = inner[width - 1]
        row = ahead(raw(out), number * length)
        for x in range(length >> 1):
            row[2 * x] = _F(3) * inner[x] + inner[x - 1]
            row[2 * x + 1] = _F(3) * inner[x] + inner[x + 1]
        if length & 1:
            row[length - 1] = _F(3) * inner[width - 1] + inner[width - 2]


@kernel
def _curvatures(image: Rows, step: int, lines: np.ndarray, out: np.ndarray) -> None:
    _, depth, height, width = out.shape
    up, size = ahead(raw(lines), step), depth * height * width
    here, down = ahead(up, lines.shape[1]), ahead(up, 2 * lines.shape[1])
    for number in range(depth * height):
        z, y = divmod(number, height)
        for index in range(3):
            source = row_at(image, z, y + (index - 1) * step)
            line = ahead(up, index * lines.shape[1])
            for x in range(width):
                line[x] = source[x]
            for x in range(step):
                line[-1 - x] = source[0]
                line[width + x] = source[width - 1]
        high = ahead(raw(out), number * width)
        low, slope = ahead(high, size), ahead(high, 2 * size)
        for x in range(width):
            across, along = here[x - step] + here[x + step], up[x] + down[x]
            skew = (up[x - step] + down[x + step] - (up[x + step] + down[x - step])) * _F(0.5)
            spread = np.sqrt((across - along) * (across - along) + skew * skew)
            mean = across + along - _F(4) * here[x]
            high[x] = mean + spread
            low[x] = mean - spread
        for x in range(width):
            dx, dy = here[x + step] - here[x - step], down[x] - up[x]
            slope[x] = np.sqrt(dx * dx + dy * dy)
