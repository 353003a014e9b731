"""Writing image files: lossless, atomic, and 1-bit where the picture is."""

import io
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from ...support.errors import InputError
from ..atomic import atomic_write, check_output
from ..paths import JPEG_SUFFIXES, PathLike, as_path
from .page import Page

_FORMATS = {
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".pbm": "PPM",
    ".pgm": "PPM",
    ".ppm": "PPM",
    ".pnm": "PPM",
    ".bmp": "BMP",
    ".gif": "GIF",
    ".webp": "WEBP",
}
_MODES = ("1", "L", "RGB")  # each holds all that those before it hold
_ONLY_MODE = {".pbm": "1", ".pgm": "L", ".gif": "L", ".ppm": "RGB", ".webp": "RGB"}
_LONGEST_SIDE = {".gif": 65535, ".webp": 16383}


def check_image_output(path: PathLike) -> None:
    """Refuse, before any work is done, a name under which no image can be written."""
    path = as_path(path)
    if path.suffix.lower() in JPEG_SUFFIXES:
        raise InputError(
            f"cannot write {path}: JPEG is lossy and would smear a black-and-white picture "
            "with grey; use .png or .tif"
        )
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot write {path}: the name must end in one of {', '.join(_FORMATS)}")
    check_output(path)


def write_pages(path: PathLike, pages: Iterable[Page]) -> None:
    """Write bool, uint8 grey or uint8 RGB pages, taking them from `pages` one at a time."""
    path = as_path(path)
    check_image_output(path)
    count = 0
    with atomic_write(path) as file:
        for page in pages:
            if _FORMATS[path.suffix.lower()] == "TIFF":
                _append_tiff(file, _tiff_page(path, page))
            elif count == 0:
                file.write(_only_page(path, page))
            else:
                raise InputError(f"cannot write {path}: only TIFF holds several pages; use .tif")
            count += 1
            del page  # before the next one is made
        if count == 0:
            raise InputError(f"cannot write {path}: there are no pages")


def _only_page(path: Path, page: Page) -> bytes:
    suffix = path.suffix.lower()
    image = _to_pillow(path, page.raster.values)
    if max(image.size) > _LONGEST_SIDE.get(suffix, 2**31 - 1):
        raise InputError(f"cannot write {path}: the picture is too large for it; use .png or .tif")
    mode = _ONLY_MODE.get(suffix, image.mode)
    if _MODES.index(mode) < _MODES.index(image.mode):
        raise InputError(f"cannot write {path}: it cannot hold these shades; use .png or .tif")
    if mode != image.mode:
        image = image.convert(mode)
    unknown = (0, 0) if suffix == ".bmp" else None  # else Pillow claims 96 dpi
    return _encoded(image, _FORMATS[suffix], dpi=page.dpi or unknown, lossless=True)


def _encoded(image: Image.Image, kind: str, **options: Any) -> bytes:
    # In memory: given a real file, Pillow can miss a short write and libtiff prints its errors.
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def _append_tiff(file: BinaryIO, page: bytes) -> None:
    from PIL.TiffImagePlugin import AppendingTiffWriter

    file.seek(0)
    writer = AppendingTiffWriter(file)
    writer.write(page)
    writer.newFrame()


def _tiff_page(path: Path, page: Page) -> bytes:
    """A page as a whole TIFF file."""
    binary = page.raster.values.dtype == bool
    image = _to_pillow(path, page.raster.values, white_is_zero=binary)
    compression = "group4" if binary else "tiff_adobe_deflate"
    data = _encoded(image, "TIFF", compression=compression, dpi=page.dpi)
    if not binary:
        return data
    # Fax software takes zero for white whatever the tag says. Asked for that, Pillow inverts
    # pixel by pixel in Python; so it was given inverted bits, and the tag is corrected here.
    order = "<" if data.startswith(b"II") else ">"
    (start,) = struct.unpack_from(order + "I", data, 4)
    old, new = (struct.pack(order + "HHIH", 262, 3, 1, photometric) for photometric in (1, 0))
    return data[:start] + data[start:].replace(old, new, 1)


def _to_pillow(path: Path, pixels: np.ndarray, *, white_is_zero: bool = False) -> Image.Image:
    if pixels.size and pixels.dtype == bool and pixels.ndim == 2:
        packed = np.ascontiguousarray(np.packbits(pixels, axis=1))
        size = pixels.shape[1], pixels.shape[0]
        return Image.frombytes("1", size, packed.data, "raw", "1;I" if white_is_zero else "1")
    if pixels.size and pixels.dtype == np.uint8 and (pixels.ndim == 2 or pixels.shape[2:] == (3,)):
        return Image.fromarray(pixels)
    raise InputError(
        f"cannot write {path}: an image must be bool, uint8 grey or uint8 RGB; "
        f"got {pixels.dtype} of shape {pixels.shape}"
    )
