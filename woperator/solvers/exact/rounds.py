"""Running the exact solver's walks in rounds, on threads.

Each round advances a fixed number of tasks by a fixed amount of work, so the outcome does not
depend on the number of threads. Work is counted in rows of a table, and costs are in fixed point.
"""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...entropy.penalized import PenalizedEntropy
from ...kernels.jit import clock
from ...support.parallel import thread_count, thread_map
from ..search import Search
from .walk import INFINITY, ActiveTask, Incumbent, SubsetRules, WalkTask

# The tasks in a round. No more threads than the maximum are used.
_MIN_TASKS = 8
_MAX_TASKS = 64
# The work of one task in a round: the least, and the most that it is usually given.
_MIN_TASK_WORK = 1 << 20
_MAX_BASE_WORK = 1 << 25
# A task needs up to one path from the root to resume, so it should get enough for several.
_PATHS_PER_TASK = 8
_WORK_PER_SLICE = 1 << 21  # between looks at the clock
_RANDOM_PATHS = 24  # from which the size of the tree is estimated
_MIN_SECONDS = 1e-9  # avoids a division by zero


class BranchingTree(Protocol):
    """The intervals of one problem, and a kernel that walks them."""

    row_count: int  # of the table at the root

    def new_workspace(self) -> Any:
        """Allocate the space in which one thread walks the tree."""

    def explore(self, workspace: Any, active: ActiveTask, max_work: int) -> None:
        """Walk on until the task ends, runs out of evaluations, or has spent `max_work` rows."""


@dataclass
class TreeWalk:
    """A search of the whole tree, or of the part whose bounds are below a ceiling."""

    tasks: list[WalkTask]  # those that are unfinished
    ceiling: int = INFINITY
    work: int = 0  # spent so far

    @property
    def is_finished(self) -> bool:
        """Return whether nothing is left to search."""
        return not self.tasks

    @property
    def lower_bound(self) -> int:
        """Return a cost that no subset is below, unless it is the best so far."""
        return min([self.ceiling, *(task.lower_bound() for task in self.tasks)])

    @property
    def share_done(self) -> float:
        """Return the share of all subsets, from 0 to 1, that are searched or ruled out."""
        return 1 - sum(0.5**level for task in self.tasks for level in task.open_levels())


class _TimedTask(NamedTuple):
    """A task after its part of a round, and the time that it took."""

    active: ActiveTask
    seconds: float


class RoundRunner:
    """Runs walks that decide the features in `order`, and tells the search what they find.

    `effort` is the work that the whole proof may take, by which the rounds are sized.
    """

    def __init__(
        self,
        search: Search,
        cost: PenalizedEntropy,
        tree: BranchingTree,
        order: list[int],
        effort: float,
    ) -> None:
        self._search = search
        self._tree = tree
        self._order = order
        self._divisor = cost.divisor
        spread = cost.spread[order]
        ranks = spread + int(spread.sum()) + 1  # so that size counts before spread
        self._rules = SubsetRules(
            n=len(order), max_taken=search.room, ranks=ranks, features=np.array(order, np.int64)
        )
        is_member = np.isin(order, search.best)
        self.best = Incumbent(
            cost=cost.fixed_point(search.best),
            rank=int(ranks[is_member].sum()),
            members=is_member.view(np.uint8),
        )
        work_of_several_paths = _PATHS_PER_TASK * len(order) * tree.row_count
        affordable_work = int(min(effort / 4, _MAX_BASE_WORK))
        self._base_work = max(_MIN_TASK_WORK, min(work_of_several_paths, affordable_work))
        self._thread_count = min(thread_count(search.options.threads), _MAX_TASKS)
        self._thread_local = threading.local()
        # Summed over all tasks of all walks.
        self._total_work = 0
        self._total_seconds = 0.0

    def as_cost(self, fixed_point: int) -> float:
        """Convert a cost or a bound from fixed point to the number that the search reports."""
        return fixed_point / float(self._divisor)

    def new_walk(self, ceiling: int = INFINITY) -> TreeWalk:
        """Return a walk from the root, which drops every interval whose bound reaches `ceiling`."""
        return TreeWalk([WalkTask.for_whole_tree(self._rules.n)], ceiling)

    def run_round(self, walk: TreeWalk, effort: float) -> int:
        """Advance the walk by one round of no more than about `effort`, and return its work."""
        task_work = self._work_per_task(walk)
        task_count = self._task_count(task_work, effort)
        _split_tasks(walk.tasks, task_count)
        outcomes = self._run_tasks(walk.tasks[:task_count], ceiling=walk.ceiling, work=task_work)
        walk.tasks = [task for task in walk.tasks if not task.is_finished]
        round_work = sum(active.work for active in outcomes)
        walk.work += round_work
        return round_work

    def estimate_total_work(self) -> float:
        """Estimate the work of the whole proof from random paths, by Knuth's method."""
        rng = np.random.default_rng(0)
        n = self._rules.n
        tasks = [WalkTask.for_whole_tree(n) for _ in range(_RANDOM_PATHS)]
        for task in tasks:
            task.path[:] = rng.integers(2, size=n + 1)
            task.depth = n
        outcomes = self._run_tasks(tasks, ceiling=INFINITY, work=self._base_work)
        return float(np.mean([active.estimated_tree_work for active in outcomes]))

    def work_possible_in(self, seconds: float) -> float:
        """Return the work that all threads can do in so many seconds, at the pace so far."""
        thread_seconds = seconds * self._thread_count
        return thread_seconds * self._total_work / max(self._total_seconds, _MIN_SECONDS)

    def _work_per_task(self, walk: TreeWalk) -> int:
        """Return the work that each task gets in the walk's next round.

        Early rounds are short, to report soon. Later ones are long, because each task must first
        evaluate its path again.
        """
        is_first_round = len(walk.tasks) == 1 and walk.work == 0
        if is_first_round:
            return max(self._base_work // 8, _MIN_TASK_WORK)  # enough to have branches to share out
        return min(max(self._base_work, self._total_work // 32), 4 * self._base_work)

    def _task_count(self, task_work: int, effort: float) -> int:
        """Return how many tasks of `task_work` rows to run in a round of about `effort` at most.

        A round grows to half of all the work so far. A small budget of evaluations goes to few
        tasks, so that it is not all spent on resuming them.
        """
        wanted = max(_MIN_TASKS, self._total_work / task_work / 2)
        evaluations_per_task = _PATHS_PER_TASK * (self._rules.n + 1)
        within_evaluations = self._search.remaining // evaluations_per_task
        within_effort = effort / task_work
        return max(1, int(min(wanted, _MAX_TASKS, within_evaluations, within_effort)))

    def _run_tasks(self, tasks: list[WalkTask], *, ceiling: int, work: int) -> list[ActiveTask]:
        """Advance each task by `work` rows on the threads, and record the best subset of them all.

        The tasks share the remaining evaluations equally. Return each with its counts.
        """
        search = self._search
        max_evaluations = search.remaining // len(tasks)
        run = partial(self._run_task, ceiling=ceiling, max_evaluations=max_evaluations, work=work)
        timed_tasks = list(thread_map(run, tasks, threads=search.options.threads))
        outcomes = [timed.active for timed in timed_tasks]
        self._total_seconds += sum(timed.seconds for timed in timed_tasks)
        self._total_work += sum(active.work for active in outcomes)
        search.evaluations += sum(active.evaluations for active in outcomes)

        self.best = min((active.best for active in outcomes), key=self._preference_key)
        taken = [self._order[position] for position in np.flatnonzero(self.best.members)]
        search.record_one(search.include + taken, self.as_cost(self.best.cost), counted=False)
        return outcomes

    def _run_task(
        self, task: WalkTask, *, ceiling: int, max_evaluations: int, work: int
    ) -> _TimedTask:
        """Advance one task on this thread by `work` rows, not counting those needed to resume it.

        It stops sooner if it finishes, makes `max_evaluations`, or the search must stop.
        """
        if not hasattr(self._thread_local, "workspace"):
            self._thread_local.workspace = self._tree.new_workspace()
        active = ActiveTask(
            rules=self._rules,
            task=task,
            best=self.best.copy(),
            ceiling=ceiling,
            max_evaluations=max_evaluations,
            taken_counts=np.zeros(self._rules.n + 2, np.int64),
        )
        start_time = clock()
        while not task.is_finished and active.evaluations < max_evaluations:
            work_left = work + active.replay_work - active.work
            if self._search.should_stop() or work_left <= 0:
                break
            max_work = active.work + min(work_left, _WORK_PER_SLICE)
            self._tree.explore(self._thread_local.workspace, active, max_work)
        return _TimedTask(active, seconds=clock() - start_time)

    def _preference_key(self, subset: Incumbent) -> tuple[int, int, list[int]]:
        """Return the key that sorts subsets best first: by cost, rank and then feature indices."""
        features = self._rules.features[subset.members == 1]
        return subset.cost, subset.rank, sorted(features.tolist())


def _split_tasks(tasks: list[WalkTask], wanted_count: int) -> None:
    """Append tasks for the largest pending branches, until there are `wanted_count` or no more."""
    levels = [_largest_pending_level(task) for task in tasks]
    while len(tasks) < wanted_count and min(levels) < INFINITY:
        donor = levels.index(min(levels))
        tasks.append(tasks[donor].split_off())
        levels[donor] = _largest_pending_level(tasks[donor])
        levels.append(INFINITY)  # a new task has no pending branch


def _largest_pending_level(task: WalkTask) -> int:
    """Return the level of the task's largest pending branch, or `INFINITY` if it has none."""
    return min(task.pending_levels(), default=INFINITY)
