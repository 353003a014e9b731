"""A NIfTI or MRC file as pages, which are its slices as they are stored; and pages as a file."""

import math
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ....image.raster import MAX_CHANNELS, Raster
from ....image.source import Axis, Box, ImageSource
from ....image.voxels import Voxel
from ....support.errors import InputError, import_extra, option
from ...paths import suffix_of
from ..encoding import UnwritableError, has_channels
from ..failures import reading
from ..geometry import Geometry, Stored, alignment
from ..page import Page, UnsupportedError, raster_of
from ..slicing import SliceReader


def format_for(path: Path) -> Any:
    """The module that reads and writes a file of this name."""
    own, library = ("mrc", "mrcfile") if suffix_of(path) == ".mrc" else ("nifti", "nibabel")
    try:
        import_extra(library, extra="volumes")
    except InputError as error:
        raise InputError(f"for {path}, {error}") from None
    return import_module(f"{__package__}.{own}")


def open_stored(path: Path) -> Stored:
    with reading(path):
        return format_for(path).open_file(path)


class VoxelReader:
    def __init__(self, path: Path, like: Path | None = None) -> None:
        """With `like`, the slices are those that lie on that file's."""
        self._path, self._stored = path, open_stored(path)
        self._geometry, self._turn = self._stored.geometry, None
        if like is not None:
            other = open_stored(like).geometry
            self._turn = alignment(self._geometry, other, path, like)
            shape = tuple(self._geometry.shape[axis] for axis in self._turn.axes)
            self._geometry = other if shape == other.shape else self._geometry
        self._slices: SliceReader | None = None
        self.count = self._stored.times * self._geometry.shape[0]

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        if self._slices is None:
            if (voxels := math.prod(self._geometry.shape)) > max_pixels:
                raise InputError(
                    f"{self._path} has {voxels:,} voxels, over the limit of {max_pixels:,}; "
                    f"raise it with {option('max_pixels')}"
                )
            self._slices = SliceReader(self._loaded())
        return replace(self._slices.read(index, name, max_pixels), geometry=self._geometry)

    def _loaded(self) -> ImageSource:
        values, geometry = self._stored.load(), self._geometry
        if values.shape[4] > MAX_CHANNELS:
            raise UnsupportedError(f"more than {MAX_CHANNELS} channels")
        if self._turn is not None:
            values = self._turn.of(values)
        native, unit = values.dtype.newbyteorder("="), geometry.unit if geometry.sides else ""
        sides = [float(f"{side:.7g}") for side in geometry.sides or (1, 1, 1)]
        space = map(Axis, "zyx", values.shape, sides, [unit] * 3)

        def read(time: int, box: Box) -> list[Raster]:
            slices = values[box][..., time, :].astype(native, order="C", subok=False)
            return [raster_of(own, rgb=self._stored.is_colour) for own in slices]

        return ImageSource(str(self._path), (Axis("t", values.shape[3]), *space), (1, 1, 1), read)


def write_voxels(path: Path, pages: Iterator[Page]) -> None:
    first, *others = pages
    slices = [page.raster.values for page in (first, *others)]
    if len({own.shape for own in slices}) > 1:
        raise UnwritableError("pages of different sizes are not one volume; use .tif")
    values = np.stack([np.atleast_3d(own) for own in slices])
    stack, depth = first.stack, len(slices)
    if stack is not None and math.prod(stack.shape) == depth and {"T", "Z"} & set(stack.axes):
        values = values.reshape(*stack.shape, *values.shape[1:])
        values = np.moveaxis(values, stack.axes.index("Z"), -4) if "Z" in stack.axes else values
        depth = values.shape[-4] if "Z" in stack.axes else 1
    values = np.moveaxis(values.reshape(-1, depth, *values.shape[-3:]), 0, 3)
    values = values.view(np.uint8) if values.dtype == bool else values
    is_colour = slices[0].ndim == 3 and not has_channels(first.raster)
    geometry = first.geometry or _geometry_of(first, values.shape[:3])
    format_for(path).write_file(path, values, geometry, is_colour=is_colour)


def _geometry_of(page: Page, shape: tuple[int, ...]) -> Geometry:
    """From another format. Slices of no stated spacing lie a pixel apart."""
    scale = page.scale
    if scale is not None and scale.pixel is not None and scale.spacing is None:
        scale = replace(scale, spacing=scale.pixel[0])
    sides, unit = Voxel.of(scale) or (None, "")
    return Geometry("", None, shape, sides, unit, None)
