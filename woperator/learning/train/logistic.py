"""The logistic loss of some pixels, and the kernels that boosting spends its time in.

Sums are the engine's whole numbers, in a row for each output. One output is the log-odds of the
second class; several are a softmax. A target is a class's share of a pixel, from 0 to 255.
"""

from typing import NamedTuple

import numpy as np

from ...applying.stage import ALONE
from ...compiled.jit import inlined, kernel
from ...compiled.scalars import Pointer, ahead, raw
from ...model.cascade import SCALE

_F = np.float32
_FAR = 16 * SCALE  # a lead beyond which nothing is left to learn
_LEADS = np.arange(-_FAR, _FAR + 1) / SCALE
_CHANCES = (1 / (1 + np.exp(-_LEADS))).astype(_F)
_LOSSES = np.logaddexp(0, -_LEADS).astype(_F)
_POWERS = np.exp(-_LEADS[_FAR:]).astype(_F)


class Rows(NamedTuple):
    sums: np.ndarray  # int16, by output and pixel
    targets: np.ndarray  # uint8, by output and pixel
    weights: np.ndarray  # float32: how many counted pixels each stands for


@inlined
def _lead(total: int) -> int:
    return min(max(total, -_FAR), _FAR) + _FAR


@inlined
def _softmax(sums: Pointer, stride: int, outputs: int, powers: Pointer) -> tuple[int, _F]:
    """Fill in `powers`, which the probabilities are in proportion to. Return the best and sum."""
    best = 0
    for output in range(1, outputs):
        best = output if sums[output * stride] > sums[best * stride] else best
    total = _F(0)
    for output in range(outputs):
        powers[output] = raw(_POWERS)[min(sums[best * stride] - sums[output * stride], _FAR)]
        total += powers[output]
    return best, total


@kernel
def assess(rows: Rows, scratch: np.ndarray, slopes: np.ndarray) -> tuple[float, float]:
    """The loss and the wrong pixels. `slopes` gets the size of each pixel's weighted gradient."""
    outputs, count = rows.sums.shape
    sums, targets, weights = raw(rows.sums), raw(rows.targets), raw(rows.weights)
    loss = errors = 0.0
    for row in range(count):
        weight, slope = weights[row], _F(0)
        if outputs == 1:
            lead, share = _lead(sums[row]), _F(targets[row]) * _F(1 / 255)
            loss += weight * (
                raw(_LOSSES)[lead] + (_F(1) - share) * _F(lead - _FAR) * _F(1 / SCALE)
            )
            errors += weight * abs(_F(lead > _FAR) - share)
            slope = abs(share - raw(_CHANCES)[lead])
        elif weight > 0:
            best, total = _softmax(ahead(sums, row), count, outputs, raw(scratch))
            own = np.log(total)
            for output in range(outputs):
                share = _F(targets[output * count + row]) * _F(1 / 255)
                behind = min(sums[best * count + row] - sums[output * count + row], _FAR)
                own += share * _F(behind) * _F(1 / SCALE)
                slope += _F(0.5) * abs(share - raw(scratch)[output] / total)
            loss += weight * own
            errors += weight * (_F(1) - _F(targets[best * count + row]) * _F(1 / 255))
        raw(slopes)[row] = weight * slope
    return loss, errors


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


@kernel
def differentiate(rows: Rows, scratch: np.ndarray, derivatives: np.ndarray) -> None:
    """Fill in the weighted (gradient, hessian), by output and pixel."""
    outputs, count = rows.sums.shape
    out = raw(derivatives)
    for row in range(count):
        total = _F(1)
        if outputs == 1:
            raw(scratch)[0] = raw(_CHANCES)[_lead(raw(rows.sums)[row])]
        else:
            total = _softmax(ahead(raw(rows.sums), row), count, outputs, raw(scratch))[1]
        for output in range(outputs):
            at, weight = output * count + row, raw(rows.weights)[row]
            chance = raw(scratch)[output] / total
            out[2 * at] = weight * (_F(raw(rows.targets)[at]) * _F(1 / 255) - chance)
            out[2 * at + 1] = weight * chance * (_F(1) - chance)


@kernel
def add_by_code(codes: np.ndarray, derivatives: np.ndarray, totals: np.ndarray) -> None:
    """Add up the derivatives, into (gradient, hessian) by output and pattern."""
    for output in range(len(derivatives)):
        source = ahead(raw(derivatives), 2 * output * len(codes))
        target = ahead(raw(totals), 2 * output * totals.shape[1])
        for row in range(len(codes)):
            code = np.int64(raw(codes)[row])
            target[2 * code] += source[2 * row]
            target[2 * code + 1] += source[2 * row + 1]


@kernel
def add_scores(codes: np.ndarray, scores: np.ndarray, sums: np.ndarray) -> None:
    for output in range(len(sums)):
        total = ahead(raw(sums), output * len(codes))
        page = ahead(raw(scores), output * scores.shape[1])
        for row in range(len(codes)):
            total[row] = min(max(total[row] + page[raw(codes)[row]], -32768), 32767)


@kernel
def gather(
    planes: np.ndarray, places: np.ndarray, first: np.ndarray, second: np.ndarray, out: np.ndarray
) -> None:
    """What each test would compare with its cut, by pixel and test."""
    for row in range(len(places)):
        here, values = ahead(raw(planes), raw(places)[row]), ahead(raw(out), row * len(first))
        for test in range(len(first)):
            value = int(here[raw(first)[test]])
            if raw(second)[test] != ALONE:
                value = min(max(value - here[raw(second)[test]], -128), 127)
            values[test] = value


@kernel
def look_through(
    planes: np.ndarray,
    places: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    cuts: np.ndarray,
    codes: np.ndarray,
) -> None:
    """Add to zeroed `codes` each pixel's pattern on the tests of one table."""
    at, out = raw(places), raw(codes)
    for bit in range(len(first)):
        one, cut = ahead(raw(planes), raw(first)[bit]), np.int64(raw(cuts)[bit])
        if raw(second)[bit] == ALONE:
            for row in range(len(places)):
                out[row] |= (one[at[row]] > cut) << bit
        else:
            other = ahead(raw(planes), raw(second)[bit])
            for row in range(len(places)):
                out[row] |= (np.int64(one[at[row]]) - other[at[row]] > cut) << bit
