"""The table of one window: the majority label of each pattern, with back-off for the unseen.

Throughout, feature ``i`` of `counts` is the pixel at ``points[i]``, a row of a plane and an offset.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...entropy.penalized import BinaryEntropy
from ...image.conventions import COLOURS
from ...sampling.counts import PatternCounts
from ...sampling.window import squared_distances
from ...solvers.sffs import forward_selection
from ..model.table_model import SCORE_SCALE, Table, TableModel, TableStage

_PRIOR_SAMPLES = 2  # how many pixels the estimate of a pattern's shorter prefix counts as
_PROBABILITY_RANGE = (0.001, 0.999)  # which keeps the log-odds finite
_MAX_SCORE = 127


def fit_table(counts: PatternCounts, features: Sequence[int], points: np.ndarray) -> Table:
    """Learn the table on `features` of `counts`, which are given most informative first.

    Each seen pattern gets its majority label. One that was never seen, or is tied, takes the
    estimate of its longest seen *prefix*: its values at the first so many features.
    """
    selected = counts.select(features)
    order = np.argsort(selected.patterns[:, 0])
    patterns = selected.patterns[order, 0]
    blacks, whites = selected.by_label[order].T.astype(float)
    pixels = blacks + whites

    # For each seen pattern, the estimate for its prefix, which grows by a feature at a time.
    chance_of_white = np.full(len(patterns), 0.5, np.float32)
    scores = np.full(1 << len(features), -1, np.int8)
    for length in range(len(features) + 1):
        # Every prefix starts with the score of the one that is a feature shorter.
        half = (1 << length) // 2
        scores[half : 2 * half] = scores[:half]

        prefix_mask = (1 << length) - 1
        prefixes, first_pattern, prefix_of_pattern = np.unique(
            patterns & prefix_mask, return_index=True, return_inverse=True
        )
        prefix_pixels = np.bincount(prefix_of_pattern, weights=pixels)
        prefix_whites = np.bincount(prefix_of_pattern, weights=whites)
        prior_whites = _PRIOR_SAMPLES * chance_of_white[first_pattern]
        estimates = (prefix_whites + prior_whites) / (prefix_pixels + _PRIOR_SAMPLES)
        estimates = estimates.astype(np.float32)
        scores[prefixes] = as_scores(estimates, estimates > 0.5)
        chance_of_white = estimates[prefix_of_pattern]

    is_white = np.where(whites != blacks, whites > blacks, chance_of_white > 0.5)
    scores[patterns] = as_scores(chance_of_white, is_white)
    seen = np.column_stack([patterns, pixels.astype(np.int64)])
    return Table(points[list(features)], scores, seen)


def as_scores(chance_of_white: np.ndarray, is_white: np.ndarray) -> np.ndarray:
    """Turn probabilities of white into scaled int8 log-odds, positive exactly where `is_white`."""
    chance_of_white = chance_of_white.clip(*_PROBABILITY_RANGE)
    scores = np.rint(SCORE_SCALE * np.log(chance_of_white / (1 - chance_of_white)))
    scores = scores.clip(-_MAX_SCORE, _MAX_SCORE).astype(np.int8)
    return np.where(is_white, scores.clip(min=1), scores.clip(max=-1))


def rank_features(counts: PatternCounts, subset: Sequence[int], points: np.ndarray) -> list[int]:
    """Order the features in `subset` by greedy forward selection, the most informative first."""
    cost = BinaryEntropy(counts.merged(subset), squared_distances(points))
    return [feature for feature, _ in forward_selection(cost, subset)]


def with_table(
    model: TableModel, counts: PatternCounts, features: Sequence[int], points: np.ndarray
) -> TableModel:
    """Return `model` with one table on `features`, fitted on the pixels that may change.

    If every pixel passes through, the table is fitted on them all.
    """
    may_change = ~_passes_through(model, counts, points)
    if may_change.any():
        counts = counts.where(may_change)
    table = fit_table(counts, features, points)
    return replace(model, stages=(TableStage(bias=0, tables=(table,)),))


def table_error(
    model: TableModel, counts: PatternCounts, features: Sequence[int], points: np.ndarray
) -> float:
    """Return the share of the counted pixels that a model of one table on `features` gets wrong."""
    outputs = model.tables[0].scores[counts.codes(features)] > 0
    if model.passthrough:
        is_unchanged = _passes_through(model, counts, points)
        outputs[is_unchanged] = _values_at_origin(counts, points)[is_unchanged]
    return counts.wrong(outputs) / counts.total


def input_error(counts: PatternCounts, points: np.ndarray) -> float | None:
    """Return the share of pixels whose input is not the ideal; None if no point is the origin."""
    if not _is_origin(points).any():
        return None
    return counts.wrong(_values_at_origin(counts, points)) / counts.total


def _is_origin(points: np.ndarray) -> np.ndarray:
    """Return a bool for each row of `points`: whether it is the input's pixel at no offset."""
    return np.count_nonzero(points, axis=1) == 0


def _values_at_origin(counts: PatternCounts, points: np.ndarray) -> np.ndarray:
    """Return for each row of `counts` the input's value, 0 or 1, at the window's origin."""
    origin = int(np.flatnonzero(_is_origin(points))[0])
    return counts.codes([origin])


def _passes_through(model: TableModel, counts: PatternCounts, points: np.ndarray) -> np.ndarray:
    """Return True for the rows of `counts` whose origin has a colour that `model` never changes."""
    if not model.passthrough:
        return np.zeros(len(counts), bool)
    is_kept_by_value = np.array([colour in model.passthrough for colour in COLOURS])
    return is_kept_by_value[_values_at_origin(counts, points)]
