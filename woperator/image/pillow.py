"""Converting Pillow images to rasters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..support.errors import InputError
from .raster import Raster, bands

_PALETTE_SIZE = 256
_PLAIN_MODES = ("L", "LA", "RGB", "RGBA", "F")  # read as they are, like the integer modes "I..."
_COLOUR_KEY_MODES = ("L", "RGB", "I;16")  # in which one value or colour may mean transparent


def from_pillow(image: Any, name: str) -> Raster:
    """Copy a Pillow image of any mode into a `Raster`, keeping its palette or transparency.

    `name` is for messages.
    """
    if 0 in image.size:
        raise InputError(f"{name} has no pixels")
    if image.mode == "1":
        # Pillow stores true as the byte 255, where NumPy expects 1.
        return Raster(_to_array(image, convert=lambda band: band.view(np.uint8) != 0))
    if image.mode == "P":
        palette = _rgba_palette(image)
        return Raster(_to_array(image), palette=palette)

    image = _in_plain_mode(image)
    array = _to_array(image)
    if image.mode == "LA":
        return Raster(array[..., 0], alpha=array[..., -1])
    if image.mode == "RGBA":
        return Raster(array[..., :3], alpha=array[..., -1])
    transparent_colour = image.info.get("transparency")
    if isinstance(transparent_colour, int | tuple) and image.mode in _COLOUR_KEY_MODES:
        is_opaque = np.atleast_3d(array != transparent_colour).any(axis=2)
        full_alpha = array.dtype.type(np.iinfo(array.dtype).max)
        return Raster(array, alpha=is_opaque * full_alpha)
    return Raster(array)


def _rgba_palette(image: Any) -> np.ndarray:
    """Return a palette image's colours as (256, 4) uint8 RGBA.

    Pillow converts one row that holds every index, and so applies any form of transparency.
    """
    every_index = image.crop((0, 0, _PALETTE_SIZE, 1))
    every_index.frombytes(bytes(range(_PALETTE_SIZE)))
    return np.asarray(every_index.convert("RGBA"))[0]


def _in_plain_mode(image: Any) -> Any:
    """Convert a Pillow image to grey or RGB, with any alpha not premultiplied, unless it is so."""
    if image.mode in _PLAIN_MODES or image.mode.startswith("I"):
        return image
    if image.mode == "La":
        return image.convert("LA")
    return image.convert("RGBA" if image.mode in ("PA", "RGBa") else "RGB")


def _to_array(image: Any, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
    """Copy a Pillow image into an array of native byte order, passing its rows through `convert`.

    It goes by bands of rows, since converting a whole image takes twice the memory of the result.
    """
    array = np.empty(0)
    for rows in bands((image.height, image.width)):
        cropped = image.crop((0, rows.start, image.width, rows.stop))
        band = convert(np.asarray(cropped))
        del cropped  # before the next band is copied
        if rows.start == 0:
            array = np.empty((image.height, *band.shape[1:]), band.dtype.newbyteorder("="))
        array[rows] = band
    return array
