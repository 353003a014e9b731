"""The half of a dense table that gives the entropy: the weights of the cells with both labels.

No other cell has any entropy, and the more features are taken, the fewer these are. They are
listed, each with a *run* of ``2**undecided`` weights in which the next feature is the highest bit.
Taking it lists those halves of the runs that are still mixed, and moves no weight. Leaving it out
adds up the halves.

Memory sets the pace, so there are two lists. The *narrow* one, for cells whose counts fit in 16
bits, has two weights in a word. Words add up the same way in both.
"""

from typing import Final

import numpy as np

from ...entropy.terms import Terms, pattern_entropy
from ...kernels.jit import inlined
from ...kernels.quads import QUAD, get, half_words, plus, put, two_sided_32, two_sided_64
from ...kernels.records import Ints, Record, Words
from ...kernels.scalars import Pointer, after, ahead, lowest_bit
from ...kernels.vectors import aligned_zeros

_BLOCK = 64  # words that are priced together
_BATCH = 1024  # words that are priced while they are still in the nearest cache
_NARROW = 0xFFFF


class Runs(Record):
    """Each level's arrays lie where those of the level above end, or are the very same ones."""

    is_narrow: bool
    length: int  # of a run, in words
    weights: Words
    end: Words  # of the weights
    count: int
    cells: Ints  # the number of each listed cell
    cells_end: Ints
    starts: Ints  # and where its run is


class RunSpace(Record):
    is_narrow: Final[bool]
    weights: Final[Words]
    cells: Final[Ints]
    starts: Final[Ints]


def run_space(*, is_narrow: bool, weights: int, cells: int, levels: int) -> RunSpace:
    """For a first table of at most so many weights and cells, and those that are made from it."""
    return RunSpace(
        is_narrow=is_narrow,
        weights=aligned_zeros((2 * weights >> is_narrow) + 2 * _BLOCK * levels, np.int64),
        cells=np.empty(levels * (cells + 1), np.int32),
        starts=np.empty(levels * (cells + 1), np.int32),
    )


@inlined
def fits_narrow(total: int) -> bool:
    return total & ~(_NARROW << 32 | _NARROW) == 0


@inlined
def begin_runs(runs: Runs, space: RunSpace, undecided: int) -> None:
    runs.is_narrow, runs.length, runs.count = space.is_narrow, 1 << undecided - space.is_narrow, 0
    runs.weights = runs.end = space.weights
    runs.cells = runs.cells_end = space.cells
    runs.starts = space.starts


@inlined
def append_run(runs: Runs, cell: int) -> None:
    """List one more cell, with weights of zero."""
    start = runs.count * runs.length
    runs.cells[runs.count], runs.starts[runs.count] = cell, start
    for word in range(start, start + runs.length):
        runs.weights[word] = 0
    runs.count += 1
    runs.end = ahead(runs.weights, _padded(start + runs.length))
    runs.cells_end = ahead(runs.cells, runs.count)


@inlined
def set_weight(runs: Runs, entry: int, weight: int) -> None:
    """In the run that was appended last."""
    run = ahead(runs.weights, (runs.count - 1) * runs.length)
    if runs.is_narrow:
        half_words(run)[entry] = weight | weight >> 16 & ~_NARROW
    else:
        run[entry] = weight


@inlined
def split_runs(above: Runs, here: Runs, mixed: Pointer, step: int) -> None:
    """Take the next feature. Cell ``c`` becomes ``c`` and ``c + step``; `mixed` has a bit each."""
    parents, parent_starts, half = above.cells, above.starts, above.length // 2
    cells, starts = above.cells_end, ahead(above.starts, above.count)
    count = 0
    for index in range(above.count):
        cell, start = parents[index], parent_starts[index]
        for _ in range(2):
            cells[count], starts[count] = cell, start
            count += mixed[cell >> 6] >> (cell & 63) & 1
            cell, start = cell + step, start + half
    here.is_narrow, here.length, here.count = above.is_narrow, half, count
    here.weights, here.end = above.weights, above.end
    here.cells, here.cells_end, here.starts = cells, ahead(cells, count), starts


@inlined
def fold_runs(above: Runs, here: Runs, terms: Terms, most: int) -> int:
    """Leave the next feature out. Return the entropy; or give up, once it is above `most`."""
    source, target, half, count = above.weights, above.end, above.length // 2, above.count
    batch = max(_BATCH // half, 1)
    entropy = done = priced = 0
    while done < count and entropy <= most:
        runs = min(batch, count - done)
        _add_halves(source, ahead(above.starts, done), runs, half, ahead(target, done * half))
        done += runs
        for word in range(done * half, _padded(done * half)):  # only the last batch ends so
            target[word] = 0
        while priced < done * half:
            entropy += _entropy_of_block(ahead(target, priced), above.is_narrow, terms)
            priced += _BLOCK

    starts = ahead(above.starts, count)
    for index in range(count):
        starts[index] = index * half
    here.is_narrow, here.length, here.count = above.is_narrow, half, count
    here.weights, here.end = target, ahead(target, priced)
    here.cells, here.cells_end, here.starts = above.cells, above.cells_end, starts
    return entropy


@inlined
def entropy_of_cells(runs: Runs, terms: Terms) -> int:
    """The entropy when every undecided feature is left out."""
    entropy = 0
    for index in range(runs.count):
        run, total, word = ahead(runs.weights, runs.starts[index]), 0, 0
        while word < runs.length:
            total += run[word]
            word = after(word)
        if runs.is_narrow:
            total += total >> 32
            total = total & _NARROW | (total >> 16 & _NARROW) << 32
        entropy += pattern_entropy(total, terms)
    return entropy


@inlined
def _padded(words: int) -> int:
    return (words + _BLOCK - 1) & -_BLOCK


@inlined
def _add_halves(source: Pointer, starts: Pointer, runs: int, half: int, target: Pointer) -> None:
    """What overshoots a short run is overwritten by the next."""
    if half <= QUAD:
        for index in range(runs):
            run = ahead(source, starts[index])
            put(target, index * half, plus(get(run, 0), get(run, half)))
        return
    for index in range(runs):
        run, sums, step = ahead(source, starts[index]), ahead(target, index * half), 0
        while 2 * QUAD * step < half:
            for at in range(2 * QUAD * step, 2 * QUAD * (step + 1), QUAD):
                put(sums, at, plus(get(run, at), get(run, half + at)))
            step = after(step)


@inlined
def _entropy_of_block(words: Pointer, is_narrow: bool, terms: Terms) -> int:
    entropy, k_log_k = 0, terms.table
    if not is_narrow:
        mixed = two_sided_64(words)
        while mixed:
            entropy += pattern_entropy(words[lowest_bit(mixed)], terms)
            mixed &= mixed - 1
        return entropy
    for part in range(2):
        weights = half_words(ahead(words, part * _BLOCK // 2))
        mixed = two_sided_32(weights)
        while mixed:
            weight = np.int64(weights[lowest_bit(mixed)])
            a, b = weight & _NARROW, weight >> 16
            entropy += k_log_k[a + b] - k_log_k[a] - k_log_k[b]
            mixed &= mixed - 1
    return entropy
