"""How far a cost is from being U-shaped."""

from collections.abc import Sequence

import numpy as np

from woperator.entropy.cost import VALUE, Cost
from woperator.entropy.penalized import BinaryEntropy
from woperator.solvers.sffs import forward_selection

from .replay import replay


def count_humps(cost: Cost) -> int:
    """The subsets that cost more than both a subset and a superset. A U-shaped cost has none."""
    subsets = np.arange(1 << cost.n)
    costs = replay(cost, np.column_stack([np.full_like(subsets, VALUE), subsets]))
    below, above = costs.reshape((2,) * cost.n), costs[::-1].reshape((2,) * cost.n)
    for feature in range(cost.n):
        below = np.minimum.accumulate(below, axis=feature)
        above = np.minimum.accumulate(above, axis=feature)
    return int(np.count_nonzero((costs > below.ravel()) & (costs > above.ravel()[::-1])))


def parts_along_chain(cost: BinaryEntropy, through: Sequence[int]) -> np.ndarray:
    """Rows of (entropy, penalty) on a greedy chain from the empty set, by `through`, to all."""
    rest = [feature for feature in range(cost.n) if feature not in through]
    steps = [*forward_selection(cost, through), *forward_selection(cost, rest, start=through)]
    order = [feature for feature, _ in steps]
    return np.array([cost.parts(order[:size]) for size in range(cost.n + 1)])
