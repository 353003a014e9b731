"""Pillow images as rasters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..support.errors import InputError
from .raster import Raster, bands


def from_pillow(image: Any, name: str) -> Raster:
    if 0 in image.size:
        raise InputError(f"{name} has no pixels")
    if image.mode == "1":
        return Raster(_to_array(image, lambda band: band.view(np.uint8) != 0))  # true is 255 there
    if image.mode == "P":
        swatch = image.crop((0, 0, 256, 1))
        swatch.frombytes(bytes(range(256)))
        return Raster(_to_array(image), palette=np.asarray(swatch.convert("RGBA"))[0])
    if image.mode == "La":
        image = image.convert("LA")
    elif image.mode not in ("L", "LA", "RGB", "RGBA", "F") and not image.mode.startswith("I"):
        image = image.convert("RGBA" if image.mode in ("PA", "RGBa") else "RGB")
    array = _to_array(image)
    if image.mode in ("LA", "RGBA"):
        return Raster(array[..., 0] if image.mode == "LA" else array[..., :3], array[..., -1])
    clear = image.info.get("transparency")
    if isinstance(clear, int | tuple) and image.mode in ("L", "RGB", "I;16"):
        opaque = np.atleast_3d(array != clear).any(axis=2)
        return Raster(array, opaque * array.dtype.type(np.iinfo(array.dtype).max))
    return Raster(array)


def _to_array(image: Any, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
    """Copy band by band: converting a whole Pillow image takes twice the memory of the result."""
    array = np.empty(0)
    for rows in bands((image.height, image.width)):
        band = convert(np.asarray(image.crop((0, rows.start, image.width, rows.stop))))
        if rows.start == 0:
            array = np.empty((image.height, *band.shape[1:]), band.dtype.newbyteorder("="))
        array[rows] = band
    return array
