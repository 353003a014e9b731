"""The penalized mean conditional entropy: Equation 1 of the U-curve paper."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..compiled.jit import address_of, kernel
from ..compiled.scalars import raw
from ..patterns.counts import Counts, merge_directly
from .cells import Cells, sum_by_feature
from .cost import SIGNATURE, Cost
from .projections import new_stack, serve
from .terms import is_single, pattern_cost, pattern_entropy, terms_for


class Entropy(Cost):
    """The cost of each window of one sample set."""

    def __init__(self, counts: Counts, spread: np.ndarray | None = None) -> None:
        super().__init__(counts.n, spread)
        self.counts = counts
        self.work = len(counts) * counts.patterns.shape[1]
        self.patience = 4 if counts.n > 16 else None
        self._cells = Cells(counts.patterns, counts.weights)
        self._last = set(range(counts.n)), counts
        self.terms = terms_for(counts.total)
        self.divisor = counts.total * int(self.terms[0])  # turns a fixed-point sum into a cost

    def value(self, subset: Sequence[int]) -> float:
        return self.fixed_point(subset) / float(self.divisor)

    def fixed_point(self, subset: Sequence[int]) -> int:
        return sum(self._sums(subset))

    def parts(self, subset: Sequence[int]) -> tuple[float, float]:
        """The entropy and the penalty, which add up to the cost."""
        entropy, penalty = self._sums(subset)
        return entropy / float(self.divisor), penalty / float(self.divisor)

    def additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        cells = self._cells
        cells.group_by(subset)
        sums = np.zeros(64 * cells.patterns.shape[1], np.int64)
        scratch = np.empty(64, np.int64)
        _price_additions(cells.patterns, cells.weights, cells.starts, self.terms, scratch, sums)
        return sums[list(features)] / float(self.divisor)

    def removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        if self._cells.subset and self._cells.subset < set(subset):
            self._cells.group_by(subset)  # the next additions would do that anyway
        table = self._table_of(subset)
        if 1 << len(subset) <= 256 * len(table):
            codes, slots = table.codes(subset), np.zeros(1 << len(subset), np.int64)
            masks = (~(1 << subset.index(feature)) for feature in features)
            merged = (merge_directly(codes, table.weights, mask, slots) for mask in masks)
        else:
            rests = ([other for other in subset if other != feature] for feature in features)
            merged = (table.merged(rest).weights for rest in rests)
        sums = [sum(_add_parts(weights, self.terms)) for weights in merged]
        return np.array(sums, np.int64) / float(self.divisor)

    def native(self) -> tuple[int, int]:
        return address_of(serve, SIGNATURE), self._stack[0].ctypes.data

    def _sums(self, subset: Sequence[int]) -> tuple[int, int]:
        return _add_parts(self._table_of(subset).weights, self.terms)

    def _table_of(self, subset: Sequence[int]) -> Counts:
        """Patterns that agree on `subset`, merged: from the cells or the last table if possible."""
        features, table = self._last
        if self._cells.subset == set(subset):
            cells, firsts = self._cells, self._cells.starts[:-1]
            table = Counts(self.n, cells.patterns[firsts], np.add.reduceat(cells.weights, firsts))
        else:
            table = (table if features.issuperset(subset) else self.counts).merged(subset)
        self._last = set(subset), table
        return table

    @cached_property
    def _stack(self) -> list[np.ndarray]:
        return new_stack(self.counts, self.terms, self.divisor)


@kernel
def _add_parts(weights: np.ndarray, terms: np.ndarray) -> tuple[int, int]:
    entropy = singles = 0
    for weight in weights:
        entropy += pattern_entropy(weight, raw(terms))
        singles += is_single(weight)
    return entropy, singles * terms[0]


@kernel
def _price_additions(
    patterns: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    unsplit = 0
    for cell in range(len(starts) - 1):
        first, end = starts[cell], starts[cell + 1]
        if end - first == 1:
            unsplit += pattern_cost(weights[first], raw(terms))
            continue
        for word in range(patterns.shape[1]):
            total = sum_by_feature(patterns, weights, first, end, word, raw(scratch))
            for lane in range(64):
                part = scratch[lane]
                both = pattern_cost(part, raw(terms)) + pattern_cost(total - part, raw(terms))
                raw(sums)[64 * word + lane] += both
    for feature in range(len(sums)):
        sums[feature] += unsplit
