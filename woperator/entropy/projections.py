"""The entropy cost as compiled solvers call it.

It keeps a stack of tables, each a projection of the one below, with the full one at the bottom.
A solver that says where it is going gets its costs from ever smaller tables.
"""

from typing import Final

import numpy as np

from ..kernels import bitsets
from ..kernels.bitsets import assign, is_same, is_within
from ..kernels.jit import kernel
from ..kernels.records import Record, finder, nth
from ..kernels.scalars import Pointer, ahead
from ..sampling.counts import PatternCounts, Rows, project, project_directly, slot_count
from .cost import NARROW
from .terms import Terms, is_single, pattern_entropy

_DIRECT_FEATURES = 20  # up to here a pattern is its own slot, and nothing is hashed
_STACK_ROWS = 1 << 22  # room for projections, beyond twice the full table


class Stack(Record):
    """The tables lie end to end in the arrays of the first, and so do their masks."""

    tables: Final[Rows]  # an array of them
    top: int = 0
    free_rows: int  # above the top table
    direct: Final[bool]
    terms: Final[Terms]
    divisor: Final[int]


_stack_at = finder(Stack)


def new_stack(counts: PatternCounts, terms: Terms, divisor: int) -> Stack:
    n, (rows, width) = counts.n, counts.patterns.shape
    room = 2 * rows + min(n * rows, _STACK_ROWS)
    direct = n <= _DIRECT_FEATURES
    slots = np.zeros(1 << n if direct else slot_count(rows), np.int64)
    full = Rows.several(n + 2, width=width, slots=slots)
    full.patterns, full.weights = np.empty((room, width), np.int64), np.empty(room, np.int64)
    full.patterns[:rows], full.weights[:rows], full.length = counts.patterns, counts.weights, rows
    full.mask = np.tile(bitsets.from_indices(range(n), n), (n + 2, 1))
    return Stack(tables=full, free_rows=room - rows, direct=direct, terms=terms, divisor=divisor)


def serve(address: int, request: int, subset: Pointer) -> float:
    """Project the smallest stacked table that holds `subset`; price the result, or stack it."""
    stack = _stack_at(address)
    source, width = nth(stack.tables, stack.top), stack.tables.width
    while not is_within(subset, source.mask, width):
        stack.top -= 1
        stack.free_rows += source.length
        source = nth(source, -1)
    if request == NARROW and (
        source.length + stack.tables.length > stack.free_rows or is_same(subset, source.mask, width)
    ):
        return 0.0

    target = nth(source, 1)
    target.patterns = ahead(source.patterns, source.length * width)
    target.weights = ahead(source.weights, source.length)
    target.mask = ahead(source.mask, width)
    assign(target.mask, subset, width)
    if stack.direct:
        project_directly(source, target)
    else:
        project(source, target)

    if request == NARROW:
        stack.top += 1
        stack.free_rows -= target.length
        return 0.0
    entropy, penalty = add_parts(target, stack.terms)
    return (entropy + penalty) / stack.divisor


@kernel
def add_parts(rows: Rows, terms: Terms) -> tuple[int, int]:
    """The entropy and the penalty of distinct patterns."""
    weights, entropy, singles = rows.weights, 0, 0
    for row in range(rows.length):
        entropy += pattern_entropy(weights[row], terms)
        singles += is_single(weights[row])
    return entropy, singles * terms.one_bit
