"""Filters on float32 images, which repeat their edge pixels outwards.

Every pixel is computed by the same few IEEE operations in a fixed order, with no running sum. So
a tile gets exactly the values that the whole image would, on any processor.
"""

import numpy as np

from ..compiled.jit import kernel
from ..compiled.scalars import ahead, raw

_F = np.float32

#: An image as kernels take it, so that it may be a view: its first row, height and row stride.
Rows = tuple[np.ndarray, int, int]


def rows_of(image: np.ndarray) -> Rows:
    return image[0], len(image), image.strides[0] // image.itemsize


def blur(image: np.ndarray, out: np.ndarray, step: int) -> None:
    """The binomial filter 1 4 6 4 1 along both axes, with its taps `step` apart."""
    _blur(rows_of(image), step, np.empty(image.shape[1] + 4 * step, _F), out)


def shrink(image: np.ndarray, out: np.ndarray) -> None:
    """To half the size, by the filter 1 3 3 1 along both axes."""
    _shrink(rows_of(image), np.empty(image.shape[1] + 3, _F), out)


def shrink_to_least(image: np.ndarray, out: np.ndarray) -> None:
    """To half the size, by the least of each four pixels."""
    even = np.pad(image, [(0, side % 2) for side in image.shape], "edge")
    rows = np.minimum(even[::2], even[1::2])
    np.minimum(rows[:, ::2], rows[:, 1::2], out=out)


def grow(image: np.ndarray, out: np.ndarray) -> None:
    """To twice the size, or one pixel less, by linear interpolation."""
    _grow(rows_of(image), np.empty(image.shape[1] + 2, _F), out)


def curvatures(image: np.ndarray, out: np.ndarray, step: int) -> None:
    """Three images: the Hessian's larger and smaller eigenvalue, and the gradient's length."""
    _curvatures(rows_of(image), step, np.empty((3, image.shape[1] + 2 * step), _F), out)


def dilation(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    out[:] = _extreme(np.pad(image, radius, "edge"), radius, np.maximum)


def erosion(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    out[:] = _extreme(np.pad(image, radius, "edge"), radius, np.minimum)


def closing(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    """Fills what is dark and narrower than the square. A dark rim is endless, and so stays."""
    dilated = _extreme(np.pad(image, 2 * radius, "edge"), radius, np.maximum)
    out[:] = _extreme(dilated, radius, np.minimum)


def line_closing(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    """Fills what is dark, unless it is as long as a line along the rows or along the columns."""
    closed = []
    for lines in (image, image.T):
        lines = np.pad(lines, ((2 * radius,) * 2, (0, 0)), "edge")
        closed.append(_down(_down(lines, radius, np.maximum), radius, np.minimum))
    np.minimum(closed[0], closed[1].T, out=out)


def total(image: np.ndarray, out: np.ndarray, radius: int) -> None:
    """The sum over a square. Nothing lies beyond the image."""
    image = np.pad(image, radius)
    for _ in range(2):
        length = len(image) - 2 * radius
        image = sum((image[at : at + length] for at in range(1, 2 * radius + 1)), image[:length]).T
    out[:] = image


def _extreme(image: np.ndarray, radius: int, choose: np.ufunc) -> np.ndarray:
    """Over each whole square in the image."""
    return _down(_down(image, radius, choose).T, radius, choose).T


def _down(image: np.ndarray, radius: int, choose: np.ufunc) -> np.ndarray:
    """Over each whole stretch of a column, by doubling the length that is covered."""
    covered, side = 1, 2 * radius + 1
    while covered < side:
        shift = min(covered, side - covered)
        image = choose(image[shift:], image[:-shift])
        covered += shift
    return image


# Each kernel filters down the columns into one padded `line`, and then along that line.


@kernel
def _blur(image: Rows, step: int, line: np.ndarray, out: np.ndarray) -> None:
    first, height, stride = image
    width = len(first)
    inner = ahead(raw(line), 2 * step)
    for y in range(height):
        a = ahead(raw(first), max(y - 2 * step, 0) * stride)
        b = ahead(raw(first), max(y - step, 0) * stride)
        c = ahead(raw(first), y * stride)
        d = ahead(raw(first), min(y + step, height - 1) * stride)
        e = ahead(raw(first), min(y + 2 * step, height - 1) * stride)
        for x in range(width):
            inner[x] = a[x] + e[x] + _F(4) * (b[x] + d[x]) + _F(6) * c[x]
        for x in range(2 * step):
            inner[-1 - x] = inner[0]
            inner[width + x] = inner[width - 1]
        row = ahead(raw(out), y * width)
        for x in range(width):
            far, near = inner[x - 2 * step] + inner[x + 2 * step], inner[x - step] + inner[x + step]
            row[x] = (far + _F(4) * near + _F(6) * inner[x]) * _F(1 / 256)


@kernel
def _shrink(image: Rows, line: np.ndarray, out: np.ndarray) -> None:
    first, height, stride = image
    width = len(first)
    inner = ahead(raw(line), 1)
    for y in range(out.shape[0]):
        a = ahead(raw(first), max(2 * y - 1, 0) * stride)
        b = ahead(raw(first), 2 * y * stride)
        c = ahead(raw(first), min(2 * y + 1, height - 1) * stride)
        d = ahead(raw(first), min(2 * y + 2, height - 1) * stride)
        for x in range(width):
            inner[x] = a[x] + d[x] + _F(3) * (b[x] + c[x])
        inner[-1] = inner[0]
        inner[width] = inner[width + 1] = inner[width - 1]
        row = ahead(raw(out), y * out.shape[1])
        for x in range(out.shape[1]):
            far, near = inner[2 * x - 1] + inner[2 * x + 2], inner[2 * x] + inner[2 * x + 1]
            row[x] = (far + _F(3) * near) * _F(1 / 64)


@kernel
def _grow(image: Rows, line: np.ndarray, out: np.ndarray) -> None:
    first, height, stride = image
    width = len(first)
    inner, length = ahead(raw(line), 1), out.shape[1]
    for y in range(out.shape[0]):
        own = ahead(raw(first), (y >> 1) * stride)
        other = ahead(raw(first), min(max((y >> 1) + 2 * (y & 1) - 1, 0), height - 1) * stride)
        for x in range(width):
            inner[x] = (_F(3) * own[x] + other[x]) * _F(1 / 16)
        inner[-1] = inner[0]
        inner[width] = inner[width - 1]
        row = ahead(raw(out), y * length)
        for x in range(length >> 1):
            row[2 * x] = _F(3) * inner[x] + inner[x - 1]
            row[2 * x + 1] = _F(3) * inner[x] + inner[x + 1]
        if length & 1:
            row[length - 1] = _F(3) * inner[width - 1] + inner[width - 2]


@kernel
def _curvatures(image: Rows, step: int, lines: np.ndarray, out: np.ndarray) -> None:
    first, height, stride = image
    width = len(first)
    up = ahead(raw(lines), step)
    here, down = ahead(up, lines.shape[1]), ahead(up, 2 * lines.shape[1])
    for y in range(height):
        for index in range(3):
            source = ahead(raw(first), min(max(y + (index - 1) * step, 0), height - 1) * stride)
            line = ahead(up, index * lines.shape[1])
            for x in range(width):
                line[x] = source[x]
            for x in range(step):
                line[-1 - x] = source[0]
                line[width + x] = source[width - 1]
        high = ahead(raw(out), y * width)
        low, slope = ahead(high, height * width), ahead(high, 2 * height * width)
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
