"""The cells of a `CategoricalTable` under a growing subset of its features, as a stack.

A partition lists rows so that each cell's are adjacent. Adding a feature is a stable sort of the
list by that feature, after which they still are. A cell that will cost the same whatever else is
added is *closed*: its cost is noted, and its rows are dropped. So the lists shrink as they deepen.
"""

from typing import Final

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.records import Bytes, Ints, Record, Words, nth
from ..kernels.scalars import Pointer, ahead
from ..sampling.categorical_table import CategoricalTable
from .penalty import Penalty, charge
from .terms import Terms, k_log_k

# A sample is *lonely* if no other in its cell has its label. It may share the cell with other
# lonely ones, or not.
_AMONG_OTHERS, _THE_ONLY = 1, 2


class Partition(Record):
    """Each partition's arrays lie where those of the one before end, or are the very same ones."""

    length: int
    rows: Ints
    cell_of: Ints  # beside each row, a number for its cell
    lonely: Bytes  # and 0, or how it is lonely
    cost: int
    penalty: int  # the part of the cost that is not entropy
    closed: int  # the part of that for the features and the closed cells
    if_pure: int  # what the penalty would be if each cell were split by its labels
    due: int  # the sum of `Partitions.dues` over the rows


class Partitions(Record):
    row_count: Final[int]
    values: Final[Ints]  # [feature, row]
    value_counts: Final[Words]  # by feature
    labels: Final[Ints]
    weights: Final[Words]
    terms: Final[Terms]
    penalty: Final[Penalty]
    dues: Final[Words]  # by how it is lonely: the least that a sample adds to any finer cell
    stack: Final[Partition]  # an array, whose entry d is for d features
    # Scratch space.
    by_value: Final[Words]
    by_label: Final[Words]  # all zeros between uses
    keys: Final[Words]


def new_partitions(table: CategoricalTable, penalty: Penalty) -> Partitions:
    """A stack that holds the partition of the empty subset."""
    n, rows = table.values.shape
    room = (min(n, rows) + 2) * rows  # each partition that is stored has more cells than the last
    listed, cell_of = np.empty((2, room), np.int32)
    listed[:rows] = np.arange(rows)
    value_counts = table.values.max(axis=1).astype(np.int64) + 1
    terms = penalty.terms
    dues = np.array([0, terms.one_bit, min(penalty.single, 2 * terms.one_bit)])
    partitions = Partitions(
        row_count=rows,
        values=table.values,
        value_counts=value_counts,
        labels=table.labels,
        weights=table.weights,
        terms=terms,
        penalty=penalty,
        dues=np.zeros_like(dues) if penalty.is_mdl else dues,  # its regrets may have paid them
        stack=Partition.several(
            n + 2, rows=listed, cell_of=cell_of, lonely=np.empty(room, np.uint8)
        ),
        by_value=np.empty(value_counts.max(initial=0), np.int64),
        by_label=np.zeros(table.label_count, np.int64),
        keys=np.zeros(rows + 1, np.int64),
    )
    _price_cells(partitions, partitions.stack, rows)
    return partitions


@kernel
def split(partitions: Partitions, depth: int, feature: int) -> bool:
    """Put the partition at `depth`, with one more feature, above it. Return whether it is finer."""
    source, target = nth(partitions.stack, depth), nth(partitions.stack, depth + 1)
    values = ahead(partitions.values, feature * partitions.row_count)
    rows, cell_of, length = source.rows, source.cell_of, source.length
    places, keys = partitions.by_value, partitions.keys
    for value in range(partitions.value_counts[feature]):
        places[value] = 0
    is_finer, previous_value, previous_cell = False, -1, -1
    for index in range(length):
        value, cell = values[rows[index]], cell_of[index]
        places[value] += 1
        is_finer |= (cell == previous_cell) & (value != previous_value)
        previous_value, previous_cell = value, cell

    skipped, price = length * is_finer, partitions.penalty.per_feature
    target.rows, target.cell_of = ahead(rows, skipped), ahead(cell_of, skipped)
    target.lonely, target.closed = ahead(source.lonely, skipped), source.closed + price
    if not is_finer:
        target.length, target.cost, target.due = length, source.cost + price, source.due
        target.penalty, target.if_pure = source.penalty + price, source.if_pure + price
        return False

    start = 0
    for value in range(partitions.value_counts[feature]):
        start, places[value] = start + places[value], start
    sorted_rows = target.rows
    for index in range(length):
        value = values[rows[index]]
        place = places[value]
        places[value] = place + 1
        sorted_rows[place], keys[place] = rows[index], value << 32 | cell_of[index]
    _price_cells(partitions, target, length)
    return True


@kernel
def _price_cells(partitions: Partitions, cells: Partition, length: int) -> None:
    """Price the cells, which are runs of equal `keys`, and move the open ones' rows together."""
    keys, by_label, terms = partitions.keys, partitions.by_label, partitions.terms
    labels, weights, penalty = partitions.labels, partitions.weights, partitions.penalty
    rows, cell_of, lonely = cells.rows, cells.cell_of, cells.lonely
    keys[length] = -1
    first = kept = closed = charged = if_pure = entropy = due = 0
    while first < length:
        key, end = keys[first], first + 1
        if keys[end] != key:
            closed += charge(weights[rows[first]], penalty)
            first = end
            continue
        end, total, lightest = first, 0, 2
        while keys[end] == key:
            weight = weights[rows[end]]
            by_label[labels[rows[end]]] += weight
            total, lightest, end = total + weight, min(lightest, weight), end + 1
        own = k_log_k(total, terms)
        start, alone, last_alone = kept, 0, 0
        for index in range(first, end):
            row = rows[index]
            count, by_label[labels[row]] = by_label[labels[row]], 0
            own -= k_log_k(count, terms)
            if_pure += charge(count, penalty)
            rows[kept], cell_of[kept], lonely[kept] = row, first, (count == 1) * _AMONG_OTHERS
            alone, last_alone = alone + (count == 1), kept if count == 1 else last_alone
            kept += 1
        if alone == 1:
            lonely[last_alone] = _THE_ONLY
        due += partitions.dues[_THE_ONLY] if alone == 1 else alone * partitions.dues[_AMONG_OTHERS]
        entropy, charged = entropy + own, charged + charge(total, penalty)
        if own == 0 and lightest > 1 and not penalty.is_mdl:
            kept = start  # it has one label, and no sample can become single
        first = end
    cells.closed += closed
    cells.penalty, cells.if_pure = cells.closed + charged, cells.closed + if_pure
    cells.length, cells.cost, cells.due = kept, cells.penalty + entropy, due


@inlined
def entropy_of(partitions: Partitions, rows: Pointer, length: int) -> int:
    """What so many rows add to the entropy when they make one pattern."""
    by_label, labels, terms = partitions.by_label, partitions.labels, partitions.terms
    total = 0
    for index in range(length):
        by_label[labels[rows[index]]] += partitions.weights[rows[index]]
        total += partitions.weights[rows[index]]
    entropy = k_log_k(total, terms)
    for index in range(length):
        entropy -= k_log_k(by_label[labels[rows[index]]], terms)
        by_label[labels[rows[index]]] = 0
    return entropy
