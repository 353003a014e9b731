"""The entropy cost of binary samples, as compiled solvers call it.

To *project* a table on a subset is to merge the rows that agree on the subset's features. The cost
keeps a stack of tables, each a projection of the one below, with the full one at the bottom. A
solver that says where it is going gets its costs from ever smaller tables.
"""

from typing import Final

import numpy as np

from ..kernels import bitsets
from ..kernels.bitsets import assign, is_same, is_within
from ..kernels.jit import inlined, kernel
from ..kernels.records import Record, record_at, record_from_address
from ..kernels.scalars import Pointer, advance
from ..sampling.counts import (
    PatternCounts,
    PatternRows,
    project,
    project_without_hashing,
    slot_count,
)
from .cost import NARROW
from .log_table import LogTable, pattern_entropy
from .packed_counts import is_single

_MAX_DIRECT_FEATURES = 20  # up to here a pattern is its own slot, and nothing is hashed
_MAX_EXTRA_ROWS = 1 << 22  # room for projections, beyond twice the full table


class ProjectionStack(Record):
    """A stack of tables, each a projection of the one below.

    The tables lie end to end in the arrays of the first, and so do their masks, which are the
    subsets that they are projected on.
    """

    tables: Final[PatternRows]  # an array of records, of which the first is the full table
    top: int = 0  # the index of the smallest table
    free_rows: int  # above the top table
    is_direct: Final[bool]  # whether patterns are so short that they need no hashing
    logs: Final[LogTable]
    divisor: Final[int]  # turns a fixed-point sum into a cost


_stack_at_address = record_from_address(ProjectionStack)


def new_projection_stack(counts: PatternCounts, logs: LogTable, divisor: int) -> ProjectionStack:
    """Return a stack that holds a copy of the full table, with room for projections above it."""
    n = counts.n
    row_count, width = counts.patterns.shape
    max_tables = n + 2
    capacity = 2 * row_count + min(n * row_count, _MAX_EXTRA_ROWS)
    is_direct = n <= _MAX_DIRECT_FEATURES
    slots = np.zeros(1 << n if is_direct else slot_count(row_count), np.int64)

    full_table = PatternRows.array_of(max_tables, width=width, slots=slots)
    full_table.patterns = np.empty((capacity, width), np.int64)
    full_table.patterns[:row_count] = counts.patterns
    full_table.weights = np.empty(capacity, np.int64)
    full_table.weights[:row_count] = counts.weights
    full_table.length = row_count
    full_table.mask = np.tile(bitsets.from_indices(range(n), n), (max_tables, 1))
    return ProjectionStack(
        tables=full_table,
        free_rows=capacity - row_count,
        is_direct=is_direct,
        logs=logs,
        divisor=divisor,
    )


def answer_request(stack_address: int, request: int, subset: Pointer) -> float:
    """Answer a compiled solver, by projecting the smallest stacked table that holds `subset`.

    For the request `VALUE`, return the cost of the projection. For `NARROW`, push it on the stack
    if there is room, and return 0. `stack_address` is that of a `ProjectionStack`, and `subset`
    points to a bit set.
    """
    stack = _stack_at_address(stack_address)
    full_table = stack.tables
    width = full_table.width
    source = _pop_to_superset(stack, subset)
    if request == NARROW:
        # One more projection must always fit above the stack, and may be as long as the full table.
        lacks_room = source.length + full_table.length > stack.free_rows
        if lacks_room or is_same(subset, source.mask, width):
            return 0.0

    target = record_at(source, 1)
    target.patterns = advance(source.patterns, source.length * width)
    target.weights = advance(source.weights, source.length)
    target.mask = advance(source.mask, width)
    assign(target.mask, subset, width)
    if stack.is_direct:
        project_without_hashing(source, target)
    else:
        project(source, target)

    if request == NARROW:
        stack.top += 1
        stack.free_rows -= target.length
        return 0.0
    entropy, penalty = entropy_and_penalty(target, stack.logs)
    return (entropy + penalty) / stack.divisor


@inlined
def _pop_to_superset(stack: ProjectionStack, subset: Pointer) -> PatternRows:
    """Pop tables until the top one has every feature of the bit set `subset`, and return it."""
    width = stack.tables.width
    table = record_at(stack.tables, stack.top)
    while not is_within(subset, table.mask, width):
        stack.top -= 1
        stack.free_rows += table.length
        table = record_at(table, -1)
    return table


@kernel
def entropy_and_penalty(table: PatternRows, logs: LogTable) -> tuple[int, int]:
    """Return the summed entropy of the patterns of `table`, and one bit for each seen only once.

    The patterns must be distinct. Both sums are in the fixed point of `logs`.
    """
    weights = table.weights
    entropy = 0
    single_count = 0
    for row in range(table.length):
        entropy += pattern_entropy(weights[row], logs)
        single_count += is_single(weights[row])
    return entropy, single_count * logs.one_bit
