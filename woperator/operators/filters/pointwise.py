"""The operations on single pixels. Each is called for one slice at a time."""

from collections.abc import Callable

import numpy as np

from ...kernels.jit import inlined
from ...kernels.records import nth
from ...kernels.scalars import Pointer, ahead, singles_at
from .views import View, call_at, row_at, row_in

KEPT = 64.0  # the log-odds of a pixel that passes through

_F = np.float32


def _everywhere(formula: Callable[[_F, _F, _F, _F], _F]) -> Callable[[int], None]:
    """An operation, from a formula of two inputs' values and two numbers, needed or not."""
    compiled = inlined(formula)

    def operation(address: int) -> None:
        call = call_at(address)
        out, width, p, q = call.out, call.out.width, call.numbers[0], call.numbers[1]
        for k in range(out.channels):
            for y in range(out.height):
                a, b = row_at(call.inputs, k, y), row_at(nth(call.inputs, 1), k, y)
                row = row_at(out, k, y)
                for x in range(width):
                    row[x] = compiled(a[x], b[x], p, q)

    operation.__name__ = formula.__name__  # which names it in the cache
    operation.__qualname__ = f"{formula.__name__}_everywhere"
    return operation


@_everywhere
def linear(value: _F, _: _F, gain: _F, offset: _F) -> _F:
    return value * gain + offset


@_everywhere
def clip(value: _F, _: _F, low: _F, high: _F) -> _F:
    return min(max(value, low), high)


@_everywhere
def difference(left: _F, right: _F, _: _F, __: _F) -> _F:
    return left - right


@_everywhere
def distance(left: _F, right: _F, _: _F, __: _F) -> _F:
    return abs(left - right)


@_everywhere
def midway(left: _F, right: _F, _: _F, __: _F) -> _F:
    return (left + right) * _F(0.5)


@_everywhere
def minimum(left: _F, right: _F, _: _F, __: _F) -> _F:
    return min(left, right)


@_everywhere
def product(left: _F, right: _F, _: _F, __: _F) -> _F:
    return left * right


@_everywhere
def deviation(mean_square: _F, mean: _F, _: _F, __: _F) -> _F:
    return np.sqrt(max(mean_square - mean * mean, _F(0)))


@_everywhere
def ratio(top: _F, bottom: _F, floor: _F, _: _F) -> _F:
    return top / max(floor, bottom)


@_everywhere
def darkness(value: _F, paper: _F, floor: _F, _: _F) -> _F:
    """How much darker than the paper, as a share of it. On black paper nothing is dark."""
    return (paper - value) / max(floor, paper)


@_everywhere
def keep(score: _F, binary: _F, black: _F, white: _F) -> _F:
    """Make the score certain of the input's colour, where that colour's number is not 0."""
    if binary > _F(0.5):
        return _F(KEPT) if white else score
    return _F(-KEPT) if black else score


def constant(address: int) -> None:
    call = call_at(address)
    for k in range(call.out.channels):
        first, value = row_at(call.out, k, 0), call.numbers[k]
        for at in range(call.out.height * call.out.width):
            first[at] = value


def mean(address: int) -> None:
    """Of the channels."""
    call = call_at(address)
    image, width, count = call.inputs, call.out.width, _F(call.inputs.channels)
    for y in range(image.height):
        row, first = row_at(call.out, 0, y), row_at(image, 0, y)
        for x in range(width):
            row[x] = first[x]
        for k in range(1, image.channels):
            source = row_at(image, k, y)
            for x in range(width):
                row[x] += source[x]
        for x in range(width):
            row[x] /= count


def lead(address: int) -> None:
    """By how much each class's score exceeds the best of the others."""
    call = call_at(address)
    scores, width = call.inputs, call.out.width
    best, second = singles_at(call.scratch), ahead(singles_at(call.scratch), width)
    for y in range(scores.height):
        best_two(scores, np.int64(0), y, best, second)
        for k in range(scores.channels):
            own, row = row_at(scores, k, y), row_at(call.out, k, y)
            for x in range(width):
                top, next_best = best[x], second[x]
                row[x] = own[x] - (next_best if own[x] == top else top)


@inlined
def best_two(scores: View, z: int, y: int, best: Pointer, second: Pointer) -> None:
    """The highest scores along a row, and the next highest."""
    a, b, width = row_in(scores, 0, z, y), row_in(scores, 1, z, y), scores.width
    for x in range(width):
        best[x], second[x] = max(a[x], b[x]), min(a[x], b[x])
    for k in range(2, scores.channels):
        own = row_in(scores, k, z, y)
        for x in range(width):  # adding 0 keeps LLVM from masked stores, which are slow on AMD
            second[x] = max(second[x], min(best[x], own[x])) + _F(0)
            best[x] = max(best[x], own[x]) + _F(0)
