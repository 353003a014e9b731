"""An image with the values that it was stored with."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

MAX_CHANNELS = 8

_BAND_PIXELS = 1 << 20


@dataclass(frozen=True, eq=False)
class Raster:
    """Upright, and with larger values brighter, but not rescaled, thresholded or laid on paper.

    What a pixel's value means depends on its type alone, never on the other pixels.
    """

    values: np.ndarray  # (rows, columns), or (rows, columns, channels); three count as RGB
    alpha: np.ndarray | None = None  # (rows, columns), of the same type; not premultiplied
    palette: np.ndarray | None = None  # uint8 rows of RGBA, if `values` are indices into them

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]


def bands(shape: tuple[int, ...]) -> Iterator[slice]:
    """Runs of rows small enough that their temporary arrays cost next to nothing."""
    step = max(1, _BAND_PIXELS // max(1, shape[1]))
    return (slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step))


def used_indices(indices: np.ndarray) -> np.ndarray:
    """The distinct values of a uint8 or uint16 image, ascending."""
    size = np.iinfo(indices.dtype).max + 1
    counts = (np.bincount(indices[rows].ravel(), minlength=size) for rows in bands(indices.shape))
    return np.flatnonzero(sum(counts))
