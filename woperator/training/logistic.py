"""The logistic loss of some pixels, and its derivatives.

Scores are the engine's whole numbers, `SCORES_PER_LOG_ODDS` to a log-odds, in a row for each
*output*. One output is the log-odds of the second class; several are the logits of a softmax.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.scalars import Pointer, advance, data_pointer
from ..operators.model.cascade import SCORES_PER_LOG_ODDS

#: The target of a class that has all of a pixel.
FULL_TARGET = 255

_MAX_DEFICIT = (
    16 * SCORES_PER_LOG_ODDS
)  # so far behind the top score, a class has nothing left to learn
_LOWEST_SCORE = -32768
_CHUNK = 256  # pixels at a time, in loops that LLVM turns into vector code
_MIN_SQUARED_GRADIENT = 1e-3  # even of a pixel that is right, since new tables may make it wrong
# Where the rows of the softmax's scratch array start. The top scores are first.
_TOTALS = _CHUNK
_EXPONENTIALS = 2 * _CHUNK


class ScoredPixels(NamedTuple):
    """Pixels with their scores so far and their labels. The pixels may have several axes."""

    scores: np.ndarray  # int16, (outputs, pixels)
    targets: np.ndarray  # uint8, (outputs, pixels): each class's share, out of `FULL_TARGET`
    weights: np.ndarray  # float32, (pixels,): how many labelled pixels each stands for

    def flattened(self) -> "ScoredPixels":
        """Return the same pixels along a single axis."""
        outputs = len(self.scores)
        return ScoredPixels(
            self.scores.reshape(outputs, -1),
            self.targets.reshape(outputs, -1),
            self.weights.ravel(),
        )


class LossAndErrors(NamedTuple):
    """Weighted totals over some pixels."""

    loss: float  # the cross-entropy, in nats
    errors: float  # how many pixels have the wrong class on top


def loss_and_errors(pixels: ScoredPixels) -> LossAndErrors:
    """Return the pixels' total logistic loss, and the weighted number of wrong ones."""
    return LossAndErrors(*_loss_and_errors(pixels, _softmax_scratch(pixels)))


def gradient_sizes(pixels: ScoredPixels) -> np.ndarray:
    """Return the size of each pixel's gradient, from 0 to 1, times its weight, as float32."""
    sizes = np.zeros_like(pixels.weights)
    _add_gradient_sizes(pixels, _softmax_scratch(pixels), sizes)
    return sizes


def run_importances(pixels: ScoredPixels) -> np.ndarray:
    """Return about how much there is to learn from each run: the norm of its pixels' gradients.

    The last two axes of `pixels` are the runs, and the pixels within a run.
    """
    sizes = gradient_sizes(pixels.flattened()).reshape(pixels.weights.shape)
    sizes += np.float32(_MIN_SQUARED_GRADIENT**0.5) * pixels.weights
    return np.sqrt(np.einsum("ij,ij->i", sizes, sizes), dtype=float)


def derivatives_of(pixels: ScoredPixels) -> np.ndarray:
    """Return the loss's weighted (negative gradient, hessian), as float32 (outputs, pixels, 2)."""
    derivatives = np.empty((*pixels.scores.shape, 2), np.float32)
    _write_derivatives(pixels, _softmax_scratch(pixels), derivatives)
    return derivatives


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
