"""Missing pixels: those of a float image in which a channel is NaN."""

from functools import partial
from typing import Any

import numpy as np

from ..support.errors import InputError, warn
from .levels import WHITE
from .preprocessing import Conversion, GlobalStep, Step
from .raster import Raster


def check_finite(tile: Raster, name: str) -> np.ndarray | None:
    """Refuse infinite values. Return True where pixels are missing, or None if none is."""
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
        middle_rank = (total[0].sum() - 1) // 2
        medians = [int(np.searchsorted(counts.cumsum(), middle_rank, "right")) for counts in total]
        return [placeholder_for_missing(medians if len(medians) > 1 else medians[0])]


def _with_missing_as(colour: Any, pixels: np.ndarray, tile: Raster) -> np.ndarray:
    missing = tile.missing
    if missing is None:
        return pixels
    pixels = pixels.copy()
    pixels[missing] = colour
    return pixels
