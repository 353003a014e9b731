"""Filters, which repeat an image's edge pixels outwards. Each is called for one slice at a time.

Every pixel is computed by the same few IEEE operations in a fixed order, with no running sum. So a
tile gets exactly the values that the whole image would, on any processor. Most filter down the
columns into one padded line, and then along that line.
"""

import numpy as np

from ...kernels.jit import inlined
from ...kernels.scalars import Pointer, ahead, singles_at
from .views import View, call_at, row_at, row_in

_F = np.float32


def blur(address: int) -> None:
    """The binomial filter 1 4 6 4 1 along both axes, with its taps `size` apart."""
    call = call_at(address)
    image, out, step, width = call.inputs, call.out, call.size, call.out.width
    inner = ahead(singles_at(call.scratch), 2 * step)
    for k in range(out.channels):
        for y in range(out.height):
            a, b = row_at(image, k, y - 2 * step), row_at(image, k, y - step)
            c, d = row_at(image, k, y), row_at(image, k, y + step)
            e, row = row_at(image, k, y + 2 * step), row_at(out, k, y)
            for x in range(width):
                inner[x] = a[x] + e[x] + _F(4) * (b[x] + d[x]) + _F(6) * c[x]
            for x in range(2 * step):
                inner[-1 - x] = inner[0]
                inner[width + x] = inner[width - 1]
            for x in range(width):
                far = inner[x - 2 * step] + inner[x + 2 * step]
                near = inner[x - step] + inner[x + step]
                row[x] = (far + _F(4) * near + _F(6) * inner[x]) * _F(1 / 256)


def total(address: int) -> None:
    """The sum over a square of radius `size`. Nothing lies beyond the image."""
    call = call_at(address)
    image, out, radius, width = call.inputs, call.out, call.size, call.out.width
    line = singles_at(call.scratch)
    inner = ahead(line, radius)
    for k in range(out.channels):
        for y in range(out.height):
            row = row_at(out, k, y)
            for x in range(width + 2 * radius):
                line[x] = 0
            for x in range(width):
                row[x] = 0
            for other in range(max(y - radius, 0), min(y + radius + 1, out.height)):
                source = row_at(image, k, other)
                for x in range(width):
                    inner[x] += source[x]
            for shift in range(2 * radius + 1):
                source = ahead(line, shift)
                for x in range(width):
                    row[x] += source[x]


def shrink(address: int) -> None:
    """To half the size, by the filter 1 3 3 1 along both axes."""
    call = call_at(address)
    image, out, width, length = call.inputs, call.out, call.inputs.width, call.out.width
    inner = ahead(singles_at(call.scratch), 1)
    for k in range(out.channels):
        for y in range(out.height):
            a, b = row_at(image, k, 2 * y - 1), row_at(image, k, 2 * y)
            c, d = row_at(image, k, 2 * y + 1), row_at(image, k, 2 * y + 2)
            for x in range(width):
                inner[x] = a[x] + d[x] + _F(3) * (b[x] + c[x])
            inner[-1] = inner[0]
            inner[width] = inner[width + 1] = inner[width - 1]
            row = row_at(out, k, y)
            for x in range(length):
                far, near = inner[2 * x - 1] + inner[2 * x + 2], inner[2 * x] + inner[2 * x + 1]
                row[x] = (far + _F(3) * near) * _F(1 / 64)


def shrink_to_least(address: int) -> None:
    """To half the size, by the least of each four pixels."""
    call = call_at(address)
    image, out, width, length = call.inputs, call.out, call.inputs.width, call.out.width
    line = singles_at(call.scratch)
    for k in range(out.channels):
        for y in range(out.height):
            a, b, row = row_at(image, k, 2 * y), row_at(image, k, 2 * y + 1), row_at(out, k, y)
            for x in range(width):
                line[x] = min(a[x], b[x])
            line[width] = line[width - 1]
            for x in range(length):
                row[x] = min(line[2 * x], line[2 * x + 1])


def grow(address: int) -> None:
    """To twice the size, or one pixel less, by linear interpolation."""
    call = call_at(address)
    image, out, width, length = call.inputs, call.out, call.inputs.width, call.out.width
    inner = ahead(singles_at(call.scratch), 1)
    for k in range(out.channels):
        for y in range(out.height):
            own, other = row_at(image, k, y >> 1), row_at(image, k, (y >> 1) + 2 * (y & 1) - 1)
            for x in range(width):
                inner[x] = (_F(3) * own[x] + other[x]) * _F(1 / 16)
            inner[-1] = inner[0]
            inner[width] = inner[width - 1]
            row = row_at(out, k, y)
            for x in range(length >> 1):
                row[2 * x] = _F(3) * inner[x] + inner[x - 1]
                row[2 * x + 1] = _F(3) * inner[x] + inner[x + 1]
            if length & 1:
                row[length - 1] = _F(3) * inner[width - 1] + inner[width - 2]


def curvatures(address: int) -> None:
    """For each channel three: the Hessian's larger and smaller eigenvalue, and the slope."""
    call = call_at(address)
    image, out, step, width = call.inputs, call.out, call.size, call.out.width
    up, length = ahead(singles_at(call.scratch), step), width + 2 * step
    here, down = ahead(up, length), ahead(up, 2 * length)
    for k in range(image.channels):
        for y in range(out.height):
            for index in range(3):
                source, line = row_at(image, k, y + (index - 1) * step), ahead(up, index * length)
                for x in range(width):
                    line[x] = source[x]
                for x in range(step):
                    line[-1 - x] = source[0]
                    line[width + x] = source[width - 1]
            high, low = row_at(out, 3 * k, y), row_at(out, 3 * k + 1, y)
            for x in range(width):
                across, along = here[x - step] + here[x + step], up[x] + down[x]
                skew = (up[x - step] + down[x + step] - (up[x + step] + down[x - step])) * _F(0.5)
                spread = np.sqrt((across - along) * (across - along) + skew * skew)
                mean = across + along - _F(4) * here[x]
                high[x] = mean + spread
                low[x] = mean - spread
            slope = row_at(out, 3 * k + 2, y)
            for x in range(width):
                dx, dy = here[x + step] - here[x - step], down[x] - up[x]
                slope[x] = np.sqrt(dx * dx + dy * dy)


@inlined
def mix_slices(volume: View, z: int, change: int, apart: int, out: View) -> None:
    """What `blur`, `shrink` or `grow` does across the slices, as the `change` of level tells.

    The filter within the slice follows, to make slice `z` of the result.
    """
    first, weights = z - 2 * apart, (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
    if change > 0:
        first, weights = 2 * z - 1, (1 / 8, 3 / 8, 3 / 8, 1 / 8, 0.0)
    elif change < 0:
        first, apart, weights = z >> 1, 2 * (z & 1) - 1, (3 / 4, 1 / 4, 0.0, 0.0, 0.0)
    p, q, r, s, t = _F(weights[0]), _F(weights[1]), _F(weights[2]), _F(weights[3]), _F(weights[4])
    for k in range(volume.channels):
        for y in range(volume.height):
            a, b = _row(volume, k, first, y), _row(volume, k, first + apart, y)
            c, d = _row(volume, k, first + 2 * apart, y), _row(volume, k, first + 3 * apart, y)
            e, row = _row(volume, k, first + 4 * apart, y), row_at(out, k, y)
            for x in range(out.width):
                row[x] = p * a[x] + q * b[x] + r * c[x] + s * d[x] + t * e[x]


@inlined
def _row(volume: View, channel: int, z: int, y: int) -> Pointer:
    return row_in(volume, channel, min(max(z, 0), volume.depth - 1), y)
