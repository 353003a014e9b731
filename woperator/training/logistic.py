"""The logistic loss of some pixels, and the kernels that boosting spends its time in.

Sums are the engine's whole numbers, in a row for each output. One output is the log-odds of the
second class; several are a softmax. A target is a class's share of a pixel, from 0 to 255.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.scalars import Pointer, ahead, raw
from ..kernels.shuffles import add_saturated, look_up
from ..kernels.vectors import LANES, as_int16, load, store
from ..operators.engine.table_sums import ALONE, placed
from ..operators.model.cascade import SCALE, TESTS

_F = np.float32
_FAR = 16 * SCALE  # a lead beyond which nothing is left to learn
_CHUNK = 256  # pixels at a time, in loops that LLVM turns into vector code
_BLOCK = 32  # pixels at a time, whose windows fit in the cache together
_LEAST_INTEREST = 1e-3  # of a pixel that is right, since new tables may make it wrong


class Rows(NamedTuple):
    sums: np.ndarray  # int16, by output and pixel
    targets: np.ndarray  # uint8, by output and pixel
    weights: np.ndarray  # float32: how many counted pixels each stands for


def assess(rows: Rows) -> tuple[float, float]:
    """The loss and the wrong pixels."""
    return _assess(rows, _scratch(rows))


def slopes_of(rows: Rows) -> np.ndarray:
    """The size of each pixel's weighted gradient."""
    slopes = np.zeros_like(rows.weights)
    _slopes(rows, _scratch(rows), slopes)
    return slopes


def interests(rows: Rows) -> np.ndarray:
    """For each run of pixels, along the last axis, about how much there is to learn from it."""
    outputs, weights = len(rows.sums), rows.weights
    sums, targets = (part.reshape(outputs, -1) for part in rows[:2])
    slopes = slopes_of(Rows(sums, targets, weights.ravel())).reshape(weights.shape)
    slopes += _F(_LEAST_INTEREST**0.5) * weights
    return np.sqrt(np.einsum("ij,ij->i", slopes, slopes), dtype=float)


def differentiate(rows: Rows) -> np.ndarray:
    """The weighted (gradient, hessian), by output and pixel."""
    derivatives = np.empty((*rows.sums.shape, 2), _F)
    _differentiate(rows, _scratch(rows), derivatives)
    return derivatives


def _scratch(rows: Rows) -> np.ndarray:
    return np.empty((len(rows.sums) + 2, _CHUNK), _F)


@inlined
def _decay(behind: _F) -> _F:
    """About ``exp(-behind / SCALE)``."""
    z = min(behind, _F(_FAR)) * _F(-1 / SCALE / 32)
    power = _F(1) + z * (_F(1) + z * (_F(1 / 2) + z * _F(1 / 6)))
    for _ in range(5):
        power *= power
    return power


@inlined
def _softmax(rows: Rows, first: int, size: int, scratch: Pointer) -> None:
    """Rows of `scratch`: the top sum, the total of the powers, and each output's power.

    A single output is held against a sum of 0.
    """
    outputs, count = rows.sums.shape
    top, total = scratch, ahead(scratch, _CHUNK)
    for at in range(size):
        top[at] = _F(0 if outputs == 1 else -32768)
    for output in range(outputs):
        sums = ahead(raw(rows.sums), output * count + first)
        for at in range(size):
            top[at] = max(top[at], _F(sums[at]))
    for at in range(size):
        total[at] = _decay(top[at]) if outputs == 1 else _F(0)
    for output in range(outputs):
        sums = ahead(raw(rows.sums), output * count + first)
        powers = ahead(scratch, (2 + output) * _CHUNK)
        for at in range(size):
            powers[at] = _decay(top[at] - _F(sums[at]))
            total[at] += powers[at]


@kernel
def _assess(rows: Rows, scratch: np.ndarray) -> tuple[float, float]:
    outputs, count = rows.sums.shape
    loss = errors = 0.0
    for row in range(count):
        at = row % _CHUNK
        if at == 0:
            _softmax(rows, row, min(_CHUNK, count - row), raw(scratch))
        top, behind, right, rest = raw(scratch)[at], _F(0), _F(0), _F(1)
        for output in range(outputs - 1, -1, -1):
            share = _F(raw(rows.targets)[output * count + row]) * _F(1 / 255)
            lag = top - _F(raw(rows.sums)[output * count + row])
            behind, right, rest = behind + share * lag, right if lag else share, rest - share
        if outputs == 1:
            behind, right = behind + rest * top, right if top else rest
        loss += raw(rows.weights)[row] * (np.log(raw(scratch)[_CHUNK + at]) + behind / SCALE)
        errors += raw(rows.weights)[row] * (_F(1) - right)
    return loss, errors


@kernel
def _slopes(rows: Rows, scratch: np.ndarray, slopes: np.ndarray) -> None:
    outputs, count = rows.sums.shape
    total, part = ahead(raw(scratch), _CHUNK), _F(1 if outputs == 1 else 0.5)
    for first in range(0, count, _CHUNK):
        size, weights = min(_CHUNK, count - first), ahead(raw(rows.weights), first)
        _softmax(rows, first, size, raw(scratch))
        for output in range(outputs):
            targets = ahead(raw(rows.targets), output * count + first)
            powers, out = ahead(raw(scratch), (2 + output) * _CHUNK), ahead(raw(slopes), first)
            for at in range(size):
                miss = _F(targets[at]) * _F(1 / 255) - powers[at] / total[at]
                out[at] += part * weights[at] * abs(miss)


@kernel
def _differentiate(rows: Rows, scratch: np.ndarray, derivatives: np.ndarray) -> None:
    outputs, count = rows.sums.shape
    total = ahead(raw(scratch), _CHUNK)
    for first in range(0, count, _CHUNK):
        size, weights = min(_CHUNK, count - first), ahead(raw(rows.weights), first)
        _softmax(rows, first, size, raw(scratch))
        for output in range(outputs):
            targets = ahead(raw(rows.targets), output * count + first)
            powers = ahead(raw(scratch), (2 + output) * _CHUNK)
            out = ahead(raw(derivatives), 2 * (output * count + first))
            for at in range(size):
                chance, weight = powers[at] / total[at], weights[at]
                gradient = weight * (_F(targets[at]) * _F(1 / 255) - chance)
                out[2 * at], out[2 * at + 1] = gradient, weight * chance * (_F(1) - chance)


@kernel
def draw(
    slopes: np.ndarray, spacing: float, phase: float, drawn: np.ndarray, factors: np.ndarray
) -> int:
    """Draw a pixel wherever the running slope passes a multiple of `spacing`; return how many.

    `factors` gets the inverse of each one's chance of being drawn.
    """
    count, running = 0, phase * spacing
    for row in range(len(slopes)):
        running += min(raw(slopes)[row], spacing)
        if running >= spacing and count < len(drawn):
            running -= spacing
            raw(drawn)[count] = row
            raw(factors)[count] = max(spacing / raw(slopes)[row], 1.0)
            count += 1
    return count


def newton_steps(
    codes: np.ndarray, derivatives: np.ndarray, least: float, share: float
) -> np.ndarray:
    """By output and pattern; each shrunk towards that of the pattern without its last test.

    To depart from that, a pattern needs evidence of `least`, and a `share` of all that there is.
    """
    steps = np.zeros((len(derivatives), 1 << TESTS))
    _newton_steps(codes, derivatives, least, share, np.empty(4 << TESTS), steps)
    return steps


@kernel
def _newton_steps(
    codes: np.ndarray,
    derivatives: np.ndarray,
    least: float,
    share: float,
    scratch: np.ndarray,
    steps: np.ndarray,
) -> None:
    """The totals of the patterns of ``n`` tests lie in `scratch` from pair number ``2**n`` on."""
    totals, patterns = raw(scratch), 1 << TESTS
    for output in range(len(derivatives)):
        source, step = (
            ahead(raw(derivatives), 2 * output * len(codes)),
            ahead(raw(steps), output * patterns),
        )
        for at in range(len(scratch)):
            totals[at] = 0
        for row in range(len(codes)):
            at = 2 * (patterns + int(raw(codes)[row]))
            gradient, hessian = totals[at] + source[2 * row], totals[at + 1] + source[2 * row + 1]
            totals[at], totals[at + 1] = gradient, hessian
        for tests in range(TESTS - 1, -1, -1):
            for at in range(2 << tests):
                totals[(2 << tests) + at] = totals[(4 << tests) + at] + totals[(6 << tests) + at]
        ridge = least + share * totals[3]
        for tests in range(TESTS + 1):
            for pattern in range((1 << tests) - 1, -1, -1):
                before, at = step[pattern & (1 << tests) - 1 >> 1], 2 * ((1 << tests) + pattern)
                step[pattern] = before + (totals[at] - totals[at + 1] * before) / (
                    totals[at + 1] + ridge
                )


@kernel
def add_scores(codes: np.ndarray, scores: np.ndarray, sums: np.ndarray) -> None:
    """The pixels are a multiple of `LANES`."""
    for output in range(len(sums)):
        total, page = ahead(raw(sums), output * len(codes)), ahead(raw(scores), output << TESTS)
        for lane in range(0, len(codes), LANES):
            found = as_int16(look_up(page, ahead(raw(codes), lane), TESTS))
            store(total, lane, add_saturated(load(total, lane), found))


def compared(planes: np.ndarray, places: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """What each test compares with its cut, by pixel and test."""
    first, second, _ = placed(tests, planes)
    values = np.empty((len(places), len(tests)), np.int8)
    _gather(planes, places, first, second, values)
    return values


def patterns(planes: np.ndarray, places: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Each pixel's answers to the tests of one table, as the bits of a byte."""
    codes = np.zeros(len(places), np.uint8)
    for bit, values in enumerate(compared(planes, places, tests).T.copy()):
        codes += (values > tests["cut"][bit]) * np.uint8(1 << bit)
    return codes


@kernel
def _gather(
    planes: np.ndarray, places: np.ndarray, first: np.ndarray, second: np.ndarray, out: np.ndarray
) -> None:
    """Each test reads a block of pixels, whose waits for memory then overlap."""
    tests = len(first)
    for start in range(0, len(places), _BLOCK):
        at, size = ahead(raw(places), start), min(_BLOCK, len(places) - start)
        for test in range(tests):
            one, values = (
                ahead(raw(planes), raw(first)[test]),
                ahead(raw(out), start * tests + test),
            )
            if raw(second)[test] == ALONE:
                for row in range(size):
                    values[row * tests] = one[at[row]]
            else:
                other = ahead(raw(planes), raw(second)[test])
                for row in range(size):
                    values[row * tests] = min(max(int(one[at[row]]) - other[at[row]], -128), 127)
