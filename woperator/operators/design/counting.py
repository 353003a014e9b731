"""Reducing surveyed examples to pattern counts, one source at a time."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...image.examples import Example, ExampleReader
from ...sampling.counts import PatternCounts, add_up, check_total
from ...sampling.patterns import count_at, count_patterns
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ..model.table_model import TableModel
from ..running.model_input import ModelInput
from .survey import Survey


def count_examples(
    survey: Survey,
    points: np.ndarray,
    *,
    max_samples: int | None,
    seed: int,
    mapper: Mapper,
    progress: Progress,
) -> PatternCounts:
    """Count all the pixels that count, or `max_samples` of them drawn without replacement."""
    sizes = [int(summary.changes.sum()) for summary in survey.summaries]
    check_total(min(sum(sizes), max_samples or sum(sizes)))
    by_page = iter(draw_ranks(sizes, max_samples, seed))
    jobs = [
        (source, [next(by_page) for _ in pages])
        for source, pages in zip(survey.sources, survey.pages, strict=True)
    ]
    outcomes = mapper(partial(_count_source, survey.blank_model, points), jobs)
    return add_up(tracked(outcomes, len(jobs), "Counting patterns", progress))


def draw_ranks(sizes: Sequence[int], most: int | None, seed: int) -> list[np.ndarray | None]:
    """Draw `most` pixels without replacement, from pages that have `sizes` pixels to draw from.

    Return each page's drawn pixels by their ascending ranks, or None for a page that gives all.
    """
    total = sum(sizes)
    if most is None or most >= total:
        return [None] * len(sizes)
    drawn = np.sort(np.random.default_rng(seed).choice(total, most, replace=False))
    starts = np.cumsum([0, *sizes[:-1]])
    by_page = np.split(drawn, np.searchsorted(drawn, starts[1:]))
    return [ranks - start for ranks, start in zip(by_page, starts, strict=True)]


def _count_source(
    model: TableModel, points: np.ndarray, job: tuple[ExampleReader, Sequence[np.ndarray | None]]
) -> PatternCounts:
    source, ranks_by_page = job
    border, background = model.border, model.background

    def count(example: Example, ranks: np.ndarray | None) -> PatternCounts:
        image, ideal, mask = (
            ModelInput.of_example(model.preprocessing, example.raster, example.name).pixels,
            example.ideal,
            example.mask,
        )
        if ranks is None:
            return count_patterns(image, ideal, mask, points, border=border, background=background)
        places = ranks if mask is None else np.flatnonzero(mask)[ranks]
        return count_at(image, ideal, places, points, border=border, background=background)

    return add_up(map(count, source(), ranks_by_page))
