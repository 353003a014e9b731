"""Reading a piece along a turned and scaled grid, at full size or at half."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..image.classes import UNLABELLED
from ..kernels.jit import inlined, kernel
from ..kernels.scalars import Pointer, ahead, raw
from ..kernels.vectors import lane_numbers, load_as
from .example_tiles import PADDING

#: The votes of a wholly labelled pixel, which it shares out among the classes.
VOTES = 16
_BITS, _PHASE_BITS = 16, 5  # of a position's fraction; and those that choose the weights
_ONE = 1 << _BITS

_T = np.arange(1 << _PHASE_BITS)[:, None] / (1 << _PHASE_BITS)
#: By level, the weights of four pixels for each phase: Catmull-Rom's; and for half size those that
#: midway are 1 3 3 1, as when a model shrinks its input.
_WEIGHTS = np.array(
    [
        _T ** np.arange(4) @ [[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]] / 2,
        np.c_[1 - _T, 2 - _T, 1 + _T, _T] / 4,
    ],
    np.float32,
)


def resample(
    image: np.ndarray, scales: np.ndarray, grid: np.ndarray, level: int, outside: float | None,
    out: np.ndarray,
) -> None:  # fmt: skip
    """`grid` has the first pixel's (z, y, x), and then a step along each axis of `out`."""
    fill = np.float32(np.nan if outside is None else outside)
    _resample(image, scales, _fixed(grid), _WEIGHTS[level], fill, out)


def count_votes(codes: np.ndarray, classes: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    """Add to `out`, by class, the linear weights of the nearest labels."""
    _count_votes(codes, classes, _fixed(grid), out)


def _fixed(grid: np.ndarray) -> np.ndarray:
    return np.rint(grid * (1 << _BITS)).astype(np.int64)


@intrinsic
def _square(_: Any, pixels: Any, stride: Any, down: Any, along: Any) -> Any:
    """The sum of four by four pixels, with a weight for each row and each column."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats, words, index = ir.VectorType(ir.FloatType(), 4), ir.IntType(16), ir.IntType(64)

        def lanes(vector: Any, *order: int) -> Any:
            return builder.shuffle_vector(vector, vector, lane_numbers(order))

        by_row, by_column = (load_as(builder, own, index(0), floats) for own in args[2:])
        rows = []
        for y in range(4):
            row = load_as(builder, args[0], builder.mul(args[1], index(y)), ir.VectorType(words, 4))
            rows.append(builder.fmul(builder.uitofp(row, floats), lanes(by_row, y, y, y, y)))
        total = builder.fadd(builder.fadd(*rows[:2]), builder.fadd(*rows[2:]))
        total = builder.fmul(total, by_column)
        for order in ((2, 3, 0, 1), (1, 0, 3, 2)):
            total = builder.fadd(total, lanes(total, *order))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(pixels, types.int64, down, along), build


@inlined
def _start_of_row(grid: np.ndarray, z: int, y: int, offset: int) -> tuple[int, int, int]:
    return (
        grid[0, 0] + z * grid[1, 0] + y * grid[2, 0] + offset,
        grid[0, 1] + z * grid[1, 1] + y * grid[2, 1] + offset,
        grid[0, 2] + z * grid[1, 2] + y * grid[2, 2] + offset,
    )


@inlined
def _weights_at(weights: np.ndarray, position: int) -> Pointer:
    return ahead(raw(weights), 4 * (position >> _BITS - _PHASE_BITS & (1 << _PHASE_BITS) - 1))


@inlined
def _is_slanted(grid: np.ndarray) -> bool:
    """Whether the grid leaves the slices. Kernels have a quicker copy of their loop for if not."""
    return (grid[0, 0] | grid[1, 0] | grid[2, 0]) & _ONE - 1 != 0 or grid[3, 0] != 0


@kernel
def _resample(
    image: np.ndarray, scales: np.ndarray, grid: np.ndarray, weights: np.ndarray, fill: float,
    out: np.ndarray,
) -> None:  # fmt: skip
    channels, depth, height, width = out.shape
    for number in range(channels * depth * height):
        channel, target = number // (depth * height), ahead(raw(out), number * width)
        first = ahead(raw(image), channel * image[0].size + (PADDING - 1) * (image.shape[3] + 1))
        source = first, image.shape[1:], scales[channel, 0], scales[channel, 1], fill
        line = _start_of_row(grid, number // height % depth, number % height, 0), grid[3], width
        if _is_slanted(grid):
            _resample_row(source, line, weights, True, target)
        else:
            _resample_row(source, line, weights, False, target)


@inlined
def _resample_row(source: Any, line: Any, weights: np.ndarray, slanted: bool, out: Pointer) -> None:
    first, (stored, rows, stride), low, step, fill = source
    (at_z, at_y, at_x), (step_z, step_y, step_x), width = line
    last_y, last_x = rows - 2 * PADDING - 1 << _BITS, stride - 2 * PADDING - 1 << _BITS
    area, is_filled = rows * stride, not np.isnan(fill)
    for column in range(width):
        z = min(max(at_z, 0), stored - 1 << _BITS)
        y, x = min(max(at_y, 0), last_y), min(max(at_x, 0), last_x)
        down, along = _weights_at(weights, y), _weights_at(weights, x)
        corner = ahead(first, (y >> _BITS) * stride + (x >> _BITS))
        if slanted:
            value = np.float32(0)
            for tap in range(4):
                own = ahead(corner, min(max((z >> _BITS) + tap - 1, 0), stored - 1) * area)
                value += _weights_at(weights, z)[tap] * _square(own, stride, down, along)
        else:
            value = _square(ahead(corner, (z >> _BITS) * area), stride, down, along)
        is_beyond = is_filled and 2 * (abs(z - at_z) + abs(y - at_y) + abs(x - at_x)) > _ONE
        out[column] = fill if is_beyond else low + step * value
        at_z, at_y, at_x = at_z + step_z * slanted, at_y + step_y, at_x + step_x


@kernel
def _count_votes(codes: np.ndarray, classes: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    """Positions are rounded to quarters of a pixel."""
    _, depth, height, width = out.shape
    for number in range(depth * height):
        line = _start_of_row(grid, number // height, number % height, _ONE // 8), grid[3], width
        target = ahead(raw(out), number * width), out[0].size
        if _is_slanted(grid):
            _count_row(codes, raw(classes), line, True, target)
        else:
            _count_row(codes, raw(classes), line, False, target)


@inlined
def _count_row(codes: np.ndarray, classes: Pointer, line: Any, slanted: bool, out: Any) -> None:
    (at_z, at_y, at_x), (step_z, step_y, step_x), width = line
    (stored, rows, stride), (target, size) = codes.shape, out
    for column in range(width):
        z, y, x = at_z >> _BITS, at_y >> _BITS, at_x >> _BITS
        deep, down, along = at_z >> _BITS - 2 & 3, at_y >> _BITS - 2 & 3, at_x >> _BITS - 2 & 3
        at_z, at_y, at_x = at_z + step_z * slanted, at_y + step_y, at_x + step_x
        if not (0 <= z < stored and 0 <= y < rows and 0 <= x < stride):
            continue
        behind = rows * stride * (slanted and z + 1 < stored)
        below, right = stride * (y + 1 < rows), np.int64(x + 1 < stride)
        own, changes = ahead(raw(codes), (z * rows + y) * stride + x), 0
        for corner in range(8 if slanted else 4):
            place = behind * (corner >> 2) + below * (corner >> 1 & 1) + right * (corner & 1)
            changes |= own[0] ^ own[place]
        if not changes:
            if classes[own[0]] != UNLABELLED:
                target[classes[own[0]] * size + column] = VOTES
            continue
        for corner in range(4):
            place = below * (corner >> 1) + right * (corner & 1)
            votes = (down if corner >> 1 else 4 - down) * (along if corner & 1 else 4 - along)
            far = votes * deep + 2 >> 2
            for code, part in (own[place], votes - far), (own[place + behind], far):
                if classes[code] != UNLABELLED:
                    target[classes[code] * size + column] += part
