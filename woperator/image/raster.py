"""An image with the values that it was stored with."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..support.errors import InputError, warn
from .orientation import Orientation
from .voxels import Voxel, option_for_volumes

MAX_CHANNELS = 64

_FEW_CHANNELS = 8  # an array with more may as well be a volume
_BAND_PIXELS = 1 << 20
_SMALL_PIXELS = 1 << 16  # of a picture that takes hardly longer than calling a model does

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Raster:
    """Upright, and with larger values brighter, but not rescaled, thresholded or laid on paper.

    What a pixel's value means depends on its type alone, never on the other pixels.

    A volume is held as one tall picture, with its slices one below the other. So whatever reads
    pixels on their own takes both, and only what looks at neighbours needs its `grid`.
    """

    values: np.ndarray  # (rows, columns), or (rows, columns, channels); three count as RGB
    alpha: np.ndarray | None = None  # (rows, columns), of the same type; not premultiplied
    palette: np.ndarray | None = None  # uint8 rows of RGBA, if `values` are indices into them
    names: tuple[str, ...] | None = None  # of a file's channels; "" for one that it leaves unnamed
    slices: int | None = None  # of a volume
    voxel: Voxel | None = None  # of a volume, or of the one that it is a slice of
    #: From how a volume is stored to how models see it.
    turn: Orientation = field(default_factory=Orientation)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def grid(self) -> tuple[int, ...]:
        """The rows and columns; of a volume, the slices and then those of each."""
        rows, columns = self.shape
        return self.shape if self.slices is None else (self.slices, rows // self.slices, columns)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """Along the axes of a volume, if it is known."""
        return None if self.slices is None or self.voxel is None else self.voxel.sides

    @property
    def layout(self) -> tuple[object, ...]:
        """Rasters in which this is equal can be stacked."""
        palette = None if self.palette is None else self.palette.tobytes()
        values = self.values
        return type(self), values.shape, values.dtype, self.alpha is None, palette, self.names

    @property
    def channels(self) -> int:
        return 3 if self.palette is not None else math.prod(self.values.shape[2:])

    @property
    def missing(self) -> np.ndarray | None:
        """Where a channel is NaN; None if nowhere."""
        if self.values.dtype.kind != "f" or not np.isnan(self.values.min()):
            return None
        return np.asarray(np.atleast_3d(np.isnan(self.values)).any(axis=2))

    def part(self, where: tuple[slice, ...]) -> "Raster":
        """With three sides, a box of a volume. With two, rows and columns as they are held."""
        values, alpha, slices = self.values, self.alpha, None
        if len(where) == 3:
            slices = len(range(self.grid[0])[where[0]])
            values = tall(self.on_grid(values)[where])
            alpha = None if alpha is None else tall(self.on_grid(alpha)[where])
        else:
            values, alpha = values[where], None if alpha is None else alpha[where]
        is_whole = values.shape == self.values.shape and slices == self.slices
        return self if is_whole else replace(self, values=values, alpha=alpha, slices=slices)

    def on_grid(self, array: np.ndarray) -> np.ndarray:
        """An array that is laid out as `values` are, with an axis for a volume's slices."""
        return array.reshape(*self.grid, *array.shape[2:])

    def split(self) -> list["Raster"]:
        """The slices of a volume."""
        rows = self.grid[1]
        return [self.part(np.s_[top : top + rows, :]) for top in range(0, self.shape[0], rows)]

    def turned(self) -> "Raster":
        """A volume as models see it."""
        turn, voxel = self.turn, self.voxel
        if turn == Orientation():
            return self
        values = np.ascontiguousarray(turn.of(self.on_grid(self.values)))
        alpha = None if self.alpha is None else tall(turn.of(self.on_grid(self.alpha)))
        voxel = voxel and voxel._replace(sides=turn.of_sides(voxel.sides))
        return replace(
            self,
            values=tall(values),
            alpha=alpha,
            slices=len(values),
            voxel=voxel,
            turn=Orientation(),
        )

    def with_values(self, values: np.ndarray, alpha: np.ndarray | None) -> "Raster":
        """Plain grey or colour on the same grid."""
        return Raster(values, alpha, slices=self.slices, voxel=self.voxel, turn=self.turn)

    def without_palette(self) -> "Raster":
        if self.palette is None:
            return self
        colours = self.palette[self.values]
        alpha = colours[..., 3] if self.palette[:, 3].min() < 255 else None
        return self.with_values(colours[..., :3], alpha)


class Channels(Raster):
    """A raster whose channels are not colours, even if there are three."""


def tall(volume: np.ndarray) -> np.ndarray:
    """With its slices one below the other."""
    return volume.reshape(len(volume) * volume.shape[1], *volume.shape[2:])


def stacked(slices: Sequence[Raster]) -> Raster:
    """The volume of pictures that have one `layout`."""
    values = np.concatenate([own.values for own in slices])
    alphas = [own.alpha for own in slices if own.alpha is not None]
    alpha = np.concatenate(alphas) if alphas else None
    return replace(slices[0], values=values, alpha=alpha, slices=len(slices))


def in_batches(
    items: Iterable[Item], raster_of: Callable[[Item], Raster | None]
) -> Iterator[list[Item]]:
    """In order, with small pictures that can be `stacked` together. Any other is on its own."""
    batch: list[Item] = []
    layout = None
    for item in items:
        raster = raster_of(item)
        pixels = math.prod(raster.shape) if raster and raster.slices is None else _BAND_PIXELS
        if batch and (raster is None or raster.layout != layout):
            yield batch
            batch = []
        batch.append(item)
        layout = raster and raster.layout
        del item, raster  # before the next is decoded
        if pixels > _SMALL_PIXELS or len(batch) * pixels >= _BAND_PIXELS:
            yield batch
            batch = []
    if batch:
        yield batch


def batch_name(first: str, count: int) -> str:
    return f"{first} (with the next {count - 1:,} slices)" if count > 2 else first


def first_channel(raster: Raster, name: str) -> Raster:
    """For what reads one picture: of channels that are not colours, the first."""
    if not isinstance(raster, Channels):
        return raster
    if raster.names is None and raster.slices is None and raster.channels > _FEW_CHANNELS:
        raise InputError(
            f"{name} must be one picture, of the shape (rows, columns) or (rows, columns, 3); "
            f"got {raster.values.shape}. A volume needs a model made with {option_for_volumes()}"
        )
    warn(f"{name} has {raster.channels} channels; only the first was read", topic="channels")
    return raster.with_values(raster.values[..., 0], raster.alpha)


def bands(shape: tuple[int, ...]) -> Iterator[slice]:
    """Runs of rows small enough that their temporary arrays cost next to nothing."""
    step = max(1, _BAND_PIXELS // max(1, math.prod(shape[1:])))
    return (slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step))


def index_counts(indices: np.ndarray) -> np.ndarray:
    """Count how often each possible value occurs in a uint8 or uint16 image."""
    counts = np.zeros(np.iinfo(indices.dtype).max + 1, np.int64)
    for rows in bands(indices.shape):
        counts += np.bincount(indices[rows].ravel(), minlength=len(counts))
    return counts


def used_indices(indices: np.ndarray) -> np.ndarray:
    """Return the distinct values of a uint8 or uint16 image, ascending."""
    return np.flatnonzero(index_counts(indices))
