"""The depth-first walk of the exact solver, whatever its tables look like.

The free features are decided in a fixed order; a feature's *place* is its position in it. After
``d`` decisions, at *level* ``d``, the walk is at an interval ``[A, B]`` of the lattice, where ``A``
has the features taken and ``B`` all but those left out. A tree's kernel computes the interval's
`Prices`, and `move_on` says which interval comes next.
"""

from typing import Final, Self

import numpy as np

from ...kernels.jit import inlined
from ...kernels.records import Bytes, Record, Words
from ...kernels.scalars import after

HUGE = 1 << 62  # greater than any key or cost


class Goal(Record):
    """Which subsets are allowed, and which is preferred at equal cost. Arrays are by place."""

    n: Final[int]
    room: Final[int]  # the most features to take
    ranks: Final[Words]  # a subset with the lower sum of these is preferred,
    features: Final[Words]  # and then the one that has the lowest of these that the other lacks


class Best(Record):
    cost: int  # in fixed point
    rank: int
    members: Final[Bytes]  # by place

    def copy(self) -> Self:
        return type(self)(cost=self.cost, rank=self.rank, members=self.members.copy())


class Prices(Record):
    """What is known of an interval; `HUGE` for a cost that is not."""

    smallest: int = 0  # the cost of A
    largest: int = 0  # the cost of B
    bound: int = 0
    if_taken: int = 0  # bounds for the two children
    if_left: int = 0
    is_flat: bool = False  # whether every subset in it costs the same


class Task(Record):
    """A suspended walk. It resumes by making the first `depth` decisions of its path again."""

    path: Final[Bytes]  # by level: 1 to take the next feature
    pending: Final[Bytes]  # by level: 1 if the branch that leaves it out is still to do
    bounds: Final[Words]  # by level
    depth: int = 0  # negative once the task is finished

    @classmethod
    def whole(cls, n: int) -> Self:
        path, pending = np.zeros((2, n + 1), np.uint8)
        return cls(path=path, pending=pending, bounds=np.zeros(n + 1, np.int64))

    def open_levels(self) -> list[int]:
        """The level of each interval that is left to search, from the largest interval down."""
        return [*(np.flatnonzero(self.pending[: self.depth]) + 1).tolist(), self.depth]

    def split(self) -> Self:
        """Hand the largest pending branch over to a new task."""
        level = self.open_levels()[0]
        path = self.path.copy()
        path[level - 1] = self.pending[level - 1] = 0
        pending = np.zeros_like(self.pending)
        return type(self)(path=path, pending=pending, bounds=self.bounds.copy(), depth=level)


class Turn(Record):
    """A task while a thread works on it."""

    goal: Final[Goal]
    task: Final[Task]
    best: Final[Best]
    ceiling: Final[int]  # intervals with a bound this high are dropped, even if they could win
    most_tables: Final[int]
    sizes: Final[Words]  # by level: the size of A
    level: int = 0  # of the next interval
    tables: int = 0  # computed so far
    work: int = 0  # spent so far, in rows of a table
    replayed: int = 0  # the part of that which went into finding the task's place again
    projected: int = 0  # the work if every path were like this one


@inlined
def goes_on(turn: Turn, work: int) -> bool:
    return turn.task.depth >= 0 and turn.tables < turn.most_tables and turn.work < work


@inlined
def is_taken(turn: Turn) -> bool:
    """Whether the last decision took its feature. The root counts as taken."""
    return turn.level == 0 or turn.task.path[turn.level - 1] == 1


@inlined
def is_last(turn: Turn) -> bool:
    """Whether the interval holds no allowed subset but its two ends."""
    return turn.level >= turn.goal.n - 1 or turn.sizes[turn.level] == turn.goal.room


@inlined
def limit_of(turn: Turn) -> int:
    """The highest bound at which an interval is still searched."""
    return min(turn.best.cost, turn.ceiling - 1)


@inlined
def move_on(turn: Turn, prices: Prices, work: int) -> None:
    """Offer the interval's two ends, and then go down, or back to the last pending branch."""
    task, best, level = turn.task, turn.best, turn.level
    turn.tables += 1
    turn.work += work
    turn.projected += work << min(level, 32)
    if level < task.depth:
        turn.replayed = turn.work
    if prices.smallest <= best.cost:
        _offer(turn, prices.smallest, end=level)
    if prices.largest <= best.cost:
        _offer(turn, prices.largest, end=turn.goal.n)

    bound = task.bounds[level] = max(prices.bound, task.bounds[level - 1] if level else 0)
    limit = limit_of(turn)
    beaten = bound > limit
    if bound == best.cost and not beaten:  # only a subset that is preferred could still win
        was_offered = prices.smallest < HUGE
        beaten = _rank(turn, end=level) + was_offered > best.rank
    if beaten or prices.is_flat or is_last(turn):
        level -= 1
        while level >= 0 and not task.pending[level]:
            level -= 1
        if level < 0:
            task.depth = -1
            return
        task.path[level] = task.pending[level] = 0
        task.depth = level + 1
    elif level == task.depth:
        task.path[level] = prices.if_taken <= limit
        task.pending[level] = prices.if_taken <= limit and prices.if_left <= limit
        task.depth += 1
    turn.sizes[level + 1] = turn.sizes[level] + task.path[level]
    turn.level = level + 1


@inlined
def _has(turn: Turn, end: int, place: int) -> bool:
    """Whether a feature is among those taken, or the undecided ones before `end`."""
    return turn.task.path[place] == 1 if place < turn.level else place < end


@inlined
def _rank(turn: Turn, end: int) -> int:
    rank = place = 0
    while place < end:
        rank += turn.goal.ranks[place] * _has(turn, end, place)
        place = after(place)
    return rank


@inlined
def _offer(turn: Turn, cost: int, end: int) -> None:
    """Make a subset that costs no more than the best one the best, if it is allowed and better."""
    goal, best = turn.goal, turn.best
    if turn.sizes[turn.level] + end - turn.level > goal.room:
        return
    rank = _rank(turn, end)
    if cost == best.cost and rank >= best.rank:
        lowest, wins = HUGE, False
        for place in range(goal.n if rank == best.rank else 0):
            if _has(turn, end, place) != best.members[place] and goal.features[place] < lowest:
                lowest, wins = goal.features[place], best.members[place] == 0
        if not wins:
            return
    best.cost, best.rank, place = cost, rank, 0
    while place < goal.n:
        best.members[place] = _has(turn, end, place)
        place = after(place)
