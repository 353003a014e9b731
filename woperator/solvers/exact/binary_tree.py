"""The exact solver's tree for binary features and two labels.

Each interval's table is made from its parent's: as sorted keys (see `bound`), or once they are
nearly full as `dense` arrays. Costs are in fixed point, and work is counted in table rows.
"""

from typing import Final

import numpy as np

from ...entropy.branch_free import zero_unless
from ...entropy.penalized import BinaryEntropy
from ...kernels.jit import inlined, kernel
from ...kernels.records import Int64Array, Record, record_at
from ...kernels.scalars import advance
from .bound import (
    BoundWorkspace,
    bound_leaving_out,
    bound_taking,
    close_cells,
    new_bound_workspace,
    summarize_cells,
)
from .dense import (
    DenseWorkspace,
    cost_of_smallest,
    is_worth_making_dense,
    leave_out_feature,
    make_dense,
    new_dense_workspace,
    take_feature,
)
from .level import IntervalTable
from .walk import (
    INFINITY,
    ActiveTask,
    IntervalCosts,
    bound_limit,
    is_leaf,
    may_continue,
    move_to_next_interval,
    took_last_feature,
)

#: A pattern must fit in one key, below `INFINITY`.
MAX_FEATURES = 62
_MANY_ROWS = 1 << 13  # from here, pairing rows pays only if the bound is near the limit
_WORK_PER_TABLE = 64  # the overhead of a sorted table, in rows


class _RowBuffer(Record):
    """Space for the rows of a sorted table, and one more."""

    keys: Final[Int64Array]
    weights: Final[Int64Array]


class _BinaryWorkspace(Record):
    """What one thread works in."""

    # The whole table, in whose keys the feature that is decided first is the highest free bit.
    row_count: Final[int]
    keys: Final[Int64Array]
    weights: Final[Int64Array]

    tables: Final[IntervalTable]  # an array of records, whose entry d + 1 is for d decisions
    # For leaving a feature out: the rows that lack it, those that have it, and the two merged.
    rows_without: Final[_RowBuffer]
    rows_with: Final[_RowBuffer]
    merged_rows: Final[_RowBuffer]
    bound: Final[BoundWorkspace]
    dense: Final[DenseWorkspace]
    costs: Final[IntervalCosts]  # of the current interval


class BinaryTree:
    """The intervals of a binary sample set whose free features are decided in `order`."""

    def __init__(self, cost: BinaryEntropy, order: list[int], include: list[int]) -> None:
        counts = cost.counts.select([*order[::-1], *include])
        keys = counts.patterns[:, 0]
        ascending = np.argsort(keys)
        self._keys = keys[ascending]
        self._weights = counts.weights[ascending]
        self._logs = cost.logs
        self._free_count = len(order)
        self.row_count = len(keys)

    def new_workspace(self) -> _BinaryWorkspace:
        """Allocate the space in which one thread walks the tree."""
        table_count = self._free_count + 2
        table_keys, table_weights = np.empty((2, table_count * self.row_count), np.int64)
        merged_rows, rows_without, rows_with = (
            _RowBuffer(keys=keys, weights=weights)
            for keys, weights in np.empty((3, 2, self.row_count + 1), np.int64)
        )
        return _BinaryWorkspace(
            row_count=self.row_count,
            keys=self._keys,
            weights=self._weights,
            tables=IntervalTable.array_of(table_count, keys=table_keys, weights=table_weights),
            rows_without=rows_without,
            rows_with=rows_with,
            merged_rows=merged_rows,
            bound=new_bound_workspace(self.row_count, self._logs),
            dense=new_dense_workspace(self.row_count, self._free_count, self._logs),
            costs=IntervalCosts(),
        )

    def explore(self, workspace: _BinaryWorkspace, active: ActiveTask, max_work: int) -> None:
        """Walk on until the task ends, runs out of evaluations, or has spent `max_work` rows."""
        _explore(workspace, active, max_work)


@kernel
def _explore(workspace: _BinaryWorkspace, active: ActiveTask, max_work: int) -> None:
    """Evaluate the intervals of the task `active` one after another, in a thread's `workspace`.

    This ends when the task does, or has no evaluations left, or its work reaches `max_work` rows.
    """
    while may_continue(active, max_work):
        parent = record_at(workspace.tables, active.level)
        table = record_at(workspace.tables, active.level + 1)
        table.undecided = active.rules.n - active.level
        table.is_dense = parent.is_dense
        if parent.is_dense:
            work = _evaluate_from_dense(workspace, active, parent, table)
        else:
            work = _evaluate_from_sorted(workspace, active, parent, table)
        move_to_next_interval(active, workspace.costs, work)


@inlined
def _evaluate_from_sorted(
    workspace: _BinaryWorkspace, active: ActiveTask, parent: IntervalTable, table: IntervalTable
) -> int:
    """Fill ``workspace.costs`` for the current interval from its `parent`'s sorted table.

    The bound is tightened in steps, which end as soon as it rules the interval out. If it does not,
    `table` is left ready for the children, and is made dense if that pays. Return the work.
    """
    bound = workspace.bound
    costs = workspace.costs
    _load_parent_rows(workspace, active, parent)
    bound.undecided = table.undecided
    work = bound.row_count + _WORK_PER_TABLE
    if not took_last_feature(active):
        _merge_rows_over_left_out_feature(workspace)

    summarize_cells(bound)
    close_cells(bound)
    table.cell_count = bound.open_cell_count
    table.closed_cost = parent.closed_cost + bound.closed_cost
    costs.cost_of_smallest = parent.closed_cost + bound.cost_of_smallest
    costs.cost_of_largest = INFINITY
    if active.level > 0 and took_last_feature(active) and bound.cell_count == parent.cell_count:
        costs.bound = INFINITY  # a feature that splits no open cell only makes the subsets larger
        return work

    bound_leaving_out(bound, with_pairs=_is_near_limit(active) or bound.row_count < _MANY_ROWS)
    one_bit = bound.logs.one_bit
    table.entropy = bound.entropy
    costs.cost_of_largest = table.closed_cost + table.entropy + bound.single_count * one_bit
    costs.bound = table.closed_cost + table.entropy + bound.lonely_count * one_bit
    if costs.bound > bound_limit(active) or is_leaf(active):
        return work

    table.keys = advance(parent.keys, parent.row_count)
    table.weights = advance(parent.weights, parent.row_count)
    bound_taking(bound, table)
    _add_rises_of_undecided_features(bound, costs)
    costs.is_flat = table.row_count == 0
    if costs.bound <= bound_limit(active) and is_worth_making_dense(table, bound.mixed_count):
        work += make_dense(workspace.dense, table, bound)
    return work


@inlined
def _load_parent_rows(
    workspace: _BinaryWorkspace, active: ActiveTask, parent: IntervalTable
) -> None:
    """Point ``workspace.bound`` at the rows of `parent`, or at the root, at the whole table."""
    bound = workspace.bound
    if active.level == 0:
        bound.keys = workspace.keys
        bound.weights = workspace.weights
        bound.row_count = workspace.row_count
    else:
        bound.keys = parent.keys
        bound.weights = parent.weights
        bound.row_count = parent.row_count


@inlined
def _is_near_limit(active: ActiveTask) -> bool:
    """Return whether the parent's bound is over 3/4 of the one that prunes. True at the root."""
    if active.level == 0:
        return True
    return active.task.bounds[active.level - 1] > bound_limit(active) // 4 * 3


@inlined
def _add_rises_of_undecided_features(bound: BoundWorkspace, costs: IntervalCosts) -> None:
    """Raise ``costs.bound`` by the lesser rise of each undecided feature, and bound the children.

    Each feature is either taken or left out, so it adds at least the lesser of its two rises. In a
    child, the next feature, which is the highest bit, adds the rise of that child's decision.
    """
    next_bit = bound.undecided - 1
    without_next = costs.bound
    for bit in range(next_bit):
        without_next += min(bound.rise_if_taken[bit], bound.rise_if_left_out[bit])
    costs.bound_if_taken = without_next + bound.rise_if_taken[next_bit]
    costs.bound_if_left_out = without_next + bound.rise_if_left_out[next_bit]
    costs.bound = min(costs.bound_if_taken, costs.bound_if_left_out)


@inlined
def _evaluate_from_dense(
    workspace: _BinaryWorkspace, active: ActiveTask, parent: IntervalTable, table: IntervalTable
) -> int:
    """Fill ``workspace.costs`` and `table` from the `parent`'s dense table. Return the work.

    The bound is the plain one: the entropy of the largest subset plus the penalty of the smallest.
    """
    costs = workspace.costs
    limit = bound_limit(active)
    costs.cost_of_smallest = INFINITY
    costs.cost_of_largest = INFINITY
    table.closed_cost = parent.closed_cost
    if took_last_feature(active):
        work = take_feature(workspace.dense, parent, table, limit)
    else:
        work = leave_out_feature(workspace.dense, parent, table, limit, costs)
    bound = table.closed_cost + table.entropy + table.penalty
    costs.bound = bound
    costs.bound_if_taken = bound
    costs.bound_if_left_out = bound
    costs.is_flat = False
    if bound <= limit and is_leaf(active):
        costs.cost_of_smallest = cost_of_smallest(workspace.dense, table)
    return work


@inlined
def _merge_rows_over_left_out_feature(workspace: _BinaryWorkspace) -> None:
    """Replace the rows of ``workspace.bound`` by sorted ones that lack the feature just decided.

    That feature's bit is the one just above the undecided bits. Rows that differ only in it merge.
    """
    bound = workspace.bound
    _separate_by_bit(bound, bound.undecided, workspace.rows_without, workspace.rows_with)
    merged = workspace.merged_rows
    bound.row_count = _merge_sorted(
        workspace.rows_without, workspace.rows_with, bound.row_count, merged
    )
    bound.keys = merged.keys
    bound.weights = merged.weights


@inlined
def _separate_by_bit(
    source: BoundWorkspace, bit: int, rows_without: _RowBuffer, rows_with: _RowBuffer
) -> None:
    """Copy each row of `source` to one of two lists by a `bit` of its key, and clear that bit.

    Both lists stay sorted, and end with the key `INFINITY`. To do without a branch, each row is
    written to both, and is overwritten in the one where it does not belong.
    """
    keys = source.keys
    weights = source.weights
    row_count = source.row_count
    with_count = 0
    for row in range(row_count):
        key = keys[row]
        weight = weights[row]
        cleared_key = key & ~(1 << bit)
        without_count = row - with_count
        rows_without.keys[without_count] = cleared_key
        rows_with.keys[with_count] = cleared_key
        rows_without.weights[without_count] = weight
        rows_with.weights[with_count] = weight
        with_count += (key >> bit) & 1
    rows_without.keys[row_count - with_count] = INFINITY
    rows_with.keys[with_count] = INFINITY


@inlined
def _merge_sorted(left: _RowBuffer, right: _RowBuffer, row_count: int, merged: _RowBuffer) -> int:
    """Merge two sorted lists into `merged`, adding the weights of equal keys. Return its length.

    The lists have `row_count` rows between them, and each ends with the key `INFINITY`.
    """
    left_row = 0
    right_row = 0
    merged_count = 0
    while left_row + right_row < row_count:
        left_key = left.keys[left_row]
        right_key = right.keys[right_row]
        uses_left = left_key <= right_key
        uses_right = right_key <= left_key
        left_weight = zero_unless(uses_left, left.weights[left_row])
        right_weight = zero_unless(uses_right, right.weights[right_row])
        merged.keys[merged_count] = min(left_key, right_key)
        merged.weights[merged_count] = left_weight + right_weight
        left_row += uses_left
        right_row += uses_right
        merged_count += 1
    return merged_count
