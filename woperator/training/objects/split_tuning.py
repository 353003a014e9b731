"""Choosing how to split objects, and their least size, by the matches on validation images."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product, starmap
from typing import Any, NamedTuple

import numpy as np

from ...objects.distances import Spacing
from ...objects.matching import ObjectScores, match_overlaps, overlaps_of
from ...objects.splitting import Landscape, Splitting, are_confident, masses_of
from ...objects.watershed import hills_of
from ...support.parallel import thread_map
from ...support.progress import Progress

_START = Splitting(threshold=0.4, sharpening=0.5, shape=0.4, smoothing=1.0, neck=0.92)
#: Each of these needs a relief of its own, so one setting is varied at a time.
_RELIEFS: tuple[tuple[str, tuple[Any, ...]], ...] = (
    ("smoothing", (0.5, 2.0, 4.0)),
    ("threshold", (0.3, 0.5, 0.65)),
    ("shape", (0.0, 0.7, 1.0)),
    ("sharpening", (0.0, 1.2)),
)
#: All combinations of these are tried on each relief. Sizes are shares of the median object's.
_NECKS = (0.5, 0.7, 0.8, 0.87, 0.92, 0.96, 0.98, 0.995)
_MIN_SIZES = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45)
_CONFIDENCES = (0.0, 0.5, 0.6, 0.7)
_COUNT_WEIGHT = 0.5  # of the relative error in the count, against ap50 and the panoptic quality
_COUNT_SLACK = 0.02  # that much error is luck, and not worth cancelling with wrong cuts
_LEAST_GAIN = 1.005  # of another relief; less is mostly luck
_CROWD = 50  # objects; those of one image are alike, so beyond this many it gains little say


class Validation(NamedTuple):
    """An image, or a part of one."""

    scores: np.ndarray  # of the layers
    labels: np.ndarray
    mask: np.ndarray  # the pixels to judge by
    spacing: Spacing = None


class _Finish(NamedTuple):
    """The settings that need no new relief."""

    neck: float
    min_size: int
    confidence: float


class Choice(NamedTuple):
    splitting: Splitting
    scores: Sequence[ObjectScores]  # of each image


def choose_splitting(
    images: Sequence[Validation],
    threads: int | None,
    progress: Progress,
    must_stop: Callable[[], bool],
) -> Choice:
    """Of equally good settings, the one nearest the start wins. One relief is always tried."""
    finishes = _finishes(images)
    if not finishes:
        return Choice(_START, [ObjectScores()] * len(images))

    def attempt(relief: Splitting) -> Choice:
        each = thread_map(lambda image: _scores(image, relief, finishes), images, threads=threads)
        splittings = (replace(relief, **finish._asdict()) for finish in finishes)
        return max(map(Choice, splittings, zip(*each, strict=True)), key=_merit)

    best = attempt(_START)
    for done, (name, values) in enumerate(_RELIEFS):
        progress("Splitting objects", done / len(_RELIEFS), "")
        others = (replace(best.splitting, **{name: value}) for value in values if not must_stop())
        rival = max(map(attempt, others), key=_merit, default=best)
        best = rival if _merit(rival) > _LEAST_GAIN * _merit(best) else best
    return best


def _finishes(images: Sequence[Validation]) -> list[_Finish]:
    """Those to try, the likeliest first; none if there are no objects."""
    each = (np.bincount(i.labels.ravel())[np.setdiff1d(i.labels[i.mask], 0)] for i in images)
    sizes = np.concatenate([[], *each])
    if not len(sizes):
        return []
    small, median = np.quantile(sizes, (0.05, 0.5))
    least = sorted({round(share * median) for share in _MIN_SIZES})
    return sorted(
        starmap(_Finish, product(_NECKS, least, _CONFIDENCES)),
        key=lambda own: (abs(own.neck - _START.neck), abs(own.min_size - small / 4)),
    )


def _scores(image: Validation, relief: Splitting, finishes: list[_Finish]) -> list[ObjectScores]:
    """For each finish. Joining and matching work on hills, and not on pixels."""
    landscape = Landscape.of(image.scores, relief, image.spacing)
    hills = hills_of(landscape.relief(relief.shape, relief.smoothing), landscape.spacing)
    overlaps = overlaps_of(image.labels, hills.labels, image.mask)
    sums = masses_of(hills.labels, image.scores)
    joined = {}
    for neck in _NECKS:
        parents = hills.joined(neck)
        found = parents[overlaps.found]
        joined[neck] = found, *(np.bincount(parents, own)[found] for own in sums)
    known: dict[bytes, ObjectScores] = {}  # many settings give the same objects
    outcomes = []
    for neck, min_size, confidence in finishes:
        found, sizes, masses = joined[neck]
        kept = found * ((sizes >= min_size) & are_confident(sizes, masses, confidence))
        if (key := kept.tobytes()) not in known:
            known[key] = match_overlaps(overlaps._replace(found=kept)).scores
        outcomes.append(known[key])
    return outcomes


def _merit(choice: Choice) -> float:
    counts = np.array([(s.true, s.found, s.matched, s.total_iou) for s in choice.scores])
    true, found, matched, total_iou = 1 / (counts[:, 0] + _CROWD) @ counts
    matches = matched / (true + found - matched) + 2 * total_iou / (true + found)
    # The count should be right for the usual image, and also for a batch as a whole.
    ratio = (found / true + counts[:, 1].sum() / counts[:, 0].sum()) / 2
    return float(matches * (1 - _COUNT_WEIGHT * np.clip(abs(ratio - 1) - _COUNT_SLACK, 0, 1)))
