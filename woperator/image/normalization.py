"""Preprocessing for an operator of grey, colour or channels: values as fractions of white."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.plain import counted
from .channels import select_channels_by_name
from .levels import usual_range
from .preprocessing import Extremes, GlobalStep, Preprocessor, Step
from .raster import Channels, Raster, bands, first_channel
from .stretching import StretchStep

#: The values that stand for black and for white.
ValueScale = tuple[float, float]

_WHITE_OF_KIND = {"bool": 1, "uint8": 255, "uint16": 65535}
_KINDS = {"b1": "bool", "u1": "uint8", "u2": "uint16"}  # far quicker than asking for the name
_LARGEST_FRACTION = 1.25  # a float above it is not a fraction that has overshot a little
_LARGEST = 1e6  # times white; beyond it, the squares of differences could overflow
_SAMPLED_PIXELS = 1 << 14


@dataclass(frozen=True)
class Normalization:
    """How the examples' values were read, and what they were like."""

    channels: int  # 1 for grey, into which colour is turned
    kind: str  # of the examples' values: "uint8", "uint16", "integer" or "float"
    black: float  # the values that are 0 and 1 in an image of that kind
    white: float
    low: float  # as fractions of white, the range that nearly all of the examples' values lay in
    high: float
    background: tuple[float, ...]  # for each channel; it stands in for NaN
    coloured: bool = False  # whether the channels are colours, so that grey can stand in for them
    names: tuple[str, ...] = ()  # of the channels, if the examples gave any
    floor: float | None = None  # as a fraction of white; lower values are raised to it
    headroom: float = 3.0  # values are cut off so many times the examples' largest beyond theirs
    stretches: bool = False  # whether an image of another kind is scaled by its own histogram

    def select_channels(self, tile: Raster, name: str) -> Raster:
        """Return the tile with the channels that the model reads, in its order."""
        return with_channels(self, tile, name)

    def preprocessor(self, tile: Raster) -> Preprocessor:
        """Return the steps to float32 of (channels, *grid), for an image stored as `tile` is."""
        return Preprocessor(scaling_steps(self, tile, partial(_network_input, self)))


def with_channels(normalization: Normalization, raster: Raster, name: str) -> Raster:
    """Return the image with the model's channels, or raise an error if it lacks them."""
    raster = select_channels_by_name(raster, normalization.names, name)
    needed = normalization.channels
    if needed == 1:
        return first_channel(raster, name)
    is_grey_for_colour = normalization.coloured and raster.channels == 1
    if raster.channels == needed or is_grey_for_colour:
        return raster
    message = f"{name} has {counted(raster.channels, 'channel')}, but the model needs {needed}"
    if raster.alpha is not None and raster.channels + 1 == needed:
        message += "; its last was taken for alpha"
    raise InputError(message)


def kind_of(values: np.ndarray) -> str:
    """Name the type of an array's values: bool, uint8, uint16, any other integer, or float."""
    dtype = values.dtype
    return _KINDS.get(f"{dtype.kind}{dtype.itemsize}", "float" if dtype.kind == "f" else "integer")


def scale_of_examples(kind: str, extremes: np.ndarray) -> ValueScale:
    """Choose black and white for examples of one kind, whose values lie between two extremes."""
    if kind in _WHITE_OF_KIND:
        return 0.0, float(_WHITE_OF_KIND[kind])
    black, white = usual_range(Extremes.of(extremes), is_float=kind == "float")
    return float(black), float(white if white > black else black + 1)


def scale_of(normalization: Normalization, raster: Raster) -> ValueScale:
    """Return black and white for a whole image."""
    step = _scaling_step(normalization, raster, partial(_network_input, normalization))
    return step.scale(step.statistics(raster.values, raster))


def scaling_steps(
    normalization: Normalization,
    tile: Raster,
    convert: Callable[[Raster, ValueScale], np.ndarray],
) -> tuple[Step, ...]:
    """Return the steps that find an image's scale, and then call ``convert(tile, scale)``.

    Usually the type of its values tells, and no step needs the whole image.
    """
    step = _scaling_step(normalization, tile, convert)
    if isinstance(step, StretchStep) or step.depends_on_values or tile.alpha is not None:
        return (step,)
    return tuple(step.resolve(_ScaleSummary()))


def _scaling_step(
    normalization: Normalization,
    tile: Raster,
    convert: Callable[[Raster, ValueScale], np.ndarray],
) -> Any:
    """Return the `StretchStep` or the `_ScaleStep` that finds black and white for such a tile."""
    kind = kind_of(tile.values)
    has_other_shades = kind not in (normalization.kind, "bool") and tile.palette is None
    if normalization.stretches and has_other_shades:
        return StretchStep(convert, is_float=kind == "float")
    return _ScaleStep(normalization, kind, convert)


@dataclass(frozen=True)
class _ScaleSummary:
    """The range of some pixels' alpha, and how many of their values could not be fractions."""

    alpha: Extremes = Extremes()  # noqa: RUF009 (it is frozen)
    large: int = 0
    nonzero: int = 0

    def __add__(self, other: "_ScaleSummary") -> "_ScaleSummary":
        return _ScaleSummary(
            self.alpha + other.alpha, self.large + other.large, self.nonzero + other.nonzero
        )


@dataclass(frozen=True)
class _ScaleStep(GlobalStep):
    """Decides which values are black and white, and whether an alpha channel is in use.

    Some programs leave that channel at zero throughout, and most at full.
    """

    normalization: Normalization
    kind: str  # of the image's values
    convert: Callable[..., np.ndarray]

    @property
    def depends_on_values(self) -> bool:
        """Floats given to a model of whole numbers are fractions, unless most are too large."""
        return self.kind == "float" and self.normalization.kind != "float"

    def statistics(self, pixels: np.ndarray, tile: Raster) -> _ScaleSummary:
        large = nonzero = 0
        for rows in bands(pixels.shape) if self.depends_on_values else ():
            sizes = np.abs(pixels[rows])
            large += int(np.count_nonzero(sizes > _LARGEST_FRACTION))
            nonzero += int(np.count_nonzero(sizes > 0))
        return _ScaleSummary(Extremes.of(tile.alpha), large, nonzero)

    def resolve(self, total: _ScaleSummary) -> list[Step]:
        return [partial(_converted, self.convert, self.scale(total), total.alpha.differ)]

    def scale(self, total: _ScaleSummary) -> ValueScale:
        """Return black and white for an image with these statistics."""
        of_examples = self.normalization.black, self.normalization.white
        if self.kind == self.normalization.kind:
            return of_examples
        if self.kind in _WHITE_OF_KIND:
            return 0, _WHITE_OF_KIND[self.kind]
        if self.kind == "float" and 2 * total.large <= total.nonzero:
            return 0, 1
        return (0, 255) if of_examples == (0, 1) else of_examples


def _converted(
    convert: Callable[[Raster, ValueScale], np.ndarray],
    scale: ValueScale,
    uses_alpha: bool,
    _: np.ndarray,
    tile: Raster,
) -> np.ndarray:
    """Call `convert` on the tile, without its alpha channel unless that is in use."""
    if tile.alpha is not None and not uses_alpha:
        tile = replace(tile, alpha=None)
    return convert(tile, scale)


def fractions_of(normalization: Normalization, raster: Raster, scale: ValueScale) -> np.ndarray:
    """Return the values as fractions of white, in float32 of shape (channels, rows, columns).

    What is transparent lies on white. Colour becomes grey or grey colour, as the model needs, and
    what is missing becomes the examples' background.
    """
    raster = raster.without_palette()
    values = np.atleast_3d(raster.values).transpose(2, 0, 1)
    black, white = scale
    if kind_of(values) in _WHITE_OF_KIND and black == 0 and 1 <= white <= _LARGEST:
        fractions = np.divide(values, np.float32(white), dtype=np.float32, order="C")
    else:
        exact = (values.astype(float) - black) / (white - black)
        fractions = exact.clip(-_LARGEST, _LARGEST).astype(np.float32, order="C")
    if raster.alpha is not None:
        opaque = np.float32(_WHITE_OF_KIND.get(raster.alpha.dtype.name, white))
        opacity = (raster.alpha.astype(np.float32) / opaque).clip(0, 1)
        fractions = fractions * opacity + (1 - opacity)
    if len(fractions) > normalization.channels and not isinstance(raster, Channels):
        red, green, blue = fractions  # ITU-R 601, in a form that leaves grey exactly as it is
        grey = green + np.float32(0.299) * (red - green) + np.float32(0.114) * (blue - green)
        fractions = grey[None]
    elif len(fractions) < normalization.channels:
        fractions = fractions.repeat(normalization.channels, axis=0)
    if raster.gaps is not None:
        fractions[:, raster.gaps] = np.nan
    if values.dtype.kind == "f" or raster.gaps is not None:
        missing = np.isnan(fractions).any(axis=0)
        if missing.any():
            fractions[:, missing] = np.array(normalization.background)[:, None]
    return fractions


def _network_input(normalization: Normalization, tile: Raster, scale: ValueScale) -> np.ndarray:
    """Return fractions of white, of shape (channels, *grid), cut off far beyond the examples'.

    A hot pixel, or the padding of a CT, would otherwise outweigh its neighbours in every blur.
    """
    fractions = fractions_of(normalization, tile, scale)
    margin = normalization.headroom * max(abs(normalization.low), abs(normalization.high))
    floor = normalization.floor
    low = np.float32(normalization.low - margin if floor is None else floor)
    high = np.float32(normalization.high + margin)
    can_exceed = high < 1 or kind_of(tile.values) not in _WHITE_OF_KIND
    if margin > 0 and can_exceed:
        np.clip(fractions, low, high, out=fractions)
    return fractions.reshape(-1, *tile.grid)


def without_unused_alpha(raster: Raster) -> Raster:
    """Drop a whole image's alpha channel if that is the same throughout."""
    if raster.alpha is None or Extremes.of(raster.alpha).differ:
        return raster
    return replace(raster, alpha=None)


def sampled(raster: Raster) -> Raster:
    """Return about 16,000 evenly spread pixels, which are enough to judge an image by."""
    lattice = tuple(slice(None, None, step) for step in _sampling_steps(raster.grid))
    return raster.part(lattice).without_palette()


def _sampling_steps(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the distance between sampled pixels along each axis. Odd ones avoid periodic marks."""

    def odd(step: int) -> int:
        return max(step, 1) | 1

    if len(shape) == 3:
        deep, down = odd(shape[0] // 24), odd(shape[1] // 24)
        return deep, down, odd(math.prod(shape) // (deep * down * _SAMPLED_PIXELS))
    height, width = shape
    down = odd(height // 128)
    return down, odd(height // down * width // _SAMPLED_PIXELS)
