"""The paper's method: the one window of least penalized entropy, and its table."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from ...costs.entropy import Entropy
from ...model.tables import COLOURS, Model, Stage, Table, most_points
from ...patterns.counts import Counts
from ...patterns.window import on_plane, squared_distances, with_origin
from ...search.minimize import solve
from ...search.options import SearchOptions
from ...search.search import Result
from ...search.sffs import forward_selection
from ...support.errors import InputError, check_count, option, warn
from ...support.parallel import Mapper
from ...support.progress import Progress
from ..survey import Survey
from .counting import count_examples
from .rule import fit_table, predict

_CURVE_BEYOND = 8  # how far past the chosen window the recorded U-curve goes


def design_model(
    survey: Survey,
    candidates: np.ndarray,
    options: SearchOptions,
    *,
    max_samples: int | None,
    mapper: Mapper,
    progress: Progress,
) -> tuple[Model, Result]:
    survey.warn_of_threshold()
    points = with_origin(candidates)  # it tells which pixels pass through
    counts = count_examples(
        survey, points, max_samples=max_samples, seed=options.seed, mapper=mapper, progress=progress
    )
    on_candidates = counts if points is candidates else counts.select(range(len(candidates)))
    cost = Entropy(on_candidates, squared_distances(candidates))

    largest = (
        len(candidates) if options.max_size is None else min(options.max_size, len(candidates))
    )
    most = most_points(survey.ndim)
    if largest > most:
        options = replace(options, max_size=most)
    result = solve(cost, options, progress)
    if len(result.subset) == most < largest:
        warn(f"a table holds at most {most} points; a larger window may cost less")

    progress("Fitting the table", None, "")
    model, placed = survey.blank_model, on_plane(points)
    features = ranked(counts, result.subset, placed)
    model = with_table(model, counts, features, placed)
    inputs = counts.codes([_origin(placed)]) == 1
    info = {
        **model.info,
        "method": "design",
        "pixels": counts.total,
        "input_error": _error(counts, inputs),
        "training_error": error_of(model, counts, features, placed),
        "candidates": candidates.tolist(),
        "subset": list(result.subset),
        **{key: getattr(options, key) for key in ("seed", "max_size")},
        "include": list(options.include),
        **{key: getattr(result, key) for key in _RECORDED},
        **_explanation(cost, features),
    }
    return replace(model, info=info), result


_RECORDED = ("solver", "cost", "evaluations", "guarantee", "lower_bound", "stopped")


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


def ranked(counts: Counts, subset: Sequence[int], points: np.ndarray) -> list[int]:
    """A window's features, the most informative first."""
    cost = Entropy(counts.merged(subset), squared_distances(points))
    return [feature for feature, _ in forward_selection(cost, subset)]


def with_table(model: Model, counts: Counts, features: Sequence[int], points: np.ndarray) -> Model:
    """`model` with one table, fitted on the rows that do not pass through."""
    changing = ~_passes(model, counts, points)
    table = fit_table(counts.where(changing) if changing.any() else counts, features, points)
    return replace(model, stages=(Stage(0, (table,)),))


def error_of(model: Model, counts: Counts, features: Sequence[int], points: np.ndarray) -> float:
    """The error on `counts` of a model made by `with_table`."""
    table: Table = model.stages[0].tables[0]
    inputs = counts.codes([_origin(points)]) == 1
    passes = _passes(model, counts, points)
    return _error(counts, np.where(passes, inputs, predict(table, counts, features)))


def _origin(points: np.ndarray) -> int:
    return int(points.any(axis=1).argmin())


def _passes(model: Model, counts: Counts, points: np.ndarray) -> np.ndarray:
    passing = np.array([colour in model.passthrough for colour in COLOURS])
    return passing[counts.codes([_origin(points)])]


def _error(counts: Counts, outputs: np.ndarray) -> float:
    wrong = np.where(outputs, counts.by_label[:, 0], counts.by_label[:, 1])
    return int(wrong.sum(dtype=np.int64)) / counts.total


def _explanation(cost: Entropy, features: list[int]) -> dict[str, Any]:
    """What each point is worth, and the cost's two parts along a chain through the window."""
    others = set(range(cost.n)) - set(features)
    beyond = islice(forward_selection(cost, others, start=features), _CURVE_BEYOND)
    chain = features + [feature for feature, _ in beyond]
    small = Entropy(cost.counts.merged(chain))
    return {
        "worth": (small.removals(features, features) - small.value(features)).tolist(),
        "curve": [list(small.parts(chain[:size])) for size in range(len(chain) + 1)],
    }
