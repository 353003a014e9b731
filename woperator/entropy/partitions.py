"""The cells of a `CategoricalTable` under a growing subset of its features, as a stack.

A *cell* is the set of rows that agree on the subset, and a *partition* lists rows so that each
cell's are adjacent. Adding a feature is a stable sort of the list by that feature, after which they
still are. A cell that will cost the same whatever else is added is *closed*: its cost is noted, and
its rows are dropped. So the lists shrink as they deepen.

A sample is *lonely* if no other in its cell has its label. The exact solver's bound charges for
such samples: see ``docs/method.md``. All costs are in fixed point.
"""

from typing import Final

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.records import Int32Array, Int64Array, Record, UInt8Array, record_at
from ..kernels.scalars import Pointer, advance
from ..sampling.categorical_table import CategoricalTable
from .branch_free import zero_unless
from .log_table import LogTable, k_log_k
from .penalty import Penalty, pattern_penalty

# The kinds of row, by whether its sample is lonely and whether others in its cell are.
_NOT_LONELY = 0
_ONE_OF_SEVERAL_LONELY = 1
_THE_ONLY_LONELY = 2

_CELL_NUMBER_BITS = 32  # a row's key has its value of the new feature above its old cell's number
_END_KEY = -1  # follows the last row's key, and equals none


class Partition(Record):
    """The rows of the open cells under one subset, and that subset's cost.

    Each partition's arrays lie where those of the one before end, or are the very same ones.
    """

    length: int  # of the three arrays
    rows: Int32Array  # indices into the table, with each cell's adjacent
    cell_numbers: Int32Array  # beside each row, a number for its cell
    lonely_kinds: UInt8Array  # beside each row, whether and how it is lonely
    cost: int
    penalty: int  # the part of the cost that is not entropy
    closed_penalty: int  # the part of the penalty that is for the features and the closed cells
    penalty_if_pure: int  # what the penalty would be if each cell were split by its labels
    lonely_charge: int  # the sum of `PartitionStack.lonely_charges` over the rows


class PartitionStack(Record):
    """A table of samples, and its partition under each prefix of a list of features."""

    row_count: Final[int]
    values: Final[Int32Array]  # [feature, row]
    value_counts: Final[Int64Array]  # [feature]: how many values it has
    labels: Final[Int32Array]  # [row]
    weights: Final[Int64Array]  # [row]: how many samples it stands for
    logs: Final[LogTable]
    penalty: Final[Penalty]
    lonely_charges: Final[
        Int64Array
    ]  # [lonely kind]: the least that a sample adds to any finer cell
    partitions: Final[Partition]  # an array of records, whose entry d is for d features
    # Scratch space.
    value_positions: Final[Int64Array]  # [value], for a counting sort
    label_counts: Final[Int64Array]  # [label]; all zeros between uses
    cell_keys: Final[Int64Array]  # beside each row of a new partition; equal within a cell


def new_partition_stack(table: CategoricalTable, penalty: Penalty) -> PartitionStack:
    """Return a stack that holds the partition of the empty subset: all rows in one cell."""
    feature_count, row_count = table.values.shape
    # Each partition that is stored has more cells than the last, so the rows limit their number.
    capacity = (min(feature_count, row_count) + 2) * row_count
    rows, cell_numbers = np.empty((2, capacity), np.int32)
    rows[:row_count] = np.arange(row_count)
    partitions = Partition.array_of(
        feature_count + 2,
        rows=rows,
        cell_numbers=cell_numbers,
        lonely_kinds=np.empty(capacity, np.uint8),
    )
    value_counts = table.values.max(axis=1).astype(np.int64) + 1
    stack = PartitionStack(
        row_count=row_count,
        values=table.values,
        value_counts=value_counts,
        labels=table.labels,
        weights=table.weights,
        logs=penalty.logs,
        penalty=penalty,
        lonely_charges=_lonely_charges(penalty),
        partitions=partitions,
        value_positions=np.empty(value_counts.max(initial=0), np.int64),
        label_counts=np.zeros(table.label_count, np.int64),
        cell_keys=np.zeros(row_count + 1, np.int64),
    )
    _evaluate_cells(stack, partitions, row_count)
    return stack


def _lonely_charges(penalty: Penalty) -> np.ndarray:
    """Return, for each kind of lonely sample, the least that it adds to the cost of a finer cell.

    Under the description length all are 0, because its regrets may have paid for them.
    """
    charges = np.zeros(3, np.int64)
    if not penalty.is_mdl:
        one_bit = penalty.logs.one_bit
        charges[_ONE_OF_SEVERAL_LONELY] = one_bit
        charges[_THE_ONLY_LONELY] = min(penalty.per_single, 2 * one_bit)
    return charges


@kernel
def refine(stack: PartitionStack, depth: int, feature: int) -> bool:
    """Split the cells of the partition at `depth` by one more feature. Return whether any split.

    The result, with its cost, is stored in `stack` at ``depth + 1``. `feature` is an index into
    the stack's table.
    """
    source = record_at(stack.partitions, depth)
    target = record_at(stack.partitions, depth + 1)
    values = advance(stack.values, feature * stack.row_count)
    value_count = stack.value_counts[feature]
    is_finer = _count_values(stack, source, values, value_count)

    # If no cell splits, the target shares the source's arrays.
    offset = zero_unless(is_finer, source.length)
    target.rows = advance(source.rows, offset)
    target.cell_numbers = advance(source.cell_numbers, offset)
    target.lonely_kinds = advance(source.lonely_kinds, offset)
    feature_penalty = stack.penalty.per_feature
    target.closed_penalty = source.closed_penalty + feature_penalty
    if not is_finer:
        target.length = source.length
        target.lonely_charge = source.lonely_charge
        target.cost = source.cost + feature_penalty
        target.penalty = source.penalty + feature_penalty
        target.penalty_if_pure = source.penalty_if_pure + feature_penalty
        return False

    _sort_by_value(stack, source, target, values, value_count)
    _evaluate_cells(stack, target, source.length)
    return True


@inlined
def _count_values(
    stack: PartitionStack, partition: Partition, values: Pointer, value_count: int
) -> bool:
    """Count the partition's rows that have each value of a feature, in ``stack.value_positions``.

    `values` has that feature's value, below `value_count`, for each row of the table. Return
    whether some cell holds two different values.
    """
    rows = partition.rows
    cell_numbers = partition.cell_numbers
    counts = stack.value_positions
    for value in range(value_count):
        counts[value] = 0
    splits_a_cell = False
    previous_value = -1
    previous_cell = -1
    for index in range(partition.length):
        value = values[rows[index]]
        cell = cell_numbers[index]
        counts[value] += 1
        splits_a_cell |= (cell == previous_cell) & (value != previous_value)
        previous_value = value
        previous_cell = cell
    return splits_a_cell


@inlined
def _sort_by_value(
    stack: PartitionStack, source: Partition, target: Partition, values: Pointer, value_count: int
) -> None:
    """Copy the rows of `source` to `target`, sorted stably by `values`, and set their `cell_keys`.

    This is the second half of a counting sort: ``stack.value_positions`` must hold the number of
    rows that have each of the `value_count` values.
    """
    positions = stack.value_positions
    start = 0
    for value in range(value_count):
        count = positions[value]
        positions[value] = start
        start += count

    rows = source.rows
    cell_numbers = source.cell_numbers
    sorted_rows = target.rows
    cell_keys = stack.cell_keys
    for index in range(source.length):
        row = rows[index]
        value = values[row]
        position = positions[value]
        positions[value] = position + 1
        sorted_rows[position] = row
        cell_keys[position] = (value << _CELL_NUMBER_BITS) | cell_numbers[index]


@kernel
def _evaluate_cells(stack: PartitionStack, partition: Partition, length: int) -> None:
    """Compute the cost of a new partition, and drop the rows of its closed cells.

    The first `length` of ``partition.rows`` hold the cells, which are the runs of equal
    ``stack.cell_keys``. ``partition.closed_penalty`` must hold that of the features and of the
    cells that were closed before. The other fields of `partition` are filled in.
    """
    cell_keys = stack.cell_keys
    label_counts = stack.label_counts
    labels = stack.labels
    logs = stack.logs
    penalty = stack.penalty
    rows = partition.rows
    cell_numbers = partition.cell_numbers
    lonely_kinds = partition.lonely_kinds
    cell_keys[length] = _END_KEY

    entropy = 0
    one_row_penalty = 0  # of the cells of one row, which are closed
    other_penalty = 0  # of the cells of several rows
    other_penalty_if_pure = 0
    lonely_charge = 0
    kept_rows = 0
    first = 0
    while first < length:
        if cell_keys[first + 1] != cell_keys[first]:
            one_row_penalty += pattern_penalty(stack.weights[rows[first]], penalty)
            first += 1
            continue

        end, sample_count, has_row_of_one_sample = _count_labels(stack, rows, first)
        cell_entropy = k_log_k(sample_count, logs)
        kept_before = kept_rows
        lonely_count = 0
        last_lonely_row = 0
        for index in range(first, end):
            row = rows[index]
            # The first row of each label takes its count, and leaves 0 for the others.
            count = label_counts[labels[row]]
            label_counts[labels[row]] = 0
            cell_entropy -= k_log_k(count, logs)
            other_penalty_if_pure += pattern_penalty(count, penalty)
            is_lonely = count == 1
            rows[kept_rows] = row
            cell_numbers[kept_rows] = first
            lonely_kinds[kept_rows] = _ONE_OF_SEVERAL_LONELY if is_lonely else _NOT_LONELY
            lonely_count += is_lonely
            last_lonely_row = kept_rows if is_lonely else last_lonely_row
            kept_rows += 1

        if lonely_count == 1:
            lonely_kinds[last_lonely_row] = _THE_ONLY_LONELY
            lonely_charge += stack.lonely_charges[_THE_ONLY_LONELY]
        else:
            lonely_charge += lonely_count * stack.lonely_charges[_ONE_OF_SEVERAL_LONELY]
        entropy += cell_entropy
        other_penalty += pattern_penalty(sample_count, penalty)
        if cell_entropy == 0 and not has_row_of_one_sample and not penalty.is_mdl:
            kept_rows = kept_before  # closed: it has one label, and no sample can become single
        first = end

    partition.length = kept_rows
    partition.closed_penalty += one_row_penalty
    partition.penalty = partition.closed_penalty + other_penalty
    partition.penalty_if_pure = partition.closed_penalty + other_penalty_if_pure
    partition.cost = partition.penalty + entropy
    partition.lonely_charge = lonely_charge


@inlined
def _count_labels(stack: PartitionStack, rows: Pointer, first: int) -> tuple[int, int, bool]:
    """Add the samples of the cell that starts at ``rows[first]`` to ``stack.label_counts``.

    Return the index at which the cell ends, its number of samples, and whether one of its rows
    stands for just one sample.
    """
    cell_keys = stack.cell_keys
    key = cell_keys[first]
    sample_count = 0
    has_row_of_one_sample = False
    end = first
    while cell_keys[end] == key:
        row = rows[end]
        weight = stack.weights[row]
        stack.label_counts[stack.labels[row]] += weight
        sample_count += weight
        has_row_of_one_sample |= weight <= 1
        end += 1
    return end, sample_count, has_row_of_one_sample


@inlined
def entropy_of_rows(stack: PartitionStack, rows: Pointer, length: int) -> int:
    """Return the entropy, in fixed point, of the one pattern that the first `length` `rows` make.

    That is ``s log s`` for its ``s`` samples, less ``c log c`` for the ``c`` of each label.
    """
    label_counts = stack.label_counts
    labels = stack.labels
    logs = stack.logs
    sample_count = 0
    for index in range(length):
        row = rows[index]
        label_counts[labels[row]] += stack.weights[row]
        sample_count += stack.weights[row]
    entropy = k_log_k(sample_count, logs)
    for index in range(length):
        label = labels[rows[index]]
        entropy -= k_log_k(label_counts[label], logs)
        label_counts[label] = 0
    return entropy
