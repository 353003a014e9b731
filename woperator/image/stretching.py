"""Choosing black and white from an image's own values, where its type does not tell them.

A camera's 12 bits are stored as 16, above an offset. A model that is to take images from any camera
stretches each, as a viewer does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .preprocessing import GlobalStep, Step
from .raster import Raster, bands

_DROPPED_BITS = 12  # of a float32, which leaves bins of a 2048th of their value
_BINS = 1 << (32 - _DROPPED_BITS)
_BLACK_QUANTILE = 0.01
_WHITE_QUANTILE = 0.9999
#: So that an empty field stays empty, black and white lie at least so many times further apart
#: than the narrowest range that holds this share of the pixels. For noise, that is 57 deviations.
_LEAST_SPAN_IN_NARROWEST_RANGES = 150
_NARROWEST_SHARE = 0.15
_LEAST_SPAN_OF_INTEGERS = 255


@dataclass(frozen=True)
class StretchStep(GlobalStep):
    """Finds black and white from a histogram, and then calls ``convert(tile, (black, white))``."""

    convert: Callable[[Raster, tuple[float, float]], np.ndarray]
    is_float: bool

    def statistics(self, pixels: np.ndarray, tile: Raster) -> np.ndarray:
        """Count the values by the leading bits of their float32."""
        counts = np.zeros(_BINS, np.int64)
        for rows in bands(pixels.shape):
            band = pixels[rows] if tile.gaps is None else pixels[rows][~tile.gaps[rows]]
            with np.errstate(over="ignore"):
                bits = band.astype(np.float32).view(np.uint32)
            counts += np.bincount((bits >> _DROPPED_BITS).ravel(), minlength=_BINS)
        return counts

    def resolve(self, total: np.ndarray) -> list[Step]:
        return [partial(_converted, self.convert, self.scale(total))]

    def scale(self, counts: np.ndarray) -> tuple[float, float]:
        """Return black and white for an image with this histogram."""
        bins = np.flatnonzero(counts)
        values = (bins.astype(np.uint32) << _DROPPED_BITS).view(np.float32)
        finite = np.flatnonzero(np.isfinite(values))
        if not len(finite):
            return 0, 1
        ascending = finite[np.argsort(values[finite], kind="stable")]
        ranks = np.cumsum(counts[bins[ascending]])

        def quantile(shares: np.ndarray | float) -> np.ndarray:
            return values[ascending[np.searchsorted(ranks, shares * ranks[-1])]].astype(float)

        starts = np.arange(0, 0.99 - _NARROWEST_SHARE, 0.05)
        narrowest = (quantile(starts + _NARROWEST_SHARE) - quantile(starts)).min()
        black = float(quantile(_BLACK_QUANTILE))
        span = max(
            float(quantile(_WHITE_QUANTILE)) - black,
            _LEAST_SPAN_IN_NARROWEST_RANGES * float(narrowest),
            0 if self.is_float else _LEAST_SPAN_OF_INTEGERS,
        )
        return black, black + (span or abs(black) or 1)


def _converted(
    convert: Callable[[Raster, tuple[float, float]], np.ndarray],
    scale: tuple[float, float],
    _: np.ndarray,
    tile: Raster,
) -> np.ndarray:
    """Call `convert` on the tile's values, without any alpha."""
    return convert(replace(tile, alpha=None), scale)
