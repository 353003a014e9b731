"""The compiled core of the exact solver: a depth-first search over intervals of the lattice.

The free features are decided in a fixed order. After ``d`` decisions the interval is ``[A, B]``,
where ``A`` has the features taken and ``B`` all but those left out. Each interval's table is made
from its parent's: as sorted keys (see `bound`), or once they are nearly full as `dense` arrays.
"""

from typing import NamedTuple

import numpy as np

from ...compiled.jit import inlined, kernel
from ...compiled.scalars import Pointer, ahead, count_bits, highest_bit, lowest_bit, raw
from ...compiled.vectors import aligned_zeros
from .bound import Scratch, new_scratch, price_cells, price_leaving, price_taking, sum_cells
from .dense import SPARSENESS, fold, is_worthwhile, padded_cells, spread_out

MAX_FEATURES = 62
_HUGE = 1 << MAX_FEATURES  # greater than any key or cost

# A task is a suspended search. It resumes by taking the first DEPTH decisions of PATH (a bit for
# each, 1 to take). PENDING marks the decisions whose other branch is still to do. BOUNDS + d is the
# lower bound of the interval after d decisions.
PATH, DEPTH, PENDING, BOUNDS = range(4)
# The best subset: its fixed-point cost, its place in the order of preference, and its features.
COST, RANK, FIRSTNESS, MEMBERS = range(4)

_LEVEL = np.dtype(
    [
        (name, np.int64)
        for name in (
            "start",  # where the table is
            "rows",
            "cells",
            "dense",
            "closed",  # the cost of the cells dropped from the table
            "entropy",  # of B, in the table
            "penalty",  # of A, in the table
            "smallest",  # the cost of A
            "largest",  # the cost of B
            "bound",
            "if_taken",  # bounds for the two children
            "if_left",
        )
    ]
)


class Problem(NamedTuple):
    keys: np.ndarray
    weights: np.ndarray
    terms: np.ndarray
    room: int
    ranks: np.ndarray  # a subset with the lower sum of these is preferred,
    firstness: np.ndarray  # and then one with the higher sum of these


class Workspace(NamedTuple):
    levels: np.ndarray  # entry d + 1 is for d decisions
    keys: np.ndarray
    weights: np.ndarray
    dense: np.ndarray
    merging: np.ndarray
    scratch: Scratch


def workspace_for(problem: Problem) -> Workspace:
    rows, levels = len(problem.keys), len(problem.ranks) + 2
    keys, weights = np.empty((2, levels * rows), np.int64)
    return Workspace(
        np.zeros(levels, _LEVEL),
        keys,
        weights,
        aligned_zeros(3 * SPARSENESS * rows, np.int64),
        np.empty((6, rows + 2), np.int64),
        new_scratch(rows),
    )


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
    computed = spent = replayed = 0
    while computed < tables and spent < work + replayed:
        replaying = level + 1 < depth
        above, here = space.levels[level + 1], space.levels[level + 2]
        take = level < 0 or path >> level & 1 == 1
        level += 1
        computed += 1
        if above["dense"]:
            spent += _descend_densely(problem, space, above, here, take, n - level)
        else:
            spent += _descend(problem, space, above, here, take, n - level)

        replayed = spent if replaying else replayed

        taken = path & ((1 << level) - 1)
        rank = _offer(problem, best, taken, here["smallest"])
        _offer(problem, best, taken | ((1 << n) - (1 << level)), here["largest"])
        bound = task[BOUNDS + level] = max(here["bound"], task[BOUNDS + level - 1] if level else 0)

        beaten = bound > best[COST] or (bound == best[COST] and rank >= best[RANK])
        if beaten or level >= n - 1 or here["rows"] == 0 or count_bits(taken) == problem.room:
            pending &= (1 << level) - 1
            if pending == 0:
                depth = -1
                break
            level = highest_bit(pending)
            pending ^= 1 << level
            path &= (1 << level) - 1
            depth = level + 1
        elif level == depth:
            take = here["if_taken"] <= best[COST]
            path |= take << level
            pending |= (take and here["if_left"] <= best[COST]) << level
            depth += 1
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
    problem: Problem, space: Workspace, above: np.void, here: np.void, take: bool, undecided: int
) -> int:
    """Make and price a child's table from its parent's sorted one. Return the rows read."""
    terms, scratch = raw(problem.terms), space.scratch
    is_root = undecided == len(problem.ranks)
    keys, weights, rows = raw(problem.keys), raw(problem.weights), len(problem.keys)
    if not is_root:
        keys, weights = (
            ahead(raw(space.keys), above["start"]),
            ahead(raw(space.weights), above["start"]),
        )
        rows = above["rows"]
    read = rows + 64
    if not take:
        rows = _leave_out(keys, weights, rows, undecided, space.merging)
        keys, weights = raw(space.merging[0]), raw(space.merging[1])

    cells, singles = sum_cells(keys, weights, rows, undecided, scratch)
    smallest, closed, closed_singles, here["cells"], mixed = price_cells(cells, terms, scratch)
    entropy, lonely = price_leaving(keys, weights, mixed, undecided, terms, scratch)
    here["start"] = above["start"] + above["rows"]
    open_keys, open_weights = (
        ahead(raw(space.keys), here["start"]),
        ahead(raw(space.weights), here["start"]),
    )
    here["rows"] = price_taking(
        keys, weights, rows, undecided, terms, scratch, open_keys, open_weights
    )

    here["closed"], here["entropy"], here["penalty"] = above["closed"] + closed, entropy, 0
    here["smallest"] = above["closed"] + smallest
    here["largest"] = here["closed"] + entropy + (singles - closed_singles) * terms[0]
    bound = here["closed"] + entropy + lonely * terms[0]
    least = 0
    for bit in range(undecided):
        least = min(scratch.if_taken[bit], scratch.if_left[bit])
        bound += least
    here["if_taken"] = bound - least + scratch.if_taken[undecided - 1]
    here["if_left"] = bound - least + scratch.if_left[undecided - 1]
    # A feature that splits no open cell only makes the subsets of this interval larger.
    here["bound"] = _HUGE if take and not is_root and cells == above["cells"] else bound

    here["dense"] = undecided > 1 and is_worthwhile(here["rows"], here["cells"], undecided)
    if here["dense"]:
        here["start"], here["cells"] = 0, padded_cells(here["cells"])
        spread_out(
            open_keys, open_weights, here["rows"], here["cells"], undecided, raw(space.dense)
        )
        here["rows"] = here["cells"] << undecided
    return read


@inlined
def _descend_densely(
    problem: Problem, space: Workspace, above: np.void, here: np.void, take: bool, undecided: int
) -> int:
    """The same from a dense table. Return the work, in rows of a sorted table."""
    terms, cells, end = raw(problem.terms), above["cells"], above["start"] + above["rows"]
    table, sums = ahead(raw(space.dense), above["start"]), ahead(raw(space.dense), end)
    here["dense"], here["closed"] = True, above["closed"]
    here["smallest"] = here["largest"] = _HUGE  # one of the two is the parent's, and was offered
    if take:
        here["start"], here["rows"], here["cells"] = above["start"], above["rows"], 2 * cells
        entropy, penalty = fold(table, 1, 1 << undecided, 2 * cells, terms, sums)
        here["smallest"] = here["closed"] + entropy + penalty
        here["entropy"], here["penalty"] = above["entropy"], penalty
    else:
        here["start"], here["rows"], here["cells"] = end, above["rows"] // 2, cells
        entropy, penalty = fold(table, 1 << undecided, 2, cells, terms, sums)
        here["largest"] = here["closed"] + entropy + penalty
        here["entropy"], here["penalty"] = entropy, above["penalty"]
    here["bound"] = here["closed"] + here["entropy"] + here["penalty"]
    here["if_taken"] = here["if_left"] = here["bound"]
    return above["rows"] // 16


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
    off_keys[rows - on] = on_keys[on] = _HUGE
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
