"""The entropy cost in plain NumPy: the yardstick for the compiled searches."""

import time

import numpy as np

from woperator.sampling.counts import PatternCounts


def numpy_cost(patterns: np.ndarray, zeros: np.ndarray, ones: np.ndarray, mask: int) -> float:
    """The cost of the window `mask`, given distinct int64 patterns and their counts by label."""
    cells = np.unique(patterns & mask, return_inverse=True)[1]
    zeros, ones = np.bincount(cells, zeros), np.bincount(cells, ones)
    totals = zeros + ones
    mixed = np.flatnonzero(zeros * ones)
    a, b, both = zeros[mixed], ones[mixed], totals[mixed]
    bits = (a * np.log2(both / a) + b * np.log2(both / b)).sum()
    return float((bits + np.count_nonzero(totals == 1)) / totals.sum())


def seconds_per_evaluation(
    counts: PatternCounts,
    rng: np.random.Generator,
    *,
    evaluations: int = 2000,
    time_limit: float = 3.0,
) -> float:
    """The mean time of `numpy_cost` on random subsets: `evaluations`, or as many as time allows."""
    if counts.n > 63:
        raise ValueError(f"the baseline takes at most 63 features; got {counts.n}")
    patterns = np.ascontiguousarray(counts.patterns[:, 0])
    # `bincount` wants floats, and would otherwise convert the counts at every call.
    zeros, ones = np.ascontiguousarray(counts.by_label.T, np.float64)
    masks = rng.integers((1 << counts.n) - 1, size=evaluations, endpoint=True).tolist()
    numpy_cost(patterns, zeros, ones, masks[0])
    started, done = time.perf_counter(), 0
    for mask in masks:
        numpy_cost(patterns, zeros, ones, mask)
        done += 1
        if time.perf_counter() - started > time_limit:
            break
    return (time.perf_counter() - started) / done
