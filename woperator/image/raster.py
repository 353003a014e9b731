"""An image with the values that it was stored with, and ways to cut and join such images."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..support.errors import InputError, option, warn
from .orientation import Orientation
from .voxels import Voxel, option_for_volumes

MAX_CHANNELS = 64
#: A band of so many values stays in the processor's cache from one operation to the next.
CACHED_VALUES = 1 << 16

_MAX_LIKELY_CHANNELS = 8  # an array with more may as well be a volume
_BAND_PIXELS = 1 << 20  # how many pixels are worked on at once
_SMALL_PIXELS = 1 << 16  # of a picture that takes hardly longer than calling a model does

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Raster:
    """A picture or a volume, with its stored values, its transparency and its palette.

    It is upright, and larger values are brighter; but it is not rescaled, thresholded or blended
    with a background. What a pixel's value means depends on its type alone, never on other pixels.

    A volume is held as one tall picture, with its slices one below the other. So code that treats
    each pixel alone takes both, and only code that looks at neighbours needs the true shape,
    `grid`.
    """

    values: np.ndarray  # (rows, columns), or (rows, columns, channels); three count as RGB
    alpha: np.ndarray | None = None  # (rows, columns), of the same type; not premultiplied
    palette: np.ndarray | None = None  # uint8 rows of RGBA, if `values` are indices into them
    names: tuple[str, ...] | None = None  # of a file's channels; "" for one that it leaves unnamed
    slices: int | None = None  # how many a volume has; None for a picture
    voxel: Voxel | None = None  # of a volume, or of the one that it is a slice of
    #: How to exchange and mirror a volume's axes, from how it is stored to how models see it.
    turn: Orientation = field(default_factory=Orientation)
    #: True where the file left pixels out, as scanners do with blank tiles; (rows, columns). There,
    #: `values` has the file's value for "no data".
    gaps: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of `values`. A volume's rows are those of all its slices."""
        return self.values.shape[0], self.values.shape[1]

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape in space: (rows, columns), or (slices, rows, columns) for a volume."""
        rows, columns = self.shape
        if self.slices is None:
            return rows, columns
        return self.slices, rows // self.slices, columns

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a voxel along each axis of a volume. None if unknown, or for a picture."""
        if self.slices is None or self.voxel is None:
            return None
        return self.voxel.sides

    @property
    def layout(self) -> tuple[object, ...]:
        """A key that is equal for rasters which can be stacked as the slices of one volume."""
        palette = None if self.palette is None else self.palette.tobytes()
        is_opaque = self.alpha is None
        return type(self), self.values.shape, self.values.dtype, is_opaque, palette, self.names

    @property
    def channels(self) -> int:
        """The number of channels, without alpha. A palette's colours count as three."""
        return 3 if self.palette is not None else math.prod(self.values.shape[2:])

    @property
    def missing(self) -> np.ndarray | None:
        """Where there is a gap or any channel is NaN, as (rows, columns) bool; None if nowhere."""
        gaps = self.gaps if self.gaps is not None and self.gaps.any() else None
        if self.values.dtype.kind != "f" or not np.isnan(self.values.min()):
            return gaps
        has_nan = np.asarray(np.atleast_3d(np.isnan(self.values)).any(axis=2))
        return has_nan if gaps is None else has_nan | gaps

    def part(self, where: tuple[slice, ...]) -> "Raster":
        """Crop the values, their alpha and their gaps to `where`.

        Three ranges, of slices, rows and columns, crop a volume to a smaller volume. Two, of rows
        and columns, crop `values` as they are held, and always give a picture.
        """
        if len(where) == 3:
            slices = len(range(self.grid[0])[where[0]])
            cropped = self.rearranged(lambda array: tall(self.on_grid(array)[where]))
        else:
            slices = None
            cropped = self.rearranged(lambda array: array[where])
        is_whole = cropped.values.shape == self.values.shape and slices == self.slices
        return self if is_whole else replace(cropped, slices=slices)

    def rearranged(self, rearrange: Callable[[np.ndarray], np.ndarray]) -> "Raster":
        """Crop or turn the values, their alpha and their gaps alike, by a function of each."""
        alpha = None if self.alpha is None else rearrange(self.alpha)
        gaps = None if self.gaps is None else rearrange(self.gaps)
        return replace(self, values=rearrange(self.values), alpha=alpha, gaps=gaps)

    def on_grid(self, array: np.ndarray) -> np.ndarray:
        """Reshape an array with the rows and columns of `values`, to part a volume's slices.

        The result is (slices, rows, columns, ...). For a picture, the shape stays as it is.
        """
        return array.reshape(*self.grid, *array.shape[2:])

    def split(self) -> list["Raster"]:
        """Return each slice of a volume as a picture."""
        slice_height = self.grid[1]
        tops = range(0, self.shape[0], slice_height)
        return [self.part(np.s_[top : top + slice_height, :]) for top in tops]

    def turned(self) -> "Raster":
        """Exchange and mirror a volume's axes by `turn`, so that it lies as models see it."""
        turn = self.turn
        if turn == Orientation():
            return self
        turned = self.rearranged(
            lambda array: tall(np.ascontiguousarray(turn.of(self.on_grid(array))))
        )
        voxel = self.voxel
        if voxel is not None:
            voxel = voxel._replace(sides=turn.of_sides(voxel.sides))
        slices = len(turn.of(self.on_grid(self.values)))
        return replace(turned, slices=slices, voxel=voxel, turn=Orientation())

    def with_values(self, values: np.ndarray, alpha: np.ndarray | None) -> "Raster":
        """Return a grey or RGB raster of the same geometry, with no palette or channel names."""
        return Raster(
            values, alpha, slices=self.slices, voxel=self.voxel, turn=self.turn, gaps=self.gaps
        )

    def without_palette(self) -> "Raster":
        """Replace palette indices by their RGB colours, with alpha if the palette has any."""
        if self.palette is None:
            return self
        rgba = self.palette[self.values]
        has_transparency = self.palette[:, 3].min() < 255
        alpha = rgba[..., 3] if has_transparency else None
        return self.with_values(rgba[..., :3], alpha)


class Channels(Raster):
    """A raster whose channels are not colours, even if there are three."""


def tall(volume: np.ndarray) -> np.ndarray:
    """Reshape (slices, rows, ...) to (slices × rows, ...), with the slices one below the other."""
    return volume.reshape(len(volume) * volume.shape[1], *volume.shape[2:])


def stacked(slices: Sequence[Raster]) -> Raster:
    """Join pictures of one size and type (an equal `Raster.layout`) as the slices of a volume."""
    values = np.concatenate([picture.values for picture in slices])
    alphas = [picture.alpha for picture in slices if picture.alpha is not None]
    alpha = np.concatenate(alphas) if alphas else None
    gaps = None
    if any(picture.gaps is not None for picture in slices):
        no_gaps = np.zeros(slices[0].shape, bool)
        gaps = np.concatenate([no_gaps if one.gaps is None else one.gaps for one in slices])
    return replace(slices[0], values=values, alpha=alpha, gaps=gaps, slices=len(slices))


def in_batches(
    items: Iterable[Item], raster_of: Callable[[Item], Raster | None]
) -> Iterator[list[Item]]:
    """Group consecutive items whose pictures are small, and alike enough to be stacked.

    `raster_of` returns an item's picture, or None if it must not be grouped. Such an item, a volume
    and a large picture each make a batch alone. A batch ends at about a million pixels.
    """
    batch: list[Item] = []
    batch_layout = None
    for item in items:
        raster = raster_of(item)
        layout = None if raster is None else raster.layout
        if batch and layout != batch_layout:
            yield batch
            batch = []
        batch.append(item)
        batch_layout = layout
        if raster is None or raster.slices is not None:
            is_full = True
        else:
            pixels = math.prod(raster.shape)
            is_full = pixels > _SMALL_PIXELS or len(batch) * pixels >= _BAND_PIXELS
        del item, raster  # before the next is decoded
        if is_full:
            yield batch
            batch = []
    if batch:
        yield batch


def batch_name(first: str, count: int) -> str:
    """Name a batch of `count` slices for messages, after the name of its `first`."""
    return f"{first} (with the next {count - 1:,} slices)" if count > 2 else first


def first_channel(raster: Raster, name: str, *, can_choose: bool = False) -> Raster:
    """Keep only the first of channels that are not colours, and warn. Grey and RGB are unchanged.

    Raise `InputError` for an array with so many unnamed channels that it is likelier a volume.
    With `can_choose`, the warning names the option that chooses another channel.
    """
    if not isinstance(raster, Channels):
        return raster
    if raster.names is None and raster.slices is None and raster.channels > _MAX_LIKELY_CHANNELS:
        raise InputError(
            f"{name} must be one picture, of the shape (rows, columns) or (rows, columns, 3); "
            f"got {raster.values.shape}. A volume needs a model made with {option_for_volumes()}"
        )
    advice = f". Choose one with {option('channels')}" if can_choose else ""
    warn(
        f"{name} has {raster.channels} channels; only the first was read{advice}", topic="channels"
    )
    return raster.with_values(raster.values[..., 0], raster.alpha)


def bands(shape: tuple[int, ...], max_values: int | None = None) -> Iterator[slice]:
    """Cut the rows of an array of this shape into runs, so that temporary arrays stay small.

    Each run holds up to `max_values` values, by default about a million, but at least one row.
    """
    row_count = shape[0]
    row_size = max(1, math.prod(shape[1:]))
    band_height = max(1, (max_values or _BAND_PIXELS) // row_size)
    tops = range(0, row_count, band_height)
    return (slice(top, min(top + band_height, row_count)) for top in tops)


def index_counts(indices: np.ndarray) -> np.ndarray:
    """Count how often each possible value occurs in a uint8 or uint16 image."""
    counts = np.zeros(np.iinfo(indices.dtype).max + 1, np.int64)
    for rows in bands(indices.shape):
        counts += np.bincount(indices[rows].ravel(), minlength=len(counts))
    return counts


def used_indices(indices: np.ndarray) -> np.ndarray:
    """Return the distinct values of a uint8 or uint16 image, ascending."""
    return np.flatnonzero(index_counts(indices))
