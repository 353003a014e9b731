"""Choosing a window: its cost, the search for it, and what is recorded of both."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from ...entropy.conditional import ConditionalEntropy, as_solver_cost, spread_of
from ...entropy.cost import Cost
from ...entropy.cost_names import COSTS
from ...entropy.penalized import BinaryEntropy, PenalizedEntropy
from ...sampling.samples import Samples
from ...solvers.minimize import solve
from ...solvers.search import Result
from ...solvers.search_options import SearchOptions
from ...solvers.sffs import forward_selection
from ...support.errors import InputError, check_count, option, warn
from ...support.progress import Progress
from ..model.table_model import max_table_points

#: The name of a built-in cost, or a function that makes the cost of subsets from samples.
CostChoice = str | Callable[[Samples], Callable[[tuple[int, ...]], float]]

_CURVE_EXTRA_POINTS = 8  # how far past the chosen window the recorded U-curve goes


def check_cost(cost: object) -> None:
    """Raise an `InputError` unless `cost` names a built-in cost, or is a function to make one."""
    if isinstance(cost, ConditionalEntropy):
        raise InputError("cost must make a cost from samples: give the class, not an instance")
    is_built_in = isinstance(cost, str) and cost in COSTS
    if not is_built_in and not callable(cost):
        raise InputError(
            f"{option('cost')} must be {' or '.join(COSTS)}, or a function from Samples to a cost; "
            f"got {cost!r}"
        )


def cost_for(samples: Samples, choice: CostChoice) -> Cost:
    """Make the cost of subsets of the samples' points. Ties go to the most compact window."""
    function = ConditionalEntropy(samples, choice) if isinstance(choice, str) else choice(samples)
    if not callable(function):
        raise InputError(f"cost(samples) must return a function of a subset; got {function!r}")
    cost = as_solver_cost(function, len(samples.points))
    cost.spread = spread_of(samples)
    return cost


def search_window(
    cost: Cost, options: SearchOptions, ndim: int, progress: Progress
) -> tuple[Result, SearchOptions]:
    """Minimize the cost over the windows that a table for images of `ndim` axes can hold.

    Return the result, and the options with `max_size` lowered to that limit if it had to be. Warn
    if the limit may have kept the window from growing.
    """
    requested_size = cost.n if options.max_size is None else min(options.max_size, cost.n)
    table_limit = max_table_points(ndim)
    is_limited = requested_size > table_limit
    if is_limited:
        options = replace(options, max_size=table_limit)
    result = solve(cost, options, progress)
    if is_limited and len(result.subset) == table_limit:
        warn(f"a table holds at most {table_limit} points; a larger window may cost less")
    return result, options


def options_record(options: SearchOptions, cost: CostChoice) -> dict[str, Any]:
    """Return the entries of a model's `info` that say what a search was asked."""
    return {
        "seed": options.seed,
        "max_size": options.max_size,
        "include": list(options.include),
        "cost_name": cost if isinstance(cost, str) else "custom",
    }


def result_record(result: Result) -> dict[str, Any]:
    """Return the entries of a model's `info` that say what a search found."""
    return {
        "subset": list(result.subset),
        "solver": result.solver,
        "cost": _finite_or_none(result.cost),
        "evaluations": result.evaluations,
        "guarantee": result.guarantee,
        "lower_bound": _finite_or_none(result.lower_bound),
        "stopped": result.stopped,
    }


def explanation_record(cost: Cost, features: list[int]) -> dict[str, Any]:
    """Return the entries of a model's `info` that explain why its window is `features`.

    "worth" has how much the cost rises without each feature. A penalized entropy also gets a
    "curve", with the entropy and the penalty along a chain of growing subsets: from the empty
    one, through the `features` in turn, and on through the best few of the others.
    """
    if not isinstance(cost, PenalizedEntropy):
        rises = cost.costs_of_removals(features, features) - cost.value(sorted(features))
        if cost.failure is not None:
            raise cost.failure
        return {"worth": [_finite_or_none(rise) for rise in rises.tolist()]}

    unchosen = set(range(cost.n)) - set(features)
    additions = islice(forward_selection(cost, unchosen, start=features), _CURVE_EXTRA_POINTS)
    chain = features + [feature for feature, _ in additions]
    if isinstance(cost, BinaryEntropy):
        cost = BinaryEntropy(cost.counts.merged(chain))  # the same costs, from far fewer rows
    rises = cost.costs_of_removals(features, features) - cost.value(features)
    curve = [list(cost.parts(chain[:size])) for size in range(len(chain) + 1)]
    return {"worth": rises.tolist(), "curve": curve}


def _finite_or_none(number: float | None) -> float | None:
    """Replace infinity and NaN by None. A user's cost may give them, and JSON has neither."""
    return number if number is not None and math.isfinite(number) else None


def candidate_indices(candidates: np.ndarray, include: Any) -> list[int]:
    """Return the ascending indices of the `candidates`, rows of offsets, that `include` names.

    `include` is None, one item or several. An item is an offset such as ``(dy, dx)``, an index,
    or ``"origin"``. Raise an `InputError` if one is no candidate, or a table cannot hold them all.
    """
    ndim = candidates.shape[1]
    points = [tuple(point) for point in candidates.tolist()]
    indices = {_candidate_index(item, points, ndim) for item in _included_items(include, ndim)}
    if len(indices) > max_table_points(ndim):
        raise InputError(
            f"{option('include')} names more points than a table holds ({max_table_points(ndim)})"
        )
    return sorted(indices)


def _included_items(include: Any, ndim: int) -> Iterable[Any]:
    """Return the option `include` as items. Refuse a tuple that could be a point or indices."""
    if include is None:
        return []
    if isinstance(include, str) or not hasattr(include, "__iter__"):
        return [include]
    looks_like_a_point = (
        isinstance(include, tuple)
        and len(include) == ndim
        and all(isinstance(item, Integral) for item in include)
    )
    if looks_like_a_point:
        raise InputError(
            f"include={include} is ambiguous: write [{include}] for that point, "
            f"or {list(include)} for {'two' if ndim == 2 else 'three'} indices"
        )
    return include


def _candidate_index(item: Any, points: list[tuple[int, ...]], ndim: int) -> int:
    """Return the index among `points` of the one that an offset, an index or "origin" names."""
    point = item
    if isinstance(item, str) and item == "origin":
        point = (0,) * ndim
    elif isinstance(item, int | np.integer):
        check_count("include", item, least=0)
        point = points[item] if item < len(points) else None
    if not isinstance(point, Sequence | np.ndarray) or tuple(point) not in points:
        raise InputError(f"{option('include')} names {item!r}, which is not a candidate point")
    return points.index(tuple(point))
