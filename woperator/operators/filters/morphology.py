"""Flat grey-level morphology, with a square or a line. Edge pixels are repeated outwards.

Each operation takes the `address` of an `OperationCall`, and filters one slice of every channel
from ``call.inputs`` into ``call.out``. ``call.size`` is the radius of the square or the line.
"""

from numpy import float32

from ...kernels.jit import inlined
from ...kernels.scalars import advance, float32_at
from .views import OperationCall, call_at, row_at


def dilation(address: int) -> None:
    """Write the maximum over the square of radius ``call.size`` round each pixel."""
    call = call_at(address)
    _box_extremum(
        call, sign=float32(1), rounds=1, radius_y=call.size, radius_x=call.size, only_lower=False
    )


def erosion(address: int) -> None:
    """Write the minimum over the square of radius ``call.size`` round each pixel."""
    call = call_at(address)
    _box_extremum(
        call, sign=float32(-1), rounds=1, radius_y=call.size, radius_x=call.size, only_lower=False
    )


def closing(address: int) -> None:
    """Write the closing by a square of radius ``call.size``, which fills narrower dark shapes.

    What is dark at the image's edge goes on outwards without end, and so stays.
    """
    call = call_at(address)
    _box_extremum(
        call, sign=float32(1), rounds=2, radius_y=call.size, radius_x=call.size, only_lower=False
    )


def line_closing(address: int) -> None:
    """Write the lesser of the closings by a vertical and a horizontal line of radius ``call.size``.

    That fills what is dark, unless it is as long as the line along the rows or along the columns.
    """
    call = call_at(address)
    for axis in range(2):
        is_horizontal = axis == 1
        _box_extremum(
            call,
            sign=float32(1),
            rounds=2,
            radius_y=0 if is_horizontal else call.size,
            radius_x=call.size if is_horizontal else 0,
            only_lower=is_horizontal,
        )


@inlined
def _box_extremum(
    call: OperationCall, sign: float32, rounds: int, radius_y: int, radius_x: int, only_lower: bool
) -> None:
    """Dilate or erode ``call.inputs`` by a box into ``call.out``, and perhaps then do the reverse.

    The padded image is taken as one long line. Each pass over it combines every value with three
    further on. So a value covers four times the length, until that is the side of the box.

    Parameters
    ----------
    call
        The input, the output, and scratch memory for two padded slices.
    sign
        1 to start with the maximum, or -1 to start with the minimum.
    rounds
        1 for just that, or 2 to follow it with the opposite extremum, as a closing does.
    radius_y, radius_x
        The radii of the box, in pixels.
    only_lower
        Whether to keep the value that the output already has, where that is lower.
    """
    image = call.inputs
    out = call.out
    width = call.out.width
    pad_y = rounds * radius_y
    pad_x = rounds * radius_x
    padded_height = out.height + 2 * pad_y
    padded_width = width + 2 * pad_x
    for channel in range(out.channels):
        current = float32_at(call.scratch)
        spare = advance(float32_at(call.scratch), padded_height * padded_width)

        for y in range(padded_height):
            source = row_at(image, channel, y - pad_y)
            line = advance(current, y * padded_width + pad_x)
            for x in range(width):
                line[x] = source[x]
            for x in range(pad_x):
                left_edge = source[0]
                right_edge = source[width - 1]
                line[-1 - x] = left_edge
                line[width + x] = right_edge

        # A round is a sweep down the columns and then one along the rows. Each leaves its result
        # at the start of the box, so that in the end the image starts at the first value.
        length = padded_height * padded_width
        for sweep in range(2 * rounds):
            if sweep & 1:
                side = 2 * radius_x + 1
                stride = 1
            else:
                side = 2 * radius_y + 1
                stride = padded_width
            sweep_sign = sign if sweep < 2 else -sign
            covered = 1
            while covered < side:
                last_shift = min(3 * covered, side - covered)
                second = advance(current, min(covered, last_shift) * stride)
                third = advance(current, min(2 * covered, last_shift) * stride)
                fourth = advance(current, last_shift * stride)
                length -= last_shift * stride
                for index in range(length):
                    near = max(sweep_sign * current[index], sweep_sign * second[index])
                    far = max(sweep_sign * third[index], sweep_sign * fourth[index])
                    spare[index] = sweep_sign * max(near, far)
                current, spare = spare, current
                covered += last_shift

        for y in range(out.height):
            line = advance(current, y * padded_width)
            out_row = row_at(out, channel, y)
            ceiling = out_row if only_lower else line
            for x in range(width):
                out_row[x] = min(ceiling[x], line[x])
