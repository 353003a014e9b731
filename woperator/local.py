"""Local means and deviations of a grey or colour image.

They come from summed-area tables of integers, so a band of rows gets exactly the values that the
whole image would.
"""

import numpy as np

from .compiled.jit import kernel
from .compiled.scalars import raw
from .pixels import luminance


class LocalMeasures:
    """Measures on the rows from `first` to `end`, with the image reflected at its edges."""

    def __init__(self, pixels: np.ndarray, first: int, end: int, margin: int) -> None:
        top, bottom = max(first - margin, 0), min(end + margin, len(pixels))
        self._pixels, self._margin = pixels[top:bottom], margin
        self._padding = (margin - (first - top), margin - (bottom - end)), (margin, margin)
        self._shape = end - first, pixels.shape[1]
        self._channels: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def compute(self, measure: str, channel: str, inner: int, outer: int | None) -> np.ndarray:
        """The values of a `planes.Contrast`, before its cuts."""
        if channel not in self._channels:
            padded = np.pad(_channel(self._pixels, channel), self._padding, "symmetric")
            self._channels[channel] = padded, _summed(padded)
        padded, sums = self._channels[channel]
        values = self._means(sums, inner)
        if measure == "deviation":
            variances = self._means(_summed(padded.astype(np.int64) ** 2), inner) - values**2
            return np.sqrt(variances.clip(0))
        if outer is not None and measure == "mean":
            values -= self._means(sums, outer)
        elif outer is not None:
            from scipy import ndimage

            smooth = ndimage.correlate(
                padded, np.ones((3, 3))
            )  # so that specks do not set the level
            remove = ndimage.grey_closing if measure == "closing" else ndimage.grey_opening
            values -= self._means(_summed(remove(smooth, 2 * outer + 1)), outer) / 9
        return values

    def _means(self, sums: np.ndarray, radius: int) -> np.ndarray:
        means = np.empty(self._shape)
        _box_means(sums, self._margin - radius, self._margin + radius + 1, means)
        return means


def _channel(pixels: np.ndarray, channel: str) -> np.ndarray:
    if channel == "grey":
        return luminance(pixels).astype(np.int32)
    if pixels.ndim == 2:
        return np.zeros(pixels.shape, np.int32)
    red, green, blue = (luminance(pixels[..., band]).astype(np.int32) for band in range(3))
    return red - green if channel == "red-green" else blue - (red + green) // 2


def _summed(values: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(values) + 1, values.shape[1] + 1), np.int64)
    sums[1:, 1:] = values
    _accumulate(sums)
    return sums


@kernel
def _accumulate(sums: np.ndarray) -> None:
    for y in range(1, len(sums)):
        above, row, running = raw(sums[y - 1]), raw(sums[y]), 0
        for x in range(sums.shape[1]):
            running += row[x]
            row[x] = above[x] + running


@kernel
def _box_means(sums: np.ndarray, low: int, high: int, means: np.ndarray) -> None:
    for y in range(len(means)):
        above, below, row = raw(sums[y + low]), raw(sums[y + high]), raw(means[y])
        for x in range(means.shape[1]):
            box = below[x + high] - below[x + low] - above[x + high] + above[x + low]
            row[x] = box / (high - low) ** 2
