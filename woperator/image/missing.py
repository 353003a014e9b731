"""Missing pixels: those in which a channel is NaN, and the gaps that a file left out."""

from functools import partial
from typing import Any

import numpy as np

from ..support.errors import InputError, warn
from .levels import WHITE
from .preprocessing import Conversion, GlobalStep, Step
from .raster import Raster


def check_finite(tile: Raster, name: str) -> np.ndarray | None:
    """Refuse infinite values. If any is NaN, return True where pixels are missing; or else None."""
    values = tile.values
    if values.dtype.kind != "f" or np.isfinite([values.min(), values.max()]).all():
        return None
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values")
    return tile.missing


def check_missing(tile: Raster, name: str, *, is_whole: bool) -> None:
    """Refuse infinite values, and a whole image that is all NaN. Warn of any other NaN."""
    missing = check_finite(tile, name)
    if missing is None:
        return
    if is_whole and missing.all():
        raise InputError(f"{name} holds only NaN")
    warn_of_missing(name)


def warn_of_missing(name: str) -> None:
    warn(f"{name} has NaN; those pixels are missing, and were read as background", topic="NaN")


def placeholder_for_missing(colour: Any) -> Conversion:
    """Return the conversion that gives missing pixels a value, or a colour of several channels."""
    return partial(_with_missing_as, colour)


class MedianFill(GlobalStep):
    """Gives missing pixels the lower median of the others' levels, channel by channel."""

    def statistics(self, pixels: np.ndarray, tile: Raster) -> np.ndarray:
        """Return the histogram of each channel, of shape (channels, 65536)."""
        missing = tile.missing
        channels = np.atleast_3d(pixels)
        present = channels.reshape(-1, channels.shape[2]) if missing is None else channels[~missing]
        return np.array([np.bincount(levels, minlength=WHITE + 1) for levels in present.T])

    def resolve(self, total: np.ndarray) -> list[Step]:
        levels = self._levels(total)
        return [placeholder_for_missing(levels if len(levels) > 1 else levels[0])]

    def _levels(self, histograms: np.ndarray) -> list[int]:
        """Return the level that missing pixels get in each channel."""
        middle_rank = (histograms[0].sum() - 1) // 2
        return [
            int(np.searchsorted(counts.cumsum(), middle_rank, "right")) for counts in histograms
        ]


class FieldFill(MedianFill):
    """Gives missing pixels the levels of the empty field, which is what scanners leave out.

    In a bright field those are the brightest, since most of what was kept may be tissue. In a dark
    field they are the medians.
    """

    def _levels(self, histograms: np.ndarray) -> list[int]:
        """Return the level of the empty field in each channel."""
        medians = super()._levels(histograms)
        used_levels = [np.flatnonzero(counts) for counts in histograms]
        darkest = [int(levels[0]) for levels in used_levels]
        brightest = [int(levels[-1]) for levels in used_levels]
        is_bright_field = 2 * sum(medians) > sum(darkest) + sum(brightest)
        return brightest if is_bright_field else medians


def _with_missing_as(colour: Any, pixels: np.ndarray, tile: Raster) -> np.ndarray:
    missing = tile.missing
    if missing is None:
        return pixels
    pixels = pixels.copy()
    pixels[missing] = colour
    return pixels
