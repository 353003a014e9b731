"""Finding the features, among those that a search chose, that tell no more than chance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..entropy.categorical import CategoricalEntropy
from ..entropy.cost import Cost, without
from ..entropy.penalized import BinaryEntropy, PenalizedEntropy
from ..kernels import bitsets
from ..sampling.categorical_table import CategoricalTable
from .search import Result
from .sffs import forward_selection

_SIGNIFICANCE_LEVEL = 0.01  # shared among all the features, as in Bonferroni's correction
_VALUE_BITS = 32  # a feature's values and the labels fit in so many bits


def with_guessing(cost: CategoricalEntropy, result: Result, include: Sequence[int]) -> Result:
    """Return the result of a search by description length, or guessing if that costs no more.

    Guessing takes all labels as equally likely, and needs no features but those in `include`. An
    ID describes the labels in the same way, and so would seem to pay where nothing predicts them.
    """
    fixed_point = cost.divisor + len(include) * cost.penalty.per_feature
    guessing_cost = fixed_point / float(cost.divisor)
    if result.cost < guessing_cost:
        return result
    trace = result._trace._replace(
        ties=[bitsets.from_indices(include, cost.n)[None]],
        history=[*result.trace, (result.evaluations, guessing_cost)],
    )
    lower_bound = None if result.lower_bound is None else min(result.lower_bound, guessing_cost)
    return replace(
        result, subset=tuple(include), cost=guessing_cost, lower_bound=lower_bound, _trace=trace
    )


def find_chance_features(
    cost: PenalizedEntropy, subset: Sequence[int], include: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Return the features of `subset` that fit only by chance, and those they were judged beside.

    The second list is what a quick search by description length selects. A feature is in the first
    if that search does without it, and a chi-squared test finds no more in it either. The search
    alone would also name real features that split too finely. Those in `include` are never named.
    """
    if set(subset) <= set(include):
        return [], []
    if isinstance(cost, BinaryEntropy):
        # The large sample sets are binary, and have no ID that stands in for features left out.
        table = CategoricalTable.from_counts(cost.counts.merged(subset))
    else:
        table = cost.table
    samples_by_label = np.bincount(table.labels, table.weights)
    labels_seen_once = (samples_by_label == 1).sum()
    if 2 * labels_seen_once > table.weights.sum():
        return [], []  # most samples have a label to themselves, so neither way can tell

    supported = _quick_minimum(CategoricalEntropy(table, mdl=True), subset, include)
    cells = np.zeros(len(table), np.int64)
    for feature in supported:
        cells = _split_groups(cells, table.values[feature])
    level = _SIGNIFICANCE_LEVEL / len(table.values)
    doubted = [feature for feature in subset if feature not in supported]
    insignificant = [
        feature for feature in doubted if _p_value(table, cells, table.values[feature]) > level
    ]
    return insignificant, supported


def _quick_minimum(cost: Cost, subset: Sequence[int], include: Sequence[int]) -> list[int]:
    """Return the cheapest subset, sorted, of forward selection and of elimination from `subset`."""
    selected = _select_while_cost_falls(cost, include)
    candidates = [*_elimination_chain(cost, subset, include), selected]
    return sorted(min(candidates, key=cost.value))


def _select_while_cost_falls(cost: Cost, include: Sequence[int]) -> list[int]:
    """Return `include` with features added greedily, for as long as each lowers the cost."""
    selected = list(include)
    lowest_cost = cost.value(include)
    free = set(range(cost.n)) - set(include)
    for feature, new_cost in forward_selection(cost, free, start=include):
        if new_cost >= lowest_cost:
            break
        selected.append(feature)
        lowest_cost = new_cost
    return selected


def _elimination_chain(
    cost: Cost, subset: Sequence[int], include: Sequence[int]
) -> list[list[int]]:
    """Return `subset`, and what is left after each greedy removal of a feature not in `include`."""
    current = list(subset)
    chain = [current]
    while removable := [feature for feature in current if feature not in include]:
        costs = cost.costs_of_removals(current, removable)
        current = without(current, removable[int(costs.argmin())])
        chain.append(current)
    return chain


def _split_groups(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of a group and a value from 0, and return each row's number."""
    _, numbers = np.unique((groups << _VALUE_BITS) | values, return_inverse=True)
    return numbers


def _p_value(table: CategoricalTable, cells: np.ndarray, values: np.ndarray) -> float:
    """Return the p-value of Pearson's test that, within each cell, values and labels are unrelated.

    `cells` and `values` have the shape (rows,): for each row of `table`, the number of its cell,
    as int64, and its value of the tested feature. The cells' chi-squared statistics are added up.
    """

    def group_sizes(groups: np.ndarray) -> np.ndarray:
        """Return, for each row, the number of samples in its group."""
        return np.bincount(groups, table.weights)[groups]

    def sum_by_cell(per_sample: np.ndarray) -> np.ndarray:
        """Return, for each cell, the sum over its samples of a number that is given by row."""
        return np.bincount(cells, table.weights * per_sample)

    # For each row: its entry in its cell's contingency table, and that entry's two margins.
    value_groups = _split_groups(cells, values)
    observed = group_sizes(_split_groups(value_groups, table.labels))
    value_margins = group_sizes(value_groups)
    label_margins = group_sizes(_split_groups(cells, table.labels))

    cell_sizes = np.bincount(cells, table.weights)
    chi_squared = cell_sizes * (sum_by_cell(observed / value_margins / label_margins) - 1)
    distinct_values = sum_by_cell(1 / value_margins).round()
    distinct_labels = sum_by_cell(1 / label_margins).round()
    degrees_of_freedom = (distinct_values - 1) * (distinct_labels - 1)
    if not degrees_of_freedom.any():
        return 1.0
    # By chance, a cell of n samples gives n / (n - 1) times its degrees of freedom on average.
    statistic = (chi_squared * (cell_sizes - 1) / cell_sizes).sum()
    return float(chdtrc(degrees_of_freedom.sum(), max(statistic, 0)))
