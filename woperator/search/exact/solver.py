"""Branch and bound on the entropy cost, which proves its answer without assuming a U shape.

SFFS gives the first best window. The search then goes in rounds, each of which advances a fixed
number of tasks by a fixed amount of work, so the outcome does not depend on the number of threads.
"""

import math
import threading
from functools import partial

import numpy as np

from ...compiled import bitsets
from ...costs.entropy import Entropy
from ...support.parallel import thread_map
from ..search import Search
from ..sffs import drop_useless, eliminate_backwards, forward_selection, sffs
from ..ubb import exhaustive
from .intervals import (
    BOUNDS,
    COST,
    DEPTH,
    MAX_FEATURES,
    MEMBERS,
    PATH,
    PENDING,
    Problem,
    explore,
    workspace_for,
)

_TASKS = 64  # in a round; no more threads than this are used
_LEAST_WORK = 1 << 20  # rows that a task reads in a round
_TIE_WORK = 1 << 25  # rows spent looking for a smaller window once the cost is proven
# On noisy images a proof reads about this share of the table for each subset, at this speed.
_READ_SHARE, _SECONDS_PER_ROW = 1 / 150, 1e-8


def exact(search: Search) -> str:
    cost = _first_guess(search)
    search.lower_bound = 0.0
    if search.stopped is not None:
        return "proven"
    if cost.n <= MAX_FEATURES:
        if search.best_cost > 0:
            search.warn_if_long(_likely_subsets(search), cost.work * _READ_SHARE * _SECONDS_PER_ROW)
        _branch_and_bound(search, cost, math.inf)
    elif _afford(search, 2):
        search.lower_bound = cost.parts(range(cost.n))[0] + cost.parts(search.include)[1]
        if search.lower_bound < search.best_cost or search.count_subsets() * cost.work < _TIE_WORK:
            exhaustive(search)
    return "proven"


def exact_if_quick(search: Search, *, effort: int) -> str:
    """SFFS, and then a proof if one may come within `effort` table rows."""
    cost = _first_guess(search)
    if search.best_cost == 0:
        search.lower_bound = 0.0
    likely_rows = _likely_subsets(search) * cost.work * _READ_SHARE
    if search.stopped is not None or cost.n > MAX_FEATURES or likely_rows > 4 * effort:
        return "none"
    search.solver, search.lower_bound = "exact", 0.0
    _branch_and_bound(search, cost, effort)
    return "proven"


def _first_guess(search: Search) -> Entropy:
    """SFFS, and a backward pass from as many features as leave some samples alike."""
    assert isinstance(search.cost, Entropy)
    sffs(search)
    if search.best_cost > 0:
        # Starting high is slow, and only worth it if SFFS has explained little.
        most = 25 if search.best_cost > search.history[0][1] / 2 else 18
        eliminate_backwards(search, min(2 * search.cost.counts.total.bit_length() - 7, most))
    return search.cost


def _likely_subsets(search: Search) -> int:
    """The penalty soon rules out subsets larger than the best."""
    return search.count_subsets(len(search.best) - len(search.include) + 1)


def _afford(search: Search, tables: int) -> bool:
    """Count tables against the budget, unless they would exceed it."""
    if tables > search.remaining:
        search.stopped = "evaluations"
        return False
    search.evaluations += tables
    return True


def _branch_and_bound(search: Search, cost: Entropy, effort: float) -> None:
    n = len(search.free)
    if search.room <= 1:  # SFFS has tried every subset
        return
    if not _afford(search, n * (n + 1) // 2 + 1):
        return
    order = [feature for feature, _ in forward_selection(cost, search.free, start=search.include)]
    problem = _pose(search, cost, order)
    places = [place for place, feature in enumerate(order) if feature in search.best]
    best = [
        cost.fixed_point(search.best),
        int(problem.ranks[places].sum()),
        int(problem.firstness[places].sum()),
        sum(1 << place for place in places),
    ]
    if search.best_cost == 0:
        effort = min(effort, _TIE_WORK)

    local = threading.local()
    work = max(_LEAST_WORK, min(8 * n * len(problem.keys), int(min(effort / 4, 1 << 25))))

    def advance(task: np.ndarray, tables: int) -> tuple[list[int], int, int]:
        if not hasattr(local, "space"):
            local.space = workspace_for(problem)
        found = np.array(best)
        tables = 0 if search.should_stop() else tables
        computed, spent = explore(problem, local.space, task, found, work, tables)
        return found.tolist(), computed, spent

    tasks = [np.zeros(BOUNDS + n + 1, np.int64)]
    while tasks:
        # A task needs up to n tables to find its place again, so a small budget goes to few.
        active = tasks[: int(max(1, min(search.remaining // (8 * n + 8), effort / work)))]
        share = search.remaining // len(active)
        outcomes = list(
            thread_map(partial(advance, tables=share), active, threads=search.options.threads)
        )
        search.evaluations += sum(outcome[1] for outcome in outcomes)
        effort -= sum(outcome[2] for outcome in outcomes)
        best = min((outcome[0] for outcome in outcomes), key=lambda b: (b[0], b[1], -b[2]))
        members = search.include + [f for i, f in enumerate(order) if best[MEMBERS] >> i & 1]
        words = bitsets.from_indices(members, cost.n)[None]
        search.record(words, np.array([best[COST] / float(cost.divisor)]), counted=False)

        tasks = _share_out([task for task in tasks if task[DEPTH] >= 0])
        bound = min([best[COST], *map(_bound, tasks)])
        search.lower_bound = bound / float(cost.divisor)
        search.report(1 - sum(map(_volume, tasks)))
        if bound == best[COST]:
            effort = min(effort, _TIE_WORK)
        if tasks and effort <= 0 and search.stopped is None:
            drop_useless(search)
            if search.best_cost <= search.lower_bound:
                break  # only a smaller window of the same cost could still be found
            search.stopped = search.stopped or "effort"
        if tasks and search.remaining == 0:
            search.stopped = search.stopped or "evaluations"
        if tasks and search.should_stop():
            return
    search.stopped = None


def _pose(search: Search, cost: Entropy, order: list[int]) -> Problem:
    table = cost.counts.select([*order[::-1], *search.include])
    rows = np.argsort(table.patterns[:, 0])
    spread = cost.spread[order]
    ranks = spread + int(spread.sum()) + 1  # size counts before spread
    firstness = np.array([1 << (cost.n - 1 - feature) for feature in order], np.int64)
    return Problem(
        table.patterns[rows, 0], table.weights[rows], cost.terms, search.room, ranks, firstness
    )


def _open_levels(task: np.ndarray) -> list[int]:
    """For each interval that a task has left to search, the number of decisions that make it."""
    depth, pending = int(task[DEPTH]), int(task[PENDING])
    return [level + 1 for level in range(depth) if pending >> level & 1] + [depth]


def _bound(task: np.ndarray) -> int:
    return int(task[BOUNDS + max(_open_levels(task)[0] - 1, 0)])


def _volume(task: np.ndarray) -> float:
    """The share of the lattice that a task has left."""
    return sum(0.5**level for level in _open_levels(task))


def _share_out(tasks: list[np.ndarray]) -> list[np.ndarray]:
    """Make new tasks of the largest pending branches, until there are enough."""
    while len(tasks) < _TASKS and (donors := [task for task in tasks if task[PENDING]]):
        donor = min(donors, key=lambda task: task[PENDING] & -task[PENDING])
        level = _open_levels(donor)[0]
        branch = donor.copy()
        branch[PATH] &= (1 << (level - 1)) - 1
        branch[DEPTH], branch[PENDING] = level, 0
        donor[PENDING] ^= 1 << (level - 1)
        tasks.append(branch)
    return tasks
