"""Tables of the exact solver that have an entry for every pattern.

With many samples, the tables deep in the search are nearly full. Adding whole vectors of entries
is then much faster than merging keys, which more than pays for a weaker bound. The bound's two
parts need different things, so a table has two halves: `runs` for the entropy, and *flags* for
the penalty, which also tell which cells have both labels.

A pattern has three flags: whether it was seen with label 0, with label 1, and more than once. Each
kind is an array of bits, indexed by ``u * cell_count + cell``. Here ``u`` is a pattern of the
undecided features, with the next to decide as its lowest bit, and the bits of one ``u`` are a
*row*. Taking the next feature doubles the cells and moves nothing. Leaving it out merges
neighbouring rows.

Merging the two halves of the flags again and again gives a *pyramid*, whose layer of ``s`` words
starts ``2 * s`` words before its end. Each layer holds the flags of the cells after some number of
further features are taken. Costs are in fixed point, and work is counted in rows of a sorted table.
"""

from typing import Final

import numpy as np

from ...entropy.log_table import LogTable
from ...entropy.packed_counts import count_of_label, has_both_labels, is_single
from ...kernels.jit import inlined
from ...kernels.quads import QUAD, and_quads, load_quad, or_quads, store_quad
from ...kernels.records import Int64Array, Record, record_at
from ...kernels.scalars import count_bits, next_index, reverse_bits
from ...kernels.vectors import aligned_zeros
from ...support.integers import round_up
from .bound import CLOSED, BoundWorkspace
from .level import IntervalTable
from .runs import (
    RunList,
    RunStorage,
    append_run,
    begin_runs,
    entropy_of_cells,
    fits_narrow,
    fold_runs,
    new_run_storage,
    set_weight,
    split_runs,
)
from .walk import INFINITY, IntervalCosts

_WORD_BITS = 64

# A sorted table is made dense only if it has so many rows and cells,
_MIN_ROWS = 1024
_MIN_CELLS = 16
# and then needs at most so many weights, and words of each kind of flag, for each of its rows.
_MAX_WEIGHTS_PER_ROW = 32
_MAX_FLAG_WORDS_PER_ROW = 2
_ROW_LIMIT = (1 << 31) // _MAX_WEIGHTS_PER_ROW  # the starts of runs are int32

# The two run lists of a table.
_NARROW_LIST = 0
_WIDE_LIST = 1
_LISTS_PER_TABLE = 2

# The three arrays of flags start a third of a memory page apart, so that they can share the cache.
_PAGE_WORDS = 512
_THIRD_OF_PAGE_WORDS = 168

_WORK_PER_TABLE = 8  # the overhead of a dense table
_RUN_WORDS_PER_WORK = 16  # so many take as long as a row of a sorted table
_WORDS_PER_CHECK = 64  # of flags, whose singles are counted before the limit is checked again


class DenseWorkspace(Record):
    """The space for the dense tables on one path of the search."""

    logs: Final[LogTable]
    run_lists: Final[RunList]  # an array of records, with two for each level
    narrow_storage: Final[RunStorage]
    wide_storage: Final[RunStorage]
    # The flags of every level's pyramid.
    has_label_0: Final[Int64Array]
    has_label_1: Final[Int64Array]
    is_repeated: Final[Int64Array]
    mixed_cells: Final[Int64Array]  # scratch: a bit for each cell, set if it has both labels


def new_dense_workspace(row_count: int, free_count: int, logs: LogTable) -> DenseWorkspace:
    """Allocate for the dense tables of a sample set of so many rows and free features."""
    max_rows = row_count if row_count >= _MIN_ROWS else 0  # a small table is never made dense
    max_weights = _MAX_WEIGHTS_PER_ROW * max_rows
    level_count = free_count + 2

    # A pyramid is twice as long as its base, and each later one half as long as the one before.
    max_base_words = _MAX_FLAG_WORDS_PER_ROW * max_rows
    flag_words = 4 * max_base_words + 2 * QUAD + 1
    stride = round_up(flag_words, _PAGE_WORDS) + _THIRD_OF_PAGE_WORDS
    has_label_0, has_label_1, is_repeated = aligned_zeros(3 * stride, np.int64).reshape(3, -1)
    return DenseWorkspace(
        logs=logs,
        run_lists=RunList.array_of(_LISTS_PER_TABLE * level_count),
        narrow_storage=new_run_storage(
            is_narrow=True, max_weights=max_weights, max_cells=max_rows, level_count=level_count
        ),
        wide_storage=new_run_storage(
            is_narrow=False, max_weights=max_weights, max_cells=max_rows, level_count=level_count
        ),
        has_label_0=has_label_0,
        has_label_1=has_label_1,
        is_repeated=is_repeated,
        mixed_cells=np.zeros(max_base_words, np.int64),
    )


@inlined
def is_worth_making_dense(table: IntervalTable, mixed_count: int) -> bool:
    """Return whether a sorted table is large enough, and full enough, to be faster when dense.

    `mixed_count` of its cells have both labels, and each of those would need a run of weights.
    """
    max_runs = (_MAX_WEIGHTS_PER_ROW * table.row_count) >> table.undecided
    max_words_per_flag_row = (_MAX_FLAG_WORDS_PER_ROW * table.row_count) >> table.undecided
    return (
        _MIN_ROWS <= table.row_count < _ROW_LIMIT
        and table.cell_count >= _MIN_CELLS
        and mixed_count <= max_runs
        and _round_up_to_word(table.cell_count) // _WORD_BITS <= max_words_per_flag_row
    )


@inlined
def make_dense(workspace: DenseWorkspace, table: IntervalTable, bound: BoundWorkspace) -> int:
    """Turn a sorted table into a dense one: fill its runs and its pyramid. Return the work.

    `bound` must still hold the summaries of the table's cells, with the closed ones among them.
    """
    keys = table.keys
    weights = table.weights
    undecided = table.undecided
    undecided_mask = (1 << undecided) - 1
    cell_count = _round_up_to_word(table.cell_count)
    base_words = (cell_count // _WORD_BITS) << undecided
    for word in range(base_words):
        workspace.has_label_0[word] = 0
        workspace.has_label_1[word] = 0
        workspace.is_repeated[word] = 0
    table.run_lists = workspace.run_lists
    begin_runs(record_at(table.run_lists, _NARROW_LIST), workspace.narrow_storage, undecided)
    begin_runs(record_at(table.run_lists, _WIDE_LIST), workspace.wide_storage, undecided)

    cell = -1
    summary_index = -1
    previous_cell_key = -1
    is_mixed = False
    runs = table.run_lists  # the list of the last mixed cell
    for row in range(table.row_count):
        key = keys[row]
        weight = weights[row]
        if key >> undecided != previous_cell_key:
            previous_cell_key = key >> undecided
            cell += 1
            summary_index += 1
            while record_at(bound.cells, summary_index).flags == CLOSED:  # no longer in the table
                summary_index += 1
            cell_weight = record_at(bound.cells, summary_index).weight
            is_mixed = has_both_labels(cell_weight)
            if is_mixed:
                runs = record_at(
                    table.run_lists, _NARROW_LIST if fits_narrow(cell_weight) else _WIDE_LIST
                )
                append_run(runs, cell)
        if is_mixed:
            set_weight(runs, key & undecided_mask, weight)
        # The next feature is the highest undecided bit of a key, but the lowest of a flag's row.
        flag_row = (reverse_bits(key) >> (_WORD_BITS - undecided)) & undecided_mask
        _set_flags(workspace, flag_row * cell_count + cell, weight)

    table.is_dense = True
    table.cell_count = cell_count
    table.penalty = 0  # a cell of one sample is closed, so none is in the table
    table.base_words = base_words
    table.pyramid_end = 2 * base_words
    _build_pyramid(workspace, table)
    return table.row_count // 2 + _work_of_runs(table) + base_words // 4


@inlined
def _set_flags(workspace: DenseWorkspace, index: int, weight: int) -> None:
    """Set the three flags at bit number `index` for a pattern that has this packed weight."""
    word = index >> 6
    bit = index & 63
    workspace.has_label_0[word] |= (count_of_label(weight, label=0) != 0) << bit
    workspace.has_label_1[word] |= (count_of_label(weight, label=1) != 0) << bit
    workspace.is_repeated[word] |= (not is_single(weight)) << bit


@inlined
def take_feature(
    workspace: DenseWorkspace, parent: IntervalTable, child: IntervalTable, limit: int
) -> int:
    """Make `child` the dense table of `parent` with the next feature taken. Return the work.

    The cells double, the entropy stays, and the penalty is read from the parent's pyramid. If the
    child's bound is then above `limit`, it will be pruned, so its runs are not made.
    """
    child.cell_count = 2 * parent.cell_count
    child.entropy = parent.entropy
    child.run_lists = record_at(parent.run_lists, _LISTS_PER_TABLE)
    child.pyramid_end = parent.pyramid_end
    child.base_words = parent.base_words
    layer_words = child.cell_count // _WORD_BITS
    layer = child.pyramid_end - 2 * layer_words
    child.penalty = _penalty_of_singles(workspace, layer, layer_words)
    work = _WORK_PER_TABLE + layer_words // 8
    if child.closed_cost + child.entropy + child.penalty > limit:
        return work

    mixed_cells = workspace.mixed_cells
    for word in range(layer_words):
        mixed_cells[word] = (
            workspace.has_label_0[layer + word] & workspace.has_label_1[layer + word]
        )
    list_index = 0
    while list_index < _LISTS_PER_TABLE:
        parent_runs = record_at(parent.run_lists, list_index)
        child_runs = record_at(child.run_lists, list_index)
        split_runs(parent_runs, child_runs, mixed_cells, parent.cell_count)
        list_index = next_index(list_index)
    return work + record_at(child.run_lists, _NARROW_LIST).count // 8


@inlined
def leave_out_feature(
    workspace: DenseWorkspace,
    parent: IntervalTable,
    child: IntervalTable,
    limit: int,
    costs: IntervalCosts,
) -> int:
    """Make `child` the dense table of `parent` with the next feature left out. Return the work.

    The cells and the penalty stay, and the entropy is computed anew. Once the child's bound is
    above `limit`, it will be pruned, so it is left incomplete. Otherwise ``costs.cost_of_largest``
    gets the cost of the child's largest subset, or `INFINITY` if that is above the limit.
    """
    child.cell_count = parent.cell_count
    child.penalty = parent.penalty
    child.run_lists = record_at(parent.run_lists, _LISTS_PER_TABLE)
    max_entropy = limit - child.closed_cost - child.penalty
    child.entropy = 0
    list_index = 0
    while list_index < _LISTS_PER_TABLE:
        parent_runs = record_at(parent.run_lists, list_index)
        child_runs = record_at(child.run_lists, list_index)
        entropy_left = max_entropy - child.entropy
        child.entropy += fold_runs(parent_runs, child_runs, workspace.logs, entropy_left)
        list_index = next_index(list_index)
    if child.entropy > max_entropy:
        return _work_of_runs(child)

    # The child's pyramid starts where the parent's ends.
    child.base_words = parent.base_words // 2
    child.pyramid_end = parent.pyramid_end + parent.base_words
    _merge_flag_rows(
        workspace,
        source=parent.pyramid_end - 2 * parent.base_words,
        target=parent.pyramid_end,
        row_words=child.cell_count // _WORD_BITS,
        pair_count=1 << child.undecided,
    )
    costs.cost_of_largest = _cost_of_largest(workspace, child, limit)
    _build_pyramid(workspace, child)
    return _work_of_runs(child) + child.base_words // 4


@inlined
def _cost_of_largest(workspace: DenseWorkspace, table: IntervalTable, limit: int) -> int:
    """Return a dense table's cost with all undecided features taken; `INFINITY` above `limit`."""
    base = table.pyramid_end - 2 * table.base_words
    cost = table.closed_cost + table.entropy
    counted_words = 0
    while counted_words < table.base_words and cost <= limit:
        word_count = min(table.base_words - counted_words, _WORDS_PER_CHECK)
        cost += _penalty_of_singles(workspace, base + counted_words, word_count)
        counted_words += _WORDS_PER_CHECK
    return cost if cost <= limit else INFINITY


@inlined
def cost_of_smallest(workspace: DenseWorkspace, table: IntervalTable) -> int:
    """Return the cost of a dense table with every undecided feature left out."""
    narrow_entropy = entropy_of_cells(record_at(table.run_lists, _NARROW_LIST), workspace.logs)
    wide_entropy = entropy_of_cells(record_at(table.run_lists, _WIDE_LIST), workspace.logs)
    return table.closed_cost + narrow_entropy + wide_entropy + table.penalty


@inlined
def _round_up_to_word(bits: int) -> int:
    """Return the least multiple of 64 that is not below `bits`."""
    return (bits + _WORD_BITS - 1) & -_WORD_BITS


@inlined
def _work_of_runs(table: IntervalTable) -> int:
    """Return the time that writing a dense table's runs takes, in rows of a sorted table."""
    narrow = record_at(table.run_lists, _NARROW_LIST)
    wide = record_at(table.run_lists, _WIDE_LIST)
    words = narrow.count * narrow.run_words + wide.count * wide.run_words
    return _WORK_PER_TABLE + words // _RUN_WORDS_PER_WORK + narrow.count // 4


@inlined
def _penalty_of_singles(workspace: DenseWorkspace, first_word: int, word_count: int) -> int:
    """Return one bit, in fixed point, for each pattern seen once in a range of words of flags."""
    single_count = 0
    for word in range(first_word, first_word + word_count):
        was_seen = workspace.has_label_0[word] | workspace.has_label_1[word]
        single_count += count_bits(was_seen ^ workspace.is_repeated[word])
    return single_count * workspace.logs.one_bit


@inlined
def _merge_flag_rows(
    workspace: DenseWorkspace, source: int, target: int, row_words: int, pair_count: int
) -> None:
    """Merge each of `pair_count` pairs of neighbouring rows of flags into one row.

    A row has `row_words` words. The pairs start at the word `source`, and the merged rows at the
    word `target`. A merged pattern has the labels of both, and is repeated if either was, or if
    both were seen. Four words are written at a time, so up to three past the end are overwritten.
    """
    has_label_0 = workspace.has_label_0
    has_label_1 = workspace.has_label_1
    is_repeated = workspace.is_repeated
    for pair in range(pair_count):
        for word in range(0, row_words, QUAD):
            left = source + 2 * pair * row_words + word
            right = left + row_words
            merged = target + pair * row_words + word
            left_0 = load_quad(has_label_0, left)
            right_0 = load_quad(has_label_0, right)
            left_1 = load_quad(has_label_1, left)
            right_1 = load_quad(has_label_1, right)
            seen_in_both = and_quads(or_quads(left_0, left_1), or_quads(right_0, right_1))
            repeated_in_either = or_quads(
                load_quad(is_repeated, left), load_quad(is_repeated, right)
            )
            store_quad(is_repeated, merged, or_quads(seen_in_both, repeated_in_either))
            store_quad(has_label_0, merged, or_quads(left_0, right_0))
            store_quad(has_label_1, merged, or_quads(left_1, right_1))


@inlined
def _build_pyramid(workspace: DenseWorkspace, table: IntervalTable) -> None:
    """Fill the layers above a table's base of flags, each by merging the halves of the one below.

    The last layer has two bits for each cell, which is what taking one more feature needs.
    """
    layer_words = table.base_words // 2
    while layer_words * _WORD_BITS > table.cell_count:
        layer = table.pyramid_end - 2 * layer_words
        layer_below = layer - 2 * layer_words
        _merge_flag_rows(
            workspace, source=layer_below, target=layer, row_words=layer_words, pair_count=1
        )
        layer_words //= 2
