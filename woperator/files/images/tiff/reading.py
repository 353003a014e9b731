"""Reading the pages of a TIFF file."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ....pixels.raster import Raster
from ..page import (
    Dpi,
    Page,
    Stack,
    check_size,
    plausible_dpi,
    raster_of,
    tagged_dpi,
    upright,
    upright_pair,
)
from . import samples
from .directories import Directory, load, page_directories
from .stacks import Plane, slices_of

_ORIENTATION, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _XMP = 274, 282, 283, 296, 700
_PER_INCH = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", "micrometer"), 25_400.0),
    **{"nm": 25_400_000.0, "mm": 25.4, "cm": 2.54, "m": 0.0254, "inch": 1.0, "in": 1.0},
}


class TiffReader:
    def __init__(self, path: Path, file: BinaryIO, *, apart: bool) -> None:
        self._path, self._file = path, file
        file.seek(0)
        # Each file stands for itself, though a description may speak of others.
        self._tiff = tifffile.TiffFile(
            file, _multifile=False, is_mmstack=False, is_ndtiff=False, is_scanimage=False
        )
        self._slices = slices_of(self._tiff, page_directories(self._tiff), str(path), apart=apart)
        self._stacks: dict[Stack, Stack] = {}
        self._volume: tuple[Directory, np.ndarray] | None = None
        self.count = len(self._slices)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        planes, stack = self._slices[index]
        pages = [load(self._tiff, plane.directory) for plane in planes]
        for page in pages:
            check_size(name, page.imagewidth, page.imagelength * page.imagedepth, max_pixels)
            check_size(name, page.tilewidth, page.tilelength * page.tiledepth, max_pixels)
        rasters = [
            self._raster(page, plane, alone=len(planes) == 1)
            for page, plane in zip(pages, planes, strict=True)
        ]
        raster = rasters[0]
        if len(planes) > 1:
            raster = raster_of(np.dstack([r.values for r in rasters]), rgb=False)
        first, orientation = pages[0], _orientation(pages[0])
        if stack and stack not in self._stacks:
            self._stacks[stack] = _upright_stack(stack, first, orientation)
        stack = stack and self._stacks[stack]
        dpi = (stack and _stack_dpi(stack)) or upright_pair(_dpi(first), orientation)
        return Page(raster, dpi, name, stack)

    def _raster(self, page: Any, plane: Plane, *, alone: bool) -> Raster:
        """A channel's palette is only the colour in which it is shown, and is left out."""
        if not samples.is_for_tifffile(page):
            return samples.by_pillow(page, plane.directory.frame, self._path, self._file)
        if samples.is_plain_binary(page):
            return upright(samples.binary(page, self._path), _orientation(page))
        if page.imagedepth > 1:
            if self._volume is None or self._volume[0] != plane.directory:
                self._volume = plane.directory, samples.decoded(page, self._path)
            stored = self._volume[1][plane.number].copy()
        elif plane.number:
            stored = samples.following(page, plane.number)
        else:
            stored = samples.decoded(page, self._path)[0]
        return upright(samples.interpreted(page, stored, as_indices=alone), _orientation(page))


def _orientation(page: Any) -> Any:
    """Its tag, or else what its XMP data says, as in the other formats."""
    if _ORIENTATION in page.tags:
        return page.tags.valueof(_ORIENTATION)
    xmp = page.tags.valueof(_XMP)
    xmp = xmp.encode() if isinstance(xmp, str) else xmp
    found = isinstance(xmp, bytes) and re.search(rb'tiff:Orientation(?:="|>)([0-9])', xmp)
    return int(found[1]) if found else None


def _resolution(page: Any) -> tuple[float, float] | None:
    """Pixels in the file's unit of length."""
    try:
        x, y = (page.tags[code].value for code in (_X_RESOLUTION, _Y_RESOLUTION))
        x, y = (
            value[0] / value[1] if isinstance(value, tuple) else float(value) for value in (x, y)
        )
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError):
        return None
    return (x, y) if 0 < x < math.inf and 0 < y < math.inf else None


def _dpi(page: Any) -> Dpi | None:
    resolution = _resolution(page)
    return tagged_dpi(*resolution, page.tags.valueof(_RESOLUTION_UNIT)) if resolution else None


def _upright_stack(stack: Stack, page: Any, orientation: Any) -> Stack:
    """Complete the scales from the page's tags, and turn them as its pixels are turned."""
    if stack.dialect == "imagej" and "unit" in stack.scales:
        return replace(stack, per_unit=upright_pair(_resolution(page), orientation))
    if stack.dialect == "ome" and orientation in (5, 6, 7, 8):
        swap = str.maketrans("XY", "YX")
        return replace(stack, scales={k.translate(swap): v for k, v in stack.scales.items()})
    return stack


def _stack_dpi(stack: Stack) -> Dpi | None:
    """The size of a pixel as the description gives it, for the formats that only know dpi."""
    scales = stack.scales
    try:
        if stack.per_unit:
            (x, y), units = stack.per_unit, (scales["unit"], scales.get("yunit", scales["unit"]))
        else:
            x, y = (1 / float(scales[f"PhysicalSize{axis}"]) for axis in "XY")
            units = scales.get("PhysicalSizeXUnit", "µm"), scales.get("PhysicalSizeYUnit", "µm")
        x_units, y_units = (_PER_INCH[str(unit).replace("\\u00B5", "µ")] for unit in units)
    except (KeyError, ValueError, ZeroDivisionError):
        return None
    return plausible_dpi((x * x_units, y * y_units))
