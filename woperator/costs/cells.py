"""Rows grouped into the cells of a window, so that one pass prices every further feature."""

from collections.abc import Sequence

import numpy as np

from ..compiled.bitsets import assign, has
from ..compiled.jit import inlined, kernel
from ..compiled.scalars import Pointer, ahead, raw
from ..compiled.vectors import add, as_int64, store, where


class Cells:
    """Weighted patterns, ordered so that those which agree on `subset` are adjacent.

    Cell ``c`` holds the rows from ``starts[c]`` up to ``starts[c + 1]``.
    """

    def __init__(self, patterns: np.ndarray, weights: np.ndarray) -> None:
        self.patterns, self.weights = patterns, weights
        self._buffers = [(np.empty_like(patterns), np.empty_like(weights)) for _ in range(2)]
        self.subset: set[int] = set()
        self.starts = np.array([0, len(weights)])

    def group_by(self, subset: Sequence[int]) -> None:
        """Regroup; quickest when `subset` extends the current one."""
        if not self.subset.issubset(subset):
            self.subset, self.starts = set(), np.array([0, len(self.weights)])
        for feature in subset:
            if feature not in self.subset:
                starts = np.empty(2 * len(self.starts), np.int64)
                self._buffers.reverse()
                used = _split(
                    self.patterns, self.weights, self.starts, feature, *self._buffers[0], starts
                )
                self.patterns, self.weights = self._buffers[0]
                self.starts = starts[:used]
                self.subset.add(feature)


@kernel
def _split(
    patterns: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    feature: int,
    new_patterns: np.ndarray,
    new_weights: np.ndarray,
    new_starts: np.ndarray,
) -> int:
    """Fill each cell from the front with rows that lack `feature`, from the back with the rest."""
    width = patterns.shape[1]
    used = 0
    for cell in range(len(starts) - 1):
        first, end = starts[cell], starts[cell + 1]
        front, back = first, end - 1
        for row in range(first, end):
            pattern = ahead(raw(patterns), row * width)
            bit = has(pattern, feature)
            place = front + bit * (back - front)
            assign(ahead(raw(new_patterns), place * width), pattern, width)
            raw(new_weights)[place] = raw(weights)[row]
            front += 1 - bit
            back -= bit
        new_starts[used] = first
        new_starts[used + 1] = front
        used += 2 if first < front < end else 1
    new_starts[used] = len(weights)
    return used + 1


@inlined
def sum_by_feature(
    patterns: np.ndarray, weights: np.ndarray, first: int, end: int, word: int, sums: Pointer
) -> int:
    """For each feature of a word, sum the weights of the rows that have it. Return the total."""
    width = patterns.shape[1]
    lanes = as_int64(0)
    total = 0
    for row in range(first, end):
        weight = raw(weights)[row]
        lanes = where(raw(patterns)[row * width + word], add(lanes, weight), lanes)
        total += weight
    store(sums, 0, lanes)
    return total
