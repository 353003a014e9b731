"""Ideal images that are grey or colour, whose values are to be learned as they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .examples import EncodedIdeal
from .levels import MAX_TINY_FLOAT, MIN_FILL_VALUE, usual_range
from .preprocessing import Extremes
from .raster import Channels, Raster

#: The types that a restored image may have. Wider ones become the last.
INTENSITY_DTYPES = ("uint8", "uint16", "int16", "float32")

_DTYPE_FOR = {"bool": "uint8", "int8": "int16"}
_TYPE_NAMES = {"uint8": "8 bits", "uint16": "16 bits", "int16": "signed 16 bits"}


class IntensitySummary(NamedTuple):
    """What one page or block of an ideal image is like."""

    name: str
    dtype: str  # one of `INTENSITY_DTYPES`
    is_colour: bool  # whether any pixel is other than grey
    extremes: Extremes  # of the values that count


@dataclass(frozen=True)
class Intensities:
    """The type and the scale of a set's ideal images, and so of a model's outputs.

    It is an `Encoder`, which gives the values as float32, with NaN where there is none. Colour has
    a last axis.
    """

    dtype: str = "uint8"  # one of `INTENSITY_DTYPES`
    channels: int = 1  # or 3, for colour
    black: float = 0.0  # the values that a network has as 0 and 1
    white: float = 255.0

    @staticmethod
    def of_set(summaries: Sequence[IntensitySummary]) -> "Intensities":
        """Choose the type and the scale for some ideal images. Refuse several types."""
        first = summaries[0]
        for summary in summaries:
            if summary.dtype != first.dtype:
                raise InputError(
                    f"the ideal images differ in type: {first.name} has {_in_words(first.dtype)}, "
                    f"but {summary.name} has {_in_words(summary.dtype)}"
                )
        channels = 3 if any(summary.is_colour for summary in summaries) else 1
        extremes = sum((summary.extremes for summary in summaries), Extremes())
        if not extremes.low <= extremes.high:
            raise InputError(f"{first.name} has no value, and nor has any other ideal image")
        black, white = _black_and_white(first.dtype, extremes)
        return Intensities(first.dtype, channels, float(black), float(white))

    @property
    def span(self) -> float:
        """The distance from black to white, which is the peak signal of the PSNR."""
        return self.white - self.black

    @property
    def phrase(self) -> str:
        """A few words, such as "grey of 16 bits"."""
        return f"{'grey' if self.channels == 1 else 'colour'} of {_in_words(self.dtype)}"

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Return an ideal image's values, and where it has any."""
        values, dtype = _values_of(raster, name)
        if dtype != self.dtype:
            raise InputError(
                f"{name} has {_in_words(dtype)}, but the model's output has {_in_words(self.dtype)}"
            )
        if self.channels == 1 and _has_colour(values):
            raise InputError(f"{name} is in colour, but the model's output is grey")
        is_known = raster.on_grid(~np.isnan(values[..., 0]))
        if self.channels == 1:
            values = values[..., 0]
        elif values.shape[2] == 1:
            values = values.repeat(self.channels, axis=2)
        return EncodedIdeal(raster.on_grid(values), None if is_known.all() else is_known)

    def fractions_of(self, values: np.ndarray) -> np.ndarray:
        """Turn encoded values into a network's: float32 of (channels, *grid), and 0 for none."""
        channels_first = values[None] if self.channels == 1 else np.moveaxis(values, -1, 0)
        return np.nan_to_num((channels_first - np.float32(self.black)) / np.float32(self.span))

    def values_of(self, fractions: np.ndarray) -> np.ndarray:
        """Turn a network's (channels, *grid) into float32 values, with any colours last."""
        values = fractions * np.float32(self.span) + np.float32(self.black)
        return values[0] if self.channels == 1 else np.moveaxis(values, 0, -1)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """Return float32 values as the nearest ones that the type holds."""
        if self.dtype == "float32":
            return values
        limits = np.iinfo(self.dtype)
        return np.rint(values).clip(limits.min, limits.max).astype(self.dtype)


def summarize_intensities(raster: Raster, name: str) -> IntensitySummary:
    """Find the type and the range of an ideal image's values."""
    values, dtype = _values_of(raster, name)
    return IntensitySummary(
        name, dtype, _has_colour(values), Extremes.of(values[~np.isnan(values)])
    )


def _values_of(raster: Raster, name: str) -> tuple[np.ndarray, str]:
    """Return an ideal image as float32 of (rows, columns, 1 or 3), and the type that holds it.

    Pixels that are transparent, missing or enormous are NaN in all channels.
    """
    raster = raster.without_palette()
    if raster.channels > 1 and (isinstance(raster, Channels) or raster.channels != 3):
        raise InputError(
            f"{name} has {raster.channels} channels, but an image to restore is grey or colour; "
            "give each channel as a pair of its own"
        )
    stored = np.atleast_3d(raster.values)
    dtype = _DTYPE_FOR.get(stored.dtype.name, stored.dtype.name)
    with np.errstate(over="ignore"):
        values = stored.astype(np.float32)
    if stored.dtype == bool:
        values *= 255
    is_unknown = ~(np.abs(values) < MIN_FILL_VALUE).all(axis=2)
    if raster.gaps is not None:
        is_unknown |= raster.gaps
    if raster.alpha is not None and Extremes.of(raster.alpha).differ:
        is_transparent = raster.alpha == 0
        if Extremes.of(raster.alpha[~is_transparent]).differ:
            raise InputError(
                f"{name} is partly transparent, or has a further channel that was taken for "
                "alpha; an image to restore is grey or colour"
            )
        is_unknown |= is_transparent
    values[is_unknown] = np.nan
    return values, dtype if dtype in INTENSITY_DTYPES else "float32"


def _has_colour(values: np.ndarray) -> bool:
    """Tell whether any pixel of (rows, columns, channels) has channels that differ."""
    return bool((np.abs(values[..., 1:] - values[..., :1]) > 0).any())


def _black_and_white(dtype: str, extremes: Extremes) -> tuple[float, float]:
    """Return the values that stand for black and white: the type's range, or else a usual one."""
    if dtype in ("uint8", "uint16"):
        return 0, np.iinfo(dtype).max
    is_tiny = max(-extremes.low, extremes.high) <= MAX_TINY_FLOAT
    if is_tiny and extremes.differ:
        return min(extremes.low, 0), max(extremes.high, 0)
    return usual_range(extremes, is_float=dtype == "float32")


def _in_words(dtype: str) -> str:
    return _TYPE_NAMES.get(dtype, "floats")
