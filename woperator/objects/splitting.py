"""Splitting a foreground, or the probabilities of objects' layers, into numbered objects.

An object model gives each pixel a probability of being background, and one for each layer of an
object from its edge inwards. These become an elevation map, which a watershed divides.

Labels are int32: 0 for the background, and then from 1 in the order of the objects' first pixels.
Lengths are in units of a voxel's shortest side.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .distances import Spacing, distance_map, relative_spacing
from .watershed import find_basins

#: Added to every distance, so that the steps in a thin object's outline do not make deep saddles.
_DISTANCE_OFFSET = 5
_SHARPENING_SIGMA = 5  # of the blur that unsharp masking subtracts
_MIN_ELEVATION = 1e-6  # within the foreground
_GAUSSIAN_RADIUS = 2.5  # in sigmas


@dataclass(frozen=True)
class Splitting:
    """The settings by which a watershed turns probabilities into objects.

    The defaults go by the foreground's shape alone.
    """

    #: The probability above which a pixel is in an object.
    threshold: float = 0.5
    #: The amount of unsharp masking before the threshold. It lifts faint objects and opens gaps.
    sharpening: float = 0.0
    #: The weight of the distance map in the elevation map, 0 to 1. The learned depth has the rest.
    distance_weight: float = 1.0
    #: The sigma of the Gaussian that smooths the distance map and the learned depth.
    smoothing: float = 1.0
    #: Basins merge if their saddle is at least this times the lower of the peaks.
    merge_ratio: float = 0.94
    #: The fewest pixels that an object may have.
    min_size: int = 0
    #: The least mean probability, over an object's pixels, of being in an object.
    min_confidence: float = 0.0

    @property
    def smoothing_reach(self) -> float:
        """How far the blur of the elevation map reaches."""
        return _GAUSSIAN_RADIUS * self.smoothing

    @property
    def sharpening_reach(self) -> float:
        """How far away a probability can affect whether a pixel is in the foreground."""
        return _GAUSSIAN_RADIUS * _SHARPENING_SIGMA if self.sharpening else 0


class LabelMasses(NamedTuple):
    """Two sums over the pixels of each label. The arrays are indexed by label, 0 included."""

    sizes: np.ndarray  # the number of pixels
    masses: np.ndarray  # the sum of their probabilities of being in an object


def connected_parts(foreground: np.ndarray) -> np.ndarray:
    """Label the connected components of a boolean array. Pixels connect at corners too."""
    from scipy import ndimage

    all_neighbours = np.ones((3,) * foreground.ndim)
    labels, _ = ndimage.label(foreground, structure=all_neighbours, output=np.int32)
    return labels


def split_by_shape(foreground: np.ndarray, spacing: Spacing = None) -> np.ndarray:
    """Label the connected components of a boolean array, cutting them where they narrow."""
    elevation_map = ElevationMap(foreground, depth=None, spacing=spacing)
    return renumbered(_watershed_labels(elevation_map, Splitting()))


def split_layers(scores: np.ndarray, splitting: Splitting, spacing: Spacing = None) -> np.ndarray:
    """Turn an object model's probabilities into a label image, without small or unsure objects.

    `scores` has the image's shape and a last axis of classes: the background, and then an object's
    layers from its edge inwards.
    """
    labels = _watershed_labels(ElevationMap.from_scores(scores, splitting, spacing), splitting)
    if splitting.min_confidence:
        sizes, masses = label_masses(labels, scores)
        is_kept = are_confident(sizes, masses, splitting.min_confidence)
        labels *= is_kept[labels]
    return renumbered(labels, splitting.min_size)


def label_masses(labels: np.ndarray, scores: np.ndarray) -> LabelMasses:
    """Count each label's pixels, and add up their probabilities of being in an object.

    `scores` has the shape of `labels` and a last axis of classes, the first being the background.
    """
    flat_labels = labels.ravel()
    object_probability = 1 - scores[..., 0]
    return LabelMasses(
        sizes=np.bincount(flat_labels),
        masses=np.bincount(flat_labels, weights=object_probability.ravel()),
    )


def are_confident(sizes: np.ndarray, masses: np.ndarray, confidence: float) -> np.ndarray:
    """Return whether each object's mean probability is at least `confidence`.

    `sizes` has the objects' numbers of pixels, and `masses` the sums of their probabilities.
    """
    return masses >= confidence * sizes


def renumbered(labels: np.ndarray, min_size: int = 0) -> np.ndarray:
    """Drop objects of fewer than `min_size` pixels, and number the rest from 1 by first pixel.

    >>> renumbered(np.array([7, 7, 0, 5, 3, 3]), min_size=2).tolist()
    [1, 1, 0, 0, 2, 2]
    """
    # There are far fewer runs of equal labels to sort than there are pixels.
    flat = labels.ravel()
    run_starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    run_lengths = np.diff(run_starts, append=len(flat))
    old_labels, first_runs, object_of_run = np.unique(
        flat[run_starts], return_index=True, return_inverse=True
    )
    sizes = np.bincount(object_of_run, weights=run_lengths)
    kept = np.flatnonzero((old_labels != 0) & (sizes >= min_size))
    kept_in_order = kept[np.argsort(first_runs[kept])]
    new_labels = np.zeros(len(old_labels), np.int32)
    new_labels[kept_in_order] = np.arange(1, len(kept) + 1)
    return new_labels[object_of_run].repeat(run_lengths).reshape(labels.shape)


class ElevationMap:
    """The elevation map of a foreground, in which each object rises towards its middle.

    It mixes two measures of how deep in its object a pixel lies: the distance to the background,
    and the `depth` that a model has learned, from 0 to 1, if there is one.
    """

    def __init__(self, foreground: np.ndarray, depth: np.ndarray | None, spacing: Spacing) -> None:
        self.foreground = foreground
        self.spacing = relative_spacing(spacing, foreground.ndim)
        self._depth = depth
        self._distance: np.ndarray | None = None  # computed when it is first needed

    @staticmethod
    def from_scores(
        scores: np.ndarray, splitting: Splitting, spacing: Spacing = None
    ) -> "ElevationMap":
        """Make an elevation map from an object model's probabilities.

        The last axis of `scores` has the background, and then the layers from the edge inwards.
        Of `splitting`, only the threshold and the sharpening are used.
        """
        object_probability = 1 - scores[..., 0]
        if splitting.sharpening:
            blurred = _gaussian_blur(object_probability, _SHARPENING_SIGMA, spacing)
            object_probability += np.float32(splitting.sharpening) * (object_probability - blurred)
        foreground = object_probability > splitting.threshold
        return ElevationMap(foreground, _expected_depth(scores), spacing)

    @property
    def distance(self) -> np.ndarray:
        """Each pixel's distance to the background, as float32."""
        if self._distance is None:
            self._distance = distance_map(self.foreground, self.spacing)
        return self._distance

    def elevation(self, distance_weight: float, smoothing: float) -> np.ndarray:
        """Return the elevation of each pixel as float32: above 0 in the foreground, and 0 outside.

        It is the geometric mean of the distance map, with the weight `distance_weight`, and the
        learned depth, with the weight ``1 - distance_weight``. Each is first blurred with a sigma
        of `smoothing`.
        """
        elevation = np.ones(self.foreground.shape, np.float32)
        if distance_weight > 0:
            distance = _gaussian_blur(self.distance, smoothing, self.spacing)
            distance += np.float32(_DISTANCE_OFFSET)
            elevation *= distance ** np.float32(distance_weight)
        if distance_weight < 1 and self._depth is not None:
            depth = _gaussian_blur(self._depth, smoothing, self.spacing)
            elevation *= depth ** np.float32(1 - distance_weight)
        return np.maximum(elevation, np.float32(_MIN_ELEVATION)) * self.foreground


def _expected_depth(scores: np.ndarray) -> np.ndarray:
    """Return each pixel's expected depth in its object, where layer k of n has depth (k / n)².

    The last axis of `scores` has the probability of the background, and then of layers 1 to n.
    """
    layers = scores.shape[-1] - 1
    terms = (
        scores[..., layer] * np.float32((layer / layers) ** 2) for layer in range(1, layers + 1)
    )
    return np.asarray(sum(terms))


def _gaussian_blur(values: np.ndarray, sigma: float, spacing: Spacing) -> np.ndarray:
    """Blur an array equally in physical space. `sigma` is in units of a voxel's shortest side."""
    from scipy import ndimage

    sigmas = np.divide(sigma, relative_spacing(spacing, values.ndim))
    return ndimage.gaussian_filter(values, sigmas, truncate=_GAUSSIAN_RADIUS)


def _watershed_labels(elevation_map: ElevationMap, splitting: Splitting) -> np.ndarray:
    """Label each pixel with its basin, after merging shallow ones. The labels have gaps."""
    elevation = elevation_map.elevation(splitting.distance_weight, splitting.smoothing)
    basins = find_basins(elevation, elevation_map.spacing)
    merged_labels = basins.merged_labels(merge_ratio=splitting.merge_ratio)
    return merged_labels.take(basins.labels)
