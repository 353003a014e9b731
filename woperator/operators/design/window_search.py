"""Choosing a window: its cost, the search for it, and what is recorded of both."""

import math
from collections.abc import Callable, Sequence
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
from ..model.table_model import most_points

#: The name of a built-in cost, or a function that makes the cost of subsets from samples.
CostChoice = str | Callable[[Samples], Callable[[tuple[int, ...]], float]]

_CURVE_BEYOND = 8  # how far past the chosen window the recorded U-curve goes


def check_cost(cost: object) -> None:
    """Raise an `InputError` unless `cost` is a `CostChoice`."""
    if isinstance(cost, ConditionalEntropy):
        raise InputError("cost must make a cost from samples: give the class, not an instance")
    if not callable(cost) and not (isinstance(cost, str) and cost in COSTS):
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
    """Minimize the cost over the windows that a table can hold. Return also the options used."""
    allowed = cost.n if options.max_size is None else min(options.max_size, cost.n)
    most = most_points(ndim)
    if allowed > most:
        options = replace(options, max_size=most)
    result = solve(cost, options, progress)
    if len(result.subset) == most < allowed:
        warn(f"a table holds at most {most} points; a larger window may cost less")
    return result, options


def options_record(options: SearchOptions, cost: CostChoice) -> dict[str, Any]:
    """Describe what a search was asked, for a model's `info`."""
    return {
        "seed": options.seed,
        "max_size": options.max_size,
        "include": list(options.include),
        "cost_name": cost if isinstance(cost, str) else "custom",
    }


def result_record(result: Result) -> dict[str, Any]:
    """Describe what a search found, for a model's `info`."""
    return {
        "subset": list(result.subset),
        "solver": result.solver,
        "cost": _finite(result.cost),
        "evaluations": result.evaluations,
        "guarantee": result.guarantee,
        "lower_bound": _finite(result.lower_bound),
        "stopped": result.stopped,
    }


def explanation(cost: Cost, features: list[int]) -> dict[str, Any]:
    """Say how much the cost rises without each feature; and give an entropy's U-curve.

    The curve has the entropy and the penalty along a chain of subsets: the `features` in turn,
    and then the best few of the others.
    """
    if not isinstance(cost, PenalizedEntropy):
        rises = cost.costs_of_removals(features, features) - cost.value(sorted(features))
        if cost.failure is not None:
            raise cost.failure
        return {"worth": [_finite(rise) for rise in rises.tolist()]}
    others = set(range(cost.n)) - set(features)
    beyond = islice(forward_selection(cost, others, start=features), _CURVE_BEYOND)
    chain = features + [feature for feature, _ in beyond]
    if isinstance(cost, BinaryEntropy):
        cost = BinaryEntropy(cost.counts.merged(chain))  # the same costs, from far fewer rows
    return {
        "worth": (cost.costs_of_removals(features, features) - cost.value(features)).tolist(),
        "curve": [list(cost.parts(chain[:size])) for size in range(len(chain) + 1)],
    }


def _finite(number: float | None) -> float | None:
    """JSON has no infinity, which a user's own cost may give."""
    return number if number is not None and math.isfinite(number) else None


def candidate_indices(candidates: np.ndarray, include: Any) -> list[int]:
    """The candidates that `include` names: by ``(dy, dx)``, by index, or as ``"origin"``."""
    ndim = candidates.shape[1]
    if isinstance(include, str) or not hasattr(include, "__iter__"):
        include = [] if include is None else [include]
    if (
        isinstance(include, tuple)
        and len(include) == ndim
        and all(isinstance(i, Integral) for i in include)
    ):
        raise InputError(
            f"include={include} is ambiguous: write [{include}] for that point, "
            f"or {list(include)} for {'two' if ndim == 2 else 'three'} indices"
        )
    known = [tuple(point) for point in candidates.tolist()]
    indices = set()
    for item in include:
        point = (0,) * ndim if isinstance(item, str) and item == "origin" else item
        if isinstance(point, int | np.integer):
            check_count("include", point, least=0)
            point = known[point] if point < len(known) else None
        if not isinstance(point, Sequence | np.ndarray) or tuple(point) not in known:
            raise InputError(f"{option('include')} names {item!r}, which is not a candidate point")
        indices.add(known.index(tuple(point)))
    if len(indices) > most_points(ndim):
        raise InputError(
            f"{option('include')} names more points than a table holds ({most_points(ndim)})"
        )
    return sorted(indices)
