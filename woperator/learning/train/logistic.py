"""The logistic loss of a growing stage on some rows.

Scores are whole numbers from the start, so the sums here are exactly those that the engine gets,
and the loss and its gradient are looked up by margin.
"""

import numpy as np

from ...compiled.jit import inlined, kernel
from ...compiled.scalars import raw
from ...model.tables import SCORE_SCALE
from .rows import Rows

_FAR = 16 * SCORE_SCALE  # a margin beyond which nothing is left to learn
_LOG_ODDS = np.arange(-_FAR, _FAR + 1) / SCORE_SCALE
_MISSES = (1 / (1 + np.exp(_LOG_ODDS))).astype(np.float32)  # the wrong label's probability
_LOSSES = np.logaddexp(0, -_LOG_ODDS).astype(np.float32)


class Fit:
    """The sums of some rows, with their weighted `errors`, `loss` and absolute `gradient`."""

    def __init__(self, rows: Rows, bias: int) -> None:
        self._rows = rows
        self._sums = np.full(len(rows.signs), bias, np.int16)
        self._codes = np.zeros(len(rows.signs), np.uint16)
        self.add(np.zeros(1, np.int8))

    def look_through(self, features: list[int]) -> None:
        """Choose the window of the next table."""
        self._rows.look_through(features, self._codes)

    def add_derivatives(self, by_pattern: np.ndarray) -> None:
        """Add to each pattern's row the gradient and hessian of the pixels that show it."""
        rows = self._rows
        _sum_by_code(self._codes, self._sums, rows.signs, rows.weights, by_pattern)

    def add(self, scores: np.ndarray) -> None:
        rows = self._rows
        outcome = _add_scores(self._codes, self._sums, rows.signs, rows.weights, scores)
        self.errors, self.loss, self.gradient = outcome

    def draw(
        self,
        groups: np.ndarray,
        spacing: float,
        phase: float,
        unit: float,
        patterns: np.ndarray,
        weights: np.ndarray,
    ) -> int:
        """Draw a row wherever the running gradient passes a multiple of `spacing`; return how many.

        Their bytes in `groups` go to `patterns`. Their derivatives, divided by the chance of being
        drawn and multiplied by `unit`, go to `weights` in the form that `Gain` takes.
        """
        rows = self._rows
        return _draw(
            rows.patterns, self._sums, rows.signs, rows.weights,
            groups, spacing, phase, unit, patterns.view(np.uint8), weights,
        )  # fmt: skip


@inlined
def _margin(total: int, sign: int) -> int:
    """How far a sum is on the right side, as an index into the tables by margin."""
    return min(max(total * sign, -_FAR), _FAR) + _FAR


@kernel
def _sum_by_code(
    codes: np.ndarray, sums: np.ndarray, signs: np.ndarray, weights: np.ndarray, totals: np.ndarray
) -> None:
    for row in range(len(codes)):
        miss = raw(_MISSES)[_margin(sums[row], signs[row])]
        gradient = weights[row] * miss
        raw(totals)[2 * codes[row]] += gradient * signs[row]
        raw(totals)[2 * codes[row] + 1] += gradient * (1 - miss)


@kernel
def _add_scores(
    codes: np.ndarray, sums: np.ndarray, signs: np.ndarray, weights: np.ndarray, scores: np.ndarray
) -> tuple[float, float, float]:
    errors = loss = gradient = 0.0
    for row in range(len(codes)):
        sums[row] = total = sums[row] + raw(scores)[codes[row]]
        margin = _margin(total, signs[row])
        errors += weights[row] * np.float32((total > 0) != (signs[row] > 0))
        loss += weights[row] * raw(_LOSSES)[margin]
        gradient += weights[row] * raw(_MISSES)[margin]
    return errors, loss, gradient


@kernel
def _draw(
    patterns: np.ndarray,
    sums: np.ndarray,
    signs: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    spacing: float,
    phase: float,
    unit: float,
    new_patterns: np.ndarray,
    new_weights: np.ndarray,
) -> int:
    drawn, running = 0, phase * spacing
    for row in range(len(sums)):
        miss = raw(_MISSES)[_margin(sums[row], signs[row])]
        gradient = weights[row] * miss
        running += gradient
        if running >= spacing and drawn < len(new_weights):
            running -= np.floor(running / spacing) * spacing
            share = max(gradient, spacing) * unit
            new_weights[drawn] = (int(share) * signs[row] << 32) + int(share * (1 - miss))
            for place, byte in enumerate(groups):
                new_patterns[drawn, place] = raw(patterns[row])[byte]
            drawn += 1
    return drawn
