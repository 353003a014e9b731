"""Reading the pages of a TIFF file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ....image.raster import Raster
from ..page import Apart, Page, Stack, check_size, raster_of, upright, whole_dpi
from . import libtiff, ome, photometric
from .descriptions import is_measurement
from .directories import load, page_directories
from .scales import resolution_tags, scale_of, upright_stack
from .series import Plane, Slice, slices_of

_ORIENTATION, _XMP = 274, 700


class TiffReader:
    def __init__(self, checker: libtiff.File, file: BinaryIO, *, apart: Apart) -> None:
        path = checker.path
        self._checker, self._file, self._tiff = checker, file, opened(path, file)
        self._slices = slices_of(self._tiff, page_directories(self._tiff), str(path), apart=apart)
        self._is_measurement = is_measurement(self._tiff)
        self._stacks: dict[Stack, Stack] = {}
        self._volume: tuple[object, np.ndarray] | None = None  # a directory's
        self._series: tuple[object, np.ndarray] | None = None  # one that pages are cut from
        self.count = len(self._slices)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        entry = self._slices[index]
        first = self._load(entry.planes[0], name, max_pixels)
        orientation, lut = orientation_of(first), None
        if entry.cut:
            raster = upright(self._cut(entry, first, name, max_pixels), orientation)
        elif len(entry.planes) > 1:
            planes = (self._raster(self._load(p, name, max_pixels), p) for p in entry.planes)
            raster = raster_of(np.dstack([plane.values for plane in planes]), rgb=False)
        else:
            raster = self._raster(first, entry.planes[0])
            if photometric.has_lut(first, raster, is_measurement=self._is_measurement):
                raster, lut = Raster(raster.values), raster.palette
        if len(entry.names) == raster.channels:
            raster = replace(raster, names=entry.names)
        tags, stack = resolution_tags(first, orientation), entry.stack
        if stack and stack not in self._stacks:
            self._stacks[stack] = upright_stack(stack, tags, orientation)
        stack = stack and self._stacks[stack]
        scale = scale_of(stack, tags)
        return Page(raster, whole_dpi(scale), name, stack, scale=scale, lut=lut)

    def _load(self, plane: Plane, name: str, max_pixels: int) -> Any:
        page = load(self._tiff, plane.directory)
        check_size(name, page.imagewidth, page.imagelength * page.imagedepth, max_pixels)
        check_size(name, page.tilewidth, page.tilelength * page.tiledepth, max_pixels)
        return page

    def _raster(self, page: Any, plane: Plane) -> Raster:
        if not photometric.is_for_tifffile(page):
            return photometric.by_pillow(page, plane.directory.frame, self._checker, self._file)
        if photometric.is_plain_binary(page):
            return upright(photometric.binary(page, self._checker), orientation_of(page))
        raster = photometric.interpreted(
            page, self._stored(page, plane), is_measurement=self._is_measurement
        )
        return upright(raster, orientation_of(page))

    def _stored(self, page: Any, plane: Plane) -> np.ndarray:
        """A plane's samples, as (rows, columns, samples)."""
        if page.imagedepth > 1:
            if self._volume is None or self._volume[0] != plane.directory:
                self._volume = plane.directory, photometric.decoded(page, self._checker)
            return self._volume[1][plane.number].copy()
        if plane.number:
            return photometric.following(page, plane.number)
        return photometric.decoded(page, self._checker)[0]

    def _cut(self, entry: Slice, first: Any, name: str, max_pixels: int) -> Raster:
        """Each plane holds a little of every page, so the series is decoded whole, and kept."""
        assert entry.cut is not None
        shape, order, place = entry.cut
        if self._series is None or self._series[0] is not entry.stack:
            rows, columns = (shape[axis] for axis in order[len(place) :][:2])
            check_size(name, columns, rows * int(np.prod(shape) // (rows * columns)), max_pixels)
            depth, size = first.imagedepth, (first.imagelength, first.imagewidth)
            whole = np.empty((len(entry.planes), *size, first.samplesperpixel), first.dtype)
            for number, plane in enumerate(entry.planes):
                whole[number] = self._stored(self._load(plane, name, max_pixels), plane)
            photometric.make_bright_high(first, whole, is_measurement=self._is_measurement)
            if first.planarconfig == 2:  # each directory has its samples first
                whole = np.moveaxis(whole.reshape(-1, depth, *whole.shape[1:]), -1, 1)
            self._series = entry.stack, whole.reshape(shape).transpose(order)
        return raster_of(np.atleast_3d(self._series[1][place].copy()), rgb=False)


def opened(path: Path, file: BinaryIO) -> Any:
    """Each file stands for itself, though a description may speak of others."""
    alone: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False, "is_scanimage": False}
    file.seek(0)
    tiff = tifffile.TiffFile(file, **alone)
    if not tiff.is_ome:
        return tiff
    own = ome.own_part(tiff.ome_metadata, path)
    file.seek(0)
    return tifffile.TiffFile(file, **alone, **({"omexml": own} if own else {"is_ome": False}))


def orientation_of(page: Any) -> Any:
    """Its tag, or else what its XMP data says, as in the other formats."""
    if _ORIENTATION in page.tags:
        return page.tags.valueof(_ORIENTATION)
    xmp = page.tags.valueof(_XMP)
    xmp = xmp.encode() if isinstance(xmp, str) else xmp
    found = isinstance(xmp, bytes) and re.search(rb'tiff:Orientation(?:="|>)([0-9])', xmp)
    return int(found[1]) if found else None
