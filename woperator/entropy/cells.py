"""Rows grouped into the cells of a window, so that one pass prices every further feature."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from ..kernels.bitsets import assign, has
from ..kernels.jit import inlined, kernel
from ..kernels.records import Record, Words
from ..kernels.scalars import Pointer, ahead, raw
from ..kernels.vectors import add, as_int64, store, where


class _Grouped(Record):
    width: Final[int]
    patterns: Final[Words]
    weights: Final[Words]
    starts: Final[Words]
    cells: int = 0


class Cells:
    """Weighted patterns, ordered so that those which agree on `subset` are adjacent.

    Cell ``c`` holds the rows from ``starts[c]`` up to ``starts[c + 1]``.
    """

    def __init__(self, patterns: np.ndarray, weights: np.ndarray) -> None:
        self.patterns, self.weights = np.ascontiguousarray(patterns), np.ascontiguousarray(weights)
        self.subset: set[int] = set()
        self.starts = np.array([0, len(weights)])
        self._current = _grouped(self.patterns, self.weights)
        self._buffers = [
            _grouped(np.empty_like(self.patterns), np.empty_like(self.weights)) for _ in range(2)
        ]

    def group_by(self, subset: Sequence[int]) -> None:
        """Regroup; quickest when `subset` extends the current one."""
        current = self._current
        if not self.subset or not self.subset.issubset(subset):
            self.subset, current.cells = set(), 1
            current.starts[:2] = 0, len(self.weights)
        for feature in subset:
            if feature not in self.subset:
                self._buffers.reverse()
                _split(current, feature, self._buffers[0])
                current = self._buffers[0]
                self.subset.add(feature)
        self._current, self.patterns, self.weights = current, current.patterns, current.weights
        self.starts = current.starts[: current.cells + 1]


def _grouped(patterns: np.ndarray, weights: np.ndarray) -> _Grouped:
    starts = np.empty(len(weights) + 2, np.int64)
    return _Grouped(width=patterns.shape[1], patterns=patterns, weights=weights, starts=starts)


@kernel
def _split(source: _Grouped, feature: int, target: _Grouped) -> None:
    """Fill each cell from the front with rows that lack `feature`, from the back with the rest."""
    width = source.width
    patterns, weights = source.patterns, source.weights
    new_patterns, new_weights = target.patterns, target.weights
    cells = 0
    for cell in range(source.cells):
        first, end = source.starts[cell], source.starts[cell + 1]
        front, back = first, end - 1
        for row in range(first, end):
            pattern = ahead(patterns, row * width)
            bit = has(pattern, feature)
            place = front + bit * (back - front)
            assign(ahead(new_patterns, place * width), pattern, width)
            new_weights[place] = weights[row]
            front += 1 - bit
            back -= bit
        target.starts[cells] = first
        target.starts[cells + 1] = front
        cells += 2 if first < front < end else 1
    target.starts[cells] = source.starts[source.cells]
    target.cells = cells


@inlined
def sum_by_feature(
    patterns: np.ndarray, weights: np.ndarray, first: int, end: int, word: int, sums: Pointer
) -> int:
    """For each feature of a word, sum the weights of the rows that have it. Return the total.

    The 64 sums are the lanes of one vector, and a pattern's word says which lanes take its weight.
    """
    width = patterns.shape[1]
    lanes = as_int64(0)
    total = 0
    for row in range(first, end):
        weight = raw(weights)[row]
        lanes = where(raw(patterns)[row * width + word], add(lanes, weight), lanes)
        total += weight
    store(sums, 0, lanes)
    return total
