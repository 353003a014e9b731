"""Choosing how to split objects, and their least size, by the matches on validation images."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...objects.distances import Spacing
from ...objects.matching import ObjectScores, match_overlaps, overlaps_of
from ...objects.splitting import Landscape, Splitting
from ...objects.watershed import hills_of
from ...support.parallel import thread_map
from ...support.progress import Progress

_START = Splitting(threshold=0.5, shape=0.5, smoothing=1.0, neck=0.94)
#: Each of these needs a relief of its own, so they are tried one after the other.
_RELIEFS = (
    ("shape", (0.0, 1.0)),
    ("smoothing", (0.5, 2.0, 4.0)),
    ("threshold", (0.2, 0.3, 0.4, 0.6, 0.7)),
    ("shape", (0.0, 0.25, 0.5, 0.8, 1.0)),
)
#: All pairs of these are tried on each relief. Sizes are shares of the median object's.
_NECKS = (0.5, 0.7, 0.8, 0.88, 0.94, 0.97, 0.99)
_MIN_SIZES = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45)
_COUNT_WEIGHT = 0.5  # of the relative error in the count, against ap50 and the panoptic quality


class Validation(NamedTuple):
    """An image, or a part of one."""

    scores: np.ndarray  # of the layers
    labels: np.ndarray
    mask: np.ndarray | None  # the pixels to judge by
    spacing: Spacing = None


def choose_splitting(
    images: Sequence[Validation],
    threads: int | None,
    progress: Progress,
    must_stop: Callable[[], bool],
) -> tuple[Splitting, ObjectScores]:
    """Of equally good settings, the one nearest the start wins. One relief is always tried."""
    sizes = [np.bincount(i.labels.ravel())[_counted(i)] for i in images]
    if not any(map(len, sizes)):
        return _START, ObjectScores()
    median = np.median(np.concatenate(sizes))
    min_sizes = sorted({round(share * median) for share in _MIN_SIZES})
    smallest = np.quantile(np.concatenate(sizes), 0.05)
    finishes = sorted(
        product(_NECKS, min_sizes),
        key=lambda finish: (abs(finish[0] - _START.neck), abs(finish[1] - smallest / 4)),
    )
    trials = [_Trial(image, finishes) for image in images]
    tried: dict[Splitting, tuple[Splitting, ObjectScores]] = {}

    def attempt(relief: Splitting) -> None:
        each = list(thread_map(lambda trial: trial.scores(relief), trials, threads=threads))
        totals = [sum(column, ObjectScores()) for column in zip(*each, strict=True)]
        (neck, min_size), scores = max(zip(finishes, totals, strict=True), key=_merit)
        tried[relief] = replace(relief, neck=neck, min_size=min_size), scores

    attempt(_START)
    for done, (name, values) in enumerate(_RELIEFS):
        progress("Splitting objects", done / len(_RELIEFS), "")
        best = max(tried, key=lambda relief: _merit(tried[relief]))
        for value in values:
            if (relief := replace(best, **{name: value})) not in tried and not must_stop():  # type: ignore[arg-type]
                attempt(relief)
    return max(tried.values(), key=_merit)


class _Trial:
    """Splits one image in many ways. Joining and matching work on its hills, not on its pixels."""

    def __init__(self, image: Validation, finishes: list[tuple[float, int]]) -> None:
        self._image, self._finishes = image, finishes
        self._landscapes: dict[float, Landscape] = {}

    def scores(self, relief: Splitting) -> list[ObjectScores]:
        """For each neck and least size."""
        scores, labels, mask, spacing = self._image
        if relief.threshold not in self._landscapes:
            self._landscapes = {relief.threshold: Landscape.of(scores, relief.threshold, spacing)}
        landscape = self._landscapes[relief.threshold]
        hills = hills_of(landscape.relief(relief.shape, relief.smoothing), landscape.spacing)
        overlaps = overlaps_of(labels, hills.labels, mask)
        joined = {neck: hills.joined(neck)[overlaps.found] for neck in _NECKS}
        outcomes = []
        for neck, min_size in self._finishes:
            found = joined[neck]
            kept = found * (np.bincount(found, overlaps.pixels)[found] >= min_size)
            outcomes.append(match_overlaps(overlaps._replace(found=kept)).scores)
        return outcomes


def _counted(image: Validation) -> np.ndarray:
    return np.setdiff1d(image.labels if image.mask is None else image.labels[image.mask], 0)


def _merit(outcome: tuple[object, ObjectScores]) -> float:
    scores = outcome[1]
    miscount = abs(scores.found - scores.true) / (scores.found + scores.true) * 2
    matches = scores.ap50 + scores.panoptic_quality
    return matches * (1 - _COUNT_WEIGHT * min(miscount, 1))
