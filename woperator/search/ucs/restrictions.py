"""UCS's lower and upper restrictions: the parts of the lattice that it has ruled out.

A lower restriction covers its subsets, an upper restriction its supersets. The second is the first
on complements, so each routine is written once and takes a `side`. A small lattice has a flag for
each element. A large one has lists, as in the paper, which grow with the search, not as ``2**n``.
"""

from typing import NamedTuple

import numpy as np

from ...compiled import bitsets
from ...compiled.bitsets import assign, is_same, size
from ...compiled.jit import inlined, kernel
from ...compiled.scalars import Pointer, ahead, raw

LOWER, UPPER = 0, 1
MAX_FLAGGED = 26


class Restrictions(NamedTuple):
    room: int  # larger sets count as covered from above
    everything: np.ndarray
    flagged: bool
    flags: np.ndarray  # [side, element // 64], a bit for each element
    lists: np.ndarray  # [side, restriction, word]
    lengths: np.ndarray  # [side]


def no_restrictions(n: int, room: int) -> Restrictions:
    flagged = n <= MAX_FLAGGED
    everything = bitsets.from_indices(range(n), n)
    flags = np.zeros((2, bitsets.word_count(1 << n) if flagged else 0), np.int64)
    lists = np.empty((2, 0, len(everything)), np.int64)
    return Restrictions(room, everything, flagged, flags, lists, np.zeros(2, np.int64))


def with_space_for(restrictions: Restrictions, more: int) -> Restrictions:
    needed = int(restrictions.lengths.max()) + more
    _, capacity, width = restrictions.lists.shape
    if restrictions.flagged or needed <= capacity:
        return restrictions
    lists = np.empty((2, 2 * needed, width), np.int64)
    lists[:, :capacity] = restrictions.lists
    return restrictions._replace(lists=lists)


@inlined
def is_covered(restrictions: Restrictions, side: int, element: Pointer) -> bool:
    width = len(restrictions.everything)
    if side == UPPER and size(element, width) > restrictions.room:
        return True
    if restrictions.flagged:
        return _is_flagged(restrictions, side, element[0] ^ (-side & restrictions.everything[0]))
    listed = raw(restrictions.lists[side])
    return _scan(listed, restrictions.lengths[side], width, side, element, False)


@inlined
def is_properly_covered(restrictions: Restrictions, side: int, element: Pointer) -> bool:
    """Whether a restriction other than the element itself covers it."""
    if not restrictions.flagged:
        listed, width = raw(restrictions.lists[side]), len(restrictions.everything)
        return _scan(listed, restrictions.lengths[side], width, side, element, True)
    index = element[0] ^ (-side & restrictions.everything[0])
    missing = restrictions.everything[0] & ~index if _is_flagged(restrictions, side, index) else 0
    while missing:
        if _is_flagged(restrictions, side, index | (missing & -missing)):
            return True
        missing &= missing - 1
    return False


@inlined
def update_restriction(restrictions: Restrictions, side: int, element: Pointer) -> None:
    """Update-Lower-Restriction and Update-Upper-Restriction."""
    if restrictions.flagged:
        index = element[0] ^ (-side & restrictions.everything[0])
        below = 1  # the subsets of the six low bits, which share a word
        for bit in range(6):
            below |= below << ((index >> bit & 1) << bit)
        _flood(raw(restrictions.flags[side]), index >> 6, below, index >> 6)
    else:
        listed, width = raw(restrictions.lists[side]), len(restrictions.everything)
        restrictions.lengths[side] = _insert(
            listed, restrictions.lengths[side], width, side, element
        )


@inlined
def _is_flagged(restrictions: Restrictions, side: int, index: int) -> bool:
    word = raw(restrictions.flags)[side * restrictions.flags.shape[1] + (index >> 6)]
    return word >> (index & 63) & 1 == 1


@kernel
def _flood(flags: Pointer, word: int, below: int, droppable: int) -> int:
    """Flag `below` in a word and in the words under it, stopping where that is done already."""
    if below & ~flags[word]:
        flags[word] |= below
        while droppable:
            bit = droppable & -droppable
            droppable ^= bit
            _flood(flags, word ^ bit, below, droppable)
    return 0


@inlined
def _covers(restriction: Pointer, element: Pointer, width: int, side: int) -> bool:
    if (element[0] ^ -side) & ~(restriction[0] ^ -side):
        return False
    outside = 0
    for w in range(1, width):
        outside |= (element[w] ^ -side) & ~(restriction[w] ^ -side)
    return outside == 0


@kernel
def _scan(
    listed: Pointer, length: int, width: int, side: int, element: Pointer, proper: bool
) -> bool:
    for index in range(length - 1, -1, -1):  # the newest are nearest to the search
        restriction = ahead(listed, index * width)
        if _covers(restriction, element, width, side):
            return not (proper and is_same(restriction, element, width))
    return False


@kernel
def _insert(listed: Pointer, length: int, width: int, side: int, element: Pointer) -> int:
    if _scan(listed, length, width, side, element, False):
        return length
    kept = 0
    for index in range(length):
        restriction = ahead(listed, index * width)
        assign(ahead(listed, kept * width), restriction, width)
        kept += not _covers(element, restriction, width, side)
    assign(ahead(listed, kept * width), element, width)
    return kept + 1
