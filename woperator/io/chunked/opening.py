"""Opening any image file so that it can be read a box at a time."""

import hashlib
import math
import os
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...image.raster import Raster
from ...image.scale import Scale
from ...image.source import Axis, Box, ImageSource
from ...support.errors import InputError, collected_warnings
from ..images.failures import check_level, reading
from ..images.page import MAX_PIXELS, Apart, Page
from ..images.reading import open_in_parts, read_pages
from ..paths import UNFINISHED, is_zarr

#: Of a page, or of a volume for a model of volumes.
LARGE_PIXELS = 1 << 26


def open_chunked(
    path: Path, level: int = 0, apart: Apart = False, max_pixels: int = MAX_PIXELS
) -> ImageSource:
    if (image := open_in_parts(path, level, apart)) is not None:
        return image
    check_level(path, level, 1)
    whole = _Whole(path.absolute(), apart, max_pixels)
    first, *others = whole.pages
    forms = {(page.raster.values.shape, page.raster.values.dtype) for page in whole.pages}
    if len(forms) > 1:
        raise InputError(f"the pages of {path} differ in size or type, so they are not one image")
    scale = first.scale or Scale("inch", first.dpi and (1 / first.dpi[0], 1 / first.dpi[1]))
    unit, steps = (scale.unit, scale.pixel[::-1]) if scale.pixel else ("", (1.0, 1.0))
    slices = Axis("z", len(whole.pages), scale.spacing or 1.0, scale.unit if scale.spacing else "")
    flat = map(Axis, "yx", first.raster.shape, steps, (unit, unit))
    return ImageSource(str(path), (*[slices] * bool(others), *flat), (1, 1, 1), whole)


def peek(path: Path, level: int = 0, apart: Apart = False) -> ImageSource | None:
    """As `open_in_parts`, but what is wrong with a file is left for its reader to tell."""
    if path.suffix.lower() not in (".tif", ".tiff", ".svs") and not is_zarr(path):
        return None
    try:
        with collected_warnings():
            return open_in_parts(path, level, apart)
    except InputError:
        return None


def is_tiled(image: ImageSource) -> bool:
    return image.chunk[2] != image.shape[2] or image.levels > 1


def is_large(path: Path, image: ImageSource, ndim: int, max_pixels: int) -> bool:
    """Whether to go by blocks. In strips, or without zarr, only once it may not be read whole."""
    pixels = math.prod(image.shape[-ndim:])
    is_in_parts = is_zarr(path) or is_tiled(image) or (ndim == 3 and image.shape[0] > 1)
    return pixels > LARGE_PIXELS and ((is_in_parts and has_zarr()) or pixels > max_pixels)


def has_zarr() -> bool:
    return find_spec("zarr") is not None


def stamp(path: Path) -> str:
    """It changes with the size or the time of a file, or of any of a folder's own files."""
    digest = hashlib.sha256()
    with reading(path):
        files = [] if path.is_dir() else [path]
        for top, folders, names in os.walk(path):
            folders[:] = [f for f in folders if f != "labels" and not f.endswith(UNFINISHED)]
            files += [Path(top, name) for name in names if name != ".DS_Store"]
        for file in sorted(files):
            found = file.stat()
            digest.update(
                ascii((file.relative_to(path), found.st_size, found.st_mtime_ns)).encode()
            )
    return digest.hexdigest()


@dataclass
class _Whole:
    """A file that each process decodes for itself, and keeps."""

    path: Path
    apart: Apart
    max_pixels: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _Whole, (self.path, self.apart, self.max_pixels)

    @cached_property
    def pages(self) -> list[Page]:
        return list(read_pages(self.path, max_pixels=self.max_pixels, apart=self.apart))

    def __call__(self, stack: int, box: Box) -> list[Raster]:
        return [page.raster.part((box[1], box[2])) for page in self.pages[box[0]]]
