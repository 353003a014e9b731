"""Reducing surveyed examples to pattern counts, one source at a time."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...image.examples import Example, ExampleReader
from ...sampling.counts import PatternCounts, add_up, check_total
from ...sampling.patterns import count_at, count_patterns
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ..model.table_model import TableModel
from ..running.model_input import ModelInput
from .survey import Survey


class _CountingJob(NamedTuple):
    """A source of examples, and which pixels to count on each of its pages."""

    source: ExampleReader
    ranks_by_page: Sequence[np.ndarray | None]  # as `draw_ranks` returns them


def count_examples(
    survey: Survey,
    points: np.ndarray,
    *,
    max_samples: int | None,
    seed: int,
    mapper: Mapper,
    progress: Progress,
) -> PatternCounts:
    """Count the patterns that `points`, rows of offsets, see in the examples, by ideal colour.

    Every pixel within the masks is counted, or `max_samples` of them drawn without replacement.
    """
    page_sizes = [int(summary.input_confusion.sum()) for summary in survey.summaries]
    pixels = sum(page_sizes)
    check_total(min(pixels, max_samples) if max_samples else pixels)
    ranks_by_page = iter(draw_ranks(page_sizes, max_samples, seed))
    jobs = []
    for source, pages in zip(survey.sources, survey.pages, strict=True):
        jobs.append(_CountingJob(source, [next(ranks_by_page) for _ in pages]))
    counts_by_source = mapper(partial(_count_source, survey.blank_model, points), jobs)
    return add_up(tracked(counts_by_source, len(jobs), "Counting patterns", progress))


def draw_ranks(
    page_sizes: Sequence[int], max_samples: int | None, seed: int
) -> list[np.ndarray | None]:
    """Draw `max_samples` pixels without replacement, from pages that offer `page_sizes` pixels.

    Return for each page the ascending *ranks* of its drawn pixels: their indices among those that
    it offers. If no pixel is left out, return None for each page instead.
    """
    total = sum(page_sizes)
    if max_samples is None or max_samples >= total:
        return [None] * len(page_sizes)
    rng = np.random.default_rng(seed)
    drawn = np.sort(rng.choice(total, max_samples, replace=False))
    page_starts = np.cumsum([0, *page_sizes[:-1]])
    drawn_by_page = np.split(drawn, np.searchsorted(drawn, page_starts[1:]))
    return [indices - start for indices, start in zip(drawn_by_page, page_starts, strict=True)]


def _count_source(model: TableModel, points: np.ndarray, job: _CountingJob) -> PatternCounts:
    """Read a source's pages one at a time, and add up the patterns that `points` see in them."""
    count_page = partial(_count_page, model, points)
    return add_up(map(count_page, job.source(), job.ranks_by_page))


def _count_page(
    model: TableModel, points: np.ndarray, example: Example, ranks: np.ndarray | None
) -> PatternCounts:
    """Count the patterns that `points` see in one example, with `model`'s threshold and border.

    `ranks` are indices among the pixels within the mask, in row-major order; None counts them all.
    """
    image = ModelInput.of_example(model.preprocessing, example.raster, example.name).pixels
    border = model.border
    background = model.background
    if ranks is None:
        return count_patterns(
            image, example.ideal, example.mask, points, border=border, background=background
        )
    flat_indices = ranks if example.mask is None else np.flatnonzero(example.mask)[ranks]
    return count_at(
        image, example.ideal, flat_indices, points, border=border, background=background
    )
