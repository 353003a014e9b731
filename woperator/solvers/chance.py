"""Which of the features that the paper's cost chose tell no more than chance would."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from ..entropy.categorical import CategoricalEntropy
from ..entropy.cost import Cost
from ..entropy.penalized import Entropy, PenalizedEntropy
from ..sampling.categorical_table import CategoricalTable
from .sffs import forward_selection

_LEVEL = 0.01  # of the test, shared among all the features


def by_chance(
    cost: PenalizedEntropy, subset: Sequence[int], include: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Those features of `subset`, and the ones beside which they were judged.

    A feature is named if a quick search by description length does without it, and a test finds
    no more in it either. The first alone would also name real features that split too finely.
    """
    if set(subset) <= set(include):
        return [], []
    # The large sample sets are binary, and have no ID that stands in for features left out.
    table = (
        CategoricalTable.from_counts(cost.counts.merged(subset))
        if isinstance(cost, Entropy)
        else cost.table
    )
    if 2 * (np.bincount(table.labels, table.weights) == 1).sum() > table.weights.sum():
        return [], []  # most labels are seen once, so neither way can tell
    sound = _short_description(CategoricalEntropy(table, mdl=True), subset, include)
    cells = np.zeros(len(table), np.int64)
    for feature in sound:
        cells = _crossed(cells, table.values[feature])
    level = _LEVEL / len(table.values)
    doubted = [feature for feature in subset if feature not in sound]
    return [f for f in doubted if _p_value(table, cells, table.values[f]) > level], sound


def _short_description(cost: Cost, subset: Sequence[int], include: Sequence[int]) -> list[int]:
    """The better of forward selection, and of backward elimination from `subset`."""
    forward, lowest = list(include), cost.value(include)
    for feature, value in forward_selection(cost, set(range(cost.n)) - {*include}, start=include):
        if value >= lowest:
            break
        forward, lowest = [*forward, feature], value
    chain = [list(subset)]
    while free := [feature for feature in chain[-1] if feature not in include]:
        dropped = free[int(cost.removals(chain[-1], free).argmin())]
        chain.append([feature for feature in chain[-1] if feature != dropped])
    return sorted(min([*chain, forward], key=cost.value))


def _crossed(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A number from 0 up for each pair of a group and a value."""
    return np.unique(groups << 32 | values, return_inverse=True)[1]


def _p_value(table: CategoricalTable, cells: np.ndarray, values: np.ndarray) -> float:
    """Of Pearson's test that, within each cell, the values say nothing of the labels."""

    def sizes(groups: np.ndarray) -> np.ndarray:
        """Beside each row, the samples in its group."""
        return np.bincount(groups, table.weights)[groups]

    def summed(shares: np.ndarray) -> np.ndarray:
        """Over the samples of each cell."""
        return np.bincount(cells, table.weights * shares)

    by_value, by_label = _crossed(cells, values), _crossed(cells, table.labels)
    of_value, of_label = sizes(by_value), sizes(by_label)
    samples = np.bincount(cells, table.weights)
    squares = samples * (summed(sizes(_crossed(by_value, table.labels)) / of_value / of_label) - 1)
    freedom = (summed(1 / of_value).round() - 1) * (summed(1 / of_label).round() - 1)
    # By chance, a cell of n samples gives n / (n - 1) times its degrees of freedom on average.
    statistic = (squares * (samples - 1) / samples).sum()
    return float(chdtrc(freedom.sum(), max(statistic, 0))) if freedom.any() else 1.0
