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
    white = np.full(1, 0.5, np.float32)
    for length in range(len(features) + 1):
        white = np.tile(white, 2 if length else 1)
        prefixes, cell = np.unique(patterns & ((1 << length) - 1), return_inverse=True)
        seen, seen_white = np.bincount(cell, zeros + ones), np.bincount(cell, ones)
        white[prefixes] = (seen_white + _PRIOR_SAMPLES * white[prefixes]) / (seen + _PRIOR_SAMPLES)

    is_white = white > 0.5
    decided = ones != zeros
    is_white[patterns[decided]] = (ones > zeros)[decided]
    white = white.clip(0.001, 0.999, out=white)
    scores = np.rint(SCORE_SCALE * np.log(white / (1 - white))).clip(-127, 127).astype(np.int8)
    scores = np.where(is_white, scores.clip(1, None), scores.clip(None, -1))
    return Table(points[list(features)], scores, np.c_[patterns, (zeros + ones).astype(np.int64)])


def predict(table: Table, counts: Counts, features: Sequence[int]) -> np.ndarray:
    """The table's output for each row of `counts`."""
    return table.scores[counts.codes(features)] > 0
