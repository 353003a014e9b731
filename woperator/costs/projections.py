"""The entropy cost as compiled solvers call it.

It keeps a stack of tables, each a projection of the one below, with the full one at the bottom.
A solver that says where it is going gets its costs from ever smaller tables.
"""

import numpy as np

from ..compiled import bitsets
from ..compiled.bitsets import assign, is_same, is_within, size
from ..compiled.scalars import Pointer, ahead, words_at
from ..patterns.counts import Counts, project, project_directly, slot_count
from .cost import NARROW
from .terms import pattern_cost

_DIRECT_FEATURES = 20  # up to here a pattern is its own slot, and nothing is hashed
_STACK_ROWS = 1 << 22  # room for projections, beyond twice the full table

# The state that `serve` reads: numbers, then the addresses of arrays.
_WIDTH, _DIRECT, _TOP, _ROOM, _DIVISOR = range(5)
_TERMS, _PATTERNS, _WEIGHTS, _SLOTS, _MASKS, _ENDS = range(5, 11)


def new_stack(counts: Counts, terms: np.ndarray, divisor: int) -> list[np.ndarray]:
    """The state for `serve`, followed by the arrays that it points to, which must be kept alive."""
    n, (rows, width) = counts.n, counts.patterns.shape
    room = 2 * rows + min(n * rows, _STACK_ROWS)
    patterns, weights = np.empty((room, width), np.int64), np.empty(room, np.int64)
    patterns[:rows], weights[:rows] = counts.patterns, counts.weights
    direct = n <= _DIRECT_FEATURES
    slots = np.zeros(1 << n if direct else slot_count(rows), np.int64)
    masks = np.empty((n + 1, width), np.int64)
    masks[0] = bitsets.from_indices(range(n), n)
    ends = np.zeros(n + 2, np.int64)
    ends[1] = rows
    arrays = [terms, patterns, weights, slots, masks, ends]
    state = [width, direct, 0, room, divisor, *(array.ctypes.data for array in arrays)]
    return [np.array(state, np.int64), *arrays]


def serve(address: int, request: int, subset: Pointer) -> float:
    """Project the smallest stacked table that holds `subset`; price the result, or stack it."""
    state = words_at(address)
    width, top = state[_WIDTH], state[_TOP]
    masks, ends, slots = words_at(state[_MASKS]), words_at(state[_ENDS]), words_at(state[_SLOTS])
    while not is_within(subset, ahead(masks, top * width), width):
        top -= 1
    state[_TOP] = top
    first, end = ends[top], ends[top + 1]
    rows = end - first
    if request == NARROW and (
        end + rows + ends[1] > state[_ROOM] or is_same(subset, ahead(masks, top * width), width)
    ):
        return 0.0

    patterns = ahead(words_at(state[_PATTERNS]), first * width)
    weights = ahead(words_at(state[_WEIGHTS]), first)
    keys, sums = ahead(patterns, rows * width), ahead(weights, rows)
    if state[_DIRECT]:
        found = project_directly(patterns, weights, rows, subset[0], slots, keys, sums)
    else:
        found = project(
            patterns, weights, rows, width, subset, size(subset, width), slots, keys, sums
        )

    if request == NARROW:
        state[_TOP] = top + 1
        ends[top + 2] = end + found
        assign(ahead(masks, (top + 1) * width), subset, width)
        return 0.0
    terms = words_at(state[_TERMS])
    total = 0
    for row in range(found):
        total += pattern_cost(sums[row], terms)
    return total / state[_DIVISOR]
