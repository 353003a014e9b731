"""Reading a tile's image and labels along a rotated and scaled grid, at full size or at half.

A *grid* has the shape (4, 3). Its first row is the (z, y, x) position in the tile of the first
output pixel, and the others are the steps to the next slice, row and column of the output.
Kernels get it in fixed point, with `_FRACTION_BITS` bits after the point.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..image.classes import UNLABELLED
from ..kernels.jit import inlined, kernel
from ..kernels.scalars import Pointer, advance, data_pointer
from ..kernels.vectors import lane_numbers, load_as
from .example_tiles import PADDING

#: Resampled labels are soft: a wholly labelled pixel shares this many *votes* among the classes.
VOTES = 16

_FRACTION_BITS = 16
_ONE = 1 << _FRACTION_BITS
_PHASE_BITS = 5  # the top bits of a fraction, which choose the interpolation weights
_PHASES = 1 << _PHASE_BITS
_TAPS = 4  # pixels that are interpolated, along each axis


def _interpolation_weights() -> np.ndarray:
    """Return the weights of four neighbouring pixels, as float32 of shape (levels, phases, 4).

    At full size they are Catmull-Rom's. At half size they are 1 3 3 1 midway between two pixels, as
    when a model shrinks its input.
    """
    fraction = np.arange(_PHASES)[:, None] / _PHASES
    catmull_rom = [[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]
    full_size = (fraction ** np.arange(_TAPS)) @ catmull_rom / 2
    half_size = np.hstack([1 - fraction, 2 - fraction, 1 + fraction, fraction]) / 4
    return np.array([full_size, half_size], np.float32)


_WEIGHTS_BY_LEVEL = _interpolation_weights()


class _Position(NamedTuple):
    """A position in a tile, or a step between two, in fixed point."""

    z: int
    y: int
    x: int


class _OutputRow(NamedTuple):
    """Where in a tile the pixels of one output row lie."""

    start: _Position
    step: _Position
    length: int


class _StoredChannel(NamedTuple):
    """One channel of a tile's stored image."""

    pixels: Pointer  # uint16; at the first tap of the first pixel, which is in the padding
    slices: int
    padded_rows: int
    padded_columns: int
    offset: float  # the intensity of a stored 0
    scale: float  # the intensity of a stored step of 1


def resample(
    image: np.ndarray,
    scales: np.ndarray,
    grid: np.ndarray,
    *,
    level: int,
    outside: float | None,
    out: np.ndarray,
) -> None:
    """Fill `out`, float32 (channels, slices, rows, columns), with an image sampled on a `grid`.

    `image` and `scales` are a tile's padded uint16 image and its scales. `level` is 0 for full size
    or 1 for half. Beyond the image, pixels get the value `outside`, or if None that of the edge.
    """
    fill = np.float32(np.nan if outside is None else outside)
    _resample(image, scales, _in_fixed_point(grid), _WEIGHTS_BY_LEVEL[level], fill, out)


def count_votes(
    codes: np.ndarray, classes: np.ndarray, grid: np.ndarray, *, out: np.ndarray
) -> None:
    """Interpolate a tile's labels linearly on a `grid`, as each class's share of `VOTES`.

    `codes` are the tile's, and `classes` maps each code to its class or to `UNLABELLED`. `out` is
    uint8, (classes, slices, rows, columns), and must hold zeros.
    """
    _count_votes(codes, classes, _in_fixed_point(grid), out)


def _in_fixed_point(grid: np.ndarray) -> np.ndarray:
    """Return positions in pixels as int64, with `_FRACTION_BITS` bits after the point."""
    return np.rint(grid * _ONE).astype(np.int64)


@intrinsic
def _weighted_square(
    _: Any, pixels: Any, stride: Any, row_weights: Any, column_weights: Any
) -> Any:
    """Return the weighted sum of four by four uint16 pixels, as float32.

    `pixels` points to the first of them, and their rows lie `stride` pixels apart. `row_weights`
    and `column_weights` each point to four float32.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first_pixel, row_stride, row_pointer, column_pointer = args
        floats = ir.VectorType(ir.FloatType(), _TAPS)
        words = ir.VectorType(ir.IntType(16), _TAPS)
        index = ir.IntType(64)

        def shuffled(vector: Any, order: tuple[int, ...]) -> Any:
            return builder.shuffle_vector(vector, vector, lane_numbers(order))

        by_row = load_as(builder, row_pointer, index(0), floats)
        by_column = load_as(builder, column_pointer, index(0), floats)
        rows = []
        for y in range(_TAPS):
            row = load_as(builder, first_pixel, builder.mul(row_stride, index(y)), words)
            rows.append(builder.fmul(builder.uitofp(row, floats), shuffled(by_row, (y,) * _TAPS)))
        total = builder.fadd(builder.fadd(*rows[:2]), builder.fadd(*rows[2:]))
        total = builder.fmul(total, by_column)
        for order in ((2, 3, 0, 1), (1, 0, 3, 2)):  # these add up the four lanes
            total = builder.fadd(total, shuffled(total, order))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(pixels, types.int64, row_weights, column_weights), build


@inlined
def _output_row(grid: np.ndarray, z: int, y: int, length: int, shift: int) -> _OutputRow:
    """Return where row `y` of output slice `z` lies on a fixed-point `grid`.

    The row has `length` pixels. `shift` is added to each coordinate of its start.
    """
    start = _Position(
        grid[0, 0] + z * grid[1, 0] + y * grid[2, 0] + shift,
        grid[0, 1] + z * grid[1, 1] + y * grid[2, 1] + shift,
        grid[0, 2] + z * grid[1, 2] + y * grid[2, 2] + shift,
    )
    return _OutputRow(start, _Position(grid[3, 0], grid[3, 1], grid[3, 2]), length)


@inlined
def _weights_at(weights: np.ndarray, coordinate: int) -> Pointer:
    """Return a pointer to the row of `weights`, (phases, 4), for a fixed-point `coordinate`."""
    phase = (coordinate >> (_FRACTION_BITS - _PHASE_BITS)) & (_PHASES - 1)
    return advance(data_pointer(weights), _TAPS * phase)


@inlined
def _is_slanted(grid: np.ndarray) -> bool:
    """Return whether a fixed-point `grid` falls between slices, or its rows cross them.

    Kernels pass the answer on as a constant, which gives each case a loop compiled for it.
    """
    z_fractions = (grid[0, 0] | grid[1, 0] | grid[2, 0]) & (_ONE - 1)
    return z_fractions != 0 or grid[3, 0] != 0


@kernel
def _resample(
    image: np.ndarray,
    scales: np.ndarray,
    grid: np.ndarray,
    weights: np.ndarray,
    fill: float,
    out: np.ndarray,
) -> None:
    """Fill `out`, float32 (channels, slices, rows, columns), with `image` sampled on `grid`.

    `image` is uint16 with the same axes, and padded. `scales` has each channel's offset and scale.
    `grid` is in fixed point, and `weights` are for interpolation, (phases, 4). `fill` is the value
    beyond the image, or NaN to repeat the edge.
    """
    channels, depth, height, width = out.shape
    _, slices, padded_rows, padded_columns = image.shape
    first_tap = (PADDING - 1) * (padded_columns + 1)  # one row up and one column to the left
    for row_index in range(channels * depth * height):
        channel = row_index // (depth * height)
        pixels = advance(data_pointer(image), channel * image[0].size + first_tap)
        source = _StoredChannel(
            pixels, slices, padded_rows, padded_columns, scales[channel, 0], scales[channel, 1]
        )
        row = _output_row(grid, row_index // height % depth, row_index % height, width, shift=0)
        target = advance(data_pointer(out), row_index * width)
        if _is_slanted(grid):
            _resample_row(source, row, weights, fill, target, is_slanted=True)
        else:
            _resample_row(source, row, weights, fill, target, is_slanted=False)


@inlined
def _resample_row(
    source: _StoredChannel,
    row: _OutputRow,
    weights: np.ndarray,
    fill: float,
    out: Pointer,
    is_slanted: bool,
) -> None:
    """Write the intensities of `source` along `row` to `out`, by separable interpolation.

    `weights` has four for each phase. A position over half a pixel beyond the image gets `fill`,
    unless that is NaN. Slices are interpolated only if the grid `is_slanted`.
    """
    stride = source.padded_columns
    slice_size = source.padded_rows * stride
    last_z = (source.slices - 1) << _FRACTION_BITS
    last_y = (source.padded_rows - 2 * PADDING - 1) << _FRACTION_BITS
    last_x = (source.padded_columns - 2 * PADDING - 1) << _FRACTION_BITS
    has_fill = not np.isnan(fill)
    wanted_z, wanted_y, wanted_x = row.start
    for column in range(row.length):
        z = min(max(wanted_z, 0), last_z)
        y = min(max(wanted_y, 0), last_y)
        x = min(max(wanted_x, 0), last_x)
        row_weights = _weights_at(weights, y)
        column_weights = _weights_at(weights, x)
        corner = advance(source.pixels, (y >> _FRACTION_BITS) * stride + (x >> _FRACTION_BITS))
        if is_slanted:
            value = np.float32(0)
            for tap in range(_TAPS):
                tap_slice = min(max((z >> _FRACTION_BITS) + tap - 1, 0), source.slices - 1)
                square = advance(corner, tap_slice * slice_size)
                in_slice = _weighted_square(square, stride, row_weights, column_weights)
                value += _weights_at(weights, z)[tap] * in_slice
        else:
            square = advance(corner, (z >> _FRACTION_BITS) * slice_size)
            value = _weighted_square(square, stride, row_weights, column_weights)
        distance_outside = abs(z - wanted_z) + abs(y - wanted_y) + abs(x - wanted_x)
        is_outside = has_fill and 2 * distance_outside > _ONE
        out[column] = fill if is_outside else source.offset + source.scale * value
        if is_slanted:
            wanted_z += row.step.z
        wanted_y += row.step.y
        wanted_x += row.step.x


@kernel
def _count_votes(codes: np.ndarray, classes: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    """Add to `out`, uint8 (classes, slices, rows, columns), the labels' votes on `grid`.

    `codes` is uint8, (slices, rows, columns), and `classes` maps each code to its class or to
    `UNLABELLED`. `grid` is in fixed point. Positions are rounded to quarters of a pixel.
    """
    _, depth, height, width = out.shape
    class_stride = out[0].size
    for row_index in range(depth * height):
        row = _output_row(grid, row_index // height, row_index % height, width, shift=_ONE // 8)
        target = advance(data_pointer(out), row_index * width)
        if _is_slanted(grid):
            _count_row(codes, data_pointer(classes), row, target, class_stride, is_slanted=True)
        else:
            _count_row(codes, data_pointer(classes), row, target, class_stride, is_slanted=False)


@inlined
def _quarters(coordinate: int) -> int:
    """Return the whole quarters, from 0 to 3, in the fraction of a fixed-point `coordinate`."""
    return (coordinate >> (_FRACTION_BITS - 2)) & 3


@inlined
def _count_row(
    codes: np.ndarray,
    classes: Pointer,
    row: _OutputRow,
    out: Pointer,
    class_stride: int,
    is_slanted: bool,
) -> None:
    """Share out `VOTES` for each position of `row` among the classes of the pixels round it.

    `codes` is (slices, rows, columns), and `classes` maps each code to its class. `out` is the row
    of class 0, and those of further classes lie `class_stride` apart. The next slice has a say only
    if the grid `is_slanted`. Unlabelled pixels, and positions beyond the tile, cast no votes.
    """
    slices, rows, columns = codes.shape
    next_z, next_y, next_x = row.start
    for column in range(row.length):
        z = next_z >> _FRACTION_BITS
        y = next_y >> _FRACTION_BITS
        x = next_x >> _FRACTION_BITS
        z_quarters = _quarters(next_z)
        y_quarters = _quarters(next_y)
        x_quarters = _quarters(next_x)
        if is_slanted:
            next_z += row.step.z
        next_y += row.step.y
        next_x += row.step.x
        if not (0 <= z < slices and 0 <= y < rows and 0 <= x < columns):
            continue

        # The offsets of the next pixel along each axis. At the tile's end it is the pixel itself.
        behind = rows * columns if is_slanted and z + 1 < slices else 0
        below = columns if y + 1 < rows else 0
        right = 1 if x + 1 < columns else 0
        nearby = advance(data_pointer(codes), (z * rows + y) * columns + x)
        differing_bits = 0
        for corner in range(8 if is_slanted else 4):  # its bits are z, y and x
            offset = behind * (corner >> 2) + below * ((corner >> 1) & 1) + right * (corner & 1)
            differing_bits |= nearby[0] ^ nearby[offset]
        if not differing_bits:
            if classes[nearby[0]] != UNLABELLED:
                out[classes[nearby[0]] * class_stride + column] = VOTES
            continue

        for corner in range(4):
            offset = below * (corner >> 1) + right * (corner & 1)
            y_weight = y_quarters if corner >> 1 else 4 - y_quarters
            x_weight = x_quarters if corner & 1 else 4 - x_quarters
            votes = y_weight * x_weight
            far_votes = (votes * z_quarters + 2) >> 2  # those of the next slice, rounded
            near_class = classes[nearby[offset]]
            far_class = classes[nearby[offset + behind]]
            if near_class != UNLABELLED:
                out[near_class * class_stride + column] += votes - far_votes
            if far_class != UNLABELLED:
                out[far_class * class_stride + column] += far_votes
