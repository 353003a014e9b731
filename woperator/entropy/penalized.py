"""The penalized mean conditional entropy: Equation 1 of the U-curve paper."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..kernels.jit import address_of, kernel
from ..kernels.scalars import after, raw
from ..sampling.categorical_table import CategoricalTable
from ..sampling.counts import PatternCounts, Rows, project_directly
from .cells import Cells, sum_by_feature
from .cost import SIGNATURE, Cost
from .projections import Stack, add_parts, new_stack, serve
from .terms import Terms, pattern_cost, terms_for


class PenalizedEntropy(Cost):
    """The cost of each subset of one sample set's features, however the samples are stored."""

    #: Turns a fixed-point sum into a cost.
    divisor: int
    #: Whether the penalty is that of the description length, and not the paper's.
    is_mdl = False
    #: The samples, which a subclass may store in another way.
    table: CategoricalTable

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

    def __init__(self, counts: PatternCounts, spread: np.ndarray | None = None) -> None:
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
        unsplit = _price_additions(
            patterns=cells.patterns,
            weights=cells.weights,
            starts=cells.starts,
            terms=self.terms,
            parts=np.empty(64, np.int64),
            sums=sums,
        )
        return (sums[list(features)] + unsplit) / float(self.divisor)

    def removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        if self._cells.subset and self._cells.subset < set(subset):
            self._cells.group_by(subset)  # the next additions would do that anyway
        table = self._table_of(subset)
        if 1 << len(subset) <= 256 * len(table):
            return self._removals_directly(table, subset, features) / float(self.divisor)
        rests = ([other for other in subset if other != feature] for feature in features)
        sums = [sum(add_parts(table.merged(rest).rows, self.terms)) for rest in rests]
        return np.array(sums, np.int64) / float(self.divisor)

    def native(self) -> tuple[int, int]:
        return address_of(serve, SIGNATURE), self._stack.address

    def _sums(self, subset: Sequence[int]) -> tuple[int, int]:
        return add_parts(self._table_of(subset).rows, self.terms)

    def _table_of(self, subset: Sequence[int]) -> PatternCounts:
        """Patterns that agree on `subset`, merged: from the cells or the last table if possible."""
        features, table = self._last
        if self._cells.subset == set(subset):
            cells, firsts = self._cells, self._cells.starts[:-1]
            table = PatternCounts(
                self.n, cells.patterns[firsts], np.add.reduceat(cells.weights, firsts)
            )
        else:
            table = (table if features.issuperset(subset) else self.counts).merged(subset)
        self._last = set(subset), table
        return table

    def _removals_directly(
        self, table: PatternCounts, subset: Sequence[int], features: Sequence[int]
    ) -> np.ndarray:
        """In fixed point, from the table on a subset so short that nothing need be hashed."""
        source, target = self._short_rows
        source.length = rows = len(table)
        source.patterns[:rows], source.weights[:rows] = table.codes(subset), table.weights
        if len(target.slots) < 1 << len(subset):
            target.update(slots=np.zeros(1 << len(subset), np.int64))
        masks = np.array([~(1 << subset.index(feature)) for feature in features], np.int64)
        _price_projections(source, target, self.terms, masks)
        return masks

    @cached_property
    def table(self) -> CategoricalTable:  # type: ignore[override]
        return CategoricalTable.from_counts(self.counts)

    @cached_property
    def _short_rows(self) -> tuple[Rows, Rows]:
        codes, weights, keys, sums = np.empty((4, self.rows), np.int64)
        mask, slots = np.zeros((2, 1), np.int64)
        return (
            Rows(width=1, patterns=codes, weights=weights),
            Rows(width=1, patterns=keys, weights=sums, mask=mask, slots=slots),
        )

    @cached_property
    def _stack(self) -> Stack:
        return new_stack(self.counts, self.terms, self.divisor)


@kernel
def _price_projections(source: Rows, target: Rows, terms: Terms, masks: np.ndarray) -> None:
    """Replace each mask by the cost of the rows under it."""
    for index in range(len(masks)):
        target.mask[0] = raw(masks)[index]
        project_directly(source, target)
        entropy, penalty = add_parts(target, terms)
        raw(masks)[index] = entropy + penalty


@kernel
def _price_additions(
    patterns: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    terms: Terms,
    parts: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Fill `sums` with the cost of the cells once each feature has split them in two.

    Cells of one row cannot be split: their cost is returned instead.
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
            lane = 0
            while lane < 64:
                part = raw(parts)[lane]
                both = pattern_cost(part, terms) + pattern_cost(total - part, terms)
                raw(sums)[64 * word + lane] += both
                lane = after(lane)
    return unsplit
