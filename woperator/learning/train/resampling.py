"""Reading a piece along a turned and scaled grid, at full size or at half."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...compiled.jit import kernel
from ...compiled.scalars import ahead, raw
from ...compiled.vectors import lane_numbers, load_as
from ...pixels.classes import UNLABELLED
from .pieces import PADDING

#: The votes of a wholly labelled pixel, which it shares out among the classes.
VOTES = 16
_BITS, _PHASE_BITS = 16, 5  # of a position's fraction; and those that choose the weights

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
    image: np.ndarray, scales: np.ndarray, slices: np.ndarray, grid: np.ndarray, level: int,
    outside: float | None, out: np.ndarray,
) -> None:  # fmt: skip
    """`grid` has the first pixel's (y, x), and the steps down a column and along a row of `out`."""
    fixed = np.rint(grid * (1 << _BITS)).astype(np.int64)
    fill = np.float32(np.nan if outside is None else outside)
    _resample(image, scales, slices, fixed, _WEIGHTS[level], fill, out)


def count_votes(
    codes: np.ndarray, classes: np.ndarray, slices: np.ndarray, grid: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, by class, the bilinear weights of the four nearest labels."""
    _count_votes(codes, classes, slices, np.rint(grid * (1 << _BITS)).astype(np.int64), out)


@intrinsic
def _weighted_square(_: Any, pixels: Any, stride: Any, down: Any, along: Any) -> Any:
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


@kernel
def _resample(
    image: np.ndarray, scales: np.ndarray, slices: np.ndarray, grid: np.ndarray,
    weights: np.ndarray, fill: float, out: np.ndarray,
) -> None:  # fmt: skip
    channels, depth, height, width = out.shape
    _, stored, rows, stride = image.shape
    last_y, last_x = rows - 2 * PADDING - 1 << _BITS, stride - 2 * PADDING - 1 << _BITS
    half, phases, is_filled = 1 << _BITS - 1, (1 << _PHASE_BITS) - 1, not np.isnan(fill)
    step_y, step_x = grid[2, 0], grid[2, 1]
    for number in range(channels * depth * height):
        channel, z, row = number // (depth * height), number // height % depth, number % height
        low, step, own = scales[channel, 0], scales[channel, 1], min(max(slices[z], 0), stored - 1)
        first = ahead(
            raw(image), ((channel * stored + own) * rows + PADDING - 1) * stride + PADDING - 1
        )
        target = ahead(raw(out), number * width)
        at_y, at_x = grid[0, 0] + row * grid[1, 0], grid[0, 1] + row * grid[1, 1]
        for column in range(width):
            y, x = min(max(at_y, 0), last_y), min(max(at_x, 0), last_x)
            down = ahead(raw(weights), 4 * (y >> _BITS - _PHASE_BITS & phases))
            along = ahead(raw(weights), 4 * (x >> _BITS - _PHASE_BITS & phases))
            corner = ahead(first, (y >> _BITS) * stride + (x >> _BITS))
            value = low + step * _weighted_square(corner, stride, down, along)
            is_beyond = is_filled and (abs(y - at_y) + abs(x - at_x) > half or own != slices[z])
            target[column] = fill if is_beyond else value
            at_y, at_x = at_y + step_y, at_x + step_x


@kernel
def _count_votes(
    codes: np.ndarray, classes: np.ndarray, slices: np.ndarray, grid: np.ndarray, out: np.ndarray
) -> None:
    _, depth, height, width = out.shape
    stored, rows, stride = codes.shape
    size, eighth, step_y, step_x = depth * height * width, 1 << _BITS - 3, grid[2, 0], grid[2, 1]
    for number in range(depth * height):
        z, row = divmod(number, height)
        if not 0 <= slices[z] < stored:
            continue
        first, target = (
            ahead(raw(codes), slices[z] * rows * stride),
            ahead(raw(out), number * width),
        )
        at_y, at_x = grid[0, 0] + row * grid[1, 0] + eighth, grid[0, 1] + row * grid[1, 1] + eighth
        for column in range(width):
            y, x, down, along = (
                at_y >> _BITS,
                at_x >> _BITS,
                at_y >> _BITS - 2 & 3,
                at_x >> _BITS - 2 & 3,
            )
            at_y, at_x = at_y + step_y, at_x + step_x
            if not (0 <= y < rows and 0 <= x < stride):
                continue
            below, right = stride * (y + 1 < rows), np.int64(x + 1 < stride)
            own = ahead(first, y * stride + x)
            code, table = own[0], raw(classes)
            is_mixed = (code ^ own[right]) | (code ^ own[below]) | (code ^ own[below + right])
            if not is_mixed:
                if table[code] != UNLABELLED:
                    target[table[code] * size + column] = VOTES
                continue
            for corner in range(4):
                label = table[own[below * (corner >> 1) + right * (corner & 1)]]
                votes = (down if corner >> 1 else 4 - down) * (along if corner & 1 else 4 - along)
                if label != UNLABELLED:
                    target[label * size + column] += votes
