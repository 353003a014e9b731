"""The lower bound on the entropy cost over an interval ``[A, B]``. ``docs/method.md`` proves it.

The interval's table holds the patterns of ``B`` as sorted keys whose low bits are the undecided
features, so each pattern of ``A`` (a *cell*) is a run of rows. A *single* is a pattern seen once.
The loops over rows have no branches, since cells are too short and too uneven for the processor to
predict. Costs are in fixed point.

The steps, in order, are `summarize_cells`, `close_cells`, `bound_leaving_out` and `bound_taking`.
"""

from typing import Final

import numpy as np

from ...entropy.branch_free import zero_unless
from ...entropy.log_table import LogTable, pattern_cost, pattern_entropy
from ...entropy.packed_counts import ONE_OF_LABEL_0, ONE_OF_LABEL_1, count_of_label, has_both_labels
from ...kernels.jit import inlined
from ...kernels.records import UNSET, Int64Array, Record, record_at
from ...kernels.scalars import count_bits, highest_bit, next_index
from .level import IntervalTable

_KEY_BITS = 64
_SPARE_COUNTERS = 8  # a power of two
_SLOT_COUNT = 1 << 12
_SLOT_MASK = _SLOT_COUNT - 1

# The flags of a cell. That for a single is bit number `label`.
_HAS_SINGLE_OF_LABEL_0 = 1
_HAS_SINGLE_OF_LABEL_1 = 2
_HAS_SEVERAL_ROWS = 4
#: The flags of a cell that costs the same throughout the interval.
CLOSED = 0


class CellSummary(Record):
    """What the bound needs to know of one cell of a sorted table."""

    weight: int  # its counts of the two labels, packed
    end: int  # the index after its last row
    unique_ones: int  # a bit for each undecided feature that is 1 in just one of its samples
    unique_zeros: int  # a bit for each that is 0 in just one
    flags: int


class BoundWorkspace(Record):
    """The table whose bound is being computed, and what each step finds out about it."""

    logs: Final[LogTable]
    keys: Int64Array = UNSET  # [row], ascending
    weights: Int64Array = UNSET  # [row]: the two labels' counts, packed
    row_count: int = 0
    undecided: int = 0  # how many of the keys' low bits are undecided features

    cells: Final[CellSummary]  # an array of records
    cell_count: int = 0
    open_cell_count: int = 0
    mixed_cells: Final[Int64Array]  # the indices of the open cells that have both labels
    mixed_count: int = 0
    single_count: int = 0  # rows of one sample, in the open cells
    cost_of_smallest: int = 0  # the cost of A
    closed_cost: int = 0  # the part of that in the closed cells
    entropy: int = 0  # of B, in the open cells
    lonely_count: int = 0  # singles that are the only sample of their label in an open cell

    # [bit]: the least that taking, or leaving out, each undecided feature adds to the bound.
    rise_if_taken: Final[Int64Array]
    rise_if_left_out: Final[Int64Array]
    is_paired: Final[Int64Array]  # [row]
    row_by_low_bits: Final[Int64Array]  # [the low bits of a key]: the last row that had them


def new_bound_workspace(max_rows: int, logs: LogTable) -> BoundWorkspace:
    """Allocate the space for the bounds of tables of up to `max_rows` rows."""
    return BoundWorkspace(
        logs=logs,
        cells=CellSummary.array_of(max_rows + 1),
        mixed_cells=np.zeros(max_rows + 1, np.int64),
        rise_if_taken=np.zeros(_KEY_BITS + _SPARE_COUNTERS, np.int64),
        rise_if_left_out=np.zeros(_KEY_BITS, np.int64),
        is_paired=np.zeros(max_rows, np.int64),
        row_by_low_bits=np.zeros(_SLOT_COUNT, np.int64),
    )


@inlined
def summarize_cells(workspace: BoundWorkspace) -> None:
    """Write a `CellSummary` for each cell of the workspace's table, and count the singles.

    To do without branches, every row overwrites its cell's summary with running totals, and a mask
    clears those at the first row of each cell.
    """
    keys = workspace.keys
    weights = workspace.weights
    cells = workspace.cells
    undecided = workspace.undecided
    undecided_mask = (1 << undecided) - 1

    single_count = 0
    cell_index = -1
    previous_cell_key = -1
    cell_weight = 0
    flags = 0
    # A bit for each feature that was 1, or 0, in some sample of the cell, and in two or more.
    seen_one = 0
    seen_zero = 0
    seen_one_twice = 0
    seen_zero_twice = 0
    for row in range(workspace.row_count):
        key = keys[row]
        weight = weights[row]
        cell_key = key >> undecided
        same_cell_mask = -(cell_key == previous_cell_key)  # 0 at a cell's first row, else all ones
        previous_cell_key = cell_key
        cell_index += 1 + same_cell_mask  # all ones is -1

        single_flag = zero_unless(weight == ONE_OF_LABEL_0, _HAS_SINGLE_OF_LABEL_0)
        single_flag += zero_unless(weight == ONE_OF_LABEL_1, _HAS_SINGLE_OF_LABEL_1)
        single_count += single_flag != 0
        several_samples_mask = -(single_flag == 0)  # 0 for a single, else all ones

        ones = key & undecided_mask
        zeros = ~key & undecided_mask
        seen_one &= same_cell_mask
        seen_zero &= same_cell_mask
        seen_one_twice &= same_cell_mask
        seen_zero_twice &= same_cell_mask
        seen_one_twice |= ones & (seen_one | several_samples_mask)
        seen_zero_twice |= zeros & (seen_zero | several_samples_mask)
        seen_one |= ones
        seen_zero |= zeros
        cell_weight = (cell_weight & same_cell_mask) + weight
        flags = ((flags | _HAS_SEVERAL_ROWS) & same_cell_mask) | single_flag

        cell = record_at(cells, cell_index)
        cell.weight = cell_weight
        cell.end = row + 1
        cell.flags = flags
        cell.unique_ones = seen_one ^ seen_one_twice
        cell.unique_zeros = seen_zero ^ seen_zero_twice
    workspace.cell_count = cell_index + 1
    workspace.single_count = single_count


@inlined
def close_cells(workspace: BoundWorkspace) -> None:
    """Sum the cells' costs, close those that no split can change, and list the mixed open ones.

    The sum is the cost of the interval's smallest subset. A cell stays open if it has several rows,
    and either both labels or a single. The exception is a cell of one sample of each label, which
    costs two bits whether it is split or not.
    """
    cells = workspace.cells
    mixed_cells = workspace.mixed_cells
    logs = workspace.logs
    total_cost = 0
    closed_cost = 0
    closed_single_count = 0
    open_count = 0
    mixed_count = 0
    for index in range(workspace.cell_count):
        cell = record_at(cells, index)
        weight = cell.weight
        flags = cell.flags
        is_mixed = has_both_labels(weight)
        has_several_rows = flags >= _HAS_SEVERAL_ROWS
        has_single_among_several = flags > _HAS_SEVERAL_ROWS
        is_not_one_of_each = weight != ONE_OF_LABEL_0 + ONE_OF_LABEL_1
        is_open = has_several_rows & (has_single_among_several | is_mixed) & is_not_one_of_each

        cost = pattern_cost(weight, logs)
        total_cost += cost
        closed_cost += zero_unless(not is_open, cost)
        # A closed cell has at most one single of each label, so its flags count them.
        single_flag_count = (flags & 1) + ((flags >> 1) & 1)
        closed_single_count += zero_unless(not is_open, single_flag_count)
        cell.flags = zero_unless(is_open, flags)
        open_count += is_open
        mixed_cells[mixed_count] = index  # overwritten by the next, unless it is counted
        mixed_count += is_open & is_mixed
    workspace.cost_of_smallest = total_cost
    workspace.closed_cost = closed_cost
    workspace.open_cell_count = open_count
    workspace.mixed_count = mixed_count
    workspace.single_count -= closed_single_count


@inlined
def bound_leaving_out(workspace: BoundWorkspace, with_pairs: bool) -> None:
    """Sum the rows' entropy, count the lonely samples, and fill ``workspace.rise_if_left_out``.

    A sample is lonely if it is a single, and the only one of its cell's rarer label. Each row with
    that label is paired with an unpaired row that differs in one feature. Leaving that feature out
    would merge the two, so it is charged the entropy which that adds. Without `with_pairs` no rows
    are paired, and the rises stay zero.
    """
    keys = workspace.keys
    weights = workspace.weights
    logs = workspace.logs
    is_paired = workspace.is_paired
    rise_if_left_out = workspace.rise_if_left_out
    for bit in range(workspace.undecided):
        rise_if_left_out[bit] = 0

    entropy = 0
    lonely_count = 0
    for mixed_index in range(workspace.mixed_count):
        cell_index = workspace.mixed_cells[mixed_index]
        cell = record_at(workspace.cells, cell_index)
        first = record_at(cell, -1).end if cell_index > 0 else 0
        end = cell.end
        rare_label = _rarer_label(cell.weight)
        has_rare_single = (cell.flags >> rare_label) & 1 == 1
        has_lonely_sample = count_of_label(cell.weight, rare_label) == 1 and has_rare_single
        lonely_count += has_lonely_sample
        if with_pairs:
            _prepare_pairing(workspace, first, end)

        for row in range(first, end):
            weight = weights[row]
            if count_of_label(weight, rare_label) == 0:
                continue
            row_entropy = pattern_entropy(weight, logs)
            entropy += row_entropy
            if has_lonely_sample:
                # It is this row. It has paid for being single, so no feature is charged for that.
                cell.unique_ones &= ~keys[row]
                cell.unique_zeros &= keys[row]
            if not with_pairs or is_paired[row]:
                continue
            partner, difference, rise = _best_partner(workspace, row, row_entropy, first, end)
            if rise > 0:
                is_paired[row] = True
                is_paired[partner] = True
                already_charged = zero_unless(has_lonely_sample, logs.one_bit)
                rise_if_left_out[highest_bit(difference)] += rise - already_charged
    workspace.entropy = entropy
    workspace.lonely_count = lonely_count


@inlined
def _rarer_label(weight: int) -> int:
    """Return the label, 0 or 1, of which a packed weight has fewer samples; 0 if they are tied."""
    return 1 if count_of_label(weight, label=1) < count_of_label(weight, label=0) else 0


@inlined
def _prepare_pairing(workspace: BoundWorkspace, first: int, end: int) -> None:
    """Mark the rows from `first` up to `end` as unpaired, and index them by their low bits."""
    keys = workspace.keys
    row = first
    while row < end:
        workspace.row_by_low_bits[keys[row] & _SLOT_MASK] = row
        workspace.is_paired[row] = False
        row = next_index(row)


@inlined
def _best_partner(
    workspace: BoundWorkspace, row: int, row_entropy: int, first: int, end: int
) -> tuple[int, int, int]:
    """Find the unpaired row, one feature away from `row`, that adds most entropy if merged with it.

    The cell's rows are those from `first` up to `end`. In a large cell the candidates are looked up
    by key; a small one is just scanned. Ties go to the higher bit. Return the partner, a word with
    the bit in which it differs, and the rise in entropy, which is 0 if no partner adds any.
    """
    keys = workspace.keys
    weights = workspace.weights
    logs = workspace.logs
    key = keys[row]
    weight = weights[row]
    is_large_cell = end - first > workspace.undecided
    candidate_count = workspace.undecided if is_large_cell else end - first

    best_partner = 0
    best_difference = 0
    best_rise = 0
    for index in range(candidate_count):
        if is_large_cell:
            candidate = workspace.row_by_low_bits[(key ^ (1 << index)) & _SLOT_MASK]
        else:
            candidate = first + index
        difference = key ^ keys[candidate] if first <= candidate < end else 0
        if count_bits(difference) == 1 and not workspace.is_paired[candidate]:
            merged_entropy = pattern_entropy(weight + weights[candidate], logs)
            rise = merged_entropy - row_entropy - pattern_entropy(weights[candidate], logs)
            if rise > best_rise or (rise == best_rise and difference > best_difference):
                best_partner = candidate
                best_difference = difference
                best_rise = rise
    return best_partner, best_difference, best_rise


@inlined
def bound_taking(workspace: BoundWorkspace, table: IntervalTable) -> None:
    """Fill ``workspace.rise_if_taken``, and copy the rows of the open cells to `table`.

    Each sample that one more feature would make single charges one bit to the highest such feature.
    """
    keys = workspace.keys
    weights = workspace.weights
    cells = workspace.cells
    undecided = workspace.undecided
    open_keys = table.keys
    open_weights = table.weights
    rise_if_taken = workspace.rise_if_taken  # counts samples, until it is scaled at the end
    for bit in range(undecided):
        rise_if_taken[bit] = 0

    cell_index = -1
    previous_cell_key = -1
    kept_rows = 0
    for row in range(workspace.row_count):
        key = keys[row]
        cell_key = key >> undecided
        cell_index += cell_key != previous_cell_key
        previous_cell_key = cell_key
        cell = record_at(cells, cell_index)
        is_open = cell.flags != CLOSED
        unique_values = (key & cell.unique_ones) | (~key & cell.unique_zeros)
        isolating_features = zero_unless(is_open, unique_values)
        # The other rows take turns at some spare counters, so that none waits for the one before.
        spare_counter = _KEY_BITS + (row & (_SPARE_COUNTERS - 1))
        counter = highest_bit(isolating_features) if isolating_features else spare_counter
        rise_if_taken[counter] += 1
        open_keys[kept_rows] = key  # overwritten by the next, unless it is counted
        open_weights[kept_rows] = weights[row]
        kept_rows += is_open
    for bit in range(undecided):
        rise_if_taken[bit] *= workspace.logs.one_bit
    table.row_count = kept_rows
