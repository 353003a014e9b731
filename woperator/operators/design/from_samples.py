"""From examples to `Samples`, and from samples to a model of one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...entropy.cost import Cost
from ...image.conventions import COLOURS
from ...sampling.counts import PatternCounts
from ...sampling.samples import Samples
from ...sampling.window import with_origin, with_plane_index
from ...support.errors import InputError
from ...support.parallel import Mapper
from ...support.progress import Progress
from ...support.version import __version__
from ..model.table_model import TableModel, TableStage, max_table_points
from .counting import count_examples
from .rule import input_error, rank_features, table_error, with_table
from .survey import Survey
from .window_search import explanation_record


@dataclass(frozen=True)
class Provenance:
    """What a table needs to know about its samples, beside the patterns on the candidates."""

    blank_model: TableModel  # has the border, the threshold and the colours that pass through
    points: np.ndarray  # the candidates, and after them the origin if it is known and not one
    counts: PatternCounts  # on those points


def sample_examples(
    survey: Survey,
    candidates: np.ndarray,
    *,
    max_samples: int | None,
    seed: int,
    mapper: Mapper,
    progress: Progress,
) -> Samples:
    """Count the patterns that the `candidates`, rows of offsets, see in the examples."""
    points = with_origin(candidates)  # the origin tells which pixels pass through
    counts = count_examples(
        survey, points, max_samples=max_samples, seed=seed, mapper=mapper, progress=progress
    )
    on_candidates = counts if points is candidates else counts.select(range(len(candidates)))
    provenance = Provenance(survey.blank_model, with_plane_index(points), counts)
    return Samples._of(with_plane_index(candidates), on_candidates, provenance)


def fit_model(samples: Samples, subset: Sequence[int], cost: Cost) -> TableModel:
    """Learn the table on a subset of the samples' points. `cost` says what each is worth."""
    if any(samples.sources):
        raise InputError("these samples read the outputs of earlier passes, which only design has")
    provenance = provenance_of(samples)
    model, points, counts = provenance.blank_model, provenance.points, provenance.counts
    most = max_table_points(model.ndim)
    if len(subset) > most:
        raise InputError(f"subset has {len(subset)} points, and a table holds at most {most}")
    features = rank_features(counts, subset, points)
    model = with_table(model, counts, features, points)
    info: dict[str, Any] = {
        **model.info,
        "method": "design",
        "pixels": counts.total,
        "input_error": input_error(counts, points),
        "training_error": table_error(model, counts, features, points),
        "candidates": samples._points[:, 1:].tolist(),
        "subset": list(subset),
        **explanation_record(cost, features),
    }
    return replace(model, info=info)


def provenance_of(samples: Samples) -> Provenance:
    """Return the provenance that sampling recorded, or infer one for samples made by hand."""
    if samples._provenance is not None:
        return samples._provenance
    points, counts = samples._points, samples._counts
    ndim = points.shape[1] - 1
    black, white = samples.counts.sum(axis=0)
    model = TableModel(
        (TableStage(0, ()),),
        border=samples._border,
        foreground=samples._foreground or ("white" if white <= black else "black"),
        passthrough=_colours_never_changed(samples),
        info={"woperator": __version__},
        version=2 if ndim == 2 else 3,
        ndim=ndim,
    )
    return Provenance(model, points, counts)


def _colours_never_changed(samples: Samples) -> tuple[str, ...]:
    """Name the input colours that the ideal always kept. Without the origin, none is known."""
    origin = (0,) * len(samples.points[0])
    if origin not in samples.points:
        return ()
    centres = samples._counts.codes([samples.points.index(origin)])
    return tuple(
        colour
        for value, colour in enumerate(COLOURS)
        if not samples.counts[centres == value, 1 - value].any()
    )
