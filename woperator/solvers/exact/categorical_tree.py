"""The exact solver's tree for features of any number of values, and any number of labels.

In an interval ``[A, B]``, taking a feature splits the cells of ``A``, as a `PartitionStack` does
for any subset. Leaving one out changes no table: the rows start sorted by the last feature, then
the last but one and so on, and splitting keeps their order. So within a cell, the rows that agree
on all the undecided features, which make a pattern of ``B``, are always adjacent.
``docs/method.md`` proves the bound. Costs are in fixed point, and work is counted in table rows.
"""

from typing import Final

import numpy as np

from ...entropy.categorical import CategoricalEntropy
from ...entropy.partitions import (
    Partition,
    PartitionStack,
    entropy_of_rows,
    new_partition_stack,
    refine,
)
from ...kernels.jit import inlined, kernel
from ...kernels.records import Int32Array, Record, record_at
from ...kernels.scalars import advance
from .walk import (
    INFINITY,
    ActiveTask,
    IntervalCosts,
    bound_limit,
    is_leaf,
    may_continue,
    may_take_another,
    move_to_next_interval,
    took_last_feature,
)

_WORK_PER_INTERVAL = 16  # the overhead, in rows


class _CategoricalWorkspace(Record):
    """What one thread works in."""

    stack: Final[PartitionStack]  # its features are the included ones, then the free in order
    included_count: Final[int]
    suffix_ids: Final[
        Int32Array
    ]  # [level, row]: equal for rows that agree on all undecided features
    costs: Final[IntervalCosts]  # of the current interval


class CategoricalTree:
    """The intervals of any table whose free features are decided in `order`."""

    def __init__(self, cost: CategoricalEntropy, order: list[int], include: list[int]) -> None:
        table = cost.table.select([*include, *order])
        self._table = table.where(np.lexsort(table.values))
        self._cost = cost
        self._included_count = len(include)
        self._suffix_ids = _suffix_ids(self._table.values[len(include) :])
        self.row_count = len(table)

    def new_workspace(self) -> _CategoricalWorkspace:
        """Allocate the space in which one thread walks the tree, and take the included features."""
        stack = new_partition_stack(self._table, self._cost.penalty)
        for feature in range(self._included_count):
            depth = feature  # each follows all that are before it
            refine(stack, depth, feature)
        return _CategoricalWorkspace(
            stack=stack,
            included_count=self._included_count,
            suffix_ids=self._suffix_ids,
            costs=IntervalCosts(),
        )

    def explore(self, workspace: _CategoricalWorkspace, active: ActiveTask, max_work: int) -> None:
        """Walk on until the task ends, runs out of evaluations, or has spent `max_work` rows."""
        _explore(workspace, active, max_work)


def _suffix_ids(values: np.ndarray) -> np.ndarray:
    """For each feature, number the runs of adjacent rows that agree on it and on all later ones.

    `values` has the shape (features, rows). The result is int32, (features + 1, rows), and its last
    row, for no features, is all zeros.
    """
    feature_count, row_count = values.shape
    differs_from_previous = values[:, 1:] != values[:, :-1]
    starts_run = np.zeros((feature_count + 1, row_count), bool)
    starts_run[:-1, 1:] = np.logical_or.accumulate(differs_from_previous[::-1])[::-1]
    return np.cumsum(starts_run, axis=1, dtype=np.int32)


@kernel
def _explore(workspace: _CategoricalWorkspace, active: ActiveTask, max_work: int) -> None:
    """Evaluate the intervals of the task `active` one after another, in a thread's `workspace`.

    This ends when the task does, or has no evaluations left, or its work reaches `max_work` rows.
    """
    while may_continue(active, max_work):
        work = _evaluate_interval(workspace, active)
        move_to_next_interval(active, workspace.costs, work)


@inlined
def _evaluate_interval(workspace: _CategoricalWorkspace, active: ActiveTask) -> int:
    """Fill ``workspace.costs`` for the task's current interval, and return the work.

    If the last feature was taken, the cells are first split by it. A cheap bound is tried before
    the one that reads every row.
    """
    stack = workspace.stack
    costs = workspace.costs
    depth = workspace.included_count + active.taken_counts[active.level]
    next_feature = workspace.included_count + active.level
    partition = record_at(stack.partitions, depth)
    work = _WORK_PER_INTERVAL
    is_useless = False
    if active.level > 0 and took_last_feature(active):
        is_useless = not refine(stack, depth - 1, next_feature - 1)
        work += record_at(stack.partitions, depth - 1).length // 2
    costs.cost_of_smallest = partition.cost
    costs.cost_of_largest = INFINITY
    costs.is_flat = partition.length == 0

    # A feature that splits no open cell only makes the subsets of this interval larger.
    bound = INFINITY if is_useless else _bound_by_penalty(stack, partition)
    if bound <= bound_limit(active):
        least_penalty = partition.penalty + stack.penalty.per_feature
        bound = max(bound, least_penalty + _bound_by_entropy(workspace, partition, active.level))
        work += partition.length // 4
    costs.bound = bound
    costs.bound_if_taken = bound
    costs.bound_if_left_out = bound

    if bound <= bound_limit(active) and is_leaf(active) and may_take_another(active):
        refine(stack, depth, next_feature)  # the only undecided one
        costs.cost_of_largest = record_at(stack.partitions, depth + 1).cost
    return work


@inlined
def _bound_by_penalty(stack: PartitionStack, partition: Partition) -> int:
    """Return a lower bound on the cost of every proper superset of the partition's subset.

    It does not depend on which features are undecided. The subset itself needs no bound, since its
    cost is known.
    """
    if stack.penalty.is_mdl:
        return partition.penalty_if_pure + stack.penalty.per_feature
    return partition.penalty


@inlined
def _bound_by_entropy(workspace: _CategoricalWorkspace, partition: Partition, level: int) -> int:
    """Return the least that the open cells cost, beyond their penalty, in the interval at `level`.

    That is their entropy with every undecided feature taken, plus the charges for the lonely
    samples that are then alone in their pattern.
    """
    stack = workspace.stack
    rows = partition.rows
    cell_numbers = partition.cell_numbers
    suffix_ids = advance(workspace.suffix_ids, level * stack.row_count)
    # Start with every charge, and take back those of the rows that share their pattern.
    bound = partition.lonely_charge
    first = 0
    while first < partition.length - 1:
        suffix_id = suffix_ids[rows[first]]
        end = first + 1
        while end < partition.length:
            is_same_cell = cell_numbers[end] == cell_numbers[first]
            is_same_pattern = (suffix_ids[rows[end]] == suffix_id) & is_same_cell
            if not is_same_pattern:
                break
            bound -= stack.lonely_charges[partition.lonely_kinds[end]]
            end += 1
        if end > first + 1:
            bound -= stack.lonely_charges[partition.lonely_kinds[first]]
            bound += entropy_of_rows(stack, advance(rows, first), end - first)
        first = end
    return bound
