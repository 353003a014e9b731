"""UCS's lower and upper restrictions: the parts of the lattice that it has ruled out.

A lower restriction covers its subsets, an upper restriction its supersets. The second is the first
on complements, so each routine is written once and takes a `side`. A small lattice has a flag for
each element. A large one has lists, as in the paper, which grow with the search, not as ``2**n``.
"""

from typing import Any, Final

import numpy as np

from ...kernels import bitsets
from ...kernels.bitsets import assign, is_same, size
from ...kernels.jit import inlined
from ...kernels.records import Record, Words
from ...kernels.scalars import Pointer, after, ahead

# NumPy integers, because numba compiles a function anew for each plain constant that it is given.
LOWER: Any = np.int64(0)
UPPER: Any = np.int64(1)
MAX_FLAGGED = 26
_ONE = np.int64(1)


class Restrictions(Record):
    room: Final[int]  # larger sets count as covered from above
    width: Final[int]
    everything: Final[Words]
    flagged: Final[bool]
    flags: Final[Words]  # [side, element // 64], a bit for each element
    lists: Final[Words]  # [side, restriction, word]
    lengths: Final[Words]  # [side], of the lists
    stride: Final[int]  # the words from one side to the other, in the flags or the lists


def no_restrictions(n: int, room: int) -> Restrictions:
    flagged = n <= MAX_FLAGGED
    everything = bitsets.from_indices(range(n), n)
    flags = np.zeros((2, bitsets.word_count(1 << n) if flagged else 0), np.int64)
    return Restrictions(
        room=room,
        width=len(everything),
        everything=everything,
        flagged=flagged,
        flags=flags,
        lists=np.empty((2, 0, len(everything)), np.int64),
        lengths=np.zeros(2, np.int64),
        stride=flags.shape[1],
    )


def reserve_restrictions(restrictions: Restrictions, more: int) -> None:
    needed = int(restrictions.lengths.max()) + more
    _, capacity, width = restrictions.lists.shape
    if not restrictions.flagged and needed > capacity:
        lists = np.empty((2, 2 * needed, width), np.int64)
        lists[:, :capacity] = restrictions.lists
        restrictions.update(lists=lists, stride=lists[0].size)


@inlined
def is_covered(restrictions: Restrictions, side: int, element: Pointer) -> bool:
    if side == UPPER and size(element, restrictions.width) > restrictions.room:
        return True
    if restrictions.flagged:
        return _is_flagged(restrictions, side, element[0] ^ (-side & restrictions.everything[0]))
    return _cover_of(restrictions, side, element) >= 0


@inlined
def is_properly_covered(restrictions: Restrictions, side: int, element: Pointer) -> bool:
    """Whether a restriction other than the element itself covers it."""
    if not restrictions.flagged:
        cover = _cover_of(restrictions, side, element)
        return cover >= 0 and not is_same(
            ahead(restrictions.lists, cover), element, restrictions.width
        )
    index = element[0] ^ (-side & restrictions.everything[0])
    missing = restrictions.everything[0] & ~index if _is_flagged(restrictions, side, index) else 0
    while missing and not _is_flagged(restrictions, side, index | (missing & -missing)):
        missing &= missing - 1
    return missing != 0


@inlined
def update_restriction(restrictions: Restrictions, side: int, element: Pointer) -> None:
    """Update-Lower-Restriction and Update-Upper-Restriction."""
    width = restrictions.width
    if restrictions.flagged:
        index = element[0] ^ (-side & restrictions.everything[0])
        below = _ONE  # the subsets of the six low bits, which share a word
        for bit in range(6):
            below |= below << ((index >> bit & 1) << bit)
        flags = ahead(restrictions.flags, side * restrictions.stride)
        _flood(flags, word=index >> 6, below=below, droppable=index >> 6)
    elif _cover_of(restrictions, side, element) < 0:
        listed = ahead(restrictions.lists, side * restrictions.stride)
        kept = 0
        for index in range(restrictions.lengths[side]):
            restriction = ahead(listed, index * width)
            assign(ahead(listed, kept * width), restriction, width)
            kept += not _covers(element, restriction, width, side)
        assign(ahead(listed, kept * width), element, width)
        restrictions.lengths[side] = kept + 1


@inlined
def _is_flagged(restrictions: Restrictions, side: int, index: int) -> bool:
    return restrictions.flags[side * restrictions.stride + (index >> 6)] >> (index & 63) & 1 == 1


@inlined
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
    w = 0
    while (element[w] ^ -side) & ~(restriction[w] ^ -side) == 0:
        w = after(w)
        if w == width:
            return True
    return False


@inlined
def _cover_of(restrictions: Restrictions, side: int, element: Pointer) -> int:
    """Where in the lists a restriction that covers the element starts; negative if none does."""
    width, first = restrictions.width, side * restrictions.stride
    at = first + (restrictions.lengths[side] - 1) * width  # the newest are nearest to the search
    while at >= first:
        if _covers(ahead(restrictions.lists, at), element, width, side):
            return at
        at -= width
    return -1
