"""The half of a dense table that gives the entropy: the weights of the cells with both labels.

No other cell has any entropy, and the more features are taken, the fewer these *mixed* cells are.
They are listed, each with a *run* of ``2**undecided`` weights: one for each pattern of the
undecided features, of which the next to decide is the highest bit. Taking it lists those halves of
the runs that are still mixed, and moves no weight. Leaving it out adds up the halves.

Memory sets the pace, so there are two lists. In the *wide* one a weight is a word that packs two
counts of 32 bits. The *narrow* one, for cells whose counts fit in 16 bits, has two weights in a
word. Words add up the same way in both. Entropies are in fixed point.
"""

from typing import Final

import numpy as np

from ...entropy.log_table import LogTable, pattern_entropy
from ...entropy.packed_counts import COUNT_BITS
from ...kernels.bitsets import has
from ...kernels.jit import inlined
from ...kernels.quads import (
    QUAD,
    add_quads,
    as_uint32_pointer,
    both_halves_nonzero_32,
    both_halves_nonzero_64,
    load_quad,
    store_quad,
)
from ...kernels.records import Int32Array, Int64Array, Record
from ...kernels.scalars import Pointer, advance, lowest_bit, next_index
from ...kernels.vectors import aligned_zeros

_BLOCK_WORDS = 64  # whose entropy is computed together
_BATCH_WORDS = 1024  # whose entropy is computed while they are still in the nearest cache
_WORDS_PER_STEP = 2 * QUAD  # in adding up long runs

_NARROW_BITS = 16  # of a count in a narrow weight
_NARROW_MASK = (1 << _NARROW_BITS) - 1
_LARGEST_NARROW_WEIGHT = (_NARROW_MASK << COUNT_BITS) | _NARROW_MASK  # packed as a wide one


class RunList(Record):
    """The narrow, or the wide, mixed cells of a dense table, each with its run of weights.

    Each level's arrays lie where those of the level above end, or are the very same ones.
    """

    is_narrow: bool
    run_words: int  # the length of a run
    weights: Int64Array
    weights_end: Int64Array  # where the next level's may start
    count: int  # of the listed cells
    cells: Int32Array  # [listed cell]: its number in the table
    cells_end: Int32Array  # where the next level's may start
    starts: Int32Array  # [listed cell]: the word of `weights` at which its run starts


class RunStorage(Record):
    """The memory for the narrow, or the wide, `RunList` of every level."""

    is_narrow: Final[bool]
    weights: Final[Int64Array]
    cells: Final[Int32Array]
    starts: Final[Int32Array]


def new_run_storage(
    *, is_narrow: bool, max_weights: int, max_cells: int, level_count: int
) -> RunStorage:
    """Allocate for a first table of so many weights and cells, and for those made from it."""
    # Each new table has at most half its parent's weights, so all have at most twice the first's.
    weights_per_word = 2 if is_narrow else 1
    words = 2 * max_weights // weights_per_word
    padding = 2 * _BLOCK_WORDS * level_count
    return RunStorage(
        is_narrow=is_narrow,
        weights=aligned_zeros(words + padding, np.int64),
        cells=np.empty(level_count * (max_cells + 1), np.int32),
        starts=np.empty(level_count * (max_cells + 1), np.int32),
    )


@inlined
def fits_narrow(weight: int) -> bool:
    """Return whether both counts of a packed weight fit in 16 bits."""
    return weight & ~_LARGEST_NARROW_WEIGHT == 0


@inlined
def begin_runs(runs: RunList, storage: RunStorage, undecided: int) -> None:
    """Make `runs` an empty list at the start of `storage`, for runs of ``2**undecided`` weights."""
    runs.is_narrow = storage.is_narrow
    runs.run_words = 1 << (undecided - 1 if storage.is_narrow else undecided)
    runs.count = 0
    runs.weights = storage.weights
    runs.weights_end = storage.weights
    runs.cells = storage.cells
    runs.cells_end = storage.cells
    runs.starts = storage.starts


@inlined
def append_run(runs: RunList, cell: int) -> None:
    """List one more cell, by its number in the table, with a run of zero weights."""
    start = runs.count * runs.run_words
    runs.cells[runs.count] = cell
    runs.starts[runs.count] = start
    for word in range(start, start + runs.run_words):
        runs.weights[word] = 0
    runs.count += 1
    runs.weights_end = advance(runs.weights, _round_up_to_block(start + runs.run_words))
    runs.cells_end = advance(runs.cells, runs.count)


@inlined
def set_weight(runs: RunList, pattern: int, weight: int) -> None:
    """Store a packed weight in the last run, at a `pattern` of the undecided features."""
    run = advance(runs.weights, (runs.count - 1) * runs.run_words)
    if runs.is_narrow:
        shifted_count_1 = (weight >> (COUNT_BITS - _NARROW_BITS)) & ~_NARROW_MASK
        as_uint32_pointer(run)[pattern] = (
            weight | shifted_count_1
        )  # only the low 32 bits are stored
    else:
        run[pattern] = weight


@inlined
def split_runs(parent: RunList, child: RunList, mixed_cells: Pointer, cell_count: int) -> None:
    """Make `child` the list of `parent` once the next feature is taken. No weight is moved.

    Of the parent table's `cell_count` cells, cell ``c`` becomes ``c``, with the first half of its
    run, and ``c + cell_count``, with the second. Those in the bit set `mixed_cells` are listed.
    """
    parent_cells = parent.cells
    parent_starts = parent.starts
    half_run = parent.run_words // 2
    cells = parent.cells_end
    starts = advance(parent.starts, parent.count)
    count = 0
    for index in range(parent.count):
        cell = parent_cells[index]
        start = parent_starts[index]
        for _ in range(2):
            cells[count] = cell  # overwritten by the next, unless it is counted
            starts[count] = start
            count += has(mixed_cells, cell)
            cell += cell_count
            start += half_run
    child.is_narrow = parent.is_narrow
    child.run_words = half_run
    child.count = count
    child.weights = parent.weights
    child.weights_end = parent.weights_end
    child.cells = cells
    child.cells_end = advance(cells, count)
    child.starts = starts


@inlined
def fold_runs(parent: RunList, child: RunList, logs: LogTable, max_entropy: int) -> int:
    """Make `child` the list of `parent` with the next feature left out, and return its entropy.

    The two halves of each run are added up. Once the entropy is above `max_entropy` this gives up,
    returns the sum so far, and leaves the child's weights incomplete.
    """
    source = parent.weights
    target = parent.weights_end
    half_run = parent.run_words // 2
    count = parent.count
    runs_per_batch = max(_BATCH_WORDS // half_run, 1)
    entropy = 0
    folded_runs = 0
    summed_words = 0  # those of the target whose entropy is in the sum
    while folded_runs < count and entropy <= max_entropy:
        batch_runs = min(runs_per_batch, count - folded_runs)
        batch_starts = advance(parent.starts, folded_runs)
        batch_target = advance(target, folded_runs * half_run)
        _add_halves(source, batch_starts, batch_runs, half_run, batch_target)
        folded_runs += batch_runs
        folded_words = folded_runs * half_run
        # Only the last batch can end within a block.
        for word in range(folded_words, _round_up_to_block(folded_words)):
            target[word] = 0
        while summed_words < folded_words:
            entropy += _entropy_of_block(advance(target, summed_words), parent.is_narrow, logs)
            summed_words += _BLOCK_WORDS

    starts = advance(parent.starts, count)
    for index in range(count):
        starts[index] = index * half_run
    child.is_narrow = parent.is_narrow
    child.run_words = half_run
    child.count = count
    child.weights = target
    child.weights_end = advance(target, summed_words)
    child.cells = parent.cells
    child.cells_end = parent.cells_end
    child.starts = starts
    return entropy


@inlined
def entropy_of_cells(runs: RunList, logs: LogTable) -> int:
    """Return the entropy of the listed cells when each one's run is summed into one pattern.

    That is their entropy with every undecided feature left out.
    """
    entropy = 0
    for index in range(runs.count):
        run = advance(runs.weights, runs.starts[index])
        total = 0
        word = 0
        while word < runs.run_words:
            total += run[word]
            word = next_index(word)
        if runs.is_narrow:
            total += total >> COUNT_BITS  # adds the word's two narrow weights
            count_0 = total & _NARROW_MASK
            count_1 = (total >> _NARROW_BITS) & _NARROW_MASK
            total = count_0 | (count_1 << COUNT_BITS)
        entropy += pattern_entropy(total, logs)
    return entropy


@inlined
def _round_up_to_block(words: int) -> int:
    """Return the least multiple of `_BLOCK_WORDS` that is not below `words`."""
    return (words + _BLOCK_WORDS - 1) & -_BLOCK_WORDS


@inlined
def _add_halves(
    source: Pointer, starts: Pointer, run_count: int, half_run: int, target: Pointer
) -> None:
    """Add the two halves of each of `run_count` runs, and write the sums end to end to `target`.

    Run ``i`` has ``2 * half_run`` words, from ``source[starts[i]]``. Words are added four at a
    time, and what overshoots a short run is overwritten by the next.
    """
    if half_run <= QUAD:
        for index in range(run_count):
            run = advance(source, starts[index])
            store_quad(
                target, index * half_run, add_quads(load_quad(run, 0), load_quad(run, half_run))
            )
        return
    for index in range(run_count):
        run = advance(source, starts[index])
        sums = advance(target, index * half_run)
        step = 0
        while _WORDS_PER_STEP * step < half_run:
            for word in range(_WORDS_PER_STEP * step, _WORDS_PER_STEP * (step + 1), QUAD):
                store_quad(
                    sums, word, add_quads(load_quad(run, word), load_quad(run, half_run + word))
                )
            step = next_index(step)


@inlined
def _entropy_of_block(words: Pointer, is_narrow: bool, logs: LogTable) -> int:
    """Return the summed entropy of the weights in 64 `words`: 64 wide ones, or 128 narrow ones.

    A vector test gives a bit for each of 64 weights that has both labels. Only those are looked up.
    """
    entropy = 0
    if not is_narrow:
        mixed_bits = both_halves_nonzero_64(words)
        while mixed_bits:
            entropy += pattern_entropy(words[lowest_bit(mixed_bits)], logs)
            mixed_bits &= mixed_bits - 1  # clears the lowest
        return entropy

    k_log_k = logs.entries
    for half in range(2):
        weights = as_uint32_pointer(advance(words, half * _BLOCK_WORDS // 2))
        mixed_bits = both_halves_nonzero_32(weights)
        while mixed_bits:
            weight = np.int64(weights[lowest_bit(mixed_bits)])
            count_0 = weight & _NARROW_MASK
            count_1 = weight >> _NARROW_BITS
            entropy += k_log_k[count_0 + count_1] - k_log_k[count_0] - k_log_k[count_1]
            mixed_bits &= mixed_bits - 1
    return entropy
