"""Splitting a foreground, or the probabilities of objects' layers, into numbered objects.

An object model gives each pixel a probability of being background, and one for each layer of an
object from its edge inwards. These become an elevation map, which a watershed divides.

Labels are int32: 0 for the background, and then from 1 in the order of the objects' first pixels.
Lengths are in units of a voxel's shortest side.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..image.raster import CACHED_VALUES, bands
from .blurring import gaussian_blur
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
    #: The sigma of the Gaussian that smooths the probability before all else. It evens out ragged
    #: outlines, and closes pinholes.
    outline_smoothing: float = 0.0
    #: The length that the fixed sigma of sharpening, and the offset of distances, are counted in.
    #: It is not stored, and is 1 unless the model read the image at another size.
    unit: float = 1.0

    def before_rescaling(
        self, zoom: tuple[float, ...], spacing: Spacing
    ) -> tuple["Splitting", Spacing]:
        """Return the settings and the spacing for an image's own grid.

        These settings are for the grid that it is rescaled to, by `zoom`, which has that `spacing`.
        """
        sides = np.multiply(relative_spacing(spacing, len(zoom)), zoom)
        unit = 1 / float(sides.min())
        splitting = replace(
            self,
            smoothing=self.smoothing * unit,
            outline_smoothing=self.outline_smoothing * unit,
            min_size=round(self.min_size / math.prod(zoom)),
            unit=unit,
        )
        return splitting, tuple(sides.tolist())

    @property
    def smoothing_reach(self) -> float:
        """How far the blur of the elevation map reaches."""
        return _GAUSSIAN_RADIUS * self.smoothing

    @property
    def foreground_reach(self) -> float:
        """How far away a probability can affect whether a pixel is in the foreground."""
        sharpening_reach = (
            _GAUSSIAN_RADIUS * _SHARPENING_SIGMA * self.unit if self.sharpening else 0
        )
        return sharpening_reach + math.ceil(_GAUSSIAN_RADIUS * self.outline_smoothing)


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
    return _label_image(foreground, _watershed_labels(elevation_map, Splitting()))


def split_layers(scores: np.ndarray, splitting: Splitting, spacing: Spacing = None) -> np.ndarray:
    """Turn an object model's probabilities into a label image, without small or unsure objects.

    `scores` has the image's shape and a last axis of classes: the background, and then an object's
    layers from its edge inwards.
    """
    elevation_map = ElevationMap.from_scores(scores, splitting, spacing)
    foreground = elevation_map.foreground
    pixel_labels = _watershed_labels(elevation_map, splitting)
    if splitting.min_confidence:
        sizes, masses = label_masses(pixel_labels, scores[..., 0][foreground][:, None])
        pixel_labels *= are_confident(sizes, masses, splitting.min_confidence)[pixel_labels]
    return _label_image(foreground, pixel_labels, splitting.min_size)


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

    def __init__(
        self, foreground: np.ndarray, depth: np.ndarray | None, spacing: Spacing, unit: float = 1
    ) -> None:
        self.foreground = foreground
        self.spacing = relative_spacing(spacing, foreground.ndim)
        self._depth = depth
        self._distance_offset = np.float32(_DISTANCE_OFFSET * unit)
        self._distance: np.ndarray | None = None  # computed when it is first needed

    @staticmethod
    def from_scores(
        scores: np.ndarray, splitting: Splitting, spacing: Spacing = None
    ) -> "ElevationMap":
        """Make an elevation map from an object model's probabilities.

        The last axis of `scores` has the background, and then the layers from the edge inwards.
        Of `splitting`, only the settings that decide the foreground are used.
        """
        object_probability = 1 - scores[..., 0]
        if splitting.outline_smoothing:
            sigma = splitting.outline_smoothing
            object_probability = _gaussian_blur(object_probability, sigma, spacing)
        if splitting.sharpening:
            sigma = _SHARPENING_SIGMA * splitting.unit
            blurred = _gaussian_blur(object_probability, sigma, spacing)
            detail = np.subtract(object_probability, blurred, out=blurred)
            detail *= np.float32(splitting.sharpening)
            object_probability += detail
        foreground = object_probability > splitting.threshold
        return ElevationMap(foreground, _expected_depth(scores), spacing, splitting.unit)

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
        factors = []
        if distance_weight > 0:
            distance = _gaussian_blur(self.distance, smoothing, self.spacing)
            distance += self._distance_offset
            factors.append((distance, distance_weight))
        if distance_weight < 1 and self._depth is not None:
            factors.append(
                (_gaussian_blur(self._depth, smoothing, self.spacing), 1 - distance_weight)
            )
        heights = np.ones(np.count_nonzero(self.foreground), np.float32)
        for measure, weight in factors:
            heights *= measure[self.foreground] ** np.float32(weight)
        elevation = np.zeros(self.foreground.shape, np.float32)
        elevation[self.foreground] = np.maximum(heights, np.float32(_MIN_ELEVATION))
        return elevation


def _expected_depth(scores: np.ndarray) -> np.ndarray:
    """Return each pixel's expected depth in its object, where layer k of n has depth (k / n)².

    The last axis of `scores` has the probability of the background, and then of layers 1 to n.
    """
    layers = scores.shape[-1] - 1
    depth = np.zeros(scores.shape[:-1], np.float32)
    for band in bands(scores.shape, CACHED_VALUES):
        for layer in range(1, layers + 1):
            depth[band] += scores[band, ..., layer] * np.float32((layer / layers) ** 2)
    return depth


def _gaussian_blur(values: np.ndarray, sigma: float, spacing: Spacing) -> np.ndarray:
    """Blur an array equally in physical space. `sigma` is in units of a voxel's shortest side."""
    sigmas = [sigma / side for side in relative_spacing(spacing, values.ndim)]
    return gaussian_blur(values, sigmas, truncate=_GAUSSIAN_RADIUS)


def _watershed_labels(elevation_map: ElevationMap, splitting: Splitting) -> np.ndarray:
    """List each foreground pixel's basin, after merging shallow ones. The labels have gaps."""
    elevation = elevation_map.elevation(splitting.distance_weight, splitting.smoothing)
    basins = find_basins(elevation, elevation_map.spacing)
    merged_labels = basins.merged_labels(merge_ratio=splitting.merge_ratio)
    return merged_labels.take(basins.labels[elevation_map.foreground])


def _label_image(foreground: np.ndarray, pixel_labels: np.ndarray, min_size: int = 0) -> np.ndarray:
    """Return an image of the `foreground`'s listed labels, as `renumbered` leaves them."""
    labels = np.zeros(foreground.shape, np.int32)
    if len(pixel_labels):
        labels[foreground] = renumbered(pixel_labels, min_size)
    return labels
