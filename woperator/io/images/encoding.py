"""One page as the bytes of a whole file, by Pillow."""

import io
from typing import Any

import numpy as np
from PIL import Image, TiffImagePlugin

from ...image.raster import Channels, Raster


class UnwritableError(Exception):
    """The pages do not fit the format. The message says why, and what to do."""


def has_channels(raster: Raster) -> bool:
    """Whether it has several channels that are not colours."""
    shape = raster.values.shape
    return len(shape) == 3 and (isinstance(raster, Channels) or shape[2] != 3)


def writable(raster: Raster, *, wide: bool = False) -> Raster:
    """The raster, as one of the kinds that are written. A `wide` format holds 32 bits."""
    values = raster.values
    if values.dtype == np.int32 and values.ndim == 2 and values.size and values.min() >= 0:
        if not wide and values.max() > 65535:
            raise UnwritableError(f"only TIFF holds {values.max():,} objects; use .tif")
        return raster if wide else Raster(values.astype(np.uint16))
    if raster.palette is not None and values.dtype != np.uint8:
        if values.max() > 255:  # no format has so many colours in a palette
            return Raster(raster.palette[values, :3])
        return Raster(values.astype(np.uint8), palette=raster.palette[:256])
    kinds = {2: (np.bool_, np.uint8, np.uint16), 3: (np.uint8,)}.get(values.ndim, ())
    if values.size == 0 or values.dtype not in kinds or raster.alpha is not None:
        raise UnwritableError(
            "an image must be opaque, and bool, uint8 or uint16 grey, or uint8 with channels; "
            f"got {values.dtype} of shape {values.shape}"
        )
    return raster


def to_pillow(raster: Raster, *, white_is_zero: bool = False) -> Image.Image:
    values = raster.values
    if has_channels(raster):
        raise UnwritableError(f"only TIFF holds {values.shape[2]} channels; use .tif")
    if values.dtype == bool:
        packed = np.ascontiguousarray(np.packbits(values, axis=1))
        size = values.shape[1], values.shape[0]
        return Image.frombytes("1", size, packed.data, "raw", "1;I" if white_is_zero else "1")
    image = Image.fromarray(values)
    if raster.palette is not None:
        image.putpalette(raster.palette[:256, :3].tobytes())
    return image


def encoded(image: Image.Image, kind: str, **options: Any) -> bytes:
    # In memory: given a real file, Pillow can miss a short write and libtiff prints its errors.
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def group4(raster: Raster) -> bytes:
    """A binary picture in CCITT G4, with zero for white, as fax software takes it to be."""
    image = to_pillow(raster, white_is_zero=True)
    tiff = encoded(image, "TIFF", compression="group4", strip_size=2**31 - 1)
    tags = TiffImagePlugin.TiffImageFile(io.BytesIO(tiff)).tag_v2
    (start,), (length,) = tags[TiffImagePlugin.STRIPOFFSETS], tags[TiffImagePlugin.STRIPBYTECOUNTS]
    return tiff[start : start + length]
