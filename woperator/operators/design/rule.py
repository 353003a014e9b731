"""The table of one window: the majority label of each pattern, with back-off for the unseen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...entropy.penalized import BinaryEntropy
from ...image.conventions import COLOURS
from ...sampling.counts import PatternCounts
from ...sampling.window import squared_distances
from ...solvers.sffs import forward_selection
from ..model.table_model import SCORE_SCALE, Table, TableModel, TableStage

_PRIOR_SAMPLES = 2  # how much a pattern's estimate leans on that of its shorter prefix


def fit_table(counts: PatternCounts, features: Sequence[int], points: np.ndarray) -> Table:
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
        scores[prefixes], white = as_scores(own, own > 0.5), own[cell]
    scores[patterns] = as_scores(white, np.where(ones != zeros, ones > zeros, white > 0.5))
    return Table(points[list(features)], scores, np.c_[patterns, (zeros + ones).astype(np.int64)])


def as_scores(white: np.ndarray, is_white: np.ndarray) -> np.ndarray:
    """Turn probabilities of white into int8 scores, positive exactly where `is_white`."""
    white = white.clip(0.001, 0.999)
    scores = np.rint(SCORE_SCALE * np.log(white / (1 - white))).clip(-127, 127).astype(np.int8)
    return np.where(is_white, scores.clip(1, None), scores.clip(None, -1))


def ranked(counts: PatternCounts, subset: Sequence[int], points: np.ndarray) -> list[int]:
    """Order a window's features, the most informative first."""
    cost = BinaryEntropy(counts.merged(subset), squared_distances(points))
    return [feature for feature, _ in forward_selection(cost, subset)]


def with_table(
    model: TableModel, counts: PatternCounts, features: Sequence[int], points: np.ndarray
) -> TableModel:
    """Return `model` with one table, fitted on the rows that do not pass through."""
    changing = ~_passes_through(model, counts, points)
    table = fit_table(counts.where(changing) if changing.any() else counts, features, points)
    return replace(model, stages=(TableStage(bias=0, tables=(table,)),))


def error_of(
    model: TableModel, counts: PatternCounts, features: Sequence[int], points: np.ndarray
) -> float:
    """Return the share of `counts` that a model made by `with_table` gets wrong."""
    outputs = model.tables[0].scores[counts.codes(features)] > 0
    if model.passthrough:
        unchanged = _passes_through(model, counts, points)
        outputs[unchanged] = _centres(counts, points)[unchanged]
    return counts.wrong(outputs) / counts.total


def input_error(counts: PatternCounts, points: np.ndarray) -> float | None:
    """Return the share of pixels whose input is not the ideal; None if no point is the origin."""
    has_origin = not points.any(axis=1).all()
    return counts.wrong(_centres(counts, points)) / counts.total if has_origin else None


def _centres(counts: PatternCounts, points: np.ndarray) -> np.ndarray:
    """Return the input's value, 0 or 1, at the origin of each row."""
    origin = int(np.flatnonzero(~points.any(axis=1))[0])
    return counts.codes([origin])


def _passes_through(model: TableModel, counts: PatternCounts, points: np.ndarray) -> np.ndarray:
    """Return True for the rows whose centre has a colour that the model never changes."""
    if not model.passthrough:
        return np.zeros(len(counts), bool)
    is_kept = np.array([colour in model.passthrough for colour in COLOURS])
    return is_kept[_centres(counts, points)]
