"""Checking that a raster can be written, and encoding it in memory with Pillow."""

import io
from typing import Any

import numpy as np
from PIL import Image, TiffImagePlugin

from ...image.raster import Channels, Raster

_MAX_UINT16 = 65535
_MAX_PALETTE_COLOURS = 256  # no format has more
#: The types that are written, by the number of axes: two for grey, and three with channels.
_WRITABLE_DTYPES = {2: (np.bool_, np.uint8, np.uint16), 3: (np.uint8,)}
#: The further types that a wide format holds, with any number of axes.
_WIDE_DTYPES = (np.uint16, np.int16, np.float32)
_UNLIMITED_STRIP_BYTES = 2**31 - 1


class UnwritableError(Exception):
    """The pages do not fit the format. The message says why, and what to do."""


def has_non_rgb_channels(raster: Raster) -> bool:
    """Return whether a raster has channels that are not red, green and blue."""
    if raster.values.ndim != 3:
        return False
    return isinstance(raster, Channels) or raster.values.shape[2] != 3


def to_writable(raster: Raster, *, wide: bool = False) -> Raster:
    """Convert a raster to a type that image files hold, or raise UnwritableError.

    Numbered objects in int32 become uint16, unless the format is `wide`, that is, holds 32 bits.
    Indices into a palette become uint8, or the RGB colours themselves if they do not fit.
    Only a wide format holds floats, signed values, or colour of 16 bits.
    Anything else is returned as it is.
    """
    values = raster.values
    if _is_label_image(values):
        if wide:
            return raster
        if values.max() > _MAX_UINT16:
            raise UnwritableError(f"only TIFF holds {values.max():,} objects; use .tif")
        return Raster(values.astype(np.uint16))
    if raster.palette is not None and values.dtype != np.uint8:
        if values.max() > _MAX_PALETTE_COLOURS - 1:
            return Raster(raster.palette[values, :3])
        return Raster(values.astype(np.uint8), palette=raster.palette[:_MAX_PALETTE_COLOURS])
    dtypes: tuple[type, ...] = _WRITABLE_DTYPES.get(values.ndim, ())
    if dtypes and values.dtype not in dtypes and values.dtype in _WIDE_DTYPES:
        if not wide:
            kind = "colour" if values.ndim == 3 else "grey"
            raise UnwritableError(f"it cannot hold {values.dtype} {kind}; use .tif")
        dtypes = _WIDE_DTYPES
    if values.size == 0 or values.dtype not in dtypes or raster.alpha is not None:
        raise UnwritableError(
            "an image must be opaque, and bool, uint8, uint16, int16 or float32; "
            f"got {values.dtype} of shape {values.shape}"
        )
    return raster


def _is_label_image(values: np.ndarray) -> bool:
    """Return whether an array is (rows, columns) of int32 objects' numbers, none negative."""
    return values.dtype == np.int32 and values.ndim == 2 and values.size > 0 and values.min() >= 0


def to_pillow(raster: Raster, *, white_is_zero: bool = False) -> Image.Image:
    """Return a binary, grey, RGB or indexed raster as a Pillow image.

    With `white_is_zero`, a binary raster is inverted, so that its white is encoded as 0.
    """
    values = raster.values
    if has_non_rgb_channels(raster):
        raise UnwritableError(f"only TIFF holds {values.shape[2]} channels; use .tif")
    if values.dtype == bool:
        rows, columns = raster.shape
        packed_rows = np.ascontiguousarray(np.packbits(values, axis=1))
        raw_mode = "1;I" if white_is_zero else "1"
        return Image.frombytes("1", (columns, rows), packed_rows.data, "raw", raw_mode)
    image = Image.fromarray(values)
    if raster.palette is not None:
        image.putpalette(raster.palette[:_MAX_PALETTE_COLOURS, :3].tobytes())
    return image


def encode_with_pillow(image: Image.Image, kind: str, **options: Any) -> bytes:
    """Return the bytes of a whole file of the format `kind`, such as "PNG", saved by Pillow."""
    # In memory: given a real file, Pillow can miss a short write and libtiff prints its errors.
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def encode_group4(raster: Raster) -> bytes:
    """Compress a binary raster to bare CCITT G4 data, with 0 for white, as fax software expects.

    Pillow only writes G4 within a TIFF, so this makes a TIFF of one strip and cuts that out.
    """
    image = to_pillow(raster, white_is_zero=True)
    tiff = encode_with_pillow(
        image, "TIFF", compression="group4", strip_size=_UNLIMITED_STRIP_BYTES
    )
    tags = TiffImagePlugin.TiffImageFile(io.BytesIO(tiff)).tag_v2
    (start,) = tags[TiffImagePlugin.STRIPOFFSETS]
    (length,) = tags[TiffImagePlugin.STRIPBYTECOUNTS]
    return tiff[start : start + length]
