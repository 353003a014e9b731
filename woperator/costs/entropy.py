"""The penalized mean conditional entropy: Equation 1 of the U-curve paper."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..compiled.jit import address_of, kernel
from ..compiled.scalars import raw
from ..patterns.counts import Counts, Rows, project_directly
from .cells import Cells, sum_by_feature
from .cost import SIGNATURE, Cost
from .projections import Stack, add_parts, new_stack, serve
from .terms import Terms, pattern_cost, terms_for


class PenalizedEntropy(Cost):
    """The cost of each subset of one sample set's features, however the samples are stored."""

    #: Turns a fixed-point sum into a cost.
    divisor: int

    def __init__(self, n: int, spread: np.ndarray | None, *, rows: int, samples: int) -> None:
        super().__init__(n, spread)
        self.rows, self.samples = rows, samples
        self.patience = 4 if n > 16 else None

    def value(self, subset: Sequence[int]) -> float:
        return self.fixed_point(subset) / float(self.divisor)

    def fixed_point(self, subset: Sequence[int]) -> int:
        return sum(self._sums(subset))

    def parts(self, subset: Sequence[int]) -> tuple[float, float]:
        """The entropy and the penalty, which add up to the cost."""
        entropy, penalty = self._sums(subset)
        return entropy / float(self.divisor), penalty / float(self.divisor)

    def _sums(self, subset: Sequence[int]) -> tuple[int, int]:
        """The same two in fixed point."""
        raise NotImplementedError


class Entropy(PenalizedEntropy):
    """For binary features and two labels: the cost of each window."""

    def __init__(self, counts: Counts, spread: np.ndarray | None = None) -> None:
        super().__init__(counts.n, spread, rows=len(counts), samples=counts.total)
        self.counts = counts
        self.work = len(counts) * counts.patterns.shape[1]
        self._cells = Cells(counts.patterns, counts.weights)
        self._last = set(range(counts.n)), counts
        self.terms = terms_for(self.samples)
        self.divisor = self.samples * self.terms.one_bit

    def additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        cells = self._cells
        cells.group_by(subset)
        sums = np.zeros(64 * cells.patterns.shape[1], np.int64)
        _price_additions(
            patterns=cells.patterns,
            weights=cells.weights,
            starts=cells.starts,
            terms=self.terms,
            parts=np.empty(64, np.int64),
            sums=sums,
        )
        return sums[list(features)] / float(self.divisor)

    def removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        if self._cells.subset and self._cells.subset < set(subset):
            self._cells.group_by(subset)  # the next additions would do that anyway
        table = self._table_of(subset)
        if 1 << len(subset) <= 256 * len(table):
            merged = _without_each(table, subset, features)
        else:
            rests = ([other for other in subset if other != feature] for feature in features)
            merged = (table.merged(rest).rows for rest in rests)
        sums = [sum(add_parts(rows, self.terms)) for rows in merged]
        return np.array(sums, np.int64) / float(self.divisor)

    def native(self) -> tuple[int, int]:
        return address_of(serve, SIGNATURE), self._stack.address

    def _sums(self, subset: Sequence[int]) -> tuple[int, int]:
        return add_parts(self._table_of(subset).rows, self.terms)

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
    def _stack(self) -> Stack:
        return new_stack(self.counts, self.terms, self.divisor)


def _without_each(table: Counts, subset: Sequence[int], features: Sequence[int]) -> Iterator[Rows]:
    """The table on a short `subset`, less each of `features` in turn, all in the same space."""
    source = Rows(width=1, patterns=table.codes(subset), weights=table.weights, length=len(table))
    target = Rows(
        width=1,
        patterns=np.empty(len(table), np.int64),
        weights=np.empty(len(table), np.int64),
        mask=np.empty(1, np.int64),
        slots=np.zeros(1 << len(subset), np.int64),
    )
    for feature in features:
        target.mask[0] = ~(1 << subset.index(feature))
        project_directly(source, target)
        yield target


@kernel
def _price_additions(
    patterns: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    terms: Terms,
    parts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums` with the cost of the cells once each feature has split them in two.

    For 64 features at a time, `parts` gets the weight of the part that has the feature.
    """
    unsplit = 0
    for cell in range(len(starts) - 1):
        first, end = starts[cell], starts[cell + 1]
        if end - first == 1:
            unsplit += pattern_cost(weights[first], terms)
            continue
        for word in range(patterns.shape[1]):
            total = sum_by_feature(patterns, weights, first, end, word, raw(parts))
            for lane in range(64):
                part = raw(parts)[lane]
                both = pattern_cost(part, terms) + pattern_cost(total - part, terms)
                raw(sums)[64 * word + lane] += both
    for feature in range(len(sums)):
        sums[feature] += unsplit
