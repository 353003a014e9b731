"""Opening any image file as an `ImageSource`, and telling whether it should go by blocks."""

import hashlib
import math
import os
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from ...image.axes import Axes, axis_named, in_standard_order, standard_page_order
from ...image.raster import Raster
from ...image.source import Box, ImageSource
from ...support.errors import InputError, collected_warnings
from ..images.failures import reading
from ..images.page import MAX_PIXELS, Apart
from ..images.reading import open_in_parts, read_pages
from ..images.slicing import axes_of_pages
from ..paths import UNFINISHED, is_zarr

#: A page with more pixels is large; so is a volume with more voxels, for a model of volumes.
LARGE_PIXELS = 1 << 26


def open_chunked(
    path: Path, level: int = 0, apart: Apart = False, max_pixels: int = MAX_PIXELS
) -> ImageSource:
    """Open a level of any image file, to be read a box at a time.

    `apart` says whether channels that are stored as planes are pages. A file that cannot be decoded
    in parts is decoded whole, unless a page has over `max_pixels`.
    """
    image = open_in_parts(path, level, apart)
    if image is not None:
        return image
    reader = _WholeFileReader(path.absolute(), path, level, apart, max_pixels)
    return ImageSource(str(path), reader.decoded.axes, chunk=(1, 1, 1), read=reader)


def peek(path: Path, level: int = 0, apart: Apart = False) -> ImageSource | None:
    """Open a file to be read in parts, if its format allows that and nothing goes wrong.

    No pixel is decoded. Errors and warnings are left for whoever then reads the file.
    """
    try:
        with collected_warnings():
            return open_in_parts(path, level, apart)
    except InputError:
        return None


def level_like(path: Path, source: Path, level: int) -> int:
    """Find the level of an ideal image or a mask that has the size of an input's `level`."""
    if level == 0:
        return 0
    image, finest = peek(source, level), peek(path)
    if image is None or finest is None:
        return 0
    for number in range(finest.levels):
        labels = peek(path, number)
        if labels is not None and labels.shape[1:] == image.shape[1:]:
            return number
    return 0


def is_tiled(image: ImageSource) -> bool:
    """Tell whether an image is stored as a slide is: in tiles, or with a pyramid."""
    chunk_width = image.chunk[-1]
    return chunk_width != image.axis("x").length or image.levels > 1


def is_large(path: Path, image: ImageSource, ndim: int, max_pixels: int) -> bool:
    """Tell whether a model of `ndim` axes should process the image at `path` block by block.

    Never if a page or volume has `LARGE_PIXELS` or fewer. Above that: yes for Zarr, tiled images
    and volumes, if zarr is installed; otherwise only above `max_pixels`, where it cannot be read
    whole.
    """
    pixels = math.prod(image.shape[-ndim:])
    if pixels <= LARGE_PIXELS:
        return False
    is_volume = ndim == 3 and image.axis("z").length > 1
    suits_blocks = is_zarr(path) or is_tiled(image) or is_volume
    return (suits_blocks and has_zarr()) or pixels > max_pixels


def has_zarr() -> bool:
    """Tell, without importing it, whether the library zarr is installed."""
    return find_spec("zarr") is not None


def stamp(path: Path) -> str:
    """Return a hash that changes with the size or the time of a file, or of any in a folder."""
    digest = hashlib.sha256()
    with reading(path):
        for file in sorted(_files_of_image(path)):
            file_status = file.stat()
            facts = (file.relative_to(path), file_status.st_size, file_status.st_mtime_ns)
            digest.update(ascii(facts).encode())
    return digest.hexdigest()


def stamp_if_any(path: Path) -> str:
    """Return a file's `stamp`, or "" if it cannot be had."""
    try:
        return stamp(path)
    except InputError:
        return ""


def _files_of_image(path: Path) -> list[Path]:
    """List a file itself, or a folder's files but for label images and unfinished outputs."""
    if not path.is_dir():
        return [path]
    files = []
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [
            name for name in subfolders if name != "labels" and not name.endswith(UNFINISHED)
        ]
        files += [Path(folder, name) for name in names if name != ".DS_Store"]
    return files


class _DecodedFile(NamedTuple):
    """All the pages of a file."""

    axes: Axes  # in the standard order
    rasters: list[Raster]  # for each slice of each stack


@dataclass
class _WholeFileReader:
    """The function `read` of a file that is decoded whole. Each process decodes and keeps it."""

    path: Path  # absolute
    name: Path  # as the user gave it, for messages
    level: int
    apart: Apart
    max_pixels: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _WholeFileReader, (self.path, self.name, self.level, self.apart, self.max_pixels)

    @cached_property
    def decoded(self) -> _DecodedFile:
        """The file's axes and pages. Raises InputError if the pages are not alike."""
        pages = list(
            read_pages(self.path, max_pixels=self.max_pixels, apart=self.apart, level=self.level)
        )
        forms = {(page.raster.values.shape, page.raster.values.dtype) for page in pages}
        if len(forms) > 1:
            raise InputError(
                f"the pages of {self.name} differ in size or type, so they are not one image"
            )
        axes = axes_of_pages(pages)
        rasters = [pages[number].raster for number in standard_page_order(axes)]
        return _DecodedFile(in_standard_order(axes), rasters)

    def __call__(self, stack: int, box: Box) -> list[Raster]:
        """Return a raster for each slice of a box in the stack of this number."""
        axes, rasters = self.decoded
        slices, rows, columns = box
        depth = axis_named(axes, "z").length
        stack_rasters = rasters[stack * depth : (stack + 1) * depth]
        return [raster.part((rows, columns)) for raster in stack_rasters[slices]]
