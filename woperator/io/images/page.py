"""One page of an image file, and what every format's reader does to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ...image.canonical import canonical
from ...image.raster import Channels, Raster
from ...image.scale import Resolution, Scale
from ...support.errors import InputError, option
from .geometry import Geometry

MAX_PIXELS = 2_000_000_000

_FINEST = 5e7  # dpi; BMP holds little more

Dpi = tuple[float, float]
#: Whether channels that are stored as planes are pages, since tifffile calls any short stack's
#: slices channels. "unnamed" means only those that have no names.
Apart = bool | Literal["unnamed"]


class UnsupportedError(Exception):
    """A file is valid, but uses what the message names, which is not read."""


@dataclass(frozen=True, eq=False)
class Stack:
    """How a run of a TIFF's pages is arranged, in the terms of the program that wrote it."""

    dialect: Literal["imagej", "ome", "tifffile"]
    axes: str  # those along which the pages lie, such as "TZ"; the last runs fastest
    shape: tuple[int, ...]
    scales: Mapping[str, Any] = field(default_factory=dict)  # units and steps, by their own names
    tags: tuple[float, float, int] | None = None  # of resolution, to which a "unit" may refer


class Sheet(NamedTuple):
    """A PDF page."""

    box: tuple[float, ...]  # left, bottom, right and top of what shows, before it is turned
    turns: int  # clockwise, by quarters
    unit: float  # points

    @property
    def size(self) -> tuple[float, float]:
        """The width and height in points, as it is shown."""
        left, bottom, right, top = (self.unit * end for end in self.box)
        return (top - bottom, right - left) if self.turns % 2 else (right - left, top - bottom)


@dataclass(frozen=True, eq=False)
class Page:
    """A picture, with what an output made from it inherits."""

    image: Raster | np.ndarray
    dpi: Dpi | None = None  # horizontal, vertical
    name: str = "image"
    stack: Stack | None = None  # one object for all the pages of a stack
    sheet: Sheet | None = None
    has_text: bool = False  # whether it had text that could be searched, as a PDF page can
    scale: Scale | None = None  # of a TIFF, in its own unit, and however it is spelled there
    lut: np.ndarray | None = None  # rows of RGBA, in which a viewer shows the measured values
    geometry: Geometry | None = None  # of the NIfTI or MRC file that it is a slice of
    is_slice: bool = False  # of an output that was made as a volume

    @property
    def raster(self) -> Raster:
        return self.image if isinstance(self.image, Raster) else Raster(self.image)

    @property
    def pixels(self) -> np.ndarray:
        """The picture as a viewer shows it, which of several channels is the first.

        A bare array is taken to be that already.
        """
        return canonical(self.image, self.name) if isinstance(self.image, Raster) else self.image


class Reader(Protocol):
    """An open file. On a damaged one it may raise any exception."""

    count: int

    def read(self, index: int, name: str, max_pixels: int) -> Page: ...


def page_name(name: object, number: int) -> str:
    return str(name) if number == 1 else f"{name} (page {number})"


def check_size(name: str, width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise InputError(
            f"{name} has {width:,} × {height:,} pixels, over the limit of {max_pixels:,}; "
            f"raise it with {option('max_pixels')}"
        )


def raster_of(values: np.ndarray, alpha: np.ndarray | None = None, *, rgb: bool = True) -> Raster:
    """Samples, with their channels last, as grey, as RGB, or as channels that are not colours."""
    if values.shape[2] == 1:
        return Raster(values[..., 0], alpha)
    if rgb and values.shape[2] == 3:
        return Raster(values, alpha)
    return Channels(values, alpha, names=("",) * values.shape[2])


def stretched(values: np.ndarray, top: int) -> np.ndarray:
    """Unsigned values from 0 to `top`, over the whole range of uint8 or else of uint16."""
    dtype, white = (np.uint8, 255) if top <= 255 else (np.uint16, 65535)
    if top == white:
        return values.astype(dtype, copy=False)
    table = np.rint(np.arange(top + 1) / top * white).astype(dtype)
    result = np.empty(values.shape, dtype)
    step = max(1, (1 << 16) // values[0].size)  # `take` widens its indices: keep them in the cache
    for row in range(0, len(values), step):
        table.take(values[row : row + step], mode="clip", out=result[row : row + step])
    return result


def unpremultiplied(values: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Undo the multiplication of (rows, columns, channels) by their alpha."""
    cover = np.where(alpha > 0, alpha, 1)[..., None]
    if values.dtype.kind == "f":
        return values / cover
    white = np.iinfo(values.dtype).max
    wide = np.uint32 if white <= 65535 else np.float64
    return (values.astype(wide) * white // cover).clip(max=white).astype(values.dtype)


def plausible_dpi(dpi: Any) -> Dpi | None:
    """A stored resolution, or None where it only stands for an unknown one."""
    try:
        x, y = map(float, dpi)
    except (TypeError, ValueError):
        return None
    return (_whole(x), _whole(y)) if 1 < x < _FINEST and 1 < y < _FINEST else None


def whole_dpi(scale: Scale | None) -> Dpi | None:
    if scale is None or (exact := scale.dpi) is None or min(exact) <= 1:
        return None
    dpi = Resolution(map(_whole, exact))
    dpi.unit = exact.unit
    return dpi


def _whole(dpi: float) -> float:
    """PNG and BMP store whole dots a metre, which turns 300 into 299.9994."""
    return float(round(dpi)) if abs(dpi - round(dpi)) < 0.02 else dpi


def tagged_dpi(x: Any, y: Any, unit: Any) -> Dpi | None:
    """The resolution that TIFF's or EXIF's three tags state. Without a unit, it is the inch."""
    try:
        per_inch = {None: 1, 2: 1, 3: 2.54}[unit]
        return plausible_dpi((float(x) * per_inch, float(y) * per_inch))
    except (KeyError, TypeError, ValueError):
        return None


def upright(raster: Raster, orientation: Any) -> Raster:
    """Apply a TIFF or EXIF orientation."""
    alpha = None if raster.alpha is None else _turned(raster.alpha, orientation)
    return replace(raster, values=_turned(raster.values, orientation), alpha=alpha)


def upright_pair(pair: Dpi | None, orientation: Any) -> Dpi | None:
    """A horizontal and a vertical measure, once the picture is upright."""
    return (pair[1], pair[0]) if pair and orientation in (5, 6, 7, 8) else pair


def _turned(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.ascontiguousarray(pixels)
