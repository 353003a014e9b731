"""The early exit: a stage skips the pixels whose best class already leads by a wide margin."""

import math

import numpy as np

from ..operators.filters.pointwise import PASSTHROUGH_LOG_ODDS
from ..operators.model.cascade import SCORES_PER_LOG_ODDS
from ..operators.tasks.probabilities import best_classes
from . import settings
from .loss import FULL_TARGET, ScoredPixels

#: The margin, in log-odds, that skips only the pixels which pass through unchanged.
_WIDEST_MARGIN = PASSTHROUGH_LOG_ODDS / 2
_SAMPLED_RUNS = 3e4
_BELOW_ANY_SCORE = -16384  # and yet a difference from it fits in 16 bits


def score_margins(scores: np.ndarray) -> np.ndarray:
    """Return by how much each pixel's best class leads the next. `scores` has the outputs first."""
    if len(scores) == 1:
        return np.abs(scores[0])
    best = scores[0]
    second = np.full_like(best, _BELOW_ANY_SCORE)
    for class_scores in scores[1:]:
        second = np.maximum(second, np.minimum(best, class_scores))
        best = np.maximum(best, class_scores)
    return best - second


def choose_early_exit_margin(pixels: ScoredPixels, skipped_errors: float) -> float:
    """Return the narrowest margin, in log-odds, at which few enough wrong pixels are skipped.

    Of each class, the skipped wrong pixels may be the share `skipped_errors` of its wrong ones, and
    no more than a small share of its right ones. The last two axes of `pixels` are (runs, `RUN`).
    """
    if not skipped_errors or not len(pixels.weights):
        return _WIDEST_MARGIN
    stride = math.ceil(len(pixels.weights) / _SAMPLED_RUNS)
    scores, targets, weights = (array[..., ::stride, :] for array in pixels)
    if len(targets) == 1:
        targets = np.stack([FULL_TARGET - targets[0], targets[0]])
    classes = np.arange(len(targets))[:, None, None]
    missed_targets = targets * (best_classes(scores) != classes)
    is_wrong = missed_targets.any(axis=0)
    margins = score_margins(scores[:, is_wrong])
    errors = missed_targets[:, is_wrong] * weights[is_wrong]  # by class and wrong pixel
    missed = errors.sum(axis=1)
    found = np.maximum(np.einsum("cij,ij->c", targets, weights) - missed, 0)
    allowed = np.minimum(skipped_errors * missed, settings.MAX_SKIPPED_PER_FOUND * found)
    for margin in settings.EARLY_EXIT_MARGINS:
        skipped = errors @ (margins >= SCORES_PER_LOG_ODDS * margin)
        if (skipped <= allowed).all():
            return margin
    return _WIDEST_MARGIN
