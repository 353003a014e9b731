"""The operations that compute each pixel from the same pixel of their inputs.

Each operation takes the `address` of an `OperationCall`, and fills one slice of ``call.out`` from
``call.inputs``. Those under `@_elementwise` are written as formulas for one value: their arguments
are the values of the step's two inputs and then its two numbers, whether they use them or not.
"""

from collections.abc import Callable

import numpy as np
from numpy import float32

from ...kernels.jit import inlined
from ...kernels.records import record_at
from ...kernels.scalars import Pointer, advance, float32_at
from .views import View, call_at, row_at, row_in

#: The log-odds that a pixel gets if it passes through unchanged: certainty, in effect.
PASSTHROUGH_LOG_ODDS = 64.0


def _elementwise(
    formula: Callable[[float32, float32, float32, float32], float32],
) -> Callable[[int], None]:
    """Turn a formula for one value into an operation that applies it to every value of a slice.

    `formula` takes the values of the step's first and second input, and then the step's first and
    second number. An input of one channel is used for every channel.
    """
    compiled_formula = inlined(formula)

    def operation(address: int) -> None:
        """Apply the formula to the inputs of the `OperationCall` at `address`."""
        call = call_at(address)
        out = call.out
        width = call.out.width
        first_number = call.numbers[0]
        second_number = call.numbers[1]
        for channel in range(out.channels):
            for y in range(out.height):
                first = row_at(call.inputs, channel, y)
                second = row_at(record_at(call.inputs, 1), channel, y)
                out_row = row_at(out, channel, y)
                for x in range(width):
                    out_row[x] = compiled_formula(first[x], second[x], first_number, second_number)

    operation.__name__ = formula.__name__  # which names it in the cache
    operation.__qualname__ = f"{formula.__name__}_elementwise"
    return operation


@_elementwise
def linear(value: float32, _: float32, gain: float32, offset: float32) -> float32:
    """Return `value` times `gain`, plus `offset`."""
    return value * gain + offset


@_elementwise
def clip(value: float32, _: float32, low: float32, high: float32) -> float32:
    """Return `value`, limited to the range from `low` to `high`."""
    return min(max(value, low), high)


@_elementwise
def difference(left: float32, right: float32, _: float32, __: float32) -> float32:
    """Return the first input less the second."""
    return left - right


@_elementwise
def distance(left: float32, right: float32, _: float32, __: float32) -> float32:
    """Return the absolute difference of the two inputs."""
    return abs(left - right)


@_elementwise
def midway(left: float32, right: float32, _: float32, __: float32) -> float32:
    """Return the mean of the two inputs."""
    return (left + right) * float32(0.5)


@_elementwise
def minimum(left: float32, right: float32, _: float32, __: float32) -> float32:
    """Return the lesser of the two inputs."""
    return min(left, right)


@_elementwise
def product(left: float32, right: float32, _: float32, __: float32) -> float32:
    """Return the product of the two inputs."""
    return left * right


@_elementwise
def deviation(mean_square: float32, mean: float32, _: float32, __: float32) -> float32:
    """Return the standard deviation of some values, from their mean square and their mean."""
    variance = max(mean_square - mean * mean, float32(0))
    return np.sqrt(variance)


@_elementwise
def ratio(numerator: float32, denominator: float32, floor: float32, _: float32) -> float32:
    """Return the quotient of the two inputs, with the denominator raised to at least `floor`."""
    return numerator / max(floor, denominator)


@_elementwise
def darkness(value: float32, paper: float32, floor: float32, _: float32) -> float32:
    """Return how much darker `value` is than the `paper`, as a share of the paper's brightness.

    The divisor is at least `floor`, which avoids dividing by almost 0 where the paper is black.
    """
    return (paper - value) / max(floor, paper)


@_elementwise
def keep(score: float32, binary: float32, keeps_black: float32, keeps_white: float32) -> float32:
    """Return `score`, or certainty of the input's colour if that colour passes through.

    `score` is the log-odds of white, and `binary` the input: 0 for black, and 1 for white. A colour
    passes through if its flag, `keeps_black` or `keeps_white`, is not 0.
    """
    if binary > float32(0.5):
        return float32(PASSTHROUGH_LOG_ODDS) if keeps_white else score
    return float32(-PASSTHROUGH_LOG_ODDS) if keeps_black else score


def constant(address: int) -> None:
    """Fill each channel of the output with its number from ``call.numbers``."""
    call = call_at(address)
    for channel in range(call.out.channels):
        pixels = row_at(call.out, channel, y=0)
        value = call.numbers[channel]
        for index in range(call.out.height * call.out.width):
            pixels[index] = value


def mean(address: int) -> None:
    """Write the mean of the input's channels to the output's one channel."""
    call = call_at(address)
    image = call.inputs
    width = call.out.width
    channel_count = float32(call.inputs.channels)
    for y in range(image.height):
        out_row = row_at(call.out, channel=0, y=y)
        first_channel = row_at(image, channel=0, y=y)
        for x in range(width):
            out_row[x] = first_channel[x]
        for channel in range(1, image.channels):
            source = row_at(image, channel, y)
            for x in range(width):
                out_row[x] += source[x]
        for x in range(width):
            out_row[x] /= channel_count


def lead(address: int) -> None:
    """Write for each class, which is a channel, its score less the best of the other classes'."""
    call = call_at(address)
    scores = call.inputs
    width = call.out.width
    best = float32_at(call.scratch)
    second = advance(float32_at(call.scratch), width)
    for y in range(scores.height):
        best_two(scores, z=0, y=y, best=best, second=second)
        for channel in range(scores.channels):
            class_scores = row_at(scores, channel, y)
            out_row = row_at(call.out, channel, y)
            for x in range(width):
                highest = best[x]
                next_highest = second[x]
                best_rival = next_highest if class_scores[x] == highest else highest
                out_row[x] = class_scores[x] - best_rival


@inlined
def best_two(scores: View, z: int, y: int, best: Pointer, second: Pointer) -> None:
    """Find the two highest of the channels of `scores` at each pixel of row `y` in slice `z`.

    They are written to `best` and `second`, each of which has room for a row of float32.
    """
    channel0 = row_in(scores, channel=0, z=z, y=y)
    channel1 = row_in(scores, channel=1, z=z, y=y)
    width = scores.width
    for x in range(width):
        higher = max(channel0[x], channel1[x])
        lower = min(channel0[x], channel1[x])
        best[x] = higher
        second[x] = lower
    for channel in range(2, scores.channels):
        row = row_in(scores, channel, z, y)
        for x in range(width):  # adding 0 keeps LLVM from masked stores, which are slow on AMD
            second[x] = max(second[x], min(best[x], row[x])) + float32(0)
            best[x] = max(best[x], row[x]) + float32(0)
