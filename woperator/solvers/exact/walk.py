"""The depth-first walk of the exact solver, whatever its tables look like.

The free features are decided in a fixed order; a feature's *position* is its index in it. After
``d`` decisions, at *level* ``d``, the walk is at an interval ``[A, B]`` of the lattice, where ``A``
has the features taken and ``B`` all but those left out. A tree's kernel computes the interval's
`IntervalCosts`, and `move_to_next_interval` says which comes next. Costs are in fixed point.
"""

from typing import Final, Self

import numpy as np

from ...entropy.branch_free import zero_unless
from ...kernels.jit import inlined
from ...kernels.records import Int64Array, Record, UInt8Array
from ...kernels.scalars import next_index

INFINITY = 1 << 62  # greater than any key or cost

# The decisions on a feature.
_LEAVE_OUT = 0
_TAKE = 1

_FINISHED = -1  # the depth of a task that has nothing left to search
_MAX_ESTIMATE_LEVEL = 32  # deeper levels count as this one, so that an estimate cannot overflow


class SubsetRules(Record):
    """Which subsets are allowed, and which is preferred at equal cost."""

    n: Final[int]  # how many features are free
    max_taken: Final[int]  # the most of them to take
    ranks: Final[Int64Array]  # [position]: the subset with the lower sum of these is preferred
    # [position]: the feature's index in the cost. Of two subsets of equal rank, the one is
    # preferred that has the lowest index in which they differ.
    features: Final[Int64Array]


class Incumbent(Record):
    """The best subset so far."""

    cost: int
    rank: int  # the sum of its features' ranks
    members: Final[UInt8Array]  # [position]: 1 if it has the feature

    def copy(self) -> Self:
        """Return a copy that a thread may change."""
        return type(self)(cost=self.cost, rank=self.rank, members=self.members.copy())


class IntervalCosts(Record):
    """What is known of the costs in an interval ``[A, B]``. One that is unknown is `INFINITY`."""

    cost_of_smallest: int = 0  # of A
    cost_of_largest: int = 0  # of B
    bound: int = 0  # a lower bound for its subsets
    bound_if_taken: int = 0  # for those that have the next feature
    bound_if_left_out: int = 0  # for those that lack it
    is_flat: bool = False  # whether every subset in it costs the same


class WalkTask(Record):
    """A suspended walk of some branches. It resumes by making its first `depth` decisions again."""

    path: Final[UInt8Array]  # [level]: 1 to take the next feature, 0 to leave it out
    pending: Final[UInt8Array]  # [level]: 1 if the branch that leaves it out is still to do
    bounds: Final[Int64Array]  # [level]: the lower bound of the interval on the path
    depth: int = 0  # the length of the path; negative once the task is finished

    @classmethod
    def for_whole_tree(cls, n: int) -> Self:
        """Return a task that starts at the root of the tree of `n` free features."""
        path, pending = np.zeros((2, n + 1), np.uint8)
        return cls(path=path, pending=pending, bounds=np.zeros(n + 1, np.int64))

    @property
    def is_finished(self) -> bool:
        """Return whether the task has nothing left to search."""
        return self.depth < 0

    def pending_levels(self) -> list[int]:
        """Return the level of each branch that is put off until later, the largest branch first."""
        return (np.flatnonzero(self.pending[: self.depth]) + 1).tolist()

    def open_levels(self) -> list[int]:
        """Return the level of each interval that is left to search, the largest interval first."""
        return [*self.pending_levels(), self.depth]

    def lower_bound(self) -> int:
        """Return a bound for all that is left to search: that of its largest interval's parent."""
        parent_level = max(self.open_levels()[0] - 1, 0)
        return int(self.bounds[parent_level])

    def split_off(self) -> Self:
        """Remove the largest pending branch from this task, and return a new task for it."""
        level = self.pending_levels()[0]
        self.pending[level - 1] = False
        path = self.path.copy()
        path[level - 1] = _LEAVE_OUT
        pending = np.zeros_like(self.pending)
        return type(self)(path=path, pending=pending, bounds=self.bounds.copy(), depth=level)


class ActiveTask(Record):
    """A task while a thread works on it for one round, with its budget and its counts."""

    rules: Final[SubsetRules]
    task: Final[WalkTask]
    best: Final[Incumbent]  # a copy for this task alone
    ceiling: Final[int]  # intervals with a bound this high are dropped, even if they could win
    max_evaluations: Final[int]
    taken_counts: Final[Int64Array]  # [level]: how many features are taken, which is the size of A
    level: int = 0  # of the interval to evaluate next
    evaluations: int = 0  # intervals evaluated so far
    work: int = 0  # spent so far, in rows of a table
    replay_work: int = 0  # the part of that which went into making the task's decisions again
    estimated_tree_work: int = 0  # the work for the whole tree, if every path were like this one


@inlined
def may_continue(active: ActiveTask, max_work: int) -> bool:
    """Return whether the task is unfinished, has evaluations left, and is below `max_work` rows."""
    return (
        active.task.depth >= 0
        and active.evaluations < active.max_evaluations
        and active.work < max_work
    )


@inlined
def took_last_feature(active: ActiveTask) -> bool:
    """Return whether the decision that led to the interval took its feature. True at the root."""
    return active.level == 0 or active.task.path[active.level - 1] == _TAKE


@inlined
def may_take_another(active: ActiveTask) -> bool:
    """Return whether fewer features are taken than a subset may have."""
    return active.taken_counts[active.level] < active.rules.max_taken


@inlined
def is_leaf(active: ActiveTask) -> bool:
    """Return whether the interval holds no allowed subset but its smallest and its largest."""
    return active.level >= active.rules.n - 1 or not may_take_another(active)


@inlined
def bound_limit(active: ActiveTask) -> int:
    """Return the highest lower bound at which an interval is still searched."""
    return min(active.best.cost, active.ceiling - 1)


@inlined
def move_to_next_interval(active: ActiveTask, costs: IntervalCosts, work: int) -> None:
    """Finish with the current interval, whose `costs` took `work` rows, and choose the next one.

    Its smallest and largest subsets may become the best. The walk then goes down to a child, or,
    if nothing in the interval can win, back to the last pending branch.
    """
    task = active.task
    level = active.level
    _count_evaluation(active, work)
    if costs.cost_of_smallest <= active.best.cost:
        _offer_as_best(active, costs.cost_of_smallest, end=level)
    if costs.cost_of_largest <= active.best.cost:
        _offer_as_best(active, costs.cost_of_largest, end=active.rules.n)

    parent_bound = task.bounds[level - 1] if level > 0 else 0
    bound = max(costs.bound, parent_bound)
    task.bounds[level] = bound
    if _cannot_win(active, costs, bound) or costs.is_flat or is_leaf(active):
        level -= 1
        while level >= 0 and not task.pending[level]:
            level -= 1
        if level < 0:
            task.depth = _FINISHED
            return
        task.path[level] = _LEAVE_OUT
        task.pending[level] = False
        task.depth = level + 1
    elif level == task.depth:  # at a lower level, the path already has its decision
        limit = bound_limit(active)
        is_worth_taking = costs.bound_if_taken <= limit
        task.path[level] = _TAKE if is_worth_taking else _LEAVE_OUT
        task.pending[level] = is_worth_taking and costs.bound_if_left_out <= limit
        task.depth += 1
    active.taken_counts[level + 1] = active.taken_counts[level] + task.path[level]
    active.level = level + 1


@inlined
def _count_evaluation(active: ActiveTask, work: int) -> None:
    """Add the current interval, which took `work` rows, to the task's counts."""
    active.evaluations += 1
    active.work += work
    # Knuth's estimate: a full tree has 2**level intervals like this one.
    active.estimated_tree_work += work << min(active.level, _MAX_ESTIMATE_LEVEL)
    if active.level < active.task.depth:
        active.replay_work = active.work


@inlined
def _cannot_win(active: ActiveTask, costs: IntervalCosts, bound: int) -> bool:
    """Return whether the current interval, given its lower `bound`, is not worth searching.

    It is not if the bound is above the limit, or equals the best cost while every subset left in
    the interval would lose the tie by its rank.
    """
    if bound > bound_limit(active):
        return True
    if bound != active.best.cost:
        return False
    least_rank = _rank(active, end=active.level)
    if costs.cost_of_smallest < INFINITY:
        least_rank += 1  # the smallest subset was offered already, and the others have more
    return least_rank > active.best.rank


@inlined
def _is_member(active: ActiveTask, end: int, position: int) -> bool:
    """Return whether the feature at `position` was taken, or is undecided and before `end`."""
    if position < active.level:
        return active.task.path[position] == _TAKE
    return position < end


@inlined
def _rank(active: ActiveTask, end: int) -> int:
    """Return the summed ranks of the features taken and of the undecided ones before `end`."""
    rank = 0
    position = 0
    while position < end:
        rank += zero_unless(_is_member(active, end, position), active.rules.ranks[position])
        position = next_index(position)
    return rank


@inlined
def _offer_as_best(active: ActiveTask, cost: int, end: int) -> None:
    """Make a subset the best one, if it is allowed, and is cheaper or wins the tie.

    The subset has the features taken, and the undecided ones before the position `end`. Its `cost`
    must be no higher than the best one's.
    """
    rules = active.rules
    best = active.best
    size = active.taken_counts[active.level] + (end - active.level)
    if size > rules.max_taken:
        return
    rank = _rank(active, end)
    if cost == best.cost:
        if rank > best.rank:
            return
        if rank == best.rank and not _precedes_best(active, end):
            return
    best.cost = cost
    best.rank = rank
    position = 0
    while position < rules.n:
        best.members[position] = _is_member(active, end, position)
        position = next_index(position)


@inlined
def _precedes_best(active: ActiveTask, end: int) -> bool:
    """Return whether a subset has the lowest-numbered feature in which it differs from the best.

    The subset has the features taken, and the undecided ones before the position `end`.
    """
    features = active.rules.features
    lowest_difference = INFINITY
    has_lowest = False
    for position in range(active.rules.n):
        is_member = _is_member(active, end, position)
        if is_member != active.best.members[position] and features[position] < lowest_difference:
            lowest_difference = features[position]
            has_lowest = is_member
    return has_lowest
