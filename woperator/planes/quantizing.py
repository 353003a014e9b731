"""From a measure to the plane of signed bytes that tables compare."""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import kernel
from ..compiled.scalars import ahead, raw
from .filters import Rows, rows_of

_F = np.float32


class Plane(NamedTuple):
    """With ``x = (value - centre) * gain``, a byte is ``127 * x / (1 + |x|)``, rounded down.

    That is finest where the examples' values lie, and yet no value is out of its range.
    """

    step: int
    channel: int
    centre: float
    gain: float
    outside: float | None = None  # the value beyond the image; None to repeat or reflect the edge


def quantize(plane: Plane, values: np.ndarray, out: np.ndarray, margin: int, reflect: bool) -> None:
    """Fill `out`, which may be a view, with the plane and a `margin` round it."""
    height, width = values.shape
    out = out[: height + 2 * margin, : width + 2 * margin]
    inner = out[margin : margin + height, margin : margin + width]
    _quantize(rows_of(values), _F(plane.centre), _F(plane.gain), rows_of(inner))
    if plane.outside is not None:
        byte, value = np.empty((1, 1), np.int8), np.full((1, 1), plane.outside, _F)
        _quantize(rows_of(value), _F(plane.centre), _F(plane.gain), rows_of(byte))
        out[:margin] = out[margin + height :] = out[:, :margin] = out[:, margin + width :] = byte
        return
    for lines, length in ((out.T, width), (out, height)):
        if reflect:
            sources = margin + np.pad(np.arange(length), margin, "symmetric")
            lines[:margin] = lines[sources[:margin]]
            lines[margin + length :] = lines[sources[margin + length :]]
        else:
            lines[:margin], lines[margin + length :] = lines[margin], lines[margin + length - 1]


@kernel
def _quantize(values: Rows, centre: float, gain: float, out: Rows) -> None:
    first, height, stride = values
    width = len(first)
    for y in range(height):
        source, target = ahead(raw(first), y * stride), ahead(raw(out[0]), y * out[2])
        for x in range(width):
            scaled = (source[x] - centre) * gain
            target[x] = np.int32(_F(127) * scaled / (_F(1) + abs(scaled)) + _F(128)) - 128
