"""From a measure to the plane of signed bytes that tables compare."""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import inlined, kernel
from ..compiled.scalars import ahead, raw
from ..compiled.tiles import mirrored
from .filters import Rows, row_at, rows_of

_F = np.float32
_NO_VALUE = 128  # no byte


class Plane(NamedTuple):
    """With ``x = (value - centre) * gain``, a byte is ``127 * x / (1 + |x|)``, rounded down.

    That is finest where the examples' values lie, and yet no value is out of its range.
    """

    step: int
    channel: int
    centre: float
    gain: float
    outside: float | None = None  # the value beyond the image; None to repeat or reflect the edge


def quantize(plane: Plane, values: np.ndarray, out: np.ndarray, reflect: bool) -> None:
    """Fill `out` with the plane, and with as wide a margin on each side as it has room for."""
    outside = np.nan if plane.outside is None else float(plane.outside)
    _quantize(rows_of(values), float(plane.centre), float(plane.gain), outside, reflect, out)


@inlined
def _byte(value: _F, centre: _F, gain: _F) -> np.int32:
    scaled = (value - centre) * gain
    return np.int32(_F(127) * scaled / (_F(1) + abs(scaled)) + _F(128)) - 128


@kernel
def _quantize(
    values: Rows, centre: float, gain: float, outside: float, reflect: bool, out: np.ndarray
) -> None:
    depth, height, width = values[1], values[2], len(values[0])
    slices, rows, length = out.shape
    front, top, left = (slices - depth) >> 1, (rows - height) >> 1, (length - width) >> 1
    middle, slope = _F(centre), _F(gain)
    fixed = _NO_VALUE if np.isnan(outside) else _byte(_F(outside), middle, slope)
    for number in range(depth * height):
        z, y = divmod(number, height)
        source = row_at(values, z, y)
        target = ahead(raw(out), ((front + z) * rows + top + y) * length + left)
        for x in range(width):
            target[x] = _byte(source[x], middle, slope)
        if reflect and fixed == _NO_VALUE:
            for x in range(left):
                target[-1 - x] = target[mirrored(-1 - x, width, True)]
                target[width + x] = target[mirrored(width + x, width, True)]
        else:
            first = target[0] if fixed == _NO_VALUE else fixed
            last = target[width - 1] if fixed == _NO_VALUE else fixed
            for x in range(left):
                target[-1 - x], target[width + x] = first, last
    for z in range(slices):
        for y in range(rows):
            if front <= z < front + depth and top <= y < top + height:
                continue
            own = front + mirrored(z - front, depth, reflect)
            model = ahead(
                raw(out), (own * rows + top + mirrored(y - top, height, reflect)) * length
            )
            target = ahead(raw(out), (z * rows + y) * length)
            for x in range(length):
                target[x] = model[x] if fixed == _NO_VALUE else fixed
