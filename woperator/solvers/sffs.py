"""Sequential forward selection, plain and floating (Pudil, Novovičová and Kittler, 1994).

Throughout, `chosen` lists the free features of a subset. The included ones go without saying.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..entropy.cost import Cost
from ..kernels import bitsets
from .search import Search

_LOOK_AHEAD_SIZES = (2, 3)  # pairs, then triples
_MIN_SIZE_TO_REMOVE_FROM = 3  # Pudil's algorithm removes nothing from a smaller subset
_FEATURES_PER_WORD = 64


class _GreedyStep(NamedTuple):
    """The best feature to add or to remove, and the cost of the subset that results."""

    feature: int
    cost: float


def forward_selection(
    cost: Cost, features: Iterable[int], *, start: Sequence[int] = ()
) -> Iterator[tuple[int, float]]:
    """Add `features` to the subset `start` greedily, and yield each with the cost that it leaves.

    Each step takes the feature whose addition leaves the lowest cost, until none is left.
    """
    subset = list(start)
    candidates = _sorted_by_spread(cost, features)
    while candidates:
        costs = cost.costs_of_additions(subset, candidates)
        best_index = int(costs.argmin())
        feature = candidates.pop(best_index)
        subset.append(feature)
        yield feature, float(costs[best_index])


def sffs(search: Search) -> str:
    """Run floating selection from the included features alone. Return its guarantee, "none"."""
    search.record_one(search.include, search.cost.value(search.include))
    _floating_selection(search, chosen=[])
    return "none"


def eliminate_backwards(search: Search, size: int) -> None:
    """Run backward elimination from the `size` free features of least spread.

    If that improves the best subset, SFFS goes on from there. This finds features that tell
    nothing one by one, such as those of a parity.
    """
    best_before = search.best
    allowed_size = max(min(size, search.room), 0)
    _remove_one_by_one(search, _sorted_by_spread(search.cost, search.free)[:allowed_size])
    if search.best != best_before:
        _floating_selection(search, _free_features_of_best(search))


def look_ahead(search: Search, max_subsets: int) -> None:
    """Try adding every pair, then every triple, to the empty subset and to the best one.

    This finds features that tell nothing one by one. A scan of more than `max_subsets` subsets is
    left out, and after one that improves the best subset, SFFS goes on from there.
    """
    for size, from_best in itertools.product(_LOOK_AHEAD_SIZES, (False, True)):
        best_before = search.best
        start = _free_features_of_best(search) if from_best else []
        if from_best and not start:
            continue  # the same scan as that from the empty subset
        candidates = [feature for feature in search.free if feature not in start]
        if len(start) + size > search.room or math.comb(len(candidates), size) > max_subsets:
            continue
        if not _scan_combinations(search, start, candidates, size):
            return
        if search.best != best_before:
            drop_useless(search)
            _floating_selection(search, _free_features_of_best(search))


def drop_useless(search: Search) -> None:
    """Run backward elimination from the best subset, to find a smaller one that costs no more."""
    _remove_one_by_one(search, _sorted_by_spread(search.cost, _free_features_of_best(search)))


def _scan_combinations(search: Search, start: list[int], candidates: list[int], size: int) -> bool:
    """Evaluate `start` with every `size` of the `candidates`. Return False if it had to stop."""
    # All but the last feature of a combination are fixed, and the last ones are tried together.
    for indices in itertools.combinations(range(len(candidates) - 1), size - 1):
        chosen = start + [candidates[index] for index in indices]
        later_candidates = candidates[indices[-1] + 1 :]
        if _best_step(search, search.cost.costs_of_additions, chosen, later_candidates) is None:
            return False
    return True


def _remove_one_by_one(search: Search, chosen: list[int]) -> None:
    """Empty `chosen` greedily, each time removing the feature that leaves the lowest cost."""
    while chosen:
        removal = _best_step(search, search.cost.costs_of_removals, chosen, chosen[::-1])
        if removal is None:
            return
        chosen.remove(removal.feature)


def _floating_selection(search: Search, chosen: list[int]) -> None:
    """Run SFFS from `chosen`: add the best feature, remove features while that pays, and repeat.

    A removal pays if it gives the cheapest subset of its size so far. The search ends at the
    largest allowed size, or ``cost.patience`` features past the size of the best subset.
    """
    cost = search.cost
    by_spread = _sorted_by_spread(cost, search.free)
    lowest_cost_by_size = [math.inf] * (search.room + 1)
    while len(chosen) < search.room:
        features_past_best = len(search.include) + len(chosen) - len(search.best)
        if cost.patience is not None and features_past_best >= cost.patience:
            break
        addable = [feature for feature in by_spread if feature not in chosen]
        addition = _best_step(search, cost.costs_of_additions, chosen, addable)
        if addition is None:
            break
        chosen.append(addition.feature)
        lowest_cost_by_size[len(chosen)] = min(lowest_cost_by_size[len(chosen)], addition.cost)

        # Each removal sets a strictly better record for some size, so ties cannot cycle.
        while len(chosen) >= _MIN_SIZE_TO_REMOVE_FROM:
            removable = [feature for feature in reversed(by_spread) if feature in chosen]
            removal = _best_step(search, cost.costs_of_removals, chosen, removable)
            if removal is None or removal.cost >= lowest_cost_by_size[len(chosen) - 1]:
                break
            chosen.remove(removal.feature)
            lowest_cost_by_size[len(chosen)] = removal.cost


def _free_features_of_best(search: Search) -> list[int]:
    """Return the features of the best subset so far, without those that every subset includes."""
    return [feature for feature in search.best if feature not in search.include]


def _sorted_by_spread(cost: Cost, features: Iterable[int]) -> list[int]:
    """Return the features in the order that ties prefer: by rising spread, and then by index."""
    spread = cost.spread.tolist()
    return sorted(sorted(features), key=spread.__getitem__)


def _best_step(
    search: Search,
    costs_of_changes: Callable[[Sequence[int], Sequence[int]], np.ndarray],
    chosen: list[int],
    candidates: list[int],
) -> _GreedyStep | None:
    """Try adding or removing each of `candidates`, record the costs, and return the best step.

    `costs_of_changes` is the cost's `costs_of_additions` or its `costs_of_removals`. Of equal
    candidates the first wins. The result is None if the search must stop before all have been
    tried.
    """
    if search.should_stop():
        return None
    subset = [*search.include, *chosen]
    costs = costs_of_changes(subset, candidates[: search.remaining])
    costs = costs[~np.isnan(costs)]
    search.record(_neighbours(subset, candidates[: len(costs)], search.cost.n), costs)
    search.raise_if_cost_failed()
    search.report()
    if len(costs) < len(candidates):
        search.stop("evaluations")
        return None
    return _GreedyStep(feature=candidates[costs.argmin()], cost=float(costs.min()))


def _neighbours(subset: list[int], flipped: list[int], n: int) -> np.ndarray:
    """Return `subset` with each of `flipped` added or removed, as bit sets of `n` features.

    The result is int64, with the shape (len(flipped), words).
    """
    neighbours = np.tile(bitsets.from_indices(subset, n), (len(flipped), 1))
    words, bits = np.divmod(np.array(flipped, np.int64), _FEATURES_PER_WORD)
    neighbours[np.arange(len(flipped)), words] ^= 1 << bits
    return neighbours
