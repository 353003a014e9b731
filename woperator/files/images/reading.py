"""Reading image files as a viewer shows them."""

import importlib
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np

from ...pixels.pillow import from_pillow
from ...pixels.thresholds import binarize, check_threshold, is_nearly_binary
from ...support.errors import InputError, check_count, option, warn
from ..paths import PathLike, cause, check_file
from .page import MAX_PIXELS, Dpi, Page, check_size, page_name, upright, upright_dpi
from .writing import check_image_output, write_pages

__all__ = [
    "MAX_PIXELS",
    "Page",
    "check_image_output",
    "image_format",
    "read_image",
    "read_pages",
    "write_pages",
]

# The keys are as in the names of Pillow's plugins.
_SIGNATURES = {
    "Png": rb"\x89PNG",
    "Tiff": rb"II[*+]\0|MM\0[*+]",
    "Ppm": rb"P[1-6f][\s#]",
    "Bmp": rb"BM.{12}.\0\0\0",
    "Gif": rb"GIF8[79]a",
    "Jpeg": rb"\xff\xd8\xff",
    "WebP": rb"RIFF....WEBP",
}
_ORIENTATION = 274


def read_image(
    path: PathLike, *, threshold: str | float | None = None, max_pixels: int = MAX_PIXELS
) -> np.ndarray:
    """Read an image file as a binary image.

    Parameters
    ----------
    path : str or path
        A PNG, TIFF, PBM, PGM, PPM, BMP, GIF, JPEG or WebP file. Of several pages the first is
        read, with a warning.
    threshold : "otsu" or float, optional
        Where to cut a grey or colour picture: a fraction of white between 0 and 1, or a level
        from 1 to 255. By default Otsu's method chooses, with a warning. A picture of two values
        needs no threshold.
    max_pixels : int, optional
        A larger image is refused before it is decoded.

    Returns
    -------
    numpy.ndarray
        A 2-D bool array, true where a viewer shows the picture bright.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large.

    Examples
    --------
    >>> import tempfile, woperator
    >>> from pathlib import Path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "dot.pbm")
    ...     _ = path.write_text("P1 3 1  0 1 0")  # in this format 1 is black
    ...     woperator.read_image(path)
    array([[ True, False,  True]])
    """
    rule = check_threshold(threshold)
    check_count("max_pixels", max_pixels, optional=False)
    pixels = first_page(path, max_pixels=max_pixels).pixels
    if threshold is None and pixels.dtype != bool:
        how = "midway" if is_nearly_binary(pixels) else "by Otsu's method"
        warn(
            f"{path} is not purely black and white; it was thresholded {how}, "
            f"which {option('threshold')} overrides",
            topic="threshold",
        )
    return binarize(pixels, rule)


def read_first_page(path: PathLike) -> tuple[np.ndarray, Dpi | None]:
    page = first_page(path)
    return page.pixels, page.dpi


def first_page(path: PathLike, *, max_pixels: int = MAX_PIXELS) -> Page:
    with _opened(path) as reader:
        if reader.count > 1:
            warn(f"{path} has {reader.count} pages; only the first was read", topic="pages")
        return reader.read(0, str(path), max_pixels)


def read_pages(path: PathLike, *, max_pixels: int = MAX_PIXELS) -> Iterator[Page]:
    """Decode the pages of a file one at a time, keeping hold of none."""
    check_count("max_pixels", max_pixels, optional=False)
    with _opened(path) as reader:
        for index in range(reader.count):
            yield reader.read(index, page_name(path, index + 1), max_pixels)


def image_format(start: bytes) -> str | None:
    """The format of a file that starts with these bytes (32 are enough), whatever its name."""
    return next((k for k, v in _SIGNATURES.items() if re.match(v, start, re.DOTALL)), None)


class _Reader(Protocol):
    count: int

    def read(self, index: int, name: str, max_pixels: int) -> Page: ...


@contextmanager
def _opened(path: PathLike) -> Iterator[_Reader]:
    path = check_file(path)
    try:
        with path.open("rb") as file:
            yield _reader(path, file)
    except (InputError, Warning):
        raise
    except MemoryError:
        raise InputError(f"cannot read {path}: there is not enough memory") from None
    except Exception as error:  # decoders raise nearly every type on a damaged file
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"cannot read {path}: {cause(error)}") from None
        detail = "it ends too soon" if isinstance(error, EOFError) else cause(error)
        raise InputError(f"cannot read {path}: it is truncated or damaged ({detail})") from error


def _reader(path: Path, file: BinaryIO) -> _Reader:
    start = file.read(32)
    kind = image_format(start)
    if not start:
        raise InputError(f"cannot read {path}: the file is empty")
    if start.startswith(b"%PDF"):
        raise InputError(f"cannot read {path}: it is a PDF; extract its pages as images first")
    if kind is None:
        raise InputError(
            f"cannot read {path}: it is not a PNG, TIFF, PBM, PGM, PPM, BMP, GIF, JPEG "
            "or WebP image"
        )
    if kind == "Tiff":
        from .tiff import TiffReader

        return TiffReader(path, file)
    return _PillowReader(kind, file)


class _PillowReader:
    def __init__(self, kind: str, file: BinaryIO) -> None:
        # Image.open would apply Pillow's limit on the size, which is one for the whole process.
        opener = getattr(importlib.import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")
        if kind == "Png":
            file.seek(0)
            opener(file).verify()  # decoding does not look at the checksums of the pixels
        file.seek(0)
        self._image: Any = opener(file)
        if kind == "Bmp" and self._image.mode == "1":
            self._image = opener(_mended_bmp(file))
        self.count: int = getattr(self._image, "n_frames", 1)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        image = self._image
        image.seek(index)
        check_size(name, image.width, image.height, max_pixels)
        image.load()
        raster, dpi, orientation = from_pillow(image, name), image.info.get("dpi"), None
        with suppress(Exception):  # viewers show a picture whose EXIF data is broken
            orientation = image.getexif().get(_ORIENTATION)
        if index == self.count - 1:
            image.close()
        return Page(upright(raster, orientation), upright_dpi(dpi, orientation), name)


def _mended_bmp(file: BinaryIO) -> BinaryIO:
    """Pillow takes any BMP whose palette is just black and white for 1-bit, so tint the black."""
    file.seek(0)
    data = bytearray(file.read())
    header_bytes = int.from_bytes(data[14:18], "little")
    if data[24 if header_bytes == 12 else 28] != 1:  # bits a pixel
        data[14 + header_bytes] = 1
    return io.BytesIO(data)
