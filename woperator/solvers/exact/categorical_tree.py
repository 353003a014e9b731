"""The exact solver's tree for features of any number of values, and any number of labels.

Taking a feature splits the cells of ``A``, as `Partitions` does for any subset. Leaving one out
changes no table: the rows start sorted by the last feature, then the last but one and so on, and
splitting keeps their order. So within a cell, the rows that agree on all the undecided features,
which make a pattern of ``B``, are always adjacent. ``docs/method.md`` proves the bound.
"""

from typing import Final

import numpy as np

from ...entropy.categorical import CategoricalEntropy
from ...entropy.partitions import Partition, Partitions, entropy_of, new_partitions, split
from ...kernels.jit import inlined, kernel
from ...kernels.records import Ints, Record, nth
from ...kernels.scalars import ahead
from .walk import HUGE, Prices, Turn, goes_on, is_last, is_taken, limit_of, move_on


class _Space(Record):
    """What one thread works in."""

    partitions: Final[Partitions]  # its features are the included ones, then the free by place
    included: Final[int]
    tails: Final[Ints]  # [level, row]: equal for rows that agree on all the undecided features
    prices: Final[Prices]


class CategoricalTree:
    def __init__(self, cost: CategoricalEntropy, order: list[int], include: list[int]) -> None:
        table = cost.table.select([*include, *order])
        self._table = table.where(np.lexsort(table.values))
        self._cost, self._included, self.rows = cost, len(include), len(table)
        free = self._table.values[len(include) :]
        changes = np.zeros((len(order) + 1, self.rows), bool)
        changes[:-1, 1:] = np.logical_or.accumulate((free[:, 1:] != free[:, :-1])[::-1])[::-1]
        self._tails = np.cumsum(changes, axis=1, dtype=np.int32)

    def new_space(self) -> _Space:
        partitions = new_partitions(self._table, self._cost.penalty)
        for feature in range(self._included):
            split(partitions, feature, feature)
        return _Space(
            partitions=partitions, included=self._included, tails=self._tails, prices=Prices()
        )

    def explore(self, space: _Space, turn: Turn, work: int) -> None:
        _explore(space, turn, work)


@kernel
def _explore(space: _Space, turn: Turn, work: int) -> None:
    partitions, prices = space.partitions, space.prices
    while goes_on(turn, work):
        depth = space.included + turn.sizes[turn.level]
        here, spent, is_useless = nth(partitions.stack, depth), 16, False
        if turn.level and is_taken(turn):
            is_useless = not split(partitions, depth - 1, space.included + turn.level - 1)
            spent += nth(here, -1).length // 2
        prices.smallest, prices.largest, prices.is_flat = here.cost, HUGE, here.length == 0
        # A feature that splits no open cell only makes the subsets of this interval larger.
        prices.bound = HUGE if is_useless else _least_of_any_split(partitions, here)
        if prices.bound <= limit_of(turn):
            least = here.penalty + _least_of_open_cells(space, here, turn.level)
            prices.bound = max(prices.bound, least + partitions.penalty.per_feature)
            spent += here.length // 4
        prices.if_taken = prices.if_left = prices.bound
        if prices.bound <= limit_of(turn) and is_last(turn) and _has_room(turn):
            split(partitions, depth, space.included + turn.level)
            prices.largest = nth(here, 1).cost
        move_on(turn, prices, spent)


@inlined
def _has_room(turn: Turn) -> bool:
    return turn.sizes[turn.level] < turn.goal.room


@inlined
def _least_of_any_split(partitions: Partitions, cells: Partition) -> int:
    """A bound for the subsets above A, whatever B is. A itself is offered, so it needs none."""
    penalty = partitions.penalty
    return cells.if_pure + penalty.per_feature if penalty.is_mdl else cells.penalty


@inlined
def _least_of_open_cells(space: _Space, cells: Partition, level: int) -> int:
    """The entropy of B, and what is due from the lonely samples that are single under B."""
    partitions, rows, numbers = space.partitions, cells.rows, cells.cell_of
    tails = ahead(space.tails, level * partitions.row_count)
    least = cells.due
    first = 0
    while first < cells.length - 1:
        end, tail = first + 1, tails[rows[first]]
        while end < cells.length and (tails[rows[end]] == tail) & (numbers[end] == numbers[first]):
            least -= partitions.dues[cells.lonely[end]]
            end += 1
        if end > first + 1:
            least -= partitions.dues[cells.lonely[first]]
            least += entropy_of(partitions, ahead(rows, first), end - first)
        first = end
    return least
