"""The compiled core of the exact solver: a depth-first search over intervals of the lattice.

The free features are decided in a fixed order. After ``d`` decisions the interval is ``[A, B]``,
where ``A`` has the features taken and ``B`` all but those left out. Its table holds the patterns
of ``B`` as sorted keys whose high bits are the decided features, so each pattern of ``A`` (a
*cell*) is a run of rows. ``docs/method.md`` proves the bound.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.jit import inlined, kernel
from ..compiled.scalars import Pointer, ahead, count_bits, highest_bit, lowest_bit, raw
from ..counts import LOW
from ..entropy import pattern_cost, pattern_entropy

MAX_FEATURES = 62
_END = 1 << MAX_FEATURES  # greater than any key

# A task is a suspended search. It resumes by taking the first DEPTH decisions of PATH (a bit for
# each, 1 to take). PENDING marks the decisions whose other branch is still to do. BOUNDS + d is the
# lower bound of the interval after d decisions.
PATH, DEPTH, PENDING, BOUNDS = range(4)
# The best subset: its fixed-point cost, its place in the order of preference, and its features.
COST, RANK, FIRSTNESS, MEMBERS = range(4)
# For each level of the search: where its table is, and what is known of the rows dropped from it.
_START, _ROWS, _CELLS, _SETTLED = range(4)


class Problem(NamedTuple):
    keys: np.ndarray
    weights: np.ndarray
    terms: np.ndarray
    room: int
    ranks: np.ndarray  # a subset with the lower sum of these is preferred,
    firstness: np.ndarray  # and then one with the higher sum of these


class Workspace(NamedTuple):
    keys: np.ndarray
    weights: np.ndarray
    scratch: np.ndarray
    levels: np.ndarray


def workspace_for(problem: Problem) -> Workspace:
    rows, levels = len(problem.keys), len(problem.ranks) + 1
    keys, weights = np.empty((2, levels * rows + 1), np.int64)
    return Workspace(keys, weights, np.empty((6, rows + 2), np.int64), np.zeros((levels, 4), np.int64))


@kernel
def explore(
    problem: Problem, space: Workspace, task: np.ndarray, best: np.ndarray, work: int, tables: int
) -> tuple[int, int]:
    """Advance a task by about `work` rows and at most `tables` tables, improving `best` in place.

    Returns the tables and the rows that it took. A finished task has a negative depth.
    """
    n = len(problem.ranks)
    path, depth, pending = task[PATH], task[DEPTH], task[PENDING]
    level = -1  # how many decisions the current table reflects; -1 before the first table
    computed = spent = 0
    while True:
        if level == depth:
            path |= 1 << level
            pending |= 1 << level
            depth += 1
        if computed == tables or (spent >= work and level + 1 == depth):
            break

        rows, cells, smallest, largest, bound = _descend(problem, space, level, path)
        level += 1
        computed += 1
        spent += rows + 64
        taken = path & ((1 << level) - 1)
        rank = _offer(problem, best, taken, smallest)
        _offer(problem, best, taken | ((1 << n) - (1 << level)), largest)
        task[BOUNDS + level] = bound = max(bound, task[BOUNDS + level - 1] if level else 0)

        # A feature that splits no cell adds nothing to any subset of this interval.
        useless = level > 0 and taken >> (level - 1) and cells == space.levels[level - 1, _CELLS]
        beaten = bound > best[COST] or (bound == best[COST] and rank >= best[RANK])
        if beaten or useless or space.levels[level, _ROWS] == 0 or count_bits(taken) == problem.room:
            pending &= (1 << level) - 1
            if pending == 0:
                depth = -1
                break
            level = highest_bit(pending)
            pending ^= 1 << level
            path &= (1 << level) - 1
            depth = level + 1
    task[PATH], task[DEPTH], task[PENDING] = path, depth, pending
    return computed, spent


@inlined
def _offer(problem: Problem, best: np.ndarray, members: int, cost: int) -> int:
    """Make a subset the best if it is allowed and better. Return its rank."""
    rank = firstness = 0
    left = members
    while left:
        rank += problem.ranks[lowest_bit(left)]
        firstness += problem.firstness[lowest_bit(left)]
        left &= left - 1
    better = (cost, rank, -firstness) < (best[COST], best[RANK], -best[FIRSTNESS])
    if better and count_bits(members) <= problem.room:
        best[COST], best[RANK], best[FIRSTNESS], best[MEMBERS] = cost, rank, firstness, members
    return rank


@inlined
def _descend(
    problem: Problem, space: Workspace, level: int, path: int
) -> tuple[int, int, int, int, int]:
    """Make the table of ``level + 1``: give rows read, cells, cost(A), cost(B) and the bound."""
    undecided = len(problem.ranks) - level - 1
    keys, weights, rows = raw(problem.keys), raw(problem.weights), len(problem.keys)
    start = settled = 0
    if level >= 0:
        above = space.levels[level]
        keys, weights = ahead(raw(space.keys), above[_START]), ahead(raw(space.weights), above[_START])
        rows, settled = above[_ROWS], above[_SETTLED]
        start = above[_START] + rows
    read = rows
    if level >= 0 and not path >> level & 1:
        rows = _leave_out(keys, weights, rows, undecided, space.scratch)
        keys, weights = raw(space.scratch[0]), raw(space.scratch[1])
        read += rows

    terms = raw(problem.terms)
    totals, notes = raw(space.scratch[2]), raw(space.scratch[3])
    cells, entropy, singles = _sum_cells(keys, weights, rows, undecided, terms, totals, notes)
    smallest, lonely, open_cells, newly_settled = _price_cells(cells, terms, totals, notes)
    new_keys, new_weights = ahead(raw(space.keys), start), ahead(raw(space.weights), start)
    kept = _keep_open_rows(keys, weights, rows, undecided, notes, new_keys, new_weights)

    below = space.levels[level + 1]
    below[_START], below[_ROWS], below[_CELLS] = start, kept, open_cells
    below[_SETTLED] = settled + newly_settled
    entropy += settled
    return read, cells, settled + smallest, entropy + singles * terms[0], entropy + lonely * terms[0]


@inlined
def _leave_out(keys: Pointer, weights: Pointer, rows: int, bit: int, scratch: np.ndarray) -> int:
    """Clear a bit of every key: part the rows by it, and merge the two sorted lists."""
    out_keys, out_weights = raw(scratch[0]), raw(scratch[1])
    off_keys, off_weights = raw(scratch[2]), raw(scratch[3])
    on_keys, on_weights = raw(scratch[4]), raw(scratch[5])
    on = 0
    for row in range(rows):
        key = keys[row]
        off_keys[row - on] = on_keys[on] = key & ~(1 << bit)
        off_weights[row - on] = on_weights[on] = weights[row]
        on += key >> bit & 1
    off_keys[rows - on] = on_keys[on] = _END
    off = on = merged = 0
    while off + on < rows:
        left, right = off_keys[off], on_keys[on]
        out_keys[merged] = min(left, right)
        out_weights[merged] = (off_weights[off] & -(left <= right)) + (
            on_weights[on] & -(right <= left)
        )
        off += left <= right
        on += right <= left
        merged += 1
    return merged


# A cell's note: whether it has a single of label 0, of label 1, and more than one row.
_SINGLE_0, _SINGLE_1, _SEVERAL = 1, 2, 4


@inlined
def _sum_cells(
    keys: Pointer,
    weights: Pointer,
    rows: int,
    shift: int,
    terms: Pointer,
    totals: Pointer,
    notes: Pointer,
) -> tuple[int, int, int]:
    """Fill in each cell's total and note. Return the cells, and the entropy and singles of B."""
    cell = previous = -1
    total = note = entropy = singles = 0
    for row in range(rows):
        weight, prefix = weights[row], keys[row] >> shift
        same = -(prefix == previous)
        previous = prefix
        cell += 1 + same
        single = (weight == 1) * _SINGLE_0 + (weight == 1 << 32) * _SINGLE_1
        totals[cell] = total = (total & same) + weight
        notes[cell] = note = ((note | _SEVERAL) & same) | single
        entropy += pattern_entropy(weight, terms)
        singles += single != 0
    return cell + 1, entropy, singles


@inlined
def _price_cells(cells: int, terms: Pointer, totals: Pointer, notes: Pointer) -> tuple[int, ...]:
    """Give cost(A), the lonely samples, the open cells and the cost of the others.

    A cell is settled, and its note cleared, if it costs the same throughout the interval.
    """
    cost = lonely = open_cells = settled = 0
    for cell in range(cells):
        total, note = totals[cell], notes[cell]
        zeros, ones = total & LOW, total >> 32 & LOW
        price = pattern_cost(total, terms)
        cost += price
        lonely += ((zeros == 1) & note) + ((ones == 1) & note >> 1)
        is_open = (note >= _SEVERAL) & ((note > _SEVERAL) | ((zeros > 0) & (ones > 0)))
        notes[cell] = is_open
        open_cells += is_open
        settled += price & (is_open - 1)
    return cost, lonely, open_cells, settled


@inlined
def _keep_open_rows(
    keys: Pointer,
    weights: Pointer,
    rows: int,
    shift: int,
    is_open: Pointer,
    new_keys: Pointer,
    new_weights: Pointer,
) -> int:
    cell = previous = -1
    kept = 0
    for row in range(rows):
        key = keys[row]
        cell += key >> shift != previous
        previous = key >> shift
        new_keys[kept], new_weights[kept] = key, weights[row]
        kept += is_open[cell]
    return kept
