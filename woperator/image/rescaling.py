"""Bringing an image to another size, a box at a time, with the values that the whole would get."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .source import Box

_KERNEL_RADIUS = 2  # of Keys' cubic, in pixels of the coarser of the two grids


@dataclass(frozen=True)
class Rescaling:
    """Cubic interpolation from one grid to another that covers the same field.

    In shrinking, the kernel is widened, so that fine detail is averaged and does not alias.

    >>> Rescaling((4,), (2,)).resample(lambda box: np.full(4, 3.0)[box], (slice(0, 2),))
    array([3., 3.], dtype=float32)
    """

    source_shape: tuple[int, ...]
    shape: tuple[int, ...]

    @staticmethod
    def by(source_shape: Sequence[int], factors: Sequence[float]) -> "Rescaling":
        """Return the rescaling by a factor for each of the last axes. Any others stay."""
        factors = [1.0] * (len(source_shape) - len(factors)) + list(factors)
        sides = zip(source_shape, factors, strict=True)
        shape = tuple(max(round(length * factor), 1) for length, factor in sides)
        return Rescaling(tuple(source_shape), shape)

    @property
    def back(self) -> "Rescaling":
        """The rescaling to the grid that this one starts from."""
        return Rescaling(self.shape, self.source_shape)

    @property
    def whole(self) -> Box:
        """The box of all the new grid."""
        return tuple(slice(0, length) for length in self.shape)

    def source_box(self, box: Box) -> Box:
        """Return the box of the source that a box of the new grid is made from."""
        taps_by_axis = (self._taps(axis, side)[0] for axis, side in enumerate(box))
        return tuple(slice(int(taps.min()), int(taps.max()) + 1) for taps in taps_by_axis)

    def resample(self, read: Callable[[Box], np.ndarray], box: Box) -> np.ndarray:
        """Return a box of the new grid as float32. `read` gives any box of the source.

        The grid's axes are the last of both arrays, so channels may come before them.
        """
        source_box = self.source_box(box)
        values = read(source_box).astype(np.float32, copy=False)
        for axis, side in enumerate(box):
            if self.shape[axis] != self.source_shape[axis]:
                taps, weights = self._taps(axis, side)
                taps -= source_box[axis].start
                values = _weighted_sum(values, taps, weights, axis=axis - len(box))
        return values

    def _taps(self, axis: int, side: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the source's indices for a range of the new grid, and their weights.

        Both have the shape (taps, pixels). The source's edge pixels are repeated outwards.
        """
        source_length = self.source_shape[axis]
        positions = np.arange(side.start, side.stop)
        if self.shape[axis] == source_length:
            return positions[None], np.ones((1, len(positions)), np.float32)
        step = source_length / self.shape[axis]
        stretch = max(step, 1)
        centres = (positions + 0.5) * step - 0.5
        firsts = np.floor(centres - _KERNEL_RADIUS * stretch).astype(int) + 1
        taps = firsts + np.arange(math.ceil(2 * _KERNEL_RADIUS * stretch))[:, None]
        weights = _cubic(np.abs(taps - centres) / stretch)
        weights /= sum(weights)  # in a fixed order, whatever the number of pixels
        return taps.clip(0, source_length - 1), weights.astype(np.float32)


def _cubic(distances: np.ndarray) -> np.ndarray:
    """Return the weight of Keys' cubic kernel at each distance."""
    near = (1.5 * distances - 2.5) * distances**2 + 1
    far = ((2.5 - 0.5 * distances) * distances - 4) * distances + 2
    return np.where(distances < 1, near, far * (distances < _KERNEL_RADIUS))


def _weighted_sum(
    values: np.ndarray, taps: np.ndarray, weights: np.ndarray, *, axis: int
) -> np.ndarray:
    """Interpolate along a negative `axis`. `taps` and `weights` have the shape (taps, pixels)."""
    weights = weights.reshape(*weights.shape, *[1] * (-axis - 1))
    total = values.take(taps[0], axis) * weights[0]
    for indices, tap_weights in zip(taps[1:], weights[1:], strict=True):
        term = values.take(indices, axis)
        term *= tap_weights
        total += term
    return total
