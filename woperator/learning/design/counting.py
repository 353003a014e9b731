"""Reducing surveyed examples to pattern counts, one source at a time."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...model.tables import Model
from ...patterns.counts import Counts, add_up, check_total
from ...patterns.sampling import count_at, count_patterns
from ...pixels.examples import Example, Source
from ...planes.threshold import plane_of
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ..survey import Survey


def count_examples(
    survey: Survey,
    points: np.ndarray,
    *,
    max_samples: int | None,
    seed: int,
    mapper: Mapper,
    progress: Progress,
) -> Counts:
    """Count all the pixels that count, or `max_samples` of them drawn without replacement."""
    ends = np.cumsum([0, *(summary.changes.sum() for summary in survey.summaries)])
    total = int(ends[-1])
    check_total(min(total, max_samples or total))
    ranks: list[np.ndarray | None] = [None] * (len(ends) - 1)
    if max_samples is not None and max_samples < total:
        drawn = np.sort(np.random.default_rng(seed).choice(total, max_samples, replace=False))
        parts = np.split(drawn, np.searchsorted(drawn, ends[1:-1]))
        ranks = [part - start for part, start in zip(parts, ends, strict=False)]
    by_page = iter(ranks)
    jobs = [
        (source, [next(by_page) for _ in pages])
        for source, pages in zip(survey.sources, survey.pages, strict=True)
    ]
    outcomes = mapper(partial(_count_source, survey.blank_model, points), jobs)
    return add_up(tracked(outcomes, len(jobs), "Counting patterns", progress))


def _count_source(
    model: Model, points: np.ndarray, job: tuple[Source, Sequence[np.ndarray | None]]
) -> Counts:
    source, ranks_by_page = job
    border, background = model.border, model.background

    def count(example: Example, ranks: np.ndarray | None) -> Counts:
        image, ideal, mask = (
            plane_of(model.recipe, example.raster, example.name),
            example.ideal,
            example.mask,
        )
        if ranks is None:
            return count_patterns(image, ideal, mask, points, border=border, background=background)
        places = ranks if mask is None else np.flatnonzero(mask)[ranks]
        return count_at(image, ideal, places, points, border=border, background=background)

    return add_up(map(count, source(), ranks_by_page))
