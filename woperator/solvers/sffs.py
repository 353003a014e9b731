"""Sequential forward selection, plain and floating (Pudil, Novovičová and Kittler, 1994)."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..entropy.cost import Cost
from ..kernels import bitsets
from .search import Search


def forward_selection(
    cost: Cost, features: Iterable[int], *, start: Sequence[int] = ()
) -> Iterator[tuple[int, float]]:
    """Yield each time the feature whose addition leaves the lowest cost, and that cost."""
    subset, left = list(start), _most_compact_first(cost, features)
    while left:
        costs = cost.additions(subset, left)
        best = int(costs.argmin())
        subset.append(left.pop(best))
        yield subset[-1], float(costs[best])


def sffs(search: Search) -> str:
    cost = search.cost
    empty = bitsets.from_indices(search.include, cost.n)
    search.record(empty[None], np.array([cost.value(search.include)]))
    _float_from(search, [])
    return "none"


def eliminate_backwards(search: Search, size: int) -> None:
    """A second try, from the `size` most compact features down, and if it pays, up again.

    This finds features that tell nothing one by one, such as those of a parity.
    """
    before = search.best
    _shed(search, _most_compact_first(search.cost, search.free)[: max(min(size, search.room), 0)])
    if search.best != before:
        _float_from(search, [feature for feature in search.best if feature in search.free])


def look_ahead(search: Search, most: int) -> None:
    """Try adding every pair, then every triple, to nothing and to the best subset.

    This too finds features that tell nothing one by one. A scan of more than `most` subsets is
    left out, and after one that pays, SFFS goes on from there.
    """
    for size, from_best in itertools.product((2, 3), (False, True)):
        before = search.best
        start = [feature for feature in before if from_best and feature not in search.include]
        others = [feature for feature in search.free if feature not in start]
        is_repeat = from_best and not start
        if is_repeat or len(start) + size > search.room or math.comb(len(others), size) > most:
            continue
        for places in itertools.combinations(range(len(others) - 1), size - 1):
            chosen = [*start, *(others[place] for place in places)]
            if not _best_step(search, search.cost.additions, chosen, others[places[-1] + 1 :]):
                return
        if search.best != before:
            drop_useless(search)
            _float_from(search, [feature for feature in search.best if feature in search.free])


def drop_useless(search: Search) -> None:
    """Try the best subset without its features, one after the other."""
    _shed(search, _most_compact_first(search.cost, set(search.best) - set(search.include)))


def _shed(search: Search, chosen: list[int]) -> None:
    while chosen and (step := _best_step(search, search.cost.removals, chosen, chosen[::-1])):
        chosen.remove(step[0])


def _float_from(search: Search, chosen: list[int]) -> None:
    cost = search.cost
    order = _most_compact_first(cost, search.free)
    best_of_size = [math.inf] * (search.room + 1)
    while len(chosen) < search.room:
        past_best = len(search.include) + len(chosen) - len(search.best)
        if cost.patience is not None and past_best >= cost.patience:
            break
        step = _best_step(search, cost.additions, chosen, [f for f in order if f not in chosen])
        if step is None:
            break
        chosen.append(step[0])
        best_of_size[len(chosen)] = min(best_of_size[len(chosen)], step[1])

        # Each removal sets a strictly better record for some size, so ties cannot cycle.
        while len(chosen) > 2:
            step = _best_step(
                search, cost.removals, chosen, [f for f in order[::-1] if f in chosen]
            )
            if step is None or step[1] >= best_of_size[len(chosen) - 1]:
                break
            chosen.remove(step[0])
            best_of_size[len(chosen)] = step[1]


def _most_compact_first(cost: Cost, features: Iterable[int]) -> list[int]:
    return sorted(sorted(features), key=cost.spread.tolist().__getitem__)


def _best_step(
    search: Search,
    price: Callable[[Sequence[int], Sequence[int]], np.ndarray],
    chosen: list[int],
    features: list[int],
) -> tuple[int, float] | None:
    """The best of `features` to add or remove, and the cost then; None if the search must stop."""
    if search.should_stop():
        return None
    subset = [*search.include, *chosen]
    costs = price(subset, features[: search.remaining])
    costs = costs[~np.isnan(costs)]
    tried = np.tile(bitsets.from_indices(subset, search.cost.n), (len(costs), 1))
    changed = np.array(features[: len(costs)], np.int64)
    tried[np.arange(len(costs)), changed >> 6] ^= 1 << (changed & 63)
    search.record(tried, costs)
    search.check_cost()
    search.report()
    if len(costs) < len(features):
        search.stopped = search.stopped or "evaluations"
        return None
    return features[costs.argmin()], float(costs.min())
