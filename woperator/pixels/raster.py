"""An image with the values that it was stored with."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..support.errors import InputError, warn

MAX_CHANNELS = 64

_FEW_CHANNELS = 8  # an array with more may as well be a volume
_BAND_PIXELS = 1 << 20


@dataclass(frozen=True, eq=False)
class Raster:
    """Upright, and with larger values brighter, but not rescaled, thresholded or laid on paper.

    What a pixel's value means depends on its type alone, never on the other pixels.
    """

    values: np.ndarray  # (rows, columns), or (rows, columns, channels); three count as RGB
    alpha: np.ndarray | None = None  # (rows, columns), of the same type; not premultiplied
    palette: np.ndarray | None = None  # uint8 rows of RGBA, if `values` are indices into them
    names: tuple[str, ...] | None = None  # of a file's channels; "" for one that it leaves unnamed

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def channels(self) -> int:
        return 3 if self.palette is not None else int(np.prod(self.values.shape[2:]))

    @property
    def missing(self) -> np.ndarray | None:
        """Where a channel is NaN; None if nowhere."""
        if self.values.dtype.kind != "f" or not np.isnan(self.values.min()):
            return None
        return np.asarray(np.atleast_3d(np.isnan(self.values)).any(axis=2))

    def part(self, where: tuple[slice, ...]) -> "Raster":
        alpha = None if self.alpha is None else self.alpha[where]
        return replace(self, values=self.values[where], alpha=alpha)

    def without_palette(self) -> "Raster":
        if self.palette is None:
            return self
        colours = self.palette[self.values]
        return Raster(colours[..., :3], colours[..., 3] if self.palette[:, 3].min() < 255 else None)


class Channels(Raster):
    """A raster whose channels are not colours, even if there are three."""


def first_channel(raster: Raster, name: str) -> Raster:
    """For what reads one picture: of channels that are not colours, the first."""
    if not isinstance(raster, Channels):
        return raster
    if raster.names is None and raster.channels > _FEW_CHANNELS:
        raise InputError(
            f"{name} must be one picture, of the shape (rows, columns) or (rows, columns, 3); "
            f"got {raster.values.shape}"
        )
    warn(f"{name} has {raster.channels} channels; only the first was read", topic="channels")
    return Raster(raster.values[..., 0], raster.alpha)


def bands(shape: tuple[int, ...]) -> Iterator[slice]:
    """Runs of rows small enough that their temporary arrays cost next to nothing."""
    step = max(1, _BAND_PIXELS // max(1, shape[1]))
    return (slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step))


def used_indices(indices: np.ndarray) -> np.ndarray:
    """The distinct values of a uint8 or uint16 image, ascending."""
    size = np.iinfo(indices.dtype).max + 1
    counts = (np.bincount(indices[rows].ravel(), minlength=size) for rows in bands(indices.shape))
    return np.flatnonzero(sum(counts))
