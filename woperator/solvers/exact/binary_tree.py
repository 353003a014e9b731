"""The exact solver's tree for binary features and two labels.

Each interval's table is made from its parent's: as sorted keys (see `bound`), or once they are
nearly full as `dense` arrays.
"""

from typing import Final

import numpy as np

from ...entropy.penalized import Entropy
from ...kernels.jit import inlined, kernel
from ...kernels.records import Record, Words, nth
from ...kernels.scalars import ahead
from .bound import Scratch, new_scratch, price_cells, price_leaving, price_taking, sum_cells
from .dense import Dense, cost_of_smallest, dense_space, is_worthwhile, leave, spread_out, take
from .level import Level
from .walk import HUGE, Prices, Turn, goes_on, is_last, is_taken, limit_of, move_on

MAX_FEATURES = 62
_MANY_ROWS = 1 << 13  # from here, pairing rows pays only if the bound is near the limit


class _Space(Record):
    """What one thread works in."""

    rows: Final[int]  # of the whole table, which has the next feature in the highest free bit
    keys: Final[Words]
    weights: Final[Words]
    levels: Final[Level]  # an array, whose entry d + 1 is for d decisions
    merging: Final[Words]  # six lists of ``rows + 1`` words
    scratch: Final[Scratch]
    dense: Final[Dense]
    prices: Final[Prices]


class BinaryTree:
    def __init__(self, cost: Entropy, order: list[int], include: list[int]) -> None:
        table = cost.counts.select([*order[::-1], *include])
        rows = np.argsort(table.patterns[:, 0])
        self._keys, self._weights = table.patterns[rows, 0], table.weights[rows]
        self._terms, self._n = cost.terms, len(order)
        self.rows = len(rows)

    def new_space(self) -> _Space:
        keys, weights = np.empty((2, (self._n + 2) * self.rows), np.int64)
        return _Space(
            rows=self.rows,
            keys=self._keys,
            weights=self._weights,
            levels=Level.several(self._n + 2, keys=keys, weights=weights),
            merging=np.empty(6 * (self.rows + 1), np.int64),
            scratch=new_scratch(self.rows, self._terms),
            dense=dense_space(self.rows, self._n, self._terms),
            prices=Prices(),
        )

    def explore(self, space: _Space, turn: Turn, work: int) -> None:
        _explore(space, turn, work)


@kernel
def _explore(space: _Space, turn: Turn, work: int) -> None:
    while goes_on(turn, work):
        above, here = nth(space.levels, turn.level), nth(space.levels, turn.level + 1)
        here.undecided, here.is_dense = turn.goal.n - turn.level, above.is_dense
        if above.is_dense:
            spent = _descend_densely(space, turn, above, here)
        else:
            spent = _descend(space, turn, above, here)
        move_on(turn, space.prices, spent)


@inlined
def _descend(space: _Space, turn: Turn, above: Level, here: Level) -> int:
    """Make and price a child's table from its parent's sorted one. Return the work."""
    scratch, prices, one_bit = space.scratch, space.prices, space.scratch.terms.one_bit
    scratch.undecided = undecided = here.undecided
    if turn.level == 0:
        scratch.keys, scratch.weights, scratch.rows = space.keys, space.weights, space.rows
    else:
        scratch.keys, scratch.weights, scratch.rows = above.keys, above.weights, above.rows
    work = scratch.rows + 64
    if not is_taken(turn):
        _leave_out(space)

    sum_cells(scratch)
    price_cells(scratch)
    here.cells, here.closed = scratch.open_cells, above.closed + scratch.closed
    prices.smallest, prices.largest = above.closed + scratch.smallest, HUGE
    if turn.level and is_taken(turn) and scratch.cell_count == above.cells:
        prices.bound = HUGE  # a feature that splits no open cell only makes the subsets larger
        return work

    is_near = turn.level == 0 or turn.task.bounds[turn.level - 1] > limit_of(turn) // 4 * 3
    price_leaving(scratch, with_pairs=is_near or scratch.rows < _MANY_ROWS)
    here.entropy = scratch.entropy
    prices.largest = here.closed + here.entropy + scratch.singles * one_bit
    prices.bound = bound = here.closed + here.entropy + scratch.lonely * one_bit
    if bound > limit_of(turn) or is_last(turn):
        return work

    here.keys, here.weights = ahead(above.keys, above.rows), ahead(above.weights, above.rows)
    price_taking(scratch, here)
    least = 0
    for bit in range(undecided):
        least = min(scratch.if_taken[bit], scratch.if_left[bit])
        bound += least
    prices.bound, prices.is_flat = bound, here.rows == 0
    prices.if_taken = bound - least + scratch.if_taken[undecided - 1]
    prices.if_left = bound - least + scratch.if_left[undecided - 1]
    if bound <= limit_of(turn) and is_worthwhile(here, scratch.mixed_count):
        work += spread_out(space.dense, here, scratch)
    return work


@inlined
def _descend_densely(space: _Space, turn: Turn, above: Level, here: Level) -> int:
    prices, limit = space.prices, limit_of(turn)
    prices.smallest = prices.largest = HUGE
    here.closed = above.closed
    if is_taken(turn):
        work = take(space.dense, above, here, limit)
    else:
        work = leave(space.dense, above, here, limit, prices)
    bound = here.closed + here.entropy + here.penalty
    prices.bound = prices.if_taken = prices.if_left = bound
    prices.is_flat = False
    if bound <= limit and is_last(turn):
        prices.smallest = cost_of_smallest(space.dense, here)
    return work


@inlined
def _leave_out(space: _Space) -> None:
    """Clear the bit of the feature just decided: part the rows by it, and merge the two lists."""
    scratch, step = space.scratch, space.rows + 1
    keys, weights, rows, bit = scratch.keys, scratch.weights, scratch.rows, scratch.undecided
    out_keys, out_weights = space.merging, ahead(space.merging, step)
    off_keys, off_weights = ahead(out_keys, 2 * step), ahead(out_weights, 2 * step)
    on_keys, on_weights = ahead(out_keys, 4 * step), ahead(out_weights, 4 * step)
    on = 0
    for row in range(rows):
        key = keys[row]
        off_keys[row - on] = on_keys[on] = key & ~(1 << bit)
        off_weights[row - on] = on_weights[on] = weights[row]
        on += key >> bit & 1
    off_keys[rows - on] = on_keys[on] = HUGE
    off = on = merged = 0
    while off + on < rows:
        left, right = off_keys[off], on_keys[on]
        out_keys[merged] = min(left, right)
        out_weights[merged] = (off_weights[off] & -(left <= right)) + (
            on_weights[on] & -(right <= left)
        )
        off += left <= right
        on += right <= left
        merged += 1
    scratch.keys, scratch.weights, scratch.rows = out_keys, out_weights, merged
