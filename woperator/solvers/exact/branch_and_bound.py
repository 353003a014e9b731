"""Branch and bound on the entropy cost, which proves its answer without assuming a U shape.

SFFS gives the first best subset. `walk` is the search, `proof` steers it, and `binary` and
`categorical` compute its bounds for the two kinds of sample set.
"""

import math

import numpy as np

from ...entropy.categorical import CategoricalEntropy
from ...entropy.penalized import Entropy, PenalizedEntropy
from ..search import Search
from ..sffs import eliminate_backwards, forward_selection, look_ahead, sffs
from ..ubb import exhaustive
from .binary_tree import MAX_FEATURES, BinaryTree
from .categorical_tree import CategoricalTree
from .proof import TIE_WORK, Proof
from .rounds import Runner, Tree

# On noisy images a proof reads about this share of the table for each subset, at this speed.
_READ_SHARE, _SECONDS_PER_ROW = 1 / 150, 1e-8
_LOOK_AHEAD_ROWS = 1 << 27  # for a first guess by description length: about a second
_MOST_UNPACKED = 1 << 26  # values of a binary sample set that is too wide for the binary tree


def exact(search: Search) -> str:
    cost = _first_guess(search)
    search.lower_bound = 0.0
    if search.stopped is not None:
        return "proven"
    if _is_wide(cost) and cost.n * cost.rows > _MOST_UNPACKED:
        _scan_unless_bounded(search, cost)
        return "proven"
    if search.best_cost > 0:
        search.warn_if_long(
            _likely_subsets(search, cost), _rows_per_subset(cost) * _SECONDS_PER_ROW
        )
    _branch_and_bound(search, cost, math.inf)
    return "proven"


def exact_if_quick(search: Search, *, effort: int) -> str:
    """SFFS, and then a proof if one may come within `effort` table rows."""
    cost = _first_guess(search)
    if search.best_cost == 0:
        search.lower_bound = 0.0
    likely_rows = _likely_subsets(search, cost) * _rows_per_subset(cost)
    if search.stopped is not None or _is_wide(cost) or likely_rows > _optimism(cost) * effort:
        return "none"
    search.solver, search.lower_bound = "exact", 0.0
    _branch_and_bound(search, cost, effort)
    return "proven"


def _first_guess(search: Search) -> PenalizedEntropy:
    """SFFS, and a backward pass from as many features as leave some samples alike.

    By description length, so many features all cost much the same; then it looks ahead instead.
    """
    assert isinstance(search.cost, PenalizedEntropy)
    sffs(search)
    if search.cost.is_mdl:
        look_ahead(search, _LOOK_AHEAD_ROWS // (search.cost.rows + 1000))
    elif search.best_cost > 0:
        # Starting high is slow, and only worth it if SFFS has explained little.
        most = 25 if search.best_cost > search.history[0][1] / 2 else 18
        eliminate_backwards(search, min(2 * search.cost.samples.bit_length() - 7, most))
    return search.cost


def _is_wide(cost: PenalizedEntropy) -> bool:
    return isinstance(cost, Entropy) and cost.n > MAX_FEATURES


def _likely_subsets(search: Search, cost: PenalizedEntropy) -> int:
    """The paper's penalty soon rules out subsets larger than the best.

    The regrets do so once there are about as many cells as rows, times the best cost.
    """
    size = len(search.best) + 1
    if cost.is_mdl and cost.n:
        values = np.maximum(cost.table.values.max(axis=1) + 1, 2)
        cells = max(cost.rows * search.best_cost, 1)
        size = max(size, math.ceil(math.log(cells) / np.log(values).mean()))
    return search.count_subsets(size - len(search.include))


def _rows_per_subset(cost: PenalizedEntropy) -> float:
    is_binary = isinstance(cost, Entropy) and not _is_wide(cost)
    return cost.rows * (_READ_SHARE if is_binary else 1 / 4)


def _optimism(cost: PenalizedEntropy) -> int:
    """How far the estimate may exceed the effort. For many-valued features it is very rough."""
    return 4 if isinstance(cost, Entropy) else 256


def _afford(search: Search, tables: int) -> bool:
    """Count tables against the budget, unless they would exceed it."""
    if tables > search.remaining:
        search.stopped = "evaluations"
        return False
    search.evaluations += tables
    return True


def _scan_unless_bounded(search: Search, cost: PenalizedEntropy) -> None:
    """Try the plain bound on the whole lattice, and failing that, every subset."""
    if _afford(search, 2):
        search.lower_bound = cost.parts(range(cost.n))[0] + cost.parts(search.include)[1]
        if search.lower_bound < search.best_cost or search.count_subsets() * cost.work < TIE_WORK:
            exhaustive(search)


def _branch_and_bound(search: Search, cost: PenalizedEntropy, effort: float) -> None:
    n, include = len(search.free), search.include
    if search.room <= 1:  # SFFS has tried every subset
        return
    tree: Tree
    if isinstance(cost, Entropy) and not _is_wide(cost):
        if not _afford(search, n * (n + 1) // 2 + 1):
            return
        order = [feature for feature, _ in forward_selection(cost, search.free, start=include)]
        tree = BinaryTree(cost, order, include)
    else:
        if not _afford(search, n + 1):
            return
        if isinstance(cost, Entropy):
            cost = CategoricalEntropy(cost.table, cost.spread)
        assert isinstance(cost, CategoricalEntropy)
        alone = dict(zip(search.free, cost.additions(include, search.free), strict=True))
        order = sorted(search.free, key=lambda f: (f not in search.best, alone[f]))
        tree = CategoricalTree(cost, order, include)
    effort = effort if search.best_cost else min(effort, TIE_WORK)
    Proof(search, Runner(search, cost, tree, order, effort), effort).run()
