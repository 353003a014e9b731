"""The lower bound on the entropy cost over an interval ``[A, B]``. ``docs/method.md`` proves it.

The interval's table holds the patterns of ``B`` as sorted keys whose low bits are the undecided
features, so each pattern of ``A`` (a *cell*) is a run of rows. The loops over rows have no
branches, since cells are too short and too uneven for the processor to predict.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.jit import inlined
from ...compiled.scalars import Pointer, ahead, highest_bit, raw
from ...costs.terms import pattern_cost, pattern_entropy
from ...patterns.counts import LOW

_SLOTS = 1 << 12

# What is noted of a cell: its weight, where it ends, and the undecided features that are 1, or 0,
# in just one of its samples. Then flags: it has a single of label 0, of label 1, several rows.
_TOTAL, _END, _ONCE_1, _ONCE_0, _FLAGS, _NOTED = range(6)
_SINGLE_0, _SINGLE_1, _SEVERAL = 1, 2, 4


class Scratch(NamedTuple):
    cells: np.ndarray
    mixed: np.ndarray  # the open cells that have both labels
    paired: np.ndarray  # by row
    slots: np.ndarray
    #: By bit: the least that taking, or leaving out, each undecided feature adds to the bound.
    if_taken: np.ndarray
    if_left: np.ndarray


def new_scratch(rows: int) -> Scratch:
    sizes = _NOTED * (rows + 1), rows + 1, rows, _SLOTS, 64, 64
    return Scratch(*(np.zeros(size, np.int64) for size in sizes))


@inlined
def sum_cells(
    keys: Pointer, weights: Pointer, rows: int, undecided: int, scratch: Scratch
) -> tuple[int, int]:
    """Take note of each cell. Return how many there are, and how many rows are singles."""
    free = (1 << undecided) - 1
    cell = previous = -1
    total = flags = singles = seen_1 = seen_0 = twice_1 = twice_0 = 0
    for row in range(rows):
        key, weight = keys[row], weights[row]
        same = -(key >> undecided == previous)
        previous = key >> undecided
        cell += 1 + same
        single = (weight == 1) * _SINGLE_0 + (weight == 1 << 32) * _SINGLE_1
        singles += single != 0
        repeated = -(single == 0)
        ones, zeros = key & free, ~key & free
        twice_1 = (twice_1 & same) | (ones & (seen_1 & same | repeated))
        twice_0 = (twice_0 & same) | (zeros & (seen_0 & same | repeated))
        seen_1, seen_0 = (seen_1 & same) | ones, (seen_0 & same) | zeros
        total = (total & same) + weight
        flags = ((flags | _SEVERAL) & same) | single
        noted = ahead(raw(scratch.cells), _NOTED * cell)
        noted[_TOTAL], noted[_END], noted[_FLAGS] = total, row + 1, flags
        noted[_ONCE_1], noted[_ONCE_0] = seen_1 ^ twice_1, seen_0 ^ twice_0
    return cell + 1, singles


@inlined
def price_cells(cells: int, terms: Pointer, scratch: Scratch) -> tuple[int, int, int, int, int]:
    """Close the cells that cost the same throughout the interval, by clearing their flags.

    Returns cost(A), the cost of the closed cells, their singles, and the open and mixed cells.
    """
    cost = closed_cost = closed_singles = open_cells = mixed = 0
    for cell in range(cells):
        noted = ahead(raw(scratch.cells), _NOTED * cell)
        total, flags = noted[_TOTAL], noted[_FLAGS]
        is_mixed = (total & LOW != 0) & (total >> 32 != 0)
        is_open = (flags >= _SEVERAL) & ((flags > _SEVERAL) | is_mixed) & (total != 1 + (1 << 32))
        price = pattern_cost(total, terms)
        cost += price
        closed_cost += price & (is_open - 1)
        closed_singles += ((flags & 1) + (flags >> 1 & 1)) & (is_open - 1)
        noted[_FLAGS] = flags & -is_open
        open_cells += is_open
        raw(scratch.mixed)[mixed] = cell
        mixed += is_open & is_mixed
    return cost, closed_cost, closed_singles, open_cells, mixed


@inlined
def price_leaving(
    keys: Pointer, weights: Pointer, mixed: int, undecided: int, terms: Pointer, scratch: Scratch
) -> tuple[int, int]:
    """Fill `if_left` from disjoint pairs of rows that differ in one feature and would merge.

    Returns the entropy of B's rows in the mixed cells, and how many of their samples are lonely.
    """
    slots, paired, if_left = raw(scratch.slots), raw(scratch.paired), raw(scratch.if_left)
    scratch.if_left[:] = 0
    entropy = lonely = 0
    for index in range(mixed):
        cell = raw(scratch.mixed)[index]
        noted = ahead(raw(scratch.cells), _NOTED * cell)
        first, end = noted[_END - _NOTED] if cell else 0, noted[_END]
        rare = 32 * (noted[_TOTAL] >> 32 & LOW < noted[_TOTAL] & LOW)  # where the rarer count lies
        is_lonely = noted[_TOTAL] >> rare & LOW == 1 and noted[_FLAGS] >> (rare >> 5) & 1 == 1
        lonely += is_lonely
        for row in range(first, end):
            slots[keys[row] & (_SLOTS - 1)] = row
            paired[row] = False
        for row in range(first, end):
            key, weight = keys[row], weights[row]
            if weight >> rare & LOW == 0:
                continue
            own = pattern_entropy(weight, terms)
            entropy += own
            if is_lonely:  # it has paid for being single already
                noted[_ONCE_1] &= ~key
                noted[_ONCE_0] &= key
            if paired[row]:
                continue
            best_loss = best_bit = partner = 0
            for bit in range(undecided):
                other = slots[(key ^ 1 << bit) & (_SLOTS - 1)]
                if first <= other < end and keys[other] == key ^ 1 << bit and not paired[other]:
                    loss = pattern_entropy(weight + weights[other], terms)
                    loss -= own + pattern_entropy(weights[other], terms)
                    if loss >= best_loss:
                        best_loss, best_bit, partner = loss, bit, other
            if best_loss > 0:
                paired[row] = paired[partner] = True
                if_left[best_bit] += best_loss - is_lonely * terms[0]
    return entropy, lonely


@inlined
def price_taking(
    keys: Pointer,
    weights: Pointer,
    rows: int,
    undecided: int,
    terms: Pointer,
    scratch: Scratch,
    open_keys: Pointer,
    open_weights: Pointer,
) -> int:
    """Fill `if_taken` from the samples that one more feature would make single.

    On the way, copy out the rows of the open cells; return how many.
    """
    counts = raw(scratch.if_taken)
    scratch.if_taken[:] = 0
    cell = previous = -1
    kept = 0
    for row in range(rows):
        key = keys[row]
        cell += key >> undecided != previous
        previous = key >> undecided
        noted = ahead(raw(scratch.cells), _NOTED * cell)
        is_open = noted[_FLAGS] != 0
        isolating = (key & noted[_ONCE_1] | ~key & noted[_ONCE_0]) & -is_open
        counts[highest_bit(isolating) & 63] += 1
        open_keys[kept], open_weights[kept] = key, weights[row]
        kept += is_open
    for bit in range(undecided):
        counts[bit] *= terms[0]
    return kept
