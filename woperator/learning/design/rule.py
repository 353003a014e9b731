"""The table of one window: the majority label of each pattern, with back-off for the unseen."""

from collections.abc import Sequence

import numpy as np

from ...model.tables import SCORE_SCALE, Table
from ...patterns.counts import Counts

_PRIOR_SAMPLES = 2  # how much a pattern's estimate leans on that of its shorter prefix


def fit_table(counts: Counts, features: Sequence[int], points: np.ndarray) -> Table:
    """The table on `features` of `counts`, which are given most informative first.

    A pattern that was never seen, or is tied, takes the estimate of its longest seen prefix.
    """
    table = counts.select(features)
    order = np.argsort(table.patterns[:, 0])
    patterns, (zeros, ones) = table.patterns[order, 0], table.by_label[order].T.astype(float)
    white = np.full(len(patterns), 0.5, np.float32)  # the estimate for each pattern's prefix
    scores = np.full(1 << len(features), -1, np.int8)
    for length in range(len(features) + 1):
        half = 1 << length >> 1
        scores[half : 2 * half] = scores[:half]
        prefixes, first, cell = np.unique(patterns & ((1 << length) - 1), True, True)
        seen, seen_white = np.bincount(cell, zeros + ones), np.bincount(cell, ones)
        own = (seen_white + _PRIOR_SAMPLES * white[first]) / (seen + _PRIOR_SAMPLES)
        own = own.astype(np.float32)
        scores[prefixes], white = _scores(own, own > 0.5), own[cell]
    scores[patterns] = _scores(white, np.where(ones != zeros, ones > zeros, white > 0.5))
    return Table(points[list(features)], scores, np.c_[patterns, (zeros + ones).astype(np.int64)])


def _scores(white: np.ndarray, is_white: np.ndarray) -> np.ndarray:
    """From the probability of white, but always on the side of the output."""
    white = white.clip(0.001, 0.999)
    scores = np.rint(SCORE_SCALE * np.log(white / (1 - white))).clip(-127, 127).astype(np.int8)
    return np.where(is_white, scores.clip(1, None), scores.clip(None, -1))


def predict(table: Table, counts: Counts, features: Sequence[int]) -> np.ndarray:
    """The table's output for each row of `counts`."""
    return table.scores[counts.codes(features)] > 0
