"""The penalized mean conditional entropy: Equation 1 of the U-curve paper."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.jit import address_of, kernel
from ..kernels.scalars import data_pointer, next_index
from ..sampling.categorical_table import CategoricalTable
from ..sampling.counts import PatternCounts, PatternRows, project_without_hashing
from .cells import GroupedPatterns, sum_weights_by_feature
from .cost import SIGNATURE, Cost, without
from .log_table import LogTable, new_log_table, pattern_cost
from .projections import ProjectionStack, answer_request, entropy_and_penalty, new_projection_stack

_FEATURES_PER_WORD = 64
# With more features than this, SFFS stops `_SFFS_PATIENCE` features past its best subset.
_MAX_FEATURES_FOR_FULL_SFFS = 16
_SFFS_PATIENCE = 4
_MAX_SLOTS_PER_ROW = 256  # a slot for every possible pattern beats hashing up to here


class PenalizedEntropy(Cost):
    """The cost of each subset of one sample set's features, however the samples are stored.

    `rows` is the number of rows in the stored table, and `samples` that of the samples they count.
    """

    #: Turns a fixed-point sum into a cost.
    divisor: int
    #: Whether the penalty is that of the description length, and not the paper's.
    is_mdl = False
    #: The samples, which a subclass may store in another way.
    table: CategoricalTable

    def __init__(self, n: int, spread: np.ndarray | None, *, rows: int, samples: int) -> None:
        super().__init__(n, spread)
        self.rows = rows
        self.samples = samples
        self.patience = _SFFS_PATIENCE if n > _MAX_FEATURES_FOR_FULL_SFFS else None

    def value(self, subset: Sequence[int]) -> float:
        """Return the subset's entropy plus its penalty, per sample."""
        return self.fixed_point(subset) / float(self.divisor)

    def fixed_point(self, subset: Sequence[int]) -> int:
        """Return the subset's cost times `divisor`, which is a whole number."""
        return sum(self._fixed_point_parts(subset))

    def parts(self, subset: Sequence[int]) -> tuple[float, float]:
        """Return the subset's entropy and its penalty, which add up to its cost."""
        entropy, penalty = self._fixed_point_parts(subset)
        return entropy / float(self.divisor), penalty / float(self.divisor)

    def _fixed_point_parts(self, subset: Sequence[int]) -> tuple[int, int]:
        """Return the subset's entropy and its penalty, each times `divisor`."""
        raise NotImplementedError


class _MergedTable(NamedTuple):
    """A sample set in which the rows that agree on `subset` have been added up."""

    subset: set[int]
    counts: PatternCounts


class BinaryEntropy(PenalizedEntropy):
    """The paper's cost of each window, for binary features and two labels."""

    def __init__(self, counts: PatternCounts, spread: np.ndarray | None = None) -> None:
        super().__init__(counts.n, spread, rows=len(counts), samples=counts.total)
        self.counts = counts
        words_per_pattern = counts.patterns.shape[1]
        self.work = len(counts) * words_per_pattern
        self._grouped = GroupedPatterns(counts.patterns, counts.weights)
        self._last_merged = _MergedTable(subset=set(range(counts.n)), counts=counts)
        self.logs = new_log_table(self.samples)
        self.divisor = self.samples * self.logs.one_bit

    def costs_of_additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """Return the cost of `subset` with each of `features` added, from one pass of the rows."""
        grouped = self._grouped
        grouped.group_by(subset)
        words_per_pattern = grouped.patterns.shape[1]
        split_costs = np.zeros(_FEATURES_PER_WORD * words_per_pattern, np.int64)
        unsplit_cost = _sum_costs_of_split_cells(
            patterns=grouped.patterns,
            weights=grouped.weights,
            starts=grouped.starts,
            logs=self.logs,
            feature_weights=np.empty(_FEATURES_PER_WORD, np.int64),
            split_costs=split_costs,
        )
        return (split_costs[list(features)] + unsplit_cost) / float(self.divisor)

    def costs_of_removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """Return the cost of `subset` with each of `features` removed, one at a time."""
        if self._grouped.subset and self._grouped.subset < set(subset):
            self._grouped.group_by(subset)  # the next additions would do that anyway
        merged = self._merged_on(subset)
        possible_patterns = 1 << len(subset)
        if possible_patterns <= _MAX_SLOTS_PER_ROW * len(merged):
            costs = self._removals_without_hashing(merged, subset, features)
        else:
            costs = self._removals_by_hashing(merged, subset, features)
        return costs / float(self.divisor)

    def as_c_function(self) -> tuple[int, int]:
        """Return the address of the compiled cost, and that of the tables to call it with."""
        return address_of(answer_request, SIGNATURE), self._projection_stack.address

    def _fixed_point_parts(self, subset: Sequence[int]) -> tuple[int, int]:
        """Return the subset's entropy and its penalty, each times `divisor`."""
        return entropy_and_penalty(self._merged_on(subset).rows, self.logs)

    def _merged_on(self, subset: Sequence[int]) -> PatternCounts:
        """Return the samples with the rows that agree on `subset` added up, and remember them.

        To save time, they are made from the grouped rows or from the last result where possible.
        """
        last = self._last_merged
        if self._grouped.subset == set(subset):
            first_rows = self._grouped.starts[:-1]
            cell_weights = np.add.reduceat(self._grouped.weights, first_rows)
            merged = PatternCounts(self.n, self._grouped.patterns[first_rows], cell_weights)
        elif last.subset.issuperset(subset):
            merged = last.counts.merged(subset)
        else:
            merged = self.counts.merged(subset)
        self._last_merged = _MergedTable(set(subset), merged)
        return merged

    def _removals_by_hashing(
        self, merged: PatternCounts, subset: Sequence[int], features: Sequence[int]
    ) -> np.ndarray:
        """Return the fixed-point cost of `subset` without each of `features`, as int64.

        `merged` holds the samples merged on `subset`, and is merged further for each feature.
        """
        costs = []
        for feature in features:
            smaller = merged.merged(without(subset, feature))
            costs.append(sum(entropy_and_penalty(smaller.rows, self.logs)))
        return np.array(costs, np.int64)

    def _removals_without_hashing(
        self, merged: PatternCounts, subset: Sequence[int], features: Sequence[int]
    ) -> np.ndarray:
        """Return the fixed-point cost of a small `subset` without each of `features`, as int64.

        `merged` holds the samples merged on `subset`. Each of its patterns is written as a number
        of ``len(subset)`` bits, which is small enough to index an array of slots.
        """
        source, target = self._one_word_tables
        row_count = len(merged)
        source.length = row_count
        source.patterns[:row_count] = merged.codes(subset)
        source.weights[:row_count] = merged.weights
        possible_patterns = 1 << len(subset)
        if len(target.slots) < possible_patterns:
            target.update(slots=np.zeros(possible_patterns, np.int64))
        masks = np.array([~(1 << subset.index(feature)) for feature in features], np.int64)
        costs = np.empty_like(masks)
        _costs_of_projections(source, target, self.logs, masks, costs)
        return costs

    @cached_property
    def table(self) -> CategoricalTable:  # type: ignore[override]
        """Return the samples as a table of features with any number of values."""
        return CategoricalTable.from_counts(self.counts)

    @cached_property
    def _one_word_tables(self) -> tuple[PatternRows, PatternRows]:
        """Return scratch space for a table of one-word patterns, and for its projection."""
        patterns, weights, new_patterns, new_weights = np.empty((4, self.rows), np.int64)
        mask, slots = np.zeros((2, 1), np.int64)
        source = PatternRows(width=1, patterns=patterns, weights=weights)
        target = PatternRows(
            width=1, patterns=new_patterns, weights=new_weights, mask=mask, slots=slots
        )
        return source, target

    @cached_property
    def _projection_stack(self) -> ProjectionStack:
        """Return the tables from which compiled solvers get their costs."""
        return new_projection_stack(self.counts, self.logs, self.divisor)


@kernel
def _costs_of_projections(
    source: PatternRows, target: PatternRows, logs: LogTable, masks: np.ndarray, costs: np.ndarray
) -> None:
    """For each mask, write the cost of the table once the rows that agree under it are merged.

    Parameters
    ----------
    source
        The table, with patterns of one word.
    target
        Scratch space for a merged table, with a zeroed slot for each possible pattern.
    logs
        The logarithms, which set the fixed point of the costs.
    masks
        int64, (subsets,): the bits of the features that each subset keeps.
    costs
        int64, (subsets,): the output.
    """
    for index in range(len(masks)):
        target.mask[0] = data_pointer(masks)[index]
        project_without_hashing(source, target)
        entropy, penalty = entropy_and_penalty(target, logs)
        data_pointer(costs)[index] = entropy + penalty


@kernel
def _sum_costs_of_split_cells(
    patterns: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    logs: LogTable,
    feature_weights: np.ndarray,
    split_costs: np.ndarray,
) -> int:
    """For each feature, sum the cost of the cells once that feature has split them in two.

    Cells of one row cannot be split. They are left out of the sums, and their cost is returned.

    Parameters
    ----------
    patterns
        int64, (rows, words): the patterns as bit sets, with each cell's rows adjacent.
    weights
        int64, (rows,): each row's counts of the two labels, packed.
    starts
        (cells + 1,): the first row of each cell, and then the number of rows.
    logs
        The logarithms, which set the fixed point of the costs.
    feature_weights
        int64, (64,): scratch, for the weight of the part of a cell that has each feature of a word.
    split_costs
        int64, (64 * words,): the output, by feature, which must start as zeros.
    """
    unsplit_cost = 0
    for cell in range(len(starts) - 1):
        first = starts[cell]
        end = starts[cell + 1]
        if end - first == 1:
            unsplit_cost += pattern_cost(weights[first], logs)
            continue
        for word in range(patterns.shape[1]):
            cell_weight = sum_weights_by_feature(
                patterns, weights, first, end, word, data_pointer(feature_weights)
            )
            bit = 0
            while bit < _FEATURES_PER_WORD:
                weight_with = data_pointer(feature_weights)[bit]
                weight_without = cell_weight - weight_with
                cost = pattern_cost(weight_with, logs) + pattern_cost(weight_without, logs)
                data_pointer(split_costs)[_FEATURES_PER_WORD * word + bit] += cost
                bit = next_index(bit)
    return unsplit_cost
