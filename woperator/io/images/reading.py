"""Reading image files as a viewer shows them."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...image.source import ImageSource
from ...image.thresholds import binarize, check_threshold, is_nearly_binary
from ...support.errors import InputError, check_count, import_extra, option, warn
from ..paths import VOLUME_SUFFIXES, PathLike, check_file, is_zarr, suffix_of
from .everyday import READERS, PillowReader
from .failures import check_level, reading
from .netpbm import NetpbmReader
from .page import MAX_PIXELS, Apart, Page, Reader, page_name
from .slicing import SliceReader
from .volumes import volumes_of
from .voxels.voxel_pages import VoxelReader
from .writing import check_image_output, write_pages

__all__ = [
    "MAX_PIXELS",
    "Page",
    "check_image_output",
    "image_format",
    "open_in_parts",
    "plane_count",
    "read_image",
    "read_pages",
    "write_pages",
]

_SIGNATURES = {
    "Png": rb"\x89PNG",
    "Tiff": rb"II[*+]\0|MM\0[*+]",
    "Ppm": rb"P[1-6fF][\s#]",
    "Bmp": rb"BM.{12}.\0\0\0",
    "Gif": rb"GIF8[79]a",
    "Jpeg": rb"\xff\xd8\xff",
    "WebP": rb"RIFF....WEBP",
    "Jpeg2000": rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
    "Pdf": rb"%PDF",
}


def read_image(
    path: PathLike, *, threshold: str | float | None = None, max_pixels: int = MAX_PIXELS
) -> np.ndarray:
    """Read an image file as a binary image.

    Parameters
    ----------
    path : str or path
        A PNG, TIFF, PDF, JPEG, JPEG 2000, PBM, PGM, PPM, BMP, GIF or WebP file. Of several pages
        the first is read, with a warning.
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
        If the file is missing, damaged, unsupported or too large.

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


def first_page(path: PathLike, *, max_pixels: int = MAX_PIXELS) -> Page:
    with _opened(path) as reader:
        if reader.count > 1:
            warn(f"{path} has {reader.count} pages; only the first was read", topic="pages")
        return reader.read(0, str(path), max_pixels)


def first_volume(path: PathLike) -> Page:
    """With a warning if there are more. Channels are slices if the file has no others."""
    with _opened(path) as reader:
        apart = reader.count == 1
    volume = next(volumes_of(read_pages(path, apart=apart), path, MAX_PIXELS))
    with _opened(path, apart=apart) as reader:
        if reader.count > volume.raster.grid[0]:
            warn(f"{path} has several volumes; only the first was read", topic="pages")
    return volume


def read_pages(
    path: PathLike,
    *,
    max_pixels: int = MAX_PIXELS,
    apart: Apart = False,
    level: int = 0,
    like: Path | None = None,
    done: Callable[[int, int], None] | None = None,
) -> Iterator[Page]:
    """Decode the pages of a file one at a time, keeping hold of none.

    `done` is told how many pages have been dealt with, and how many there are. If this file and
    that of `like` both state an orientation, the pages are those that lie on the other's.
    """
    check_count("max_pixels", max_pixels, optional=False)
    with _opened(path, apart=apart, level=level, like=like) as reader:
        for index in range(reader.count):
            yield reader.read(index, page_name(path, index + 1), max_pixels)
            if done:
                done(index + 1, reader.count)


def plane_count(path: PathLike) -> int:
    """How many pages `read_pages` gives with `apart`."""
    with _opened(path, apart=True) as reader:
        return reader.count


def open_in_parts(path: Path, level: int = 0, apart: Apart = False) -> ImageSource | None:
    """A level of its pyramid, to be read a box at a time. None if it can only be decoded whole."""
    if is_zarr(path):
        from .ngff.ngff_reader import open_ngff

        return open_ngff(path, level)
    if not check_file(path).is_file():  # a pipe can be read only once
        return None
    with reading(path), path.open("rb") as file:
        if image_format(file.read(32)) != "Tiff":
            return None
    from .tiff.regions import open_regions

    return open_regions(path, level, apart)


def image_format(start: bytes) -> str | None:
    """The format of a file that starts with these bytes (32 are enough), whatever its name."""
    return next((k for k, v in _SIGNATURES.items() if re.match(v, start, re.DOTALL)), None)


@contextmanager
def _opened(
    path: PathLike, *, apart: Apart = False, level: int = 0, like: Path | None = None
) -> Iterator[Reader]:
    path = check_file(path)
    with reading(path), ExitStack() as files:
        if (is_zarr(path) or level) and (image := open_in_parts(path, level, apart)):
            yield SliceReader(image)
            return
        check_level(path, level, 1)
        if suffix_of(path) in VOLUME_SUFFIXES:
            yield VoxelReader(path, like if like and suffix_of(like) in VOLUME_SUFFIXES else None)
        else:
            yield _reader(path, files.enter_context(path.open("rb")), apart, files)


def _reader(path: Path, file: BinaryIO, apart: Apart, others: ExitStack) -> Reader:
    """Each format's libraries are imported only once a file needs them."""
    start = file.read(1024)
    if not start:
        raise InputError(f"cannot read {path}: the file is empty")
    # Viewers let other matter come before a PDF's first line.
    kind = image_format(start) or ("Pdf" if b"%PDF-" in start else None)
    if kind is None:
        raise InputError(
            f"cannot read {path}: its format is unsupported; it is not a PNG, TIFF, PDF, JPEG, "
            "JPEG 2000, PBM, PGM, PPM, BMP, GIF or WebP image, nor named .nii, .nii.gz or .mrc"
        )
    if kind == "Tiff":
        from .tiff import libtiff
        from .tiff.tiff_reader import TiffReader

        return TiffReader(others.enter_context(closing(libtiff.File(path))), file, apart=apart)
    if kind == "Pdf":
        try:
            import_extra("pypdfium2", extra="pdf")
            import_extra("pikepdf", extra="pdf")
        except InputError as error:
            raise InputError(f"cannot read {path}: {error}") from None
        from .pdf.pdf_reader import PdfReader

        return PdfReader(path, file)
    if kind == "Jpeg2000":
        from .jpeg2000 import Jpeg2000Reader

        return Jpeg2000Reader(file)
    return NetpbmReader(file) if kind == "Ppm" else READERS.get(kind, PillowReader)(kind, file)
