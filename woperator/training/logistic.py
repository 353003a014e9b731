"""The logistic loss of some pixels, and its derivatives.

Scores are the engine's whole numbers, `SCORES_PER_LOG_ODDS` to a log-odds, in a row for each
*output*. One output is the log-odds of the second class; several are the logits of a softmax.
"""

import math

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.scalars import Pointer, advance, data_pointer
from ..operators.filters.pointwise import PASSTHROUGH_LOG_ODDS
from ..operators.model.cascade import SCORES_PER_LOG_ODDS
from . import settings
from .early_exit import choose_early_exit_margin, score_margins
from .loss import FULL_TARGET, Labels, LossAndErrors, ScoredPixels, StepSizes

#: So far behind the top score, a class has nothing left to learn.
_MAX_DEFICIT = 16 * SCORES_PER_LOG_ODDS
_LOWEST_SCORE = -32768
_CHUNK = 256  # pixels at a time, in loops that LLVM turns into vector code
# Where the rows of the softmax's scratch array start. The top scores are first.
_TOTALS = _CHUNK
_EXPONENTIALS = 2 * _CHUNK


class LogisticLoss:
    """A `Loss` whose targets are uint8: each class's share of a pixel, out of `FULL_TARGET`."""

    unit = 1 / SCORES_PER_LOG_ODDS

    def scored_pixels(self, scores: np.ndarray, labels: Labels) -> ScoredPixels:
        """Round the log-odds and the shares. A single output's target is the last class."""
        weights = labels.class_shares.sum(axis=0)
        clipped = scores.clip(-PASSTHROUGH_LOG_ODDS, PASSTHROUGH_LOG_ODDS)
        whole_scores = np.rint(clipped * np.float32(SCORES_PER_LOG_ODDS)).astype(np.int16)
        to_bytes = np.float32(FULL_TARGET) / np.maximum(weights, np.float32(1e-9))
        targets = labels.class_shares[-len(scores) :] * to_bytes + np.float32(0.5)
        return ScoredPixels(whole_scores, targets.astype(np.uint8), weights)

    def totals(self, pixels: ScoredPixels) -> LossAndErrors:
        """Return the cross-entropy in nats, and the weighted number of wrong pixels."""
        return LossAndErrors(*_loss_and_errors(pixels, _softmax_scratch(pixels)))

    def baseline(self, pixels: ScoredPixels, class_counts: np.ndarray) -> float:
        """Return the loss of knowing only how common each class is."""
        return float(class_counts @ np.log(class_counts.sum() / class_counts))

    def importances(self, pixels: ScoredPixels) -> np.ndarray:
        """Return the size of each pixel's gradient, from 0 to 1, times its weight."""
        sizes = np.zeros_like(pixels.weights)
        _add_gradient_sizes(pixels, _softmax_scratch(pixels), sizes)
        return sizes

    def derivatives(self, pixels: ScoredPixels) -> np.ndarray:
        derivatives = np.empty((*pixels.scores.shape, 2), np.float32)
        _write_derivatives(pixels, _softmax_scratch(pixels), derivatives)
        return derivatives

    def step_sizes(self, loss_share: float) -> StepSizes:
        """Go less far the more loss is left, since more of it is then noise in the labels.

        Both sizes go geometrically from their values for clean labels, at a tenth of the baseline
        loss, to those for noisy labels, at four tenths.
        """
        times_clean = 10 * loss_share  # 1 for clean labels, and 4 for noisy
        noisiness = min(math.log(max(times_clean, 1), 4), 1)  # from 0 to 1

        def between(clean: float, noisy: float) -> float:
            return clean * (noisy / clean) ** noisiness

        return StepSizes(
            between(settings.LEARNING_RATE_IF_CLEAN, settings.LEARNING_RATE_IF_NOISY),
            between(settings.L2_IF_CLEAN, settings.L2_IF_NOISY),
        )

    def entries(self, steps: np.ndarray, learning_rate: float) -> np.ndarray:
        steps = steps.clip(-settings.MAX_NEWTON_STEP, settings.MAX_NEWTON_STEP)
        entries = SCORES_PER_LOG_ODDS * learning_rate * steps
        # Only differences between classes count, so the first needs no entries.
        return entries - entries[0] if len(entries) > 1 else entries

    def leave_out_sure(self, pixels: ScoredPixels, skipped_errors: float) -> float:
        margin = choose_early_exit_margin(pixels, skipped_errors)
        pixels.weights[score_margins(pixels.scores) >= SCORES_PER_LOG_ODDS * margin] = 0
        return margin


def _softmax_scratch(pixels: ScoredPixels) -> np.ndarray:
    """Return the room that `_softmax` needs for one chunk of `pixels`."""
    return np.empty((len(pixels.scores) + 2, _CHUNK), np.float32)


@inlined
def _exp_of_deficit(deficit: np.float32) -> np.float32:
    """Return about ``exp(-deficit / SCALE)``, for a score that is `deficit` behind the top one."""
    # A Taylor series gives the 32nd root, which is then squared five times.
    z = min(deficit, np.float32(_MAX_DEFICIT)) * np.float32(-1 / SCORES_PER_LOG_ODDS / 32)
    higher_terms = np.float32(1 / 2) + z * np.float32(1 / 6)
    power = np.float32(1) + z * (np.float32(1) + z * higher_terms)
    for _ in range(5):
        power *= power
    return power


@inlined
def _as_share(target: int) -> np.float32:
    """Return a target byte as a share from 0 to 1."""
    return np.float32(target) * np.float32(1 / FULL_TARGET)


@inlined
def _softmax(pixels: ScoredPixels, first: int, size: int, scratch: Pointer) -> None:
    """Write to `scratch` the terms of the softmax, for `size` of the `pixels` from `first` on.

    Its rows, each `_CHUNK` long, get the top score, the total of the exponentials, and then each
    output's exponential, relative to the top. A single output competes with a score of 0.
    """
    outputs, count = pixels.scores.shape
    tops = scratch
    totals = advance(scratch, _TOTALS)
    for i in range(size):
        tops[i] = np.float32(0 if outputs == 1 else _LOWEST_SCORE)
    for output in range(outputs):
        scores = advance(data_pointer(pixels.scores), output * count + first)
        for i in range(size):
            tops[i] = max(tops[i], np.float32(scores[i]))
    for i in range(size):
        totals[i] = _exp_of_deficit(tops[i]) if outputs == 1 else np.float32(0)
    for output in range(outputs):
        scores = advance(data_pointer(pixels.scores), output * count + first)
        exponentials = advance(scratch, _EXPONENTIALS + output * _CHUNK)
        for i in range(size):
            exponentials[i] = _exp_of_deficit(tops[i] - np.float32(scores[i]))
            totals[i] += exponentials[i]


@kernel
def _loss_and_errors(pixels: ScoredPixels, scratch: np.ndarray) -> tuple[float, float]:
    """Return the weighted cross-entropy and errors of `pixels`. `scratch` is for `_softmax`."""
    outputs, count = pixels.scores.shape
    loss = 0.0
    errors = 0.0
    for pixel in range(count):
        i = pixel % _CHUNK
        if i == 0:
            _softmax(pixels, pixel, min(_CHUNK, count - pixel), data_pointer(scratch))
        top = data_pointer(scratch)[i]
        mean_deficit = np.float32(0)  # how far the true classes are behind the top score
        right_share = np.float32(0)  # the share of the pixel that the top class has
        remaining_share = np.float32(1)
        for output in range(outputs - 1, -1, -1):  # backwards, so that the first of equals wins
            share = _as_share(data_pointer(pixels.targets)[output * count + pixel])
            deficit = top - np.float32(data_pointer(pixels.scores)[output * count + pixel])
            mean_deficit += share * deficit
            if deficit == 0:
                right_share = share
            remaining_share -= share
        if outputs == 1:  # the first class has the remaining share, and a score of 0
            mean_deficit += remaining_share * top
            if top == 0:
                right_share = remaining_share
        weight = data_pointer(pixels.weights)[pixel]
        loss += weight * (
            np.log(data_pointer(scratch)[_TOTALS + i]) + mean_deficit / SCORES_PER_LOG_ODDS
        )
        errors += weight * (np.float32(1) - right_share)
    return loss, errors


@kernel
def _add_gradient_sizes(pixels: ScoredPixels, scratch: np.ndarray, sizes: np.ndarray) -> None:
    """Add to `sizes` each pixel's weight times the share of its probability that is misplaced.

    `sizes` is float32, with one for each of the `pixels`. `scratch` is for `_softmax`.
    """
    outputs, count = pixels.scores.shape
    totals = advance(data_pointer(scratch), _TOTALS)
    # With several outputs, what one class has too much another has too little, so it counts twice.
    factor = np.float32(1 if outputs == 1 else 0.5)
    for first in range(0, count, _CHUNK):
        size = min(_CHUNK, count - first)
        weights = advance(data_pointer(pixels.weights), first)
        out = advance(data_pointer(sizes), first)
        _softmax(pixels, first, size, data_pointer(scratch))
        for output in range(outputs):
            targets = advance(data_pointer(pixels.targets), output * count + first)
            exponentials = advance(data_pointer(scratch), _EXPONENTIALS + output * _CHUNK)
            for i in range(size):
                residual = _as_share(targets[i]) - exponentials[i] / totals[i]
                out[i] += factor * weights[i] * abs(residual)


@kernel
def _write_derivatives(pixels: ScoredPixels, scratch: np.ndarray, derivatives: np.ndarray) -> None:
    """Write the weighted (negative gradient, hessian) of each of the `pixels` to `derivatives`.

    That is float32, (outputs, pixels, 2). `scratch` is for `_softmax`.
    """
    outputs, count = pixels.scores.shape
    totals = advance(data_pointer(scratch), _TOTALS)
    for first in range(0, count, _CHUNK):
        size = min(_CHUNK, count - first)
        weights = advance(data_pointer(pixels.weights), first)
        _softmax(pixels, first, size, data_pointer(scratch))
        for output in range(outputs):
            targets = advance(data_pointer(pixels.targets), output * count + first)
            exponentials = advance(data_pointer(scratch), _EXPONENTIALS + output * _CHUNK)
            out = advance(data_pointer(derivatives), 2 * (output * count + first))
            for i in range(size):
                probability = exponentials[i] / totals[i]
                weight = weights[i]
                out[2 * i] = weight * (_as_share(targets[i]) - probability)
                out[2 * i + 1] = weight * probability * (np.float32(1) - probability)
