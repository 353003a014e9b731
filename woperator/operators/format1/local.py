"""Local means and deviations of a grey or colour image, and the flattening of its paper.

They come from summed-area tables of integers, so a band of rows gets exactly the values that the
whole image would.
"""

from typing import NamedTuple

import numpy as np

from ...image.levels import WHITE, luminance
from ...kernels.jit import kernel
from ...kernels.scalars import data_pointer
from ...support.parallel import thread_each

#: The 16-bit level that `flatten` brings the paper to. It leaves room above for grain.
PAPER = 45_000
_DARKEST_PAPER = 256  # darker paper is taken to have this level
_SMOOTHING_RADIUS = 2  # so that specks do not set the paper's brightness
_BAND_PIXELS = 1 << 20
_MIN_MARGINS_PER_BAND = 4


class _BandWithContext(NamedTuple):
    """A band of an image's rows, with those of its margins that lie within the image."""

    rows: np.ndarray
    missing_above: int  # the rows of the upper margin that lie beyond the image
    missing_below: int


class _PaddedChannel(NamedTuple):
    """One channel of a band, with margins on all four sides."""

    values: np.ndarray  # int32
    summed_areas: np.ndarray  # the summed-area table of the values


class LocalMeasures:
    """Local means and deviations for the rows of an image from `first` up to `end`.

    The image is reflected at its edges, and no radius may exceed `margin`. A `channel` is "grey",
    "red-green" or "blue-yellow". The results are float64 (end - first, width), in 16-bit levels.
    """

    def __init__(self, pixels: np.ndarray, first: int, end: int, margin: int) -> None:
        self._band = _band_with_context(pixels, first, end, margin)
        self._margin = margin
        self._channels: dict[str, _PaddedChannel] = {}

    def means(self, channel: str, radius: int) -> np.ndarray:
        """Return the mean of `channel` over the square of `radius` round each pixel."""
        summed_areas = self._padded_channel(channel).summed_areas
        return _box_means(summed_areas, margin=self._margin, radius=radius)

    def deviations(self, channel: str, radius: int) -> np.ndarray:
        """Return the standard deviation of `channel` in the square of `radius` round each pixel."""
        values = self._padded_channel(channel).values
        summed_squares = _summed_area_table(values.astype(np.int64) ** 2)
        variances = _box_means(summed_squares, margin=self._margin, radius=radius)
        variances -= self.means(channel, radius) ** 2
        return np.sqrt(variances.clip(min=0))

    def _padded_channel(self, channel: str) -> _PaddedChannel:
        """Return `channel` with its margins and its summed-area table, made on first use."""
        if channel not in self._channels:
            values = _channel_values(self._band.rows, channel)
            padded = _complete_margins(values, self._band, self._margin)
            self._channels[channel] = _PaddedChannel(padded, _summed_area_table(padded))
        return self._channels[channel]


def flattening_margin(radius: int) -> int:
    """Return how many pixels away a pixel can affect the result of `flatten` with this `radius`."""
    closing_reach = 2 * radius
    return _SMOOTHING_RADIUS + closing_reach + radius


def flatten(levels: np.ndarray, radius: int, threads: int | None) -> np.ndarray:
    """Divide 16-bit levels by the paper's brightness, which brings the paper to about `PAPER`.

    That brightness is the local mean of a closing, which removes strokes narrower than its square.
    Both have the given `radius`. `levels` and the result are uint16, of (height, width) or of
    (height, width, 3).
    """
    from scipy import ndimage

    margin = flattening_margin(radius)
    flattened = np.empty(levels.shape, np.uint16)
    height, width = levels.shape[:2]
    band_height = max(_BAND_PIXELS // width, _MIN_MARGINS_PER_BAND * margin)

    def flatten_band(top: int) -> None:
        """Fill in the band of the result that starts at row `top`."""
        end = min(top + band_height, height)
        band = _band_with_context(levels, top, end, margin)
        padded = _complete_margins(luminance(band.rows), band, margin)
        smoothed = _box_means(
            _summed_area_table(padded), margin=_SMOOTHING_RADIUS, radius=_SMOOTHING_RADIUS
        ).astype(np.uint16)
        closed = ndimage.grey_closing(smoothed, size=2 * radius + 1)
        paper = _box_means(_summed_area_table(closed), margin=3 * radius, radius=radius)
        gain = PAPER / paper.clip(min=_DARKEST_PAPER)
        # Transposed, so that the gain is broadcast over the colours if there are any.
        flattened[top:end] = (levels[top:end].T * gain.T).T.clip(0, WHITE)

    thread_each(flatten_band, range(0, height, band_height), threads=threads)
    return flattened


def _band_with_context(pixels: np.ndarray, first: int, end: int, margin: int) -> _BandWithContext:
    """Return the rows from `first` up to `end`, with up to `margin` more rows above and below."""
    top = max(first - margin, 0)
    bottom = min(end + margin, len(pixels))
    return _BandWithContext(
        rows=pixels[top:bottom],
        missing_above=margin - (first - top),
        missing_below=margin - (bottom - end),
    )


def _complete_margins(values: np.ndarray, band: _BandWithContext, margin: int) -> np.ndarray:
    """Pad `values`, one for each pixel of ``band.rows``, to a whole `margin` by reflection."""
    missing_rows = band.missing_above, band.missing_below
    return np.pad(values, (missing_rows, (margin, margin)), mode="symmetric")


def _channel_values(pixels: np.ndarray, channel: str) -> np.ndarray:
    """Return an image's "grey", "red-green" or "blue-yellow" channel, as int32 (height, width).

    The two colour channels are differences of 16-bit levels, and are 0 in a grey image.
    """
    if channel == "grey":
        return luminance(pixels).astype(np.int32)
    if pixels.ndim == 2:
        return np.zeros(pixels.shape, np.int32)
    red, green, blue = (luminance(pixels[..., colour]).astype(np.int32) for colour in range(3))
    if channel == "red-green":
        return red - green
    return blue - (red + green) // 2


def _summed_area_table(values: np.ndarray) -> np.ndarray:
    """Return the int64 table whose item (y, x) is the sum of ``values[:y, :x]``."""
    height, width = values.shape
    table = np.zeros((height + 1, width + 1), np.int64)
    table[1:, 1:] = values
    _accumulate(table)
    return table


def _box_means(summed_areas: np.ndarray, *, margin: int, radius: int) -> np.ndarray:
    """Return the float64 mean over the square of `radius` round each pixel of an image.

    `summed_areas` is the image's summed-area table. The result leaves out `margin` pixels on each
    side of the image, and that must be at least `radius`.
    """
    means = np.empty(np.array(summed_areas.shape) - 2 * margin - 1)
    box_start = margin - radius
    box_end = margin + radius + 1
    _fill_box_means(summed_areas, box_start, box_end, means)
    return means


@kernel
def _accumulate(table: np.ndarray) -> None:
    """Turn an int64 `table` whose first row is zero into its cumulative sums on both axes."""
    for y in range(1, len(table)):
        above = data_pointer(table[y - 1])
        row = data_pointer(table[y])
        row_sum = 0
        for x in range(table.shape[1]):
            row_sum += row[x]
            row[x] = above[x] + row_sum


@kernel
def _fill_box_means(summed_areas: np.ndarray, start: int, end: int, means: np.ndarray) -> None:
    """Set ``means[y, x]`` to the mean of ``image[y + start : y + end, x + start : x + end]``.

    `summed_areas` is the int64 summed-area table of that image, and `means` is float64.
    """
    for y in range(len(means)):
        above = data_pointer(summed_areas[y + start])
        below = data_pointer(summed_areas[y + end])
        row = data_pointer(means[y])
        for x in range(means.shape[1]):
            box_sum = below[x + end] - below[x + start] - above[x + end] + above[x + start]
            row[x] = box_sum / (end - start) ** 2
