"""From a measure to the plane of signed bytes that tables compare."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, ahead, raw
from ...kernels.shuffles import call
from ...kernels.tiles import mirrored
from ...kernels.vectors import lane_numbers, load_as
from .views import View, fields_of, row_in, view_at

_F = np.float32
_NO_VALUE = 128  # no byte
_AT_ONCE = 8  # pixels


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
    """Fill `out` with a step's plane, and with as wide a margin on each side as it has room for."""
    view, margins = np.array(fields_of(values)), np.subtract(out.shape, values.shape[1:]) // 2
    _quantize(view.ctypes.data, plane.channel, scale_of(plane), *margins[:2], reflect, out)


def scale_of(plane: Plane) -> np.ndarray:
    outside = np.nan if plane.outside is None else plane.outside
    return np.array([plane.centre, plane.gain, outside], _F)


@inlined
def _byte(value: _F, centre: _F, gain: _F) -> np.int32:
    scaled = (value - centre) * gain
    return np.int32(_F(127) * scaled / (_F(1) + abs(scaled)) + _F(128)) - 128


@intrinsic
def _put_bytes(_: Any, values: Any, centre: Any, gain: Any, out: Any) -> Any:
    """`_byte` of the next few values. LLVM's own vector code would leave out short rows."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds = ir.FloatType(), ir.IntType(32), ir.IntType(8)
        floats, words, bytes_ = (ir.VectorType(kind, _AT_ONCE) for kind in kinds)
        zero, everywhere = ir.IntType(32)(0), lane_numbers([0] * _AT_ONCE)
        firsts = (builder.insert_element(floats(None), own, zero) for own in args[1:3])
        centres, gains = (builder.shuffle_vector(own, own, everywhere) for own in firsts)
        scaled = builder.fmul(builder.fsub(load_as(builder, args[0], zero, floats), centres), gains)
        size = builder.fadd(floats(1), call(builder, f"llvm.fabs.v{_AT_ONCE}f32", scaled))
        shifted = builder.fadd(builder.fdiv(builder.fmul(floats(127), scaled), size), floats(128))
        found = builder.sub(builder.trunc(builder.fptosi(shifted, words), bytes_), bytes_(128))
        builder.store(found, builder.bitcast(args[3], bytes_.as_pointer()), align=1)

    return types.void(values, types.float32, types.float32, out), build


@kernel
def _quantize(
    view: int, channel: int, scale: np.ndarray, front: int, rim: int, reflect: bool, out: np.ndarray
) -> None:
    fill_plane(view_at(view), channel, raw(scale), front, rim, reflect, raw(out))


@inlined
def fill_plane(
    values: View, channel: int, scale: Pointer, front: int, rim: int, reflect: bool, out: Pointer
) -> None:
    """With margins of `front` slices, and of `rim` pixels round each slice."""
    depth, height, width, centre, gain = (
        values.depth,
        values.height,
        values.width,
        scale[0],
        scale[1],
    )
    rows, length = height + 2 * rim, width + 2 * rim
    fixed = _NO_VALUE if np.isnan(scale[2]) else _byte(scale[2], centre, gain)
    for z in range(depth):
        for y in range(height):
            source = row_in(values, channel, z, y)
            target = ahead(out, ((front + z) * rows + rim + y) * length + rim)
            if width >= _AT_ONCE:
                for x in range(0, width, _AT_ONCE):
                    at = min(x, width - _AT_ONCE)
                    _put_bytes(ahead(source, at), centre, gain, ahead(target, at))
            else:
                for x in range(width):
                    target[x] = _byte(source[x], centre, gain)
            if reflect and fixed == _NO_VALUE:
                for x in range(rim):
                    target[-1 - x] = target[mirrored(-1 - x, width, True)]
                    target[width + x] = target[mirrored(width + x, width, True)]
            else:
                first = target[0] if fixed == _NO_VALUE else fixed
                last = target[width - 1] if fixed == _NO_VALUE else fixed
                for x in range(rim):
                    target[-1 - x], target[width + x] = first, last
    for z in range(depth + 2 * front):
        for y in range(rows):
            if front <= z < front + depth and rim <= y < rim + height:
                continue
            own = front + mirrored(z - front, depth, reflect)
            model = ahead(out, (own * rows + rim + mirrored(y - rim, height, reflect)) * length)
            target = ahead(out, (z * rows + y) * length)
            for x in range(length):
                target[x] = model[x] if fixed == _NO_VALUE else fixed
