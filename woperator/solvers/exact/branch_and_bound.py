"""Branch and bound on the entropy cost, which proves its answer without assuming a U shape.

Sequential floating forward selection (SFFS) gives the first best subset. The module `walk` is the
search, `rounds` runs it on threads, and `proof` steers it. `binary_tree` and `categorical_tree`
compute its bounds for the two kinds of sample set. Work and effort are counted in table rows.
"""

import math

import numpy as np

from ...entropy.categorical import CategoricalEntropy
from ...entropy.penalized import BinaryEntropy, PenalizedEntropy
from ..search import Search
from ..sffs import eliminate_backwards, forward_selection, look_ahead, sffs
from ..ubb import exhaustive
from .binary_tree import MAX_FEATURES, BinaryTree
from .categorical_tree import CategoricalTree
from .proof import TIE_WORK, Proof
from .rounds import BranchingTree, RoundRunner

# The share of the table that a proof reads for each subset: on noisy images, and on other tables.
_BINARY_READ_SHARE = 1 / 150
_CATEGORICAL_READ_SHARE = 1 / 4
_SECONDS_PER_ROW = 1e-8

# How many times the effort a proof may be estimated to take, and still be tried. For many-valued
# features the estimate is very rough.
_BINARY_ESTIMATE_SLACK = 4
_CATEGORICAL_ESTIMATE_SLACK = 256

_LOOK_AHEAD_ROWS = 1 << 27  # for a first guess by description length: about a second
_OVERHEAD_ROWS = 1000  # what an evaluation takes beside reading its table

# The most features that backward elimination starts from. Starting high is slow, and only worth it
# if SFFS has explained little.
_MAX_BACKWARD_SIZE = 18
_MAX_BACKWARD_SIZE_IF_UNEXPLAINED = 25

_MAX_UNPACKED_VALUES = 1 << 26  # of a binary sample set that is too wide for the binary tree


def exact(search: Search) -> str:
    """Find the least entropy cost by branch and bound, however long that takes.

    Return what that guarantees if it was not stopped. A proof that may take hours gets a warning.
    """
    cost = _first_guess(search)
    search.lower_bound = 0.0
    if search.stopped is not None:
        return "proven"
    if _is_wide_binary(cost) and cost.n * cost.rows > _MAX_UNPACKED_VALUES:
        _scan_unless_bounded(search, cost)
        return "proven"
    if search.best_cost > 0:
        seconds_each = _rows_per_subset(cost) * _SECONDS_PER_ROW
        search.warn_if_long(_estimate_subsets(search, cost), seconds_each=seconds_each)
    _branch_and_bound(search, cost, effort=math.inf)
    return "proven"


def exact_if_quick(search: Search, *, effort: int) -> str:
    """Run SFFS, and then try a proof if one may come within `effort` table rows.

    Return what the search guarantees if it was not stopped: "proven", or "none" without a proof.
    """
    cost = _first_guess(search)
    if search.best_cost == 0:
        search.lower_bound = 0.0
    estimated_rows = _estimate_subsets(search, cost) * _rows_per_subset(cost)
    slack = (
        _BINARY_ESTIMATE_SLACK if isinstance(cost, BinaryEntropy) else _CATEGORICAL_ESTIMATE_SLACK
    )
    if search.stopped is not None or _is_wide_binary(cost) or estimated_rows > slack * effort:
        return "none"
    search.solver = "exact"
    search.lower_bound = 0.0
    _branch_and_bound(search, cost, effort=effort)
    return "proven"


def _first_guess(search: Search) -> PenalizedEntropy:
    """Find a good first subset by SFFS and backward elimination, and return the search's cost.

    By description length, large subsets all cost much the same, so elimination has nothing to go
    by. Pairs and triples of features are then tried instead.
    """
    cost = search.cost
    assert isinstance(cost, PenalizedEntropy)
    sffs(search)
    if cost.is_mdl:
        look_ahead(search, max_subsets=_LOOK_AHEAD_ROWS // (cost.rows + _OVERHEAD_ROWS))
    elif search.best_cost > 0:
        eliminate_backwards(search, size=_backward_start_size(search, cost))
    return cost


def _backward_start_size(search: Search, cost: PenalizedEntropy) -> int:
    """Return how many features backward elimination starts from.

    It is the most features on which about 128 pairs of samples still agree, up to a limit that is
    higher if SFFS has not halved the cost.
    """
    # Of t samples, about t**2 / 2**size pairs agree on `size` random features: here 2**7 or so.
    size_with_repeats = 2 * cost.samples.bit_length() - 7
    _, cost_of_included_only = search.history[0]
    if search.best_cost > cost_of_included_only / 2:
        return min(size_with_repeats, _MAX_BACKWARD_SIZE_IF_UNEXPLAINED)
    return min(size_with_repeats, _MAX_BACKWARD_SIZE)


def _is_wide_binary(cost: PenalizedEntropy) -> bool:
    """Return whether the samples are binary, but have too many features for the binary tree."""
    return isinstance(cost, BinaryEntropy) and cost.n > MAX_FEATURES


def _estimate_subsets(search: Search, cost: PenalizedEntropy) -> int:
    """Estimate how many subsets a proof must cover: those that the penalty does not soon rule out.

    The paper's penalty soon rules out subsets larger than the best. The regrets of the description
    length do so once there are about as many cells as rows, times the best cost.
    """
    size = len(search.best) + 1
    if cost.is_mdl and cost.n:
        value_counts = np.maximum(cost.table.values.max(axis=1) + 1, 2)
        cell_count = max(cost.rows * search.best_cost, 1)
        size_for_cells = math.ceil(math.log(cell_count) / np.log(value_counts).mean())
        size = max(size, size_for_cells)
    return search.count_subsets(max_free=size - len(search.include))


def _rows_per_subset(cost: PenalizedEntropy) -> float:
    """Estimate how many table rows a proof reads for each subset that it covers."""
    uses_binary_tree = isinstance(cost, BinaryEntropy) and not _is_wide_binary(cost)
    return cost.rows * (_BINARY_READ_SHARE if uses_binary_tree else _CATEGORICAL_READ_SHARE)


def _spend_evaluations(search: Search, count: int) -> bool:
    """Charge `count` evaluations to the budget. If too few are left, stop and return False."""
    if count > search.remaining:
        search.stopped = "evaluations"
        return False
    search.evaluations += count
    return True


def _scan_unless_bounded(search: Search, cost: PenalizedEntropy) -> None:
    """Search exhaustively, unless one bound on the whole lattice already proves the best cost.

    That bound is the entropy with all features plus the penalty with only the included ones. A
    search that is quick is made anyway, since it may find a smaller subset of equal cost.
    """
    if not _spend_evaluations(search, count=2):
        return
    least_entropy, _ = cost.parts(range(cost.n))
    _, least_penalty = cost.parts(search.include)
    search.lower_bound = least_entropy + least_penalty
    if search.lower_bound < search.best_cost or search.count_subsets() * cost.work < TIE_WORK:
        exhaustive(search)


def _branch_and_bound(search: Search, cost: PenalizedEntropy, *, effort: float) -> None:
    """Order the free features, build the tree that suits the samples, and run the proof on it.

    The proof gives up after `effort` table rows, or sooner if only a tie is left to find.
    """
    if search.room <= 1:  # SFFS has tried every subset
        return
    n = len(search.free)
    tree: BranchingTree
    if isinstance(cost, BinaryEntropy) and not _is_wide_binary(cost):
        if not _spend_evaluations(search, count=n * (n + 1) // 2 + 1):
            return
        steps = forward_selection(cost, search.free, start=search.include)
        order = [feature for feature, _ in steps]
        tree = BinaryTree(cost, order, search.include)
    else:
        if not _spend_evaluations(search, count=n + 1):
            return
        if isinstance(cost, BinaryEntropy):
            cost = CategoricalEntropy(cost.table, cost.spread)
        assert isinstance(cost, CategoricalEntropy)
        order = _order_by_cost_alone(search, cost)
        tree = CategoricalTree(cost, order, search.include)
    if search.best_cost == 0:
        effort = min(effort, TIE_WORK)
    runner = RoundRunner(search, cost, tree, order, effort)
    Proof(search, runner, effort).run()


def _order_by_cost_alone(search: Search, cost: CategoricalEntropy) -> list[int]:
    """Return the free features: those of the best subset first, and each group by rising cost.

    A feature's cost is that of adding it alone to the included ones.
    """
    costs = cost.costs_of_additions(search.include, search.free)
    cost_alone = dict(zip(search.free, costs, strict=True))
    return sorted(
        search.free, key=lambda feature: (feature not in search.best, cost_alone[feature])
    )
