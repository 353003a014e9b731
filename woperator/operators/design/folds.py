"""Counting patterns on the input and on earlier passes' outputs, which are made out of fold.

A table is right more often on the pixels that it learned from than on new ones, so the next pass
must not learn from its output there. The pixels that count and may change are laid end to end,
page after page, and cut into equal runs, the *folds*. Each fold's output comes from a table that
learned from the other folds. Many pairs thus fall into folds nearly whole, and one pair in bands.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ...image.conventions import COLOURS
from ...image.examples import Example, ExampleReader
from ...sampling.counts import PatternCounts, RunningCounts, check_total
from ...sampling.patterns import count_across_sources
from ...support.parallel import Mapper
from ...support.progress import Progress, tracked
from ..engine.chain import PaddedSources, changeable_pixels
from ..engine.lookup import Lookup
from ..model.table_model import TableModel
from ..running.model_input import ModelInput
from .counting import draw_ranks
from .survey import Survey

FOLDS = 5
_PIXELS_AT_ONCE = 1 << 21

#: For each earlier pass, the table of each fold.
FoldTables = Sequence[Sequence[Lookup]]


@dataclass(frozen=True)
class _PagePlan:
    """Which of a page's learnable pixels to count. They are ranked in row-major order."""

    fold_starts: np.ndarray  # the rank at which each fold starts, and then the number of pixels
    ranks: np.ndarray | None  # those to count, ascending; None for all


class Folds:
    """The surveyed examples, cut into folds. Each count reads them again, one pair at a time."""

    def __init__(self, survey: Survey, *, seed: int, mapper: Mapper, progress: Progress) -> None:
        self._survey = survey
        self._seed = seed
        self._mapper = mapper
        self._progress = progress
        changeable = [colour not in survey.blank_model.passthrough for colour in COLOURS]
        self._sizes = [int(page.input_confusion[changeable].sum()) for page in survey.summaries]
        #: How many pixels count and have a colour that may change.
        self.learnable = sum(self._sizes)

    def count(
        self, points: np.ndarray, earlier: FoldTables, *, max_samples: int | None, task: str
    ) -> list[PatternCounts]:
        """Count the patterns of each fold, at all learnable pixels or at `max_samples` of them.

        Each of `points` starts with its source: 0 for the input, or the number of an earlier pass.
        """
        check_total(min(self.learnable, max_samples or self.learnable))
        fold_starts = np.arange(FOLDS + 1) * self.learnable // FOLDS
        page_starts = np.cumsum([0, *self._sizes[:-1]])
        drawn = draw_ranks(self._sizes, max_samples, self._seed)
        plans = (
            _PagePlan(np.clip(fold_starts - start, 0, size), ranks)
            for start, size, ranks in zip(page_starts, self._sizes, drawn, strict=True)
        )
        jobs = [
            (source, [next(plans) for _ in pages])
            for source, pages in zip(self._survey.sources, self._survey.pages, strict=True)
        ]
        count_source = partial(_count_source, self._survey.blank_model, points, earlier)
        outcomes = tracked(self._mapper(count_source, jobs), len(jobs), task, self._progress)
        totals = [RunningCounts(len(points)) for _ in range(FOLDS)]
        for by_fold in outcomes:
            for total, counts in zip(totals, by_fold, strict=True):
                total.add(counts)
        return [total.counts() for total in totals]


def _count_source(
    model: TableModel,
    points: np.ndarray,
    earlier: FoldTables,
    job: tuple[ExampleReader, list[_PagePlan]],
) -> list[PatternCounts]:
    """Return the patterns that `points` see in one source's pages, added up for each fold."""
    source, plans = job
    totals = [RunningCounts(len(points)) for _ in range(FOLDS)]
    for example, plan in zip(source(), plans, strict=True):
        for fold, counts in _count_page(model, points, earlier, example, plan):
            totals[fold].add(counts)
    return [total.counts() for total in totals]


def _count_page(
    model: TableModel, points: np.ndarray, earlier: FoldTables, example: Example, plan: _PagePlan
) -> Iterator[tuple[int, PatternCounts]]:
    """Yield the counts of one page in parts, each with the number of its fold."""
    image = ModelInput.of_example(model.preprocessing, example.raster, example.name).pixels
    learnable = changeable_pixels(model, image)
    if example.mask is not None:
        learnable &= example.mask
    places = np.flatnonzero(learnable)
    if len(places) == 0:
        return
    bounds = np.append(places, image.size)[plan.fold_starts]
    bounds[plan.fold_starts == 0] = 0
    images = _out_of_fold_outputs(model, image, earlier, bounds)
    ideal = np.ascontiguousarray(example.ideal)
    if plan.ranks is not None:
        places = places[plan.ranks]
    count = partial(count_across_sources, border=model.border, background=model.background)
    for fold, (first, end) in enumerate(pairwise(np.searchsorted(places, bounds))):
        for start in range(first, end, _PIXELS_AT_ONCE):
            part = places[start : min(start + _PIXELS_AT_ONCE, end)]
            yield fold, count(images, ideal, part, points)


def _out_of_fold_outputs(
    model: TableModel, image: np.ndarray, earlier: FoldTables, bounds: np.ndarray
) -> np.ndarray:
    """Stack the input and each pass's output. Each fold lies between two of the flat `bounds`."""
    lookups = [by_fold[0] for by_fold in earlier]  # the folds' tables share their window
    sources = PaddedSources(model, image, lookups, count=1 + len(earlier))
    output = np.empty(image.size, bool)
    for by_fold in earlier:
        for lookup, (first, end) in zip(by_fold, pairwise(bounds), strict=True):
            if first < end:
                output[first:end] = sources.run_pass(lookup, threads=1).ravel()[first:end]
        sources.append(output.reshape(image.shape))
    return np.ascontiguousarray(sources.images)
