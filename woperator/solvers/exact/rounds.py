"""Running the exact solver's walks in rounds, on threads.

Each round advances a fixed number of tasks by a fixed amount of work, so the outcome does not
depend on the number of threads. Work is counted in rows of a table.
"""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from ...entropy.penalized import PenalizedEntropy
from ...kernels import bitsets
from ...kernels.jit import clock
from ...support.parallel import thread_count, thread_map
from ..search import Search
from .walk import HUGE, Best, Goal, Task, Turn

_MOST_TASKS, _FEWEST_TASKS = 64, 8  # in a round; no more threads than this are used
_LEAST_WORK = 1 << 20  # of a task in a round
_SLICE_WORK = 1 << 21  # between looks at the clock
_RANDOM_PATHS = 24


class Tree(Protocol):
    """The intervals of one problem, and a kernel that walks them."""

    rows: int

    def new_space(self) -> Any:
        """Scratch space for one thread."""

    def explore(self, space: Any, turn: Turn, work: int) -> None:
        """Go on until the turn has spent `work`, or may compute no more tables, or is finished."""


@dataclass
class Walk:
    """A search of the whole tree, or of the part whose bounds are below a ceiling."""

    tasks: list[Task]
    ceiling: int = HUGE
    spent: int = 0

    @property
    def bound(self) -> int:
        """No subset costs less than this, unless it is the best so far."""
        firsts = (task.bounds[max(task.open_levels()[0] - 1, 0)] for task in self.tasks)
        return int(min([self.ceiling, *firsts]))

    @property
    def share_done(self) -> float:
        return 1 - sum(0.5**level for task in self.tasks for level in task.open_levels())


class Runner:
    """Runs walks that decide the features in `order`, and tells the search what they find."""

    def __init__(
        self, search: Search, cost: PenalizedEntropy, tree: Tree, order: list[int], effort: float
    ) -> None:
        self._search, self._tree, self._order, self.divisor = search, tree, order, cost.divisor
        n, spread = len(order), cost.spread[order]
        ranks = spread + int(spread.sum()) + 1  # size counts before spread
        self._goal = Goal(n=n, room=search.room, ranks=ranks, features=np.array(order, np.int64))
        members = np.isin(order, search.best)
        self.best = Best(
            cost=cost.fixed_point(search.best),
            rank=int(ranks[members].sum()),
            members=members.view(np.uint8),
        )
        self._work = max(_LEAST_WORK, min(8 * n * tree.rows, int(min(effort / 4, 1 << 25))))
        self._threads = min(thread_count(search.options.threads), _MOST_TASKS)
        self._spaces = threading.local()
        self._spent, self._seconds = 0, 0.0

    def new_walk(self, ceiling: int = HUGE) -> Walk:
        return Walk([Task.whole(self._goal.n)], ceiling)

    def advance(self, walk: Walk, effort: float) -> int:
        """Run a round of no more than about `effort`, and return its work."""
        # Early rounds are short, to report soon. A task needs up to n tables to find its place
        # again, so later turns are long, and a small budget goes to few tasks.
        work = min(max(self._work, self._spent // 32), 4 * self._work)
        if len(walk.tasks) == 1 and walk.spent == 0:
            work = max(self._work // 8, _LEAST_WORK)  # just enough to have branches to share out
        count = min(
            max(_FEWEST_TASKS, self._spent / work / 2),
            _MOST_TASKS,
            self._search.remaining // (8 * self._goal.n + 8),
            effort / work,
        )
        _share_out(walk.tasks, int(count))
        turns = self._run(walk.tasks[: max(1, int(count))], ceiling=walk.ceiling, work=work)
        walk.tasks = [task for task in walk.tasks if task.depth >= 0]
        spent = sum(turn.work for turn in turns)
        walk.spent += spent
        return spent

    def likely_work(self) -> float:
        """Of the whole proof, by Knuth's estimate from random paths."""
        rng, n = np.random.default_rng(0), self._goal.n
        tasks = [Task.whole(n) for _ in range(_RANDOM_PATHS)]
        for task in tasks:
            task.path[:], task.depth = rng.integers(2, size=n + 1), n
        turns = self._run(tasks, ceiling=HUGE, work=self._work)
        return float(np.mean([turn.projected for turn in turns]))

    def work_in(self, seconds: float) -> float:
        """The most that can be done in that time."""
        return seconds * self._threads * self._spent / max(self._seconds, 1e-9)

    def _run(self, tasks: list[Task], *, ceiling: int, work: int) -> list[Turn]:
        search = self._search
        run = partial(self._turn, ceiling=ceiling, tables=search.remaining // len(tasks), work=work)
        outcomes = list(thread_map(run, tasks, threads=search.options.threads))
        turns = [turn for turn, _ in outcomes]
        self._seconds += sum(seconds for _, seconds in outcomes)
        self._spent += sum(turn.work for turn in turns)
        search.evaluations += sum(turn.tables for turn in turns)
        self.best = min((turn.best for turn in turns), key=self._preference)
        members = [self._order[place] for place in np.flatnonzero(self.best.members)]
        words = bitsets.from_indices(search.include + members, search.cost.n)
        search.record(words[None], np.array([self.best.cost / float(self.divisor)]), counted=False)
        return turns

    def _turn(self, task: Task, *, ceiling: int, tables: int, work: int) -> tuple[Turn, float]:
        if not hasattr(self._spaces, "own"):
            self._spaces.own = self._tree.new_space()
        turn = Turn(
            goal=self._goal,
            task=task,
            best=self.best.copy(),
            ceiling=ceiling,
            most_tables=tables,
            sizes=np.zeros(self._goal.n + 2, np.int64),
        )
        started = clock()
        while task.depth >= 0 and turn.tables < tables and not self._search.should_stop():
            left = work + turn.replayed - turn.work
            if left <= 0:
                break
            self._tree.explore(self._spaces.own, turn, turn.work + min(left, _SLICE_WORK))
        return turn, clock() - started

    def _preference(self, best: Best) -> tuple[int, int, list[int]]:
        return best.cost, best.rank, sorted(self._goal.features[best.members == 1].tolist())


def _share_out(tasks: list[Task], count: int) -> None:
    """Make new tasks of the largest pending branches, until there are so many."""
    firsts = [next(iter(task.open_levels()[:-1]), HUGE) for task in tasks]
    while len(tasks) < count and min(firsts) < HUGE:
        donor = firsts.index(min(firsts))
        tasks.append(tasks[donor].split())
        firsts[donor] = next(iter(tasks[donor].open_levels()[:-1]), HUGE)
        firsts.append(HUGE)
