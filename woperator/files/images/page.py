"""One page of an image file, and what every format's reader does to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...pixels.canonical import canonical
from ...pixels.raster import Raster
from ...support.errors import InputError, option

MAX_PIXELS = 2_000_000_000

Dpi = tuple[float, float]


class Channels(Raster):
    """A raster whose channels are not colours, even if there are three."""


@dataclass(frozen=True, eq=False)
class Page:
    image: Raster | np.ndarray
    dpi: Dpi | None = None  # horizontal, vertical
    name: str = "image"

    @property
    def raster(self) -> Raster:
        return self.image if isinstance(self.image, Raster) else Raster(self.image)

    @cached_property
    def pixels(self) -> np.ndarray:
        """The picture as a viewer shows it. A bare array is taken to be that already."""
        return canonical(self.image, self.name) if isinstance(self.image, Raster) else self.image


def page_name(name: object, number: int) -> str:
    return str(name) if number == 1 else f"{name} (page {number})"


def check_size(name: str, width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise InputError(
            f"{name} has {width:,} × {height:,} pixels, over the limit of {max_pixels:,}; "
            f"raise it with {option('max_pixels')}"
        )


def plausible_dpi(dpi: Any) -> Dpi | None:
    """A stored resolution, or None where it only stands for an unknown one."""
    try:
        x, y = map(float, dpi)
    except (TypeError, ValueError):
        return None
    if not (1 < x < 1e7 and 1 < y < 1e7):
        return None
    # PNG and BMP store whole dots a metre, which turns 300 into 299.9994.
    x, y = (float(round(v)) if abs(v - round(v)) < 0.02 else v for v in (x, y))
    return x, y


def upright(raster: Raster, orientation: Any) -> Raster:
    """Apply a TIFF or EXIF orientation."""
    alpha = None if raster.alpha is None else _turned(raster.alpha, orientation)
    return replace(raster, values=_turned(raster.values, orientation), alpha=alpha)


def _turned(pixels: np.ndarray, orientation: Any) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return np.ascontiguousarray(pixels)


def upright_dpi(dpi: Any, orientation: Any) -> Dpi | None:
    known = plausible_dpi(dpi)
    return (known[1], known[0]) if known and orientation in (5, 6, 7, 8) else known
