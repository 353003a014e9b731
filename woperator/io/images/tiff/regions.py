"""Reading boxes of a TIFF, by decoding only the tiles or strips that they touch."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ....image.raster import Raster
from ....image.source import Axis, Box, ImageSource, sides_of, within
from ..failures import check_level, reading
from ..page import Apart, Stack, raster_of
from . import photometric, ycbcr
from .descriptions import is_measurement
from .directories import load, page_directories
from .scales import resolution_tags, scale_of, upright_stack
from .segments import MissingPixelsError, check_segment, check_stored
from .series import slices_of
from .tiff_reader import opened, orientation_of


class _Layout(NamedTuple):
    pages: list[list[Any]]  # for each slice of each stack, a directory for each channel
    axes: tuple[Axis, ...]
    levels: int
    names: tuple[str, ...]
    is_measurement: bool
    is_ycbcr: bool


def open_regions(path: Path, level: int, apart: Apart) -> ImageSource | None:
    """None if the pages are not all alike, or are stored in a way that is only read whole."""
    regions = _Regions(path.absolute(), path, level, apart)
    if (layout := regions.layout) is None:
        return None
    chunk = 1, *_segment_shape(layout.pages[0][0])
    return ImageSource(str(path), layout.axes, chunk, regions, layout.levels)


@dataclass
class _Regions:
    path: Path
    name: Path
    level: int
    apart: Apart

    def __reduce__(self) -> tuple[Any, ...]:
        return _Regions, (self.path, self.name, self.level, self.apart)

    @cached_property
    def layout(self) -> _Layout | None:
        with reading(self.name), self.path.open("rb") as file:
            return _layout(opened(self.path, file), self.name, self.level, self.apart)

    def __call__(self, stack: int, box: Box) -> list[Raster]:
        layout = self.layout
        assert layout is not None
        depth = next((axis.length for axis in layout.axes if axis.name == "z"), 1)
        with reading(self.name), self.path.open("rb") as file:
            slices = layout.pages[stack * depth + box[0].start : stack * depth + box[0].stop]
            return [_raster(file, pages, box[1:], layout) for pages in slices]


def _layout(tiff: Any, name: Path, level: int, apart: Apart) -> _Layout | None:
    slices = slices_of(tiff, page_directories(tiff), str(name), apart=apart)
    first, planes = slices[0], [plane for entry in slices for plane in entry.planes]
    if any(e.cut or e.stack is not first.stack for e in slices) or any(p.number for p in planes):
        return None
    full = {plane.directory.offset: load(tiff, plane.directory) for plane in planes}
    key = full[planes[0].directory.offset]
    if not all(_is_read_in_parts(page) and page.hash == key.hash for page in full.values()):
        return None
    pyramid = next((s.levels for s in tiff.series if s.keyframe.offset == key.offset), [[key]])
    check_level(name, level, len(pyramid))
    if level:
        pairs = zip(pyramid[0], pyramid[level], strict=True)
        full = {page.offset: small.aspage() for page, small in pairs if page is not None}
    pages = [[full[plane.directory.offset] for plane in entry.planes] for entry in slices]
    for page in full.values():
        check_stored(page)
        _ = page.colormap, page.decode  # while the file is open
    leading, order = _leading_axes(first.stack, len(slices))
    if leading is None or not _is_read_in_parts(pages[0][0]):
        return None
    axes = _placed(leading, first.stack, key, pages[0][0])
    flags = is_measurement(tiff), ycbcr.is_left_over(pages[0][0])
    return _Layout([pages[place] for place in order], axes, len(pyramid), first.names, *flags)


def _is_read_in_parts(page: Any) -> bool:
    is_plain = page.imagedepth == 1 and orientation_of(page) in (None, 1)
    is_fax = page.compression in (2, 3, 4, 32771)  # whose damage only libtiff finds
    return is_plain and photometric.is_for_tifffile(page) and not is_fax


def _leading_axes(stack: Stack | None, count: int) -> tuple[list[Axis] | None, list[int]]:
    """The axes along which the slices lie, and the slices' places once those are in order."""
    stated, shape = (stack.axes, stack.shape) if stack else ("Z" * (count > 1), (count,))
    spare = [name for name in "tz" if name.upper() not in stated]
    known = {"T": "t", "C": "p", "Z": "z"}
    names = [known.get(name) or (spare.pop() if spare else "") for name in reversed(stated)][::-1]
    if "" in names:
        return None, []
    order = sorted(range(len(names)), key=lambda axis: "tpz".index(names[axis]))
    places = np.arange(count).reshape(shape[: len(names)]).transpose(order)
    return [Axis(names[axis], shape[axis]) for axis in order], places.ravel().tolist()


def _placed(leading: list[Axis], stack: Stack | None, full: Any, page: Any) -> tuple[Axis, ...]:
    """All the axes, with their scales. `page` is at some level of the `full` one's pyramid."""
    tags = resolution_tags(full, None)
    scale = scale_of(stack and upright_stack(stack, tags, None), tags)
    unit, (width, height) = (scale.unit, scale.pixel) if scale and scale.pixel else ("", (1, 1))
    axes = [
        axis._replace(step=scale.spacing, unit=scale.unit)
        if axis.name == "z" and scale and scale.spacing
        else axis
        for axis in leading
    ]
    for name, step, whole, length in (
        ("y", height, full.imagelength, page.imagelength),
        ("x", width, full.imagewidth, page.imagewidth),
    ):
        factor = round(whole / length)
        factor = factor if abs(whole / factor - length) < 1 else whole / length
        axes.append(Axis(name, length, float(step * factor), unit, step * (factor - 1) / 2))
    return tuple(axes)


def _raster(file: BinaryIO, pages: list[Any], box: Box, layout: _Layout) -> Raster:
    rasters = []
    for page in pages:
        stored = _samples(file, page, box)
        if layout.is_ycbcr:
            ycbcr.to_rgb(page, stored[None])
        rasters.append(photometric.interpreted(page, stored, is_measurement=layout.is_measurement))
    raster = rasters[0]
    if len(rasters) > 1:
        raster = raster_of(np.dstack([plane.values for plane in rasters]), rgb=False)
    elif photometric.has_lut(pages[0], raster, is_measurement=layout.is_measurement):
        raster = Raster(raster.values)
    return replace(raster, names=layout.names) if len(layout.names) == raster.channels else raster


def _segment_shape(page: Any) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return min(page.rowsperstrip, page.imagelength), page.imagewidth


def _samples(file: BinaryIO, page: Any, box: Box) -> np.ndarray:
    """As (rows, columns, samples)."""
    (rows, columns), (height, width) = box, _segment_shape(page)
    down, across = -(-page.imagelength // height), -(-page.imagewidth // width)
    out = np.zeros((*sides_of(box), page.samplesperpixel), page.dtype)
    for plane, row, column in product(
        range(page.shaped[0]),
        range(rows.start // height, -(-rows.stop // height)),
        range(columns.start // width, -(-columns.stop // width)),
    ):
        index = (plane * down + row) * across + column
        offset, count = page.dataoffsets[index], page.databytecounts[index]
        if not (offset or count):  # blank, and left out
            continue
        file.seek(offset)
        if not count or len(data := file.read(count)) < count:
            raise MissingPixelsError
        check_segment(page, index, data)
        segment = page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
        own = slice(row * height, (row + 1) * height), slice(column * width, (column + 1) * width)
        shared = tuple(
            slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(own, box, strict=True)
        )
        part = segment[0][0][within(shared, own)]
        if part.shape[:2] != sides_of(shared):
            raise MissingPixelsError
        out[*within(shared, box), plane : plane + part.shape[2]] = part
    return out
