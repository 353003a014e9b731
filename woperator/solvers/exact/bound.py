"""The lower bound on the entropy cost over an interval ``[A, B]``. ``docs/method.md`` proves it.

The interval's table holds the patterns of ``B`` as sorted keys whose low bits are the undecided
features, so each pattern of ``A`` (a *cell*) is a run of rows. The loops over rows have no
branches, since cells are too short and too uneven for the processor to predict.
"""

from typing import Final

import numpy as np

from ...entropy.terms import Terms, pattern_cost, pattern_entropy
from ...kernels.jit import inlined
from ...kernels.records import UNSET, Record, Words, nth
from ...kernels.scalars import after, count_bits, highest_bit
from ...sampling.counts import LOW
from .level import Level

_SLOTS = 1 << 12
# A cell's flags: it has a single of label 0, a single of label 1, several rows.
_SINGLE_0, _SINGLE_1, _SEVERAL = 1, 2, 4


class Cell(Record):
    total: int  # its weight
    end: int  # of its rows
    once_1: int  # the undecided features that are 1 in just one of its samples
    once_0: int  # and those that are 0 in just one
    flags: int  # 0 once it is closed


class Scratch(Record):
    """The table that is being priced, and what the steps below find out about it in turn."""

    terms: Final[Terms]
    keys: Words = UNSET
    weights: Words = UNSET
    rows: int = 0
    undecided: int = 0

    cells: Final[Cell]  # an array of them
    cell_count: int = 0
    open_cells: int = 0
    mixed: Final[Words]  # the open cells that have both labels
    mixed_count: int = 0
    singles: int = 0  # rows of one sample, in the open cells
    smallest: int = 0  # the cost of A
    closed: int = 0  # the part of that in the closed cells
    entropy: int = 0  # of B, in the open cells
    lonely: int = 0  # samples

    # By bit: the least that taking, or leaving out, each undecided feature adds to the bound.
    if_taken: Final[Words]
    if_left: Final[Words]
    paired: Final[Words]  # by row
    slots: Final[Words]  # by the low bits of a key: the last row that had them


def new_scratch(rows: int, terms: Terms) -> Scratch:
    return Scratch(
        terms=terms,
        cells=Cell.several(rows + 1),
        mixed=np.zeros(rows + 1, np.int64),
        if_taken=np.zeros(64 + 8, np.int64),
        if_left=np.zeros(64, np.int64),
        paired=np.zeros(rows, np.int64),
        slots=np.zeros(_SLOTS, np.int64),
    )


@inlined
def sum_cells(scratch: Scratch) -> None:
    """Take note of each cell, and count the singles.

    Each row overwrites its cell's note with running totals. `same` is all ones within a cell and
    zero at its first row, where it clears them.
    """
    keys, weights, undecided, cells = (
        scratch.keys,
        scratch.weights,
        scratch.undecided,
        scratch.cells,
    )
    free = (1 << undecided) - 1
    index = previous = -1
    total = flags = singles = seen_1 = seen_0 = twice_1 = twice_0 = 0
    for row in range(scratch.rows):
        key, weight = keys[row], weights[row]
        same = -(key >> undecided == previous)
        previous = key >> undecided
        index += 1 + same
        single = (weight == 1) * _SINGLE_0 + (weight == 1 << 32) * _SINGLE_1
        singles += single != 0
        repeated = -(single == 0)
        ones, zeros = key & free, ~key & free
        twice_1 = (twice_1 & same) | (ones & (seen_1 & same | repeated))
        twice_0 = (twice_0 & same) | (zeros & (seen_0 & same | repeated))
        seen_1, seen_0 = (seen_1 & same) | ones, (seen_0 & same) | zeros
        total = (total & same) + weight
        flags = ((flags | _SEVERAL) & same) | single
        cell = nth(cells, index)
        cell.total, cell.end, cell.flags = total, row + 1, flags
        cell.once_1, cell.once_0 = seen_1 ^ twice_1, seen_0 ^ twice_0
    scratch.cell_count, scratch.singles = index + 1, singles


@inlined
def price_cells(scratch: Scratch) -> None:
    """Price A, close the cells that cost the same throughout the interval, and list the mixed."""
    cells, listed, terms = scratch.cells, scratch.mixed, scratch.terms
    cost = closed_cost = closed_singles = open_cells = mixed = 0
    for index in range(scratch.cell_count):
        cell = nth(cells, index)
        total, flags = cell.total, cell.flags
        is_mixed = (total & LOW != 0) & (total >> 32 != 0)
        is_open = (flags >= _SEVERAL) & ((flags > _SEVERAL) | is_mixed) & (total != 1 + (1 << 32))
        price = pattern_cost(total, terms)
        cost += price
        closed_cost += price & (is_open - 1)
        closed_singles += ((flags & 1) + (flags >> 1 & 1)) & (is_open - 1)
        cell.flags = flags & -is_open
        open_cells += is_open
        listed[mixed] = index
        mixed += is_open & is_mixed
    scratch.smallest, scratch.closed = cost, closed_cost
    scratch.open_cells, scratch.mixed_count = open_cells, mixed
    scratch.singles -= closed_singles


@inlined
def price_leaving(scratch: Scratch, with_pairs: bool) -> None:
    """Find the entropy of B and the lonely samples, and fill `if_left`.

    Each row with its cell's rarer label is paired with the row, one feature away and still free,
    whose merging with it would add the most entropy. In a large cell those rows are looked up by
    key; a small one is just scanned. Without `with_pairs`, `if_left` stays zero.
    """
    keys, weights, undecided, terms = (
        scratch.keys,
        scratch.weights,
        scratch.undecided,
        scratch.terms,
    )
    slots, paired, if_left = scratch.slots, scratch.paired, scratch.if_left
    for bit in range(undecided):
        if_left[bit] = 0
    entropy = lonely = 0
    for listed in range(scratch.mixed_count):
        index = scratch.mixed[listed]
        cell = nth(scratch.cells, index)
        first, end = nth(cell, -1).end if index else 0, cell.end
        rare = 32 * (cell.total >> 32 & LOW < cell.total & LOW)  # where the rarer count lies
        is_lonely = cell.total >> rare & LOW == 1 and cell.flags >> (rare >> 5) & 1 == 1
        lonely += is_lonely
        is_large, row = end - first > undecided, first
        while with_pairs and row < end:
            slots[keys[row] & (_SLOTS - 1)] = row
            paired[row] = False
            row = after(row)
        for row in range(first, end):
            key, weight = keys[row], weights[row]
            if weight >> rare & LOW == 0:
                continue
            own = pattern_entropy(weight, terms)
            entropy += own
            if is_lonely:  # it has paid for being single already
                cell.once_1 &= ~key
                cell.once_0 &= key
            if not with_pairs or paired[row]:
                continue
            best_loss = best_flip = partner = 0
            for step in range(undecided if is_large else end - first):
                other = slots[(key ^ 1 << step) & (_SLOTS - 1)] if is_large else first + step
                flip = key ^ keys[other] if first <= other < end else 0
                if count_bits(flip) == 1 and not paired[other]:
                    loss = pattern_entropy(weight + weights[other], terms)
                    loss -= own + pattern_entropy(weights[other], terms)
                    if loss > best_loss or (loss == best_loss and flip > best_flip):
                        best_loss, best_flip, partner = loss, flip, other
            if best_loss > 0:
                paired[row] = paired[partner] = True
                if_left[highest_bit(best_flip)] += best_loss - is_lonely * terms.one_bit
    scratch.entropy, scratch.lonely = entropy, lonely


@inlined
def price_taking(scratch: Scratch, level: Level) -> None:
    """Fill `if_taken` from the samples that one more feature would make single.

    On the way, copy the rows of the open cells to the level's table.
    """
    keys, weights, undecided, cells = (
        scratch.keys,
        scratch.weights,
        scratch.undecided,
        scratch.cells,
    )
    counts, open_keys, open_weights = scratch.if_taken, level.keys, level.weights
    for bit in range(undecided):
        counts[bit] = 0
    index = previous = -1
    kept = 0
    for row in range(scratch.rows):
        key = keys[row]
        index += key >> undecided != previous
        previous = key >> undecided
        cell = nth(cells, index)
        is_open = cell.flags != 0
        isolating = (key & cell.once_1 | ~key & cell.once_0) & -is_open
        # The other rows take turns at some spare counts, so that none waits for the one before.
        counts[highest_bit(isolating) if isolating else 64 + (row & 7)] += 1
        open_keys[kept], open_weights[kept] = key, weights[row]
        kept += is_open
    for bit in range(undecided):
        counts[bit] *= scratch.terms.one_bit
    level.rows = kept
