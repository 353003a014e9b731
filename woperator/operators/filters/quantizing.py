"""Quantizing a channel of float32 values to a *plane*: the signed bytes that tables compare."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy import float32

from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, advance, data_pointer
from ...kernels.tiles import border_index
from ...kernels.vectors import call_llvm, lane_numbers, load_as
from .views import View, row_in, view_at, view_fields

#: The length of the array that `parameters_of` returns.
PARAMETERS_PER_PLANE = 3
_CENTRE, _GAIN, _OUTSIDE = range(PARAMETERS_PER_PLANE)

_NOT_A_BYTE = 128  # beyond the range of int8
_VECTOR_PIXELS = 32  # quantized at once


class Plane(NamedTuple):
    """Which channel of which step a plane is made from, and how its values become bytes.

    With ``x = (value - centre) * gain``, the byte is ``127 * x / (1 + |x|)``, rounded down. That is
    finest where the examples' values lie, and yet no value is out of its range.
    """

    step: int
    channel: int
    centre: float
    gain: float
    outside: float | None = None  # the value beyond the image; None to repeat or reflect the edge


def quantize(plane: Plane, values: np.ndarray, out: np.ndarray, reflect: bool) -> None:
    """Fill `out` with the bytes of `plane`, and with as wide a margin as it has room for.

    `values` is the array of the plane's step: float32 (channels, slices, rows, columns). `out` is
    contiguous int8 (slices, rows, columns), with equal margins for the rows and the columns. Unless
    the plane has a value for the outside, the margins `reflect` the image or repeat its edge.
    """
    view = np.array(view_fields(values))
    slice_margin, margin, _ = np.subtract(out.shape, values.shape[1:]) // 2
    parameters = parameters_of(plane)
    _quantize(view.ctypes.data, plane.channel, parameters, slice_margin, margin, reflect, out)


def parameters_of(plane: Plane) -> np.ndarray:
    """Return a plane's centre, gain and outside value as float32, with NaN for no such value."""
    outside = np.nan if plane.outside is None else plane.outside
    return np.array([plane.centre, plane.gain, outside], float32)


@inlined
def _quantize_value(value: float32, centre: float32, gain: float32) -> np.int32:
    """Return ``127 * x / (1 + |x|)``, rounded down, where ``x = (value - centre) * gain``."""
    scaled = (value - centre) * gain
    squashed = float32(127) * scaled / (float32(1) + abs(scaled))
    # The conversion rounds towards zero, which is down once the number is made positive.
    return np.int32(squashed + float32(128)) - 128


@intrinsic
def _quantize_vector(_: Any, values: Any, centre: Any, gain: Any, out: Any) -> Any:
    """Quantize the 32 float32 that `values` points to into 32 bytes at `out`, in SIMD vectors.

    The result is exactly that of `_quantize_value`. The vector code that LLVM would make from a
    loop over that function would leave out short rows.
    """
    floats = ir.VectorType(ir.FloatType(), _VECTOR_PIXELS)
    int32s = ir.VectorType(ir.IntType(32), _VECTOR_PIXELS)
    int8s = ir.VectorType(ir.IntType(8), _VECTOR_PIXELS)
    zero = ir.IntType(32)(0)

    def broadcast(builder: Any, number: Any) -> Any:
        """Emit a vector with a float32 `number` in every lane."""
        first_lane = builder.insert_element(floats(None), number, zero)
        return builder.shuffle_vector(first_lane, first_lane, lane_numbers([0] * _VECTOR_PIXELS))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        """Emit the operations of `_quantize_value`, in its order."""
        source, centre_value, gain_value, target = args
        centres = broadcast(builder, centre_value)
        gains = broadcast(builder, gain_value)
        centred = builder.fsub(load_as(builder, source, zero, floats), centres)
        scaled = builder.fmul(centred, gains)
        magnitude = call_llvm(builder, f"llvm.fabs.v{_VECTOR_PIXELS}f32", scaled)
        divisor = builder.fadd(floats(1), magnitude)
        squashed = builder.fdiv(builder.fmul(floats(127), scaled), divisor)
        rounded = builder.fptosi(builder.fadd(squashed, floats(128)), int32s)
        signed = builder.sub(rounded, int32s(128))
        # It is in range already. But told so, LLVM narrows it with the instructions that saturate.
        at_least = call_llvm(builder, f"llvm.smax.v{_VECTOR_PIXELS}i32", signed, int32s(-128))
        in_range = call_llvm(builder, f"llvm.smin.v{_VECTOR_PIXELS}i32", at_least, int32s(127))
        quantized = builder.trunc(in_range, int8s)
        builder.store(quantized, builder.bitcast(target, int8s.as_pointer()), align=1)

    return types.void(values, types.float32, types.float32, out), emit


@kernel
def _quantize(
    view_address: int,
    channel: int,
    parameters: np.ndarray,
    slice_margin: int,
    margin: int,
    reflect: bool,
    out: np.ndarray,
) -> None:
    """Let Python call `fill_plane`, with a `View` by its address and with arrays for pointers."""
    values = view_at(view_address)
    fill_plane(
        values, channel, data_pointer(parameters), slice_margin, margin, reflect, data_pointer(out)
    )


@inlined
def fill_plane(
    values: View,
    channel: int,
    parameters: Pointer,
    slice_margin: int,
    margin: int,
    reflect: bool,
    out: Pointer,
) -> None:
    """Quantize one channel of `values` to signed bytes in `out`, and fill the margins round it.

    Parameters
    ----------
    values, channel
        The array of the plane's step, and the index of the channel.
    parameters
        The plane's centre, gain and outside value, as `parameters_of` gives them.
    slice_margin
        How many slices `out` has before the first slice, and after the last.
    margin
        How many pixels `out` has on each side of a slice.
    reflect
        Whether the margins reflect the image, or else repeat its edge. If the plane has an outside
        value, they hold its byte instead.
    out
        Contiguous int8 of (slices, rows, columns), margins included.
    """
    depth = values.depth
    height = values.height
    width = values.width
    centre = parameters[_CENTRE]
    gain = parameters[_GAIN]
    padded_height = height + 2 * margin
    padded_width = width + 2 * margin
    outside = parameters[_OUTSIDE]
    outside_byte = _NOT_A_BYTE if np.isnan(outside) else _quantize_value(outside, centre, gain)
    copies_image = outside_byte == _NOT_A_BYTE

    # The image's rows, each with its left and right margin.
    for z in range(depth):
        for y in range(height):
            source = row_in(values, channel, z, y)
            out_row = (slice_margin + z) * padded_height + margin + y
            target = advance(out, out_row * padded_width + margin)
            if width >= _VECTOR_PIXELS:
                for x in range(0, width, _VECTOR_PIXELS):
                    start = min(x, width - _VECTOR_PIXELS)  # the last overlaps the one before
                    _quantize_vector(advance(source, start), centre, gain, advance(target, start))
            else:
                for x in range(width):
                    target[x] = _quantize_value(source[x], centre, gain)
            if reflect and copies_image:
                for x in range(margin):
                    target[-1 - x] = target[border_index(-1 - x, width, reflect=True)]
                    target[width + x] = target[border_index(width + x, width, reflect=True)]
            else:
                left_byte = target[0] if copies_image else outside_byte
                right_byte = target[width - 1] if copies_image else outside_byte
                for x in range(margin):
                    target[-1 - x] = left_byte
                    target[width + x] = right_byte

    # The rows that lie wholly in the margins.
    for z in range(depth + 2 * slice_margin):
        for y in range(padded_height):
            if slice_margin <= z < slice_margin + depth and margin <= y < margin + height:
                continue
            copied_z = slice_margin + border_index(z - slice_margin, depth, reflect)
            copied_y = margin + border_index(y - margin, height, reflect)
            copied = advance(out, (copied_z * padded_height + copied_y) * padded_width)
            target = advance(out, (z * padded_height + y) * padded_width)
            for x in range(padded_width):
                target[x] = copied[x] if copies_image else outside_byte
