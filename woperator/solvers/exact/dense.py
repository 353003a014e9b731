"""Tables of the exact solver that have an entry for every pattern.

With many samples, the tables deep in the search are nearly full. Adding whole vectors of entries
is then much faster than merging keys, which more than pays for a weaker bound. The bound's two
parts need different things, so a table has two halves: `runs` for the entropy, and *marks* for
the penalty, which also tell which cells have both labels.

The marks are three bits for each pattern of every cell, at ``u * cells + cell``, where the next
feature is the lowest bit of ``u``. Taking it doubles the cells and moves nothing. Leaving it out
merges neighbouring rows. Merging the two halves of the marks again and again gives a *pyramid*,
whose layer of ``s`` words starts ``2 * s`` words before its end. Each layer is the marks of ``A``
after some number of features are taken.
"""

from typing import Final

import numpy as np

from ...entropy.terms import Terms, is_single
from ...kernels.jit import inlined
from ...kernels.quads import QUAD, both, either, get, put
from ...kernels.records import Record, Words, nth
from ...kernels.scalars import after, count_bits, reverse_bits
from ...kernels.vectors import aligned_zeros
from ...sampling.counts import LOW
from .bound import Scratch
from .level import Level
from .runs import (
    Runs,
    RunSpace,
    append_run,
    begin_runs,
    entropy_of_cells,
    fits_narrow,
    fold_runs,
    run_space,
    set_weight,
    split_runs,
)
from .walk import HUGE, Prices

_LEAST_ROWS, _LEAST_CELLS = 1024, 16
#: A dense table may have this many weights, and words of marks, for each row of the sorted one.
_SPARSENESS, _MARK_WORDS = 32, 2
_WORDS_PER_ROW = 16  # of runs, that take as long as a row of a sorted table


class Dense(Record):
    """The space for the dense tables on one path of the search."""

    terms: Final[Terms]
    runs: Final[Runs]  # an array, with two for each level
    narrow: Final[RunSpace]
    wide: Final[RunSpace]
    # The marks: whether a pattern was seen with label 0, with label 1, and more than once.
    zeros: Final[Words]
    ones: Final[Words]
    twice: Final[Words]
    mixed: Final[Words]  # scratch: a bit for each cell


def dense_space(rows: int, n: int, terms: Terms) -> Dense:
    rows *= rows >= _LEAST_ROWS
    levels, marks = n + 2, _MARK_WORDS * rows
    stride = (4 * marks + 2 * QUAD | 511) + 169  # a third of a page apart, to share the cache
    zeros, ones, twice = aligned_zeros(3 * stride, np.int64).reshape(3, -1)
    return Dense(
        terms=terms,
        runs=Runs.several(2 * levels),
        narrow=run_space(is_narrow=True, weights=_SPARSENESS * rows, cells=rows, levels=levels),
        wide=run_space(is_narrow=False, weights=_SPARSENESS * rows, cells=rows, levels=levels),
        zeros=zeros,
        ones=ones,
        twice=twice,
        mixed=np.zeros(marks, np.int64),
    )


@inlined
def is_worthwhile(level: Level, mixed: int) -> bool:
    rows, undecided = level.rows, level.undecided
    return (
        _LEAST_ROWS <= rows < (1 << 31) // _SPARSENESS
        and level.cells >= _LEAST_CELLS
        and mixed <= _SPARSENESS * rows >> undecided
        and _padded(level.cells) // 64 <= _MARK_WORDS * rows >> undecided
    )


@inlined
def spread_out(space: Dense, level: Level, scratch: Scratch) -> int:
    """Make a level's sorted table dense. `scratch` has the notes on its cells. Return the work."""
    keys, weights, undecided = level.keys, level.weights, level.undecided
    cells, free = _padded(level.cells), (1 << undecided) - 1
    words = cells // 64 << undecided
    for word in range(words):
        space.zeros[word] = space.ones[word] = space.twice[word] = 0
    level.runs = runs = space.runs
    begin_runs(level.runs, space.narrow, undecided)
    begin_runs(nth(level.runs, 1), space.wide, undecided)
    noted = cell = previous = -1
    is_mixed = False
    for row in range(level.rows):
        key, weight = keys[row], weights[row]
        if key >> undecided != previous:
            previous, cell, noted = key >> undecided, cell + 1, noted + 1
            while nth(scratch.cells, noted).flags == 0:  # closed, and no longer in the table
                noted += 1
            total = nth(scratch.cells, noted).total
            is_mixed = total & LOW != 0 and total >> 32 != 0
            if is_mixed:
                runs = nth(level.runs, not fits_narrow(total))
                append_run(runs, cell)
        if is_mixed:
            set_weight(runs, key & free, weight)
        mark = (reverse_bits(key) >> (64 - undecided) & free) * cells + cell
        word, bit = mark >> 6, mark & 63
        space.zeros[word] |= (weight & LOW != 0) << bit
        space.ones[word] |= (weight >> 32 != 0) << bit
        space.twice[word] |= (not is_single(weight)) << bit

    level.is_dense, level.cells, level.penalty = True, cells, 0
    level.marks, level.mark_words = 2 * words, words
    _build_pyramid(space, level)
    return level.rows // 2 + _work_of(level) + words // 4


@inlined
def take(space: Dense, above: Level, here: Level, limit: int) -> int:
    """Make the level that takes the next feature, or just enough to see that it is beaten.

    Returns the work.
    """
    here.cells, here.runs, here.entropy = 2 * above.cells, nth(above.runs, 2), above.entropy
    here.marks, here.mark_words = above.marks, above.mark_words
    words = here.cells // 64
    layer = here.marks - 2 * words
    here.penalty = _penalty(space, layer, words)
    if here.closed + here.entropy + here.penalty > limit:
        return 8 + words // 8

    for word in range(words):
        space.mixed[word] = space.zeros[layer + word] & space.ones[layer + word]
    kind = 0
    while kind < 2:
        split_runs(nth(above.runs, kind), nth(here.runs, kind), space.mixed, step=above.cells)
        kind = after(kind)
    return 8 + words // 8 + here.runs.count // 8


@inlined
def leave(space: Dense, above: Level, here: Level, limit: int, prices: Prices) -> int:
    """The same for leaving it out. This also gives the cost of B, if that could be the best."""
    here.cells, here.runs, here.penalty = above.cells, nth(above.runs, 2), above.penalty
    spare, here.entropy, kind = limit - here.closed - here.penalty, 0, 0
    while kind < 2:
        source, target = nth(above.runs, kind), nth(here.runs, kind)
        here.entropy += fold_runs(source, target, space.terms, most=spare - here.entropy)
        kind = after(kind)
    if here.entropy > spare:
        return _work_of(here)

    here.marks, here.mark_words = above.marks + above.mark_words, above.mark_words // 2
    parent_base, base = above.marks - 2 * above.mark_words, above.marks
    pairs = 1 << here.undecided
    _merge_marks(space, source=parent_base, target=base, words=here.cells // 64, pairs=pairs)
    cost, counted = here.closed + here.entropy, 0
    while counted < here.mark_words and cost <= limit:
        cost += _penalty(space, base + counted, min(here.mark_words - counted, 64))
        counted += 64
    prices.largest = cost if cost <= limit else HUGE
    _build_pyramid(space, here)
    return _work_of(here) + here.mark_words // 4


@inlined
def cost_of_smallest(space: Dense, level: Level) -> int:
    narrow, wide = level.runs, nth(level.runs, 1)
    entropy = entropy_of_cells(narrow, space.terms) + entropy_of_cells(wide, space.terms)
    return level.closed + entropy + level.penalty


@inlined
def _padded(cells: int) -> int:
    return (cells + 63) & -64


@inlined
def _work_of(level: Level) -> int:
    narrow, wide = level.runs, nth(level.runs, 1)
    words = narrow.count * narrow.length + wide.count * wide.length
    return 8 + words // _WORDS_PER_ROW + narrow.count // 4


@inlined
def _penalty(space: Dense, first: int, words: int) -> int:
    singles = 0
    for word in range(first, first + words):
        singles += count_bits((space.zeros[word] | space.ones[word]) ^ space.twice[word])
    return singles * space.terms.one_bit


@inlined
def _merge_marks(space: Dense, source: int, target: int, words: int, pairs: int) -> None:
    """Merge each of so many pairs of neighbouring rows. Up to three words past the end are lost."""
    zeros, ones, twice = space.zeros, space.ones, space.twice
    for pair in range(pairs):
        for word in range(0, words, QUAD):
            left, to = source + 2 * pair * words + word, target + pair * words + word
            right = left + words
            zeros_left, zeros_right = get(zeros, left), get(zeros, right)
            ones_left, ones_right = get(ones, left), get(ones, right)
            in_both = both(either(zeros_left, ones_left), either(zeros_right, ones_right))
            put(twice, to, either(in_both, either(get(twice, left), get(twice, right))))
            put(zeros, to, either(zeros_left, zeros_right))
            put(ones, to, either(ones_left, ones_right))


@inlined
def _build_pyramid(space: Dense, level: Level) -> None:
    words = level.mark_words // 2
    while words * 64 > level.cells:
        layer = level.marks - 2 * words
        _merge_marks(space, source=layer - 2 * words, target=layer, words=words, pairs=1)
        words //= 2
