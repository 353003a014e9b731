"""Tuning the watershed that splits objects, and their least size, on validation images.

Some settings of a `Splitting` shape the *elevation map* that the watershed floods, and are slow to
try. The rest are *post-processing*: they merge its basins and drop objects, and are quick to try.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...objects.distances import Spacing
from ...objects.matching import ObjectScores, match_overlaps, overlaps_of
from ...objects.splitting import ElevationMap, Splitting, are_confident, label_masses
from ...objects.watershed import find_basins
from ...support.parallel import thread_map
from ...support.progress import Progress

_START = Splitting(
    threshold=0.4, sharpening=0.5, distance_weight=0.4, smoothing=1.0, merge_ratio=0.92
)
#: Each of these values needs a new elevation map, so one setting is varied at a time.
_ELEVATION_SETTINGS: dict[str, tuple[Any, ...]] = {
    "distance_weight": (0.0, 0.7, 1.0),
    "smoothing": (0.5, 2.0, 4.0),
    "threshold": (0.3, 0.5, 0.65),
    "sharpening": (0.0, 1.2),
}
#: All combinations of these are tried on each map. Sizes are shares of the median object's.
_MERGE_RATIOS = (0.5, 0.7, 0.8, 0.87, 0.92, 0.96, 0.98, 0.995)
_MIN_SIZES = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45)
_CONFIDENCES = (0.0, 0.5, 0.6, 0.7, 0.8)
#: Outlines are smoothed with a sigma of this share of the objects' radius, within these limits.
_OUTLINE_SMOOTHING_SHARE = 1 / 8
_OUTLINE_SMOOTHING_LIMITS = (0.5, 2.5)
_COUNT_WEIGHT = 0.3  # of the relative error in the count, against ap50 and the panoptic quality
_COUNT_SLACK = 0.02  # that much error is luck, and not worth cancelling with wrong cuts
_MIN_IMPROVEMENT = 1.005  # the factor in merit that another map must gain; less is mostly luck
_MANY_OBJECTS = 50  # those of one image are alike, so beyond this many it gains little say
#: A merge ratio above this loses merit: so many times the excess, as a share. A model draws the
#: images that it knows too cleanly to show the harm of ready cuts, above all if they are few.
_CAUTIOUS_MERGE_RATIO = 0.7
_READY_CUT_PENALTY = 0.07
_READY_CUT_PENALTY_FOR_MARKS = 0.3


class ScoredImage(NamedTuple):
    """A validation image, or a part of one, with a model's prediction."""

    scores: np.ndarray  # each pixel's probabilities of the depth layers, along the last axis
    labels: np.ndarray  # the true objects, numbered from 1
    mask: np.ndarray  # the pixels to judge by
    spacing: Spacing = None


class ScoredSplitting(NamedTuple):
    """A way to split objects, and how well they then match the true ones."""

    splitting: Splitting
    scores: Sequence[ObjectScores]  # one for each image


class _PostProcessing(NamedTuple):
    """The settings of a `Splitting` that need no new elevation map."""

    merge_ratio: float  # two basins merge if their saddle is this share of the lower peak, or more
    min_size: int  # of an object, in pixels
    confidence: float  # an object's least mean probability


class _MergedBasins(NamedTuple):
    """For each overlap of a true object with a basin, the object that the basin is merged into."""

    labels: np.ndarray
    sizes: np.ndarray  # in pixels
    masses: np.ndarray  # the sum of its pixels' probabilities of being in an object


def choose_splitting(
    images: Sequence[ScoredImage],
    radius: float,
    threads: int | None,
    progress: Progress,
    must_stop: Callable[[], bool],
    *,
    is_from_marks: bool = False,
) -> ScoredSplitting:
    """Return the splitting whose objects best match those of the `images`, by coordinate search.

    `radius` is that of a typical object. Of equally good settings, the one nearest the start wins.
    One elevation map is always tried, and further ones only while `must_stop` returns False.
    A splitting that cuts readily must be clearly better, the more so if the labels were marks.
    """
    sigma = np.clip(_OUTLINE_SMOOTHING_SHARE * radius, *_OUTLINE_SMOOTHING_LIMITS)
    start = replace(_START, outline_smoothing=round(float(sigma), 2))
    candidates = _post_processing_candidates(images)
    if is_from_marks:  # grown labels cannot show that it pays to merge still more readily
        candidates = [one for one in candidates if one.merge_ratio >= _CAUTIOUS_MERGE_RATIO]
    if not candidates:
        return ScoredSplitting(start, [ObjectScores()] * len(images))
    penalty = _READY_CUT_PENALTY_FOR_MARKS if is_from_marks else _READY_CUT_PENALTY
    merit = partial(_cautious_merit, penalty=penalty)
    evaluate = partial(_with_best_post_processing, images, candidates, merit, threads)
    best = evaluate(start)
    for index, (name, values) in enumerate(_ELEVATION_SETTINGS.items()):
        progress("Splitting objects", index / len(_ELEVATION_SETTINGS), "")
        rivals = [
            evaluate(replace(best.splitting, **{name: value}))
            for value in values
            if not must_stop()
        ]
        best_rival = max(rivals, key=merit, default=best)
        if merit(best_rival) > _MIN_IMPROVEMENT * merit(best):
            best = best_rival
    return best


def _post_processing_candidates(images: Sequence[ScoredImage]) -> list[_PostProcessing]:
    """Return the settings to try on each map, the likeliest first; none if there are no objects."""
    object_sizes: list[int] = []
    for image in images:
        counted_labels = np.setdiff1d(image.labels[image.mask], 0)
        object_sizes += np.bincount(image.labels.ravel())[counted_labels].tolist()
    if not object_sizes:
        return []
    small_size, median_size = np.quantile(np.array(object_sizes, float), (0.05, 0.5))
    min_sizes = sorted({round(share * median_size) for share in _MIN_SIZES})

    def distance_from_start(candidate: _PostProcessing) -> tuple[float, float]:
        return abs(candidate.merge_ratio - _START.merge_ratio), abs(
            candidate.min_size - small_size / 4
        )

    combinations = product(_MERGE_RATIOS, min_sizes, _CONFIDENCES)
    return sorted(map(_PostProcessing._make, combinations), key=distance_from_start)


def _with_best_post_processing(
    images: Sequence[ScoredImage],
    candidates: list[_PostProcessing],
    merit: Callable[[ScoredSplitting], float],
    threads: int | None,
    splitting: Splitting,
) -> ScoredSplitting:
    """Return `splitting` with the first of the best `candidates`, and its scores on `images`."""
    score_image = partial(_score_candidates, splitting, candidates)
    scores_by_image = thread_map(score_image, images, threads=threads)
    scores_by_candidate = zip(*scores_by_image, strict=True)
    splittings = (
        replace(splitting, merge_ratio=merge_ratio, min_size=min_size, min_confidence=confidence)
        for merge_ratio, min_size, confidence in candidates
    )
    return max(map(ScoredSplitting, splittings, scores_by_candidate), key=merit)


def _score_candidates(
    splitting: Splitting, candidates: list[_PostProcessing], image: ScoredImage
) -> list[ObjectScores]:
    """Run the watershed of `splitting` on an image once, and score each of the `candidates` on it.

    Merging and matching then work on its basins, and not on pixels.
    """
    elevation_map = ElevationMap.from_scores(image.scores, splitting, image.spacing)
    basins = find_basins(
        elevation_map.elevation(splitting.distance_weight, splitting.smoothing),
        elevation_map.spacing,
    )
    overlaps = overlaps_of(image.labels, basins.labels, image.mask)
    basin_sizes, basin_masses = label_masses(basins.labels, image.scores)
    merged_by_ratio = {}
    for merge_ratio in _MERGE_RATIOS:
        object_of_basin = basins.merged_labels(merge_ratio)
        labels = object_of_basin[overlaps.found]
        merged_by_ratio[merge_ratio] = _MergedBasins(
            labels,
            sizes=np.bincount(object_of_basin, weights=basin_sizes)[labels],
            masses=np.bincount(object_of_basin, weights=basin_masses)[labels],
        )
    cache: dict[bytes, ObjectScores] = {}  # many settings give the same objects
    scores = []
    for candidate in candidates:
        merged = merged_by_ratio[candidate.merge_ratio]
        is_large = merged.sizes >= candidate.min_size
        is_confident = are_confident(merged.sizes, merged.masses, candidate.confidence)
        kept_labels = merged.labels * (is_large & is_confident)
        key = kept_labels.tobytes()
        if key not in cache:
            cache[key] = match_overlaps(overlaps._replace(found=kept_labels)).scores
        scores.append(cache[key])
    return scores


def _merit(choice: ScoredSplitting) -> float:
    """Return a splitting's ap50 plus its panoptic quality, lowered if it miscounts the objects.

    The images are pooled with weights that keep a crowded one from deciding alone.
    """
    counts = np.array(
        [(image.true, image.found, image.matched, image.total_iou) for image in choice.scores]
    )
    true_by_image, predicted_by_image, _, _ = counts.T
    image_weights = 1 / (true_by_image + _MANY_OBJECTS)
    true, predicted, matched, total_iou = image_weights @ counts
    ap50 = matched / (true + predicted - matched)
    panoptic_quality = 2 * total_iou / (true + predicted)
    # The count should be right for the usual image, and also for a batch as a whole.
    count_ratio = (predicted / true + predicted_by_image.sum() / true_by_image.sum()) / 2
    count_error = np.clip(abs(count_ratio - 1) - _COUNT_SLACK, 0, 1)
    return float((ap50 + panoptic_quality) * (1 - _COUNT_WEIGHT * count_error))


def _cautious_merit(choice: ScoredSplitting, *, penalty: float) -> float:
    """Return the `_merit`, lowered if the splitting cuts objects at shallow saddles."""
    excess = max(choice.splitting.merge_ratio - _CAUTIOUS_MERGE_RATIO, 0)
    return _merit(choice) * (1 - penalty * excess)
