"""Flat morphology, with a square or a line of radius `size`. Edge pixels are repeated outwards."""

import numpy as np

from ...kernels.jit import inlined
from ...kernels.scalars import ahead, singles_at
from .views import Call, call_at, row_at

_F = np.float32


def dilation(address: int) -> None:
    call = call_at(address)
    _filter(call, _F(1), 1, call.size, call.size, False)


def erosion(address: int) -> None:
    call = call_at(address)
    _filter(call, _F(-1), 1, call.size, call.size, False)


def closing(address: int) -> None:
    """Fills what is dark and narrower than the square. A dark rim is endless, and so stays."""
    call = call_at(address)
    _filter(call, _F(1), 2, call.size, call.size, False)


def line_closing(address: int) -> None:
    """Fills what is dark, unless it is as long as a line along the rows or along the columns."""
    call = call_at(address)
    for axis in range(2):
        _filter(call, _F(1), 2, call.size * (1 - axis), call.size * axis, axis == 1)


@inlined
def _filter(call: Call, sign: _F, rounds: int, down: int, along: int, lesser: bool) -> None:
    """The greatest in a box of two radii, or with a `sign` of -1 the least; then the reverse.

    The padded image is one long line, in which the length that is covered doubles with each pass.
    With `lesser`, the output is only ever lowered.
    """
    image, out, width = call.inputs, call.out, call.out.width
    top, left = rounds * down, rounds * along
    rows, stride = out.height + 2 * top, width + 2 * left
    for k in range(out.channels):
        own, other = singles_at(call.scratch), ahead(singles_at(call.scratch), rows * stride)
        for y in range(rows):
            source, line = row_at(image, k, y - top), ahead(own, y * stride + left)
            for x in range(width):
                line[x] = source[x]
            for x in range(left):
                line[-1 - x], line[width + x] = source[0], source[width - 1]
        length = rows * stride
        for turn in range(2 * rounds):
            side, unit = (2 * along + 1, 1) if turn & 1 else (2 * down + 1, stride)
            covered, factor = 1, sign if turn < 2 else -sign
            while covered < side:
                shift = min(covered, side - covered)
                beyond, length = ahead(own, shift * unit), length - shift * unit
                for at in range(length):
                    a, b = own[at], beyond[at]
                    other[at] = a if factor * a > factor * b else b
                own, other, covered = other, own, covered + shift
        for y in range(out.height):
            line, row = ahead(own, y * stride), row_at(out, k, y)
            before = row if lesser else line
            for x in range(width):
                row[x] = min(before[x], line[x])
