"""Local means and deviations of a grey or colour image.

They come from summed-area tables of integers, so a band of rows gets exactly the values that the
whole image would.
"""

import numpy as np

from ...image.levels import WHITE, luminance
from ...kernels.jit import kernel
from ...kernels.scalars import raw
from ...support.parallel import thread_each

PAPER = 45_000  # leaves room above for grain
_DARKEST_PAPER = 256
_SMOOTHING = 2  # a radius, so that specks do not set the paper's brightness
_BAND_PIXELS = 1 << 20


class LocalMeasures:
    """Measures on the rows from `first` to `end`, with the image reflected at its edges."""

    def __init__(self, pixels: np.ndarray, first: int, end: int, margin: int) -> None:
        self._rows, self._padding = _rows_around(pixels, first, end, margin)
        self._margin = margin
        self._channels: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def means(self, channel: str, radius: int) -> np.ndarray:
        return _means(self._padded(channel)[1], self._margin, radius)

    def deviations(self, channel: str, radius: int) -> np.ndarray:
        squares = _summed(self._padded(channel)[0].astype(np.int64) ** 2)
        variances = _means(squares, self._margin, radius) - self.means(channel, radius) ** 2
        return np.sqrt(variances.clip(0))

    def _padded(self, channel: str) -> tuple[np.ndarray, np.ndarray]:
        if channel not in self._channels:
            padded = _with_margin(_channel(self._rows, channel), self._padding, self._margin)
            self._channels[channel] = padded, _summed(padded)
        return self._channels[channel]


def flattening_margin(radius: int) -> int:
    return _SMOOTHING + 3 * radius


def flatten(levels: np.ndarray, radius: int, threads: int | None) -> np.ndarray:
    """Divide 16-bit levels by the paper's brightness, which brings the paper to about `PAPER`.

    That brightness is the local mean of a closing, which removes strokes narrower than its square.
    """
    from scipy import ndimage

    margin = flattening_margin(radius)
    flat = np.empty(levels.shape, np.uint16)
    rows = max(_BAND_PIXELS // levels.shape[1], 4 * margin)

    def flatten_band(top: int) -> None:
        end = min(top + rows, len(levels))
        context, padding = _rows_around(levels, top, end, margin)
        padded = _with_margin(luminance(context), padding, margin)
        smooth = _means(_summed(padded), _SMOOTHING, _SMOOTHING).astype(np.uint16)
        closed = ndimage.grey_closing(smooth, 2 * radius + 1)
        gain = PAPER / _means(_summed(closed), 3 * radius, radius).clip(_DARKEST_PAPER)
        flat[top:end] = (levels[top:end].T * gain.T).T.clip(0, WHITE)

    thread_each(flatten_band, range(0, len(levels), rows), threads=threads)
    return flat


def _rows_around(
    pixels: np.ndarray, first: int, end: int, margin: int
) -> tuple[np.ndarray, tuple[int, int]]:
    """The rows within `margin` of a band, and how many are lacking above and below."""
    top, bottom = max(first - margin, 0), min(end + margin, len(pixels))
    return pixels[top:bottom], (margin - (first - top), margin - (bottom - end))


def _with_margin(rows: np.ndarray, lacking: tuple[int, int], margin: int) -> np.ndarray:
    return np.pad(rows, (lacking, (margin, margin)), "symmetric")


def _means(sums: np.ndarray, margin: int, radius: int) -> np.ndarray:
    """Box means from a summed-area table, leaving out a margin."""
    means = np.empty(np.array(sums.shape) - 2 * margin - 1)
    _box_means(sums, margin - radius, margin + radius + 1, means)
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
