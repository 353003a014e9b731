"""Rows grouped into the cells of a window, so that one pass gives the cost of each added feature.

A *cell* is the set of rows whose patterns agree on the window's features.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np

from ..kernels.bitsets import assign, has
from ..kernels.jit import inlined, kernel
from ..kernels.records import Int64Array, Record
from ..kernels.scalars import Pointer, advance, data_pointer
from ..kernels.vectors import add, as_int64, store, where


class _CellBuffer(Record):
    """Weighted patterns in the order of their cells, as a kernel sees them."""

    width: Final[int]  # words in a pattern
    patterns: Final[Int64Array]  # [row, word]
    weights: Final[Int64Array]  # [row]: the two labels' counts, packed
    starts: Final[Int64Array]  # [cell]: its first row; and after the last cell, the number of rows
    cell_count: int = 0


class GroupedPatterns:
    """Weighted patterns, ordered so that those which agree on `subset` are adjacent.

    `patterns` has the shape (rows, words) and `weights` the shape (rows,), both int64. Cell ``c``
    holds the rows from ``starts[c]`` up to ``starts[c + 1]``.
    """

    def __init__(self, patterns: np.ndarray, weights: np.ndarray) -> None:
        self.patterns = np.ascontiguousarray(patterns)
        self.weights = np.ascontiguousarray(weights)
        self.subset: set[int] = set()
        self.starts = np.array([0, len(weights)])
        self._current = _new_buffer(self.patterns, self.weights)
        # Splits write to these two in turn, so the caller's arrays are never changed.
        self._buffers = [
            _new_buffer(np.empty_like(self.patterns), np.empty_like(self.weights)) for _ in range(2)
        ]

    def group_by(self, subset: Sequence[int]) -> None:
        """Reorder the rows into the cells of `subset`, quickest if it extends the current one."""
        current = self._current
        if not self.subset or not self.subset.issubset(subset):
            # Start again from one cell that holds every row.
            self.subset = set()
            current.cell_count = 1
            current.starts[0] = 0
            current.starts[1] = len(self.weights)
        for feature in subset:
            if feature not in self.subset:
                self._buffers.reverse()
                target = self._buffers[0]
                _split_cells(current, feature, target)
                current = target
                self.subset.add(feature)
        self._current = current
        self.patterns = current.patterns
        self.weights = current.weights
        self.starts = current.starts[: current.cell_count + 1]


def _new_buffer(patterns: np.ndarray, weights: np.ndarray) -> _CellBuffer:
    """Wrap the two arrays for kernels, with room for the start of a cell at every row."""
    starts = np.empty(len(weights) + 2, np.int64)
    return _CellBuffer(width=patterns.shape[1], patterns=patterns, weights=weights, starts=starts)


@kernel
def _split_cells(source: _CellBuffer, feature: int, target: _CellBuffer) -> None:
    """Copy the rows of `source` to `target`, with each cell split in two by the index `feature`.

    A cell is filled from the front with the rows that lack the feature, and from the back with the
    rest. If either part is empty, it stays one cell.
    """
    width = source.width
    patterns = source.patterns
    weights = source.weights
    new_patterns = target.patterns
    new_weights = target.weights
    cell_count = 0
    for cell in range(source.cell_count):
        first = source.starts[cell]
        end = source.starts[cell + 1]
        front = first
        back = end - 1
        for row in range(first, end):
            pattern = advance(patterns, row * width)
            bit = has(pattern, feature)
            new_row = front + bit * (back - front)  # `back` if the bit is 1, without a branch
            assign(advance(new_patterns, new_row * width), pattern, width)
            new_weights[new_row] = weights[row]
            front += 1 - bit
            back -= bit
        target.starts[cell_count] = first
        target.starts[cell_count + 1] = front
        was_split = first < front < end
        cell_count += 2 if was_split else 1
    target.starts[cell_count] = source.starts[source.cell_count]
    target.cell_count = cell_count


@inlined
def sum_weights_by_feature(
    patterns: np.ndarray, weights: np.ndarray, first: int, end: int, word: int, sums: Pointer
) -> int:
    """For each of 64 features, sum the weights of the rows that have it. Return all rows' total.

    The rows are those from `first` up to `end` of `patterns`, (rows, words), and `weights`,
    (rows,). The features are the bits of the patterns' word number `word`, and `sums` gets their
    64 sums. Those are the lanes of one vector, and a word says which lanes take its row's weight.
    """
    width = patterns.shape[1]
    lanes = as_int64(0)
    total = 0
    for row in range(first, end):
        weight = data_pointer(weights)[row]
        feature_bits = data_pointer(patterns)[row * width + word]
        lanes = where(feature_bits, add(lanes, weight), lanes)
        total += weight
    store(sums, 0, lanes)
    return total
