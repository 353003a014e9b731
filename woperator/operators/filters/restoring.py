"""The filters that only restoration uses: a learned linear one, a median, and non-local means.

Each operation takes the `address` of an `OperationCall`, and fills one slice of ``call.out``. As in
`neighbourhood`, every pixel is computed by the same operations in a fixed order.
"""

from numpy import float32

from ...kernels.jit import inlined
from ...kernels.records import record_at
from ...kernels.scalars import Pointer, advance, float32_at
from .views import View, call_at, row_at


def add_filtered(address: int) -> None:
    """Write the first input plus the second, filtered by the weights ``call.numbers``.

    The weights are by output channel, input channel, row and column of a square of radius
    ``call.size``. Edge pixels are repeated outwards.
    """
    call = call_at(address)
    image = record_at(call.inputs, 1)
    radius = call.size
    side = 2 * radius + 1
    width = call.out.width
    line = float32_at(call.scratch)
    for channel in range(call.out.channels):
        for y in range(call.out.height):
            before = row_at(call.inputs, channel, y)
            out_row = row_at(call.out, channel, y)
            for x in range(width):
                out_row[x] = before[x]
            for source in range(image.channels):
                weights = advance(call.numbers, (channel * image.channels + source) * side * side)
                for dy in range(side):
                    _copy_padded(row_at(image, source, y + dy - radius), width, radius, line)
                    for dx in range(side):
                        weight = weights[dy * side + dx]
                        taps = advance(line, dx)
                        for x in range(width):
                            out_row[x] += weight * taps[x]


@inlined
def _copy_padded(row: Pointer, width: int, padding: int, out: Pointer) -> None:
    """Copy a `row` of `width` pixels to `out`, with its ends repeated `padding` times."""
    inner = advance(out, padding)
    for x in range(width):
        inner[x] = row[x]
    for x in range(padding):
        out[x] = row[0]
        inner[width + x] = row[width - 1]


def median(address: int) -> None:
    """Write the median of each 3 by 3 pixels. Edge pixels are repeated outwards.

    Each column of three is sorted. The median of all nine is then that of the greatest of the
    least, the median of the middle ones, and the least of the greatest.
    """
    call = call_at(address)
    width = call.out.width
    least = advance(float32_at(call.scratch), 1)
    middle = advance(least, width + 2)
    greatest = advance(middle, width + 2)
    for channel in range(call.out.channels):
        for y in range(call.out.height):
            above = row_at(call.inputs, channel, y - 1)
            centre = row_at(call.inputs, channel, y)
            below = row_at(call.inputs, channel, y + 1)
            for x in range(width):
                least[x] = min(above[x], centre[x], below[x])
            for x in range(width):
                middle[x] = _median_of(above[x], centre[x], below[x])
            for x in range(width):
                greatest[x] = max(above[x], centre[x], below[x])
            for line in (least, middle, greatest):
                line[-1] = line[0]
                line[width] = line[width - 1]
            out_row = row_at(call.out, channel, y)
            for x in range(width):
                out_row[x] = _median_of(
                    max(least[x - 1], least[x], least[x + 1]),
                    _median_of(middle[x - 1], middle[x], middle[x + 1]),
                    min(greatest[x - 1], greatest[x], greatest[x + 1]),
                )


@inlined
def _median_of(first: float32, second: float32, third: float32) -> float32:
    return max(min(first, second), min(max(first, second), third))


def nonlocal_mean(address: int) -> None:
    """Average the first input over the square of radius ``call.size``, where a guide looks alike.

    These are the non-local means of Buades, Coll and Morel. The guide is the first channel of the
    second input. If its 3 by 3 patches round two pixels differ by a sum of squares ``d``, the one
    counts for the other with the weight ``1 / (1 + d * call.numbers[0])**2``. Pixels beyond the
    image do not count.
    """
    call = call_at(address)
    image = call.inputs
    guide = record_at(call.inputs, 1)
    out = call.out
    radius = call.size
    width = call.out.width
    total_weights = float32_at(call.scratch)
    weights = advance(total_weights, width)
    distances = advance(weights, width + 1)
    for y in range(out.height):
        for x in range(width):
            total_weights[x] = 0
        for channel in range(out.channels):
            out_row = row_at(out, channel, y)
            for x in range(width):
                out_row[x] = 0

        for other_y in range(max(y - radius, 0), min(y + radius + 1, out.height)):
            for dx in range(-min(radius, width - 1), min(radius, width - 1) + 1):
                first = max(-dx, 0)  # the first pixel that has a neighbour so far away
                count = width - abs(dx)
                _column_distances(guide, y, first, other_y, first + dx, count, distances)
                _weigh_patches(distances, count, call.numbers[0], weights)
                totals = advance(total_weights, first)
                for x in range(count):
                    totals[x] += weights[x]
                for channel in range(out.channels):
                    sums = advance(row_at(out, channel, y), first)
                    others = advance(row_at(image, channel, other_y), first + dx)
                    for x in range(count):
                        sums[x] += weights[x] * others[x]

        for channel in range(out.channels):
            out_row = row_at(out, channel, y)
            for x in range(width):
                out_row[x] /= total_weights[x]


@inlined
def _column_distances(
    guide: View, y: int, x: int, other_y: int, other_x: int, count: int, out: Pointer
) -> None:
    """Write the squared distances between `count` columns of three pixels, and as many others.

    The first column is centred on (`y`, `x`), and the first other one on (`other_y`, `other_x`).
    """
    channel = 0
    above = advance(row_at(guide, channel, y - 1), x)
    centre = advance(row_at(guide, channel, y), x)
    below = advance(row_at(guide, channel, y + 1), x)
    other_above = advance(row_at(guide, channel, other_y - 1), other_x)
    other_centre = advance(row_at(guide, channel, other_y), other_x)
    other_below = advance(row_at(guide, channel, other_y + 1), other_x)
    for i in range(count):
        upper = above[i] - other_above[i]
        middle = centre[i] - other_centre[i]
        lower = below[i] - other_below[i]
        out[i] = upper * upper + middle * middle + lower * lower


@inlined
def _weigh_patches(distances: Pointer, count: int, gain: float32, weights: Pointer) -> None:
    """Write a weight for each patch of three columns. `distances` has room beyond both ends."""
    distances[-1] = distances[0]
    distances[count] = distances[count - 1]
    for i in range(count):
        root = float32(1) + (distances[i - 1] + distances[i] + distances[i + 1]) * gain
        weights[i] = float32(1) / (root * root)
