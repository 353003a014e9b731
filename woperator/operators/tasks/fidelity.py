"""How close a grey or colour image is to its ideal: the squared error, and the SSIM."""

import math
from typing import NamedTuple

import numpy as np

from ...image.raster import bands

#: How far the window of the structural similarity reaches: scikit-image's 7 by 7 pixels.
SSIM_RADIUS = 3


class FidelitySums(NamedTuple):
    """Sums over the pixels that count. Those of an image's blocks, or of images, add up."""

    pixels: float
    squared_error: float  # the mean over the channels, at each pixel
    windows: float  # the pixels whose window for the SSIM lies within their slice
    similarity: float  # the SSIM of those

    @property
    def rmse(self) -> float:
        """The root of the mean squared error."""
        return math.sqrt(self.squared_error / max(self.pixels, 1))

    @property
    def ssim(self) -> float | None:
        """The mean structural similarity; None if no window fits."""
        return self.similarity / self.windows if self.windows else None


def fidelity_sums(
    output: np.ndarray, ideal: np.ndarray, mask: np.ndarray | None, span: float
) -> FidelitySums:
    """Compare two images of ([slices,] rows, columns, channels), where `mask` is True.

    Where the `ideal` is NaN, it is taken to equal the output. `span` is from black to white.
    """
    counted = np.ones(ideal.shape[:-1], bool) if mask is None else mask
    slices = (array if counted.ndim == 3 else array[None] for array in (output, ideal, counted))
    totals = np.zeros(len(FidelitySums._fields))
    for output_slice, ideal_slice, counted_slice in zip(*slices, strict=True):
        for rows in bands(ideal_slice.shape):
            with_halo = slice(max(rows.start - SSIM_RADIUS, 0), rows.stop + SSIM_RADIUS)
            counted_band = np.zeros_like(counted_slice[with_halo])
            first = rows.start - with_halo.start
            counted_band[first : first + rows.stop - rows.start] = counted_slice[rows]
            totals += _sums_in(output_slice[with_halo], ideal_slice[with_halo], counted_band, span)
    return FidelitySums(*totals.tolist())


def _sums_in(
    output: np.ndarray, ideal: np.ndarray, counted: np.ndarray, span: float
) -> FidelitySums:
    """Return the sums for two pictures of (rows, columns, channels)."""
    from skimage.metrics import structural_similarity

    output = output.astype(float)
    ideal = np.where(np.isnan(ideal), output, ideal)
    squared_error = np.square(output - ideal)[counted].mean(axis=1).sum()
    inner = np.s_[SSIM_RADIUS:-SSIM_RADIUS, SSIM_RADIUS:-SSIM_RADIUS]
    similarities = np.zeros(0)
    if counted[inner].any():
        _, by_pixel = structural_similarity(
            output, ideal, data_range=span, channel_axis=-1, full=True
        )
        similarities = by_pixel[inner][counted[inner]].mean(axis=1)
    return FidelitySums(int(counted.sum()), squared_error, len(similarities), similarities.sum())
