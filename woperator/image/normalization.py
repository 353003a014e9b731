"""Reading grey, colour or channel values as fractions of white, each pixel on its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..support.errors import InputError
from .canonical import range_of
from .channels import by_name
from .raster import Channels, Raster, first_channel

_F = np.float32
_WHITES = {"bool": 1, "uint8": 255, "uint16": 65535}
_KINDS = {"b1": "bool", "u1": "uint8", "u2": "uint16"}  # far quicker than asking for the name
_LARGEST = 1e6  # times white; beyond it, the squares of differences could overflow
_BEYOND = 3  # times the examples' largest value
_SAMPLED_PIXELS = 1 << 14


@dataclass(frozen=True)
class Normalization:
    """How the examples were read, and what they were like."""

    channels: int  # 1 for grey, into which colour is turned
    kind: str  # of the examples' values: "uint8", "uint16", "integer" or "float"
    black: float  # the values that are 0 and 1 in an image of that kind
    white: float
    low: float  # in these terms, the range that nearly all of the examples' values lay in
    high: float
    background: tuple[float, ...]  # for each channel; it stands in for NaN
    coloured: bool = False  # whether the channels are colours, so that grey can stand in for them
    names: tuple[str, ...] = ()  # of the channels, if the examples gave any


def kind_of(values: np.ndarray) -> str:
    dtype = values.dtype
    return _KINDS.get(f"{dtype.kind}{dtype.itemsize}", "float" if dtype.kind == "f" else "integer")


def sampled(raster: Raster) -> Raster:
    """Evenly spread pixels, enough to judge an image by."""
    where = tuple(slice(None, None, step) for step in sampling_steps(raster.grid))
    return raster.part(where).without_palette()


def sampling_steps(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) == 3:
        deep, down = (max(length // 24, 1) | 1 for length in shape[:2])
        return deep, down, max(math.prod(shape) // (deep * down * _SAMPLED_PIXELS), 1) | 1
    height, width = shape
    down = max(height // 128, 1) | 1
    return down, max(height // down * width // _SAMPLED_PIXELS, 1) | 1


def own_scale(kind: str, extremes: np.ndarray) -> tuple[float, float]:
    """Black and white for examples of one kind, whose values lie between these."""
    if kind in _WHITES:
        return 0.0, float(_WHITES[kind])
    black, white = range_of(extremes.astype(float if kind == "float" else np.int64))
    return float(black), float(white if white > black else black + 1)


def scale_of(shades: Normalization, raster: Raster) -> tuple[float, float]:
    """Black and white for an image, by its type.

    Only floats given to a model of integers need a look at the values: they are fractions, unless
    most are too large for that.
    """
    kind = kind_of(raster.values)
    if kind == shades.kind:
        return shades.black, shades.white
    if kind in _WHITES:
        return 0, _WHITES[kind]
    if kind == "float":
        sizes = np.abs(sampled(raster).values)
        if 2 * np.count_nonzero(sizes > 1.25) <= np.count_nonzero(sizes > 0):
            return 0, 1
    return (0, 255) if (shades.black, shades.white) == (0, 1) else (shades.black, shades.white)


def with_channels(shades: Normalization, raster: Raster, name: str) -> Raster:
    """An image that the model can read, or an error."""
    raster = by_name(raster, shades.names, name)
    if shades.channels == 1:
        return first_channel(raster, name)
    if raster.channels != shades.channels and not (shades.coloured and raster.channels == 1):
        hint = "; its last was taken for alpha" * (
            raster.channels + (raster.alpha is not None) == shades.channels
        )
        raise InputError(
            f"{name} has {raster.channels} channel{'s' * (raster.channels > 1)}, but the model "
            f"needs {shades.channels}{hint}"
        )
    return raster


def levels(shades: Normalization, raster: Raster, scale: tuple[float, float]) -> np.ndarray:
    """A float32 array of (channels, rows, columns). What is transparent lies on white."""
    raster = raster.without_palette()
    values, (black, white) = np.atleast_3d(raster.values).transpose(2, 0, 1), scale
    if kind_of(values) in _WHITES and black == 0 and 1 <= white <= _LARGEST:
        out = np.divide(values, _F(white), dtype=_F, order="C")
    else:
        fractions = (values.astype(float) - black) / (white - black)
        out = fractions.clip(-_LARGEST, _LARGEST).astype(_F, order="C")
    if raster.alpha is not None:
        cover = _cover(raster.alpha, white)
        out = out * cover + (1 - cover)
    if len(out) > shades.channels and not isinstance(raster, Channels):
        red, green, blue = out  # ITU-R 601, in a form that leaves grey exactly as it is
        out = (green + _F(0.299) * (red - green) + _F(0.114) * (blue - green))[None]
    elif len(out) < shades.channels:
        out = out.repeat(shades.channels, axis=0)
    if values.dtype.kind == "f" and (missing := np.isnan(out).any(axis=0)).any():
        out[:, missing] = np.array(shades.background)[:, None]
    return out


def bounded_levels(shades: Normalization, raster: Raster, scale: tuple[float, float]) -> np.ndarray:
    """`levels` as a cascade reads them: cut off far beyond the examples' range.

    A hot pixel would otherwise outweigh all its neighbours in every blur.
    """
    out, beyond = levels(shades, raster, scale), _BEYOND * max(abs(shades.low), abs(shades.high))
    low, high = _F(shades.low - beyond), _F(shades.high + beyond)
    if beyond > 0 and (high < 1 or kind_of(raster.values) not in _WHITES):
        np.clip(out, low, high, out=out)
    return out


def box_levels(
    shades: Normalization, raster: Raster, scale: tuple[float, float], box: tuple[slice, ...]
) -> np.ndarray:
    """The `bounded_levels` of a box, with the channels first and then an axis for each side."""
    part = raster.part(box)
    return bounded_levels(shades, part, scale).reshape(-1, *part.grid)


def without_unused_alpha(raster: Raster) -> Raster:
    """Some programs leave an alpha channel at zero throughout, and most at full."""
    if raster.alpha is None or raster.alpha.min() != raster.alpha.max():
        return raster
    return replace(raster, alpha=None)


def _cover(alpha: np.ndarray, white: float) -> np.ndarray:
    return (alpha.astype(_F) / _F(_WHITES.get(alpha.dtype.name, white))).clip(0, 1)
