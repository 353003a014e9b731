"""From a foreground, or from the probabilities of an object's layers, to numbered objects.

Labels are int32: 0 for the background, and then from 1 in the order of the objects' first pixels.
Lengths are in units of a voxel's shortest side.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .distances import Spacing, distance_map, in_shortest_sides
from .watershed import hills_of

#: Added to every distance, so that the steps of a thin object's outline do not pass for necks.
_PEDESTAL = 5
_SURROUND = 5  # the sigma of the blur that sharpening takes away
_LOWEST = 1e-6  # of a relief, within the foreground


@dataclass(frozen=True)
class Splitting:
    """How a watershed turns probabilities into objects. By default it goes by their shape alone."""

    threshold: float = 0.5  # the probability above which a pixel is in an object
    sharpening: float = 0.0  # of that probability first; it lifts faint objects and opens gaps
    shape: float = 1.0  # the weight of the distance map in the relief; learned depth has the rest
    smoothing: float = 1.0  # the sigma of a Gaussian on the relief
    neck: float = 0.94  # see `Hills.joined`
    min_size: int = 0  # in pixels
    confidence: float = 0.0  # the least mean probability, over an object, of being in one

    @property
    def reach(self) -> int:
        """No pixel further from a connected part can change how it is found and split."""
        return 3 * _SURROUND * bool(self.sharpening) + int(12 * self.smoothing) + 4


def connected_parts(foreground: np.ndarray) -> np.ndarray:
    """Pixels that touch, if only at a corner, are in one object."""
    from scipy import ndimage

    return ndimage.label(foreground, np.ones((3,) * foreground.ndim), output=np.int32)[0]


def split_by_shape(foreground: np.ndarray, spacing: Spacing = None) -> np.ndarray:
    """The connected parts, cut at their necks."""
    return renumbered(_flooded(Landscape(foreground, None, spacing), Splitting()))


def split_layers(scores: np.ndarray, splitting: Splitting, spacing: Spacing = None) -> np.ndarray:
    """The last axis of `scores` has the background, and then the layers from the rim inwards."""
    labels = _flooded(Landscape.of(scores, splitting, spacing), splitting)
    if splitting.confidence:
        sizes, masses = masses_of(labels, scores)
        labels *= are_confident(sizes, masses, splitting.confidence)[labels]
    return renumbered(labels, splitting.min_size)


def masses_of(labels: np.ndarray, scores: np.ndarray) -> list[np.ndarray]:
    """For each label its pixels, and the sum of their probabilities of being in an object."""
    return [np.bincount(labels.ravel(), own) for own in (None, (1 - scores[..., 0]).ravel())]


def are_confident(sizes: np.ndarray, masses: np.ndarray, confidence: float) -> np.ndarray:
    return masses >= confidence * sizes


def renumbered(labels: np.ndarray, min_size: int = 0) -> np.ndarray:
    """Without the objects of fewer than `min_size` pixels, and numbered in order."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    runs = np.diff(starts, append=len(flat))
    used, first, places = np.unique(flat[starts], return_index=True, return_inverse=True)
    kept = np.flatnonzero((used != 0) & (np.bincount(places, runs) >= min_size))
    numbers = np.zeros(len(used), np.int32)
    numbers[kept[np.argsort(first[kept])]] = np.arange(1, len(kept) + 1)
    return numbers[places].repeat(runs).reshape(labels.shape)


class Landscape:
    """A foreground, with two measures of how deep in its object a pixel lies."""

    def __init__(self, foreground: np.ndarray, depth: np.ndarray | None, spacing: Spacing) -> None:
        self.foreground, self._depth = foreground, depth
        self.spacing = in_shortest_sides(spacing, foreground.ndim)
        self._distance: np.ndarray | None = None

    @staticmethod
    def of(scores: np.ndarray, splitting: Splitting, spacing: Spacing = None) -> "Landscape":
        """Only the threshold and the sharpening matter here."""
        inside = 1 - scores[..., 0]
        if splitting.sharpening:
            surround = _smoothed(inside, _SURROUND, spacing)
            inside += np.float32(splitting.sharpening) * (inside - surround)
        layers = scores.shape[-1] - 1
        depth = sum(scores[..., i] * np.float32((i / layers) ** 2) for i in range(1, layers + 1))
        return Landscape(inside > splitting.threshold, np.asarray(depth), spacing)

    def relief(self, shape: float, smoothing: float) -> np.ndarray:
        """A weighted geometric mean of the two, in which an object is a hill; 0 outside."""
        smoothed = partial(_smoothed, sigma=smoothing, spacing=self.spacing)
        relief = np.ones(self.foreground.shape, np.float32)
        if shape > 0:
            if self._distance is None:
                self._distance = distance_map(self.foreground, self.spacing)
            relief *= (smoothed(self._distance) + np.float32(_PEDESTAL)) ** np.float32(shape)
        if shape < 1 and self._depth is not None:
            relief *= smoothed(self._depth) ** np.float32(1 - shape)
        return np.maximum(relief, np.float32(_LOWEST)) * self.foreground


def _smoothed(values: np.ndarray, sigma: float, spacing: Spacing) -> np.ndarray:
    from scipy import ndimage

    sigmas = np.divide(sigma, in_shortest_sides(spacing, values.ndim))
    return ndimage.gaussian_filter(values, sigmas, truncate=2.5)


def _flooded(landscape: Landscape, splitting: Splitting) -> np.ndarray:
    hills = hills_of(landscape.relief(splitting.shape, splitting.smoothing), landscape.spacing)
    return hills.joined(splitting.neck).take(hills.labels)
