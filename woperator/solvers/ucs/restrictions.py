"""UCS's lower and upper restrictions: the parts of the lattice that it has ruled out.

A lower restriction *covers* its subsets, an upper restriction its supersets. The second is the
first on complements, so each routine is written once and takes a `side`. A small lattice has a flag
for each element. A large one has lists, as in the paper, which grow with the search, not as
``2**n``.
"""

from typing import Any, Final

import numpy as np

from ...kernels import bitsets
from ...kernels.bitsets import assign, is_same, size
from ...kernels.jit import inlined
from ...kernels.records import Int64Array, Record
from ...kernels.scalars import Pointer, advance, next_index

# NumPy integers, because numba compiles a function anew for each plain constant that it is given.
LOWER: Any = np.int64(0)
UPPER: Any = np.int64(1)
_EMPTY_SET_FLAG = np.int64(1)

#: Up to so many features, each element of the lattice has a flag.
MAX_FLAGGED = 26
# The low six bits of a flag's index say which bit of a word it is, and the rest which word.
_LOW_BITS = 6
_LOW_MASK = 63
_NO_COVER = -1


class Restrictions(Record):
    """The elements that are covered from below and from above, as flags or as lists."""

    max_size: Final[int]  # larger elements count as covered from above
    width: Final[int]  # words in an element
    full_set: Final[Int64Array]  # the element that has every feature
    uses_flags: Final[bool]  # or else lists
    flags: Final[Int64Array]  # [side, word], with a bit for each element: see `_flag_index`
    lists: Final[Int64Array]  # [side, restriction, word]
    lengths: Final[Int64Array]  # [side], of the lists
    side_stride: Final[int]  # the words from one side to the other, in the flags or the lists


def empty_restrictions(n: int, max_size: int) -> Restrictions:
    """Return restrictions on `n` features that cover only elements larger than `max_size`."""
    uses_flags = n <= MAX_FLAGGED
    flag_words = bitsets.word_count(1 << n) if uses_flags else 0
    full_set = bitsets.from_indices(range(n), n)
    width = len(full_set)
    return Restrictions(
        max_size=max_size,
        width=width,
        full_set=full_set,
        uses_flags=uses_flags,
        flags=np.zeros((2, flag_words), np.int64),
        lists=np.empty((2, 0, width), np.int64),
        lengths=np.zeros(2, np.int64),
        side_stride=flag_words,
    )


def reserve_restrictions(restrictions: Restrictions, extra: int) -> None:
    """Grow the lists, if they are in use, so that each has room for `extra` more restrictions."""
    needed = int(restrictions.lengths.max()) + extra
    _, capacity, width = restrictions.lists.shape
    if not restrictions.uses_flags and needed > capacity:
        lists = np.empty((2, 2 * needed, width), np.int64)
        lists[:, :capacity] = restrictions.lists
        restrictions.update(lists=lists, side_stride=lists[LOWER].size)


@inlined
def opposite(side: int) -> int:
    """Return `UPPER` for `LOWER`, and `LOWER` for `UPPER`."""
    return 1 - side


@inlined
def is_covered(restrictions: Restrictions, side: int, element: Pointer) -> bool:
    """Return whether the element is ruled out from `side`.

    It is from `LOWER` if it is a subset of a lower restriction. It is from `UPPER` if it is a
    superset of an upper restriction, or has more features than are allowed.
    """
    if side == UPPER and size(element, restrictions.width) > restrictions.max_size:
        return True
    if restrictions.uses_flags:
        return _is_flagged(restrictions, side, _flag_index(restrictions, side, element))
    return _find_cover(restrictions, side, element) != _NO_COVER


@inlined
def is_properly_covered(restrictions: Restrictions, side: int, element: Pointer) -> bool:
    """Return whether a restriction of `side`, other than the element itself, covers it."""
    if not restrictions.uses_flags:
        offset = _find_cover(restrictions, side, element)
        if offset == _NO_COVER:
            return False
        return not is_same(advance(restrictions.lists, offset), element, restrictions.width)

    index = _flag_index(restrictions, side, element)
    if not _is_flagged(restrictions, side, index):
        return False
    # Then it is properly covered if a neighbour, whose index has one more bit, is covered too.
    untried_bits = restrictions.full_set[0] & ~index
    while untried_bits:
        lowest_untried = untried_bits & -untried_bits
        if _is_flagged(restrictions, side, index | lowest_untried):
            return True
        untried_bits &= untried_bits - 1
    return False


@inlined
def update_restriction(restrictions: Restrictions, side: int, element: Pointer) -> None:
    """Rule out the element with all its subsets (`LOWER`), or with all its supersets (`UPPER`).

    This is the paper's Update-Lower-Restriction and Update-Upper-Restriction.
    """
    if restrictions.uses_flags:
        _flag_subsets(restrictions, side, _flag_index(restrictions, side, element))
    elif _find_cover(restrictions, side, element) == _NO_COVER:
        _append_to_list(restrictions, side, element)


@inlined
def _flag_index(restrictions: Restrictions, side: int, element: Pointer) -> int:
    """Return the index of an element's flag: its bits for `LOWER`, its complement's for `UPPER`."""
    complement_mask = -side  # all ones for UPPER, and 0 for LOWER
    return element[0] ^ (complement_mask & restrictions.full_set[0])


@inlined
def _is_flagged(restrictions: Restrictions, side: int, index: int) -> bool:
    """Return whether the flag number `index` of `side` is set."""
    word = restrictions.flags[side * restrictions.side_stride + (index >> _LOW_BITS)]
    return (word >> (index & _LOW_MASK)) & 1 == 1


@inlined
def _flag_subsets(restrictions: Restrictions, side: int, index: int) -> None:
    """Set each flag of `side` whose index has only bits that `index` has."""
    # The subsets of the six low bits share a word. Each of those bits doubles their flags.
    word_flags = _EMPTY_SET_FLAG
    for bit in range(_LOW_BITS):
        word_flags |= word_flags << (index & (1 << bit))
    flags = advance(restrictions.flags, side * restrictions.side_stride)
    word = index >> _LOW_BITS
    _flag_words_below(flags, word=word, word_flags=word_flags, clearable_bits=word)


@inlined
def _flag_words_below(flags: Pointer, word: int, word_flags: int, clearable_bits: int) -> int:
    """Set `word_flags` in ``flags[word]``, and in each word whose index clears `clearable_bits`.

    Every combination of those bits is cleared, by recursion. That stops at a word which has the
    flags already, since those below it have them too. The result is always 0.
    """
    if word_flags & ~flags[word]:
        flags[word] |= word_flags
        while clearable_bits:
            lowest_clearable = clearable_bits & -clearable_bits
            clearable_bits ^= lowest_clearable
            _flag_words_below(flags, word ^ lowest_clearable, word_flags, clearable_bits)
    return 0


@inlined
def _append_to_list(restrictions: Restrictions, side: int, element: Pointer) -> None:
    """Append the element to the list of `side`, and remove the restrictions that it covers."""
    width = restrictions.width
    side_list = advance(restrictions.lists, side * restrictions.side_stride)
    kept = 0
    for index in range(restrictions.lengths[side]):
        restriction = advance(side_list, index * width)
        assign(advance(side_list, kept * width), restriction, width)
        kept += not _covers(element, restriction, width, side)
    assign(advance(side_list, kept * width), element, width)
    restrictions.lengths[side] = kept + 1


@inlined
def _covers(restriction: Pointer, element: Pointer, width: int, side: int) -> bool:
    """Return whether `element` is a subset (`LOWER`) or a superset (`UPPER`) of `restriction`.

    Both are bit sets of `width` words.
    """
    complement_mask = -side  # all ones for UPPER, and 0 for LOWER
    word = 0
    while (element[word] ^ complement_mask) & ~(restriction[word] ^ complement_mask) == 0:
        word = next_index(word)
        if word == width:
            return True
    return False


@inlined
def _find_cover(restrictions: Restrictions, side: int, element: Pointer) -> int:
    """Return the offset in `lists` of a restriction that covers the element, or `_NO_COVER`.

    The list of `side` is read from its end, because the newest are nearest to the search.
    """
    width = restrictions.width
    list_start = side * restrictions.side_stride
    offset = list_start + (restrictions.lengths[side] - 1) * width
    while offset >= list_start:
        if _covers(advance(restrictions.lists, offset), element, width, side):
            return offset
        offset -= width
    return _NO_COVER
