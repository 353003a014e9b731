"""Reading boxes of a TIFF, by decoding only the tiles or strips that they touch.

Here a `directory` is a `tifffile.TiffPage`, and a *segment* is one of its tiles or strips.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, product
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ....image.axes import Axes, Axis, axis_named, in_standard_order, standard_page_order
from ....image.raster import Raster
from ....image.source import Box, ImageSource, sides_of, within
from ....support.integers import ceil_div
from ..failures import check_level, reading
from ..page import Apart
from . import photometric, ycbcr
from .directories import load_page
from .grouping import find_series, open_tiff
from .left_out import LeftOut, left_out_of
from .segments import (
    FAX,
    MissingPixelsError,
    check_segment,
    check_stored,
    decode_segment,
    segment_shape,
)
from .series import Series, orientation_of


class _StoredPlane(NamedTuple):
    """Where the segments of a plane are."""

    directory: Any
    #: Bytes to add to the directory's offsets. ImageJ may store all planes behind the first.
    shift: int
    sample: int | None  # which of the directory's it is, if those are channels
    left_out: LeftOut | None


class _Level(NamedTuple):
    """One level of the pyramid of a series."""

    series: Series
    axes: Axes  # in the standard order
    pages: list[list[_StoredPlane]]  # for each slice of each stack, a plane for each channel
    level_count: int  # of the pyramid
    is_ycbcr: bool  # whether decoded samples must still be converted to RGB
    file_pages: list[int]  # the number in the file of each of `pages`


def open_regions(path: Path, level: int, apart: Apart) -> ImageSource | None:
    """Open a level of a TIFF's pyramid, to be read a box at a time.

    `apart` says whether channels that are stored as planes are pages. Returns None if the file has
    several series, or pages that are not all alike or are stored in a way that is only read whole.
    """
    sources = _sources_of(_RegionReader(path.absolute(), path, level, apart, max_series=1))
    return sources[0] if sources else None


def open_each_series(path: Path, level: int, apart: Apart) -> list[ImageSource]:
    """Open a level of the pyramid of each of a TIFF's series, such as the scenes of a slide.

    `apart` is as for `open_regions`. The list is empty unless all can be read a box at a time.
    """
    return _sources_of(_RegionReader(path.absolute(), path, level, apart, max_series=math.inf))


@dataclass
class _RegionReader:
    """What reads boxes for a TIFF's `ImageSource`s. Each process reads the tags for itself."""

    path: Path  # absolute
    name: Path  # as the user gave it, for messages
    level: int
    apart: Apart
    max_series: float  # a file with more is not read

    def __reduce__(self) -> tuple[Any, ...]:
        return _RegionReader, (self.path, self.name, self.level, self.apart, self.max_series)

    @cached_property
    def opened_levels(self) -> list[_Level]:
        """For each series, where the level's planes are. Empty unless boxes of all can be read."""
        with reading(self.name), self.path.open("rb") as file:
            tiff = open_tiff(self.path, file)
            all_series = find_series(tiff, str(self.name), apart=self.apart)
            if len(all_series) > self.max_series:
                return []
            opened_levels = []
            for number, series in enumerate(all_series, start=1):
                name = self.name if number == 1 else f"{self.name} (image {number})"
                opened = _open_level(series, name, self.level)
                if opened is None:
                    return []
                opened_levels.append(opened)
            return opened_levels

    def read(self, series: int, stack: int, box: Box) -> list[Raster]:
        """Return a raster for each slice of a box, in the series and the stack of these numbers."""
        level = self.opened_levels[series]
        slices, rows, columns = box
        first_page = stack * axis_named(level.axes, "z").length
        pages = level.pages[first_page + slices.start : first_page + slices.stop]
        with reading(self.name), self.path.open("rb") as file:
            return [_read_region(file, planes, (rows, columns), level) for planes in pages]


def _sources_of(reader: _RegionReader) -> list[ImageSource]:
    """Make a source of each series that a reader opens, and warn of its empty tiles."""
    name = str(reader.name)
    sources = []
    for number, level in enumerate(reader.opened_levels):
        for plane in chain.from_iterable(level.pages):
            if plane.left_out is not None:
                plane.left_out.warn_if_empty(name)
        chunk = segment_shape(level.pages[0][0].directory)
        read = partial(reader.read, number)
        sources.append(
            ImageSource(name, level.axes, chunk, read, level.level_count, level.file_pages)
        )
    return sources


def _open_level(series: Series, name: object, level: int) -> _Level | None:
    """Find the planes of a series' level, while its file is open. None if boxes cannot be read."""
    if series.transposition is not None:
        return None
    directories = _load_if_alike(series)
    if directories is None:
        return None
    first_offset = series.pages[0][0].directory.offset
    levels = _pyramid_levels(series.tiff, first_offset)
    level_count = max(len(levels), 1)
    check_level(name, level, level_count)
    axes = series.stack.named_axes
    if level:
        # Each is still found by the offset of its counterpart at full size.
        directories = {
            full.offset: reduced.aspage()
            for full, reduced in zip(levels[0], levels[level], strict=True)
            if full is not None
        }
        axes = _reduced_axes(axes, directories[first_offset])
    for directory in directories.values():
        check_stored(directory)
        _ = directory.colormap, directory.decode  # which tifffile reads only from an open file
    first = directories[first_offset]
    if not _is_read_in_parts(first):
        return None

    left_out = {offset: left_out_of(directory) for offset, directory in directories.items()}
    pages = []
    file_pages = standard_page_order(axes)
    for number in file_pages:
        pages.append(
            [
                _StoredPlane(
                    directories[plane.directory.offset],
                    shift=plane.number * first.nbytes,
                    sample=plane.sample,
                    left_out=left_out[plane.directory.offset],
                )
                for plane in series.pages[number]
            ]
        )
    return _Level(
        series,
        in_standard_order(axes),
        pages,
        level_count,
        ycbcr.needs_rgb_conversion(first),
        file_pages,
    )


def _pyramid_levels(tiff: Any, offset: int) -> list[Any]:
    """Return tifffile's levels, finest first, of the series that starts at `offset`, if any."""
    for stated in tiff.series:
        if stated.keyframe.offset == offset:
            return stated.levels
    return []


def _load_if_alike(series: Series) -> dict[int, Any] | None:
    """Load a series' directories, by their offsets. None unless all are alike and read in parts."""
    planes = [plane for page_planes in series.pages for plane in page_planes]
    entries = dict.fromkeys(plane.directory for plane in planes)
    directories = {entry.offset: load_page(series.tiff, entry) for entry in entries}
    first = directories[planes[0].directory.offset]
    for directory in directories.values():
        if not _is_read_in_parts(directory) or directory.hash != first.hash:
            return None
    # Planes that have no directory can only be found if they are stored as they are in memory.
    if any(plane.number for plane in planes) and not first.is_final:
        return None
    return directories


def _is_read_in_parts(directory: Any) -> bool:
    """Tell whether a directory is one upright plane whose segments tifffile decodes reliably."""
    return (
        directory.imagedepth == 1
        and orientation_of(directory) in (None, 1)
        and photometric.decodes_without_pillow(directory)
        and directory.compression not in FAX  # whose damage only libtiff finds
    )


def _reduced_axes(axes: Axes, directory: Any) -> Axes:
    """Return a series' axes at the coarser level of its pyramid that `directory` belongs to.

    If the file states no scale, the steps are counted in the pixels of the finest level.
    """
    lengths = {"y": directory.imagelength, "x": directory.imagewidth}
    has_scale = any(axis.step is not None for axis in axes if axis.name in "zyx")
    reduced = []
    for axis in axes:
        if axis.name in lengths:
            axis = _reduced_axis(axis, lengths[axis.name])
        elif axis.name == "z" and not has_scale:
            axis = axis._replace(step=1.0)
        reduced.append(axis)
    return tuple(reduced)


def _reduced_axis(axis: Axis, length: int) -> Axis:
    """Return an axis that covers the same distance as `axis`, with only `length` pixels."""
    factor: float = round(axis.length / length)
    if abs(axis.length / factor - length) >= 1:  # more than rounding the length explains
        factor = axis.length / length
    step = 1.0 if axis.step is None else axis.step
    return axis._replace(length=length, step=float(step * factor), offset=step * (factor - 1) / 2)


def _read_region(file: BinaryIO, planes: list[_StoredPlane], region: Box, level: _Level) -> Raster:
    """Read a region of rows and columns from the planes of one page, as one raster."""
    is_measurement = level.series.is_measurement
    rasters = []
    for plane in planes:
        samples = _read_samples(file, plane, region)
        if level.is_ycbcr:
            ycbcr.to_rgb(plane.directory, samples[None])
        raster = photometric.samples_to_raster(
            plane.directory, samples, is_measurement=is_measurement
        )
        if plane.left_out is not None:
            raster = replace(raster, gaps=plane.left_out.gaps(region, sample=plane.sample))
        rasters.append(raster)
    raster, _ = level.series.join_planes(planes[0].directory, rasters)
    return raster


def _read_samples(file: BinaryIO, plane: _StoredPlane, region: Box) -> np.ndarray:
    """Decode a region of rows and columns of a plane, as (rows, columns, samples).

    Where a segment was left out, the samples have the file's value for "no data", as they do when
    tifffile decodes the whole plane.
    """
    directory = plane.directory
    rows, columns = region
    _, height, width = segment_shape(directory)
    segments_down = ceil_div(directory.imagelength, height)
    segments_across = ceil_div(directory.imagewidth, width)
    separate_samples, *_, interleaved_samples = directory.shaped  # one of the two is 1
    wanted_samples = range(separate_samples) if plane.sample is None else [plane.sample]
    shape = (*sides_of(region), len(wanted_samples) * interleaved_samples)
    samples = np.full(shape, directory.nodata, directory.dtype)
    for (place, sample), row, column in product(
        enumerate(wanted_samples),
        range(rows.start // height, ceil_div(rows.stop, height)),
        range(columns.start // width, ceil_div(columns.stop, width)),
    ):
        index = (sample * segments_down + row) * segments_across + column
        segment = _read_segment(file, plane, index)
        if segment is None:
            continue
        covered = (
            slice(row * height, (row + 1) * height),
            slice(column * width, (column + 1) * width),
        )
        overlap = _intersection(covered, region)
        part = segment[within(overlap, covered)]
        if part.shape[:2] != sides_of(overlap):
            raise MissingPixelsError
        samples[*within(overlap, region), place : place + part.shape[2]] = part
    return samples


def _read_segment(file: BinaryIO, plane: _StoredPlane, index: int) -> np.ndarray | None:
    """Decode a plane's tile or strip as (rows, columns, samples). None if it was left out."""
    directory = plane.directory
    offset = directory.dataoffsets[index]
    byte_count = directory.databytecounts[index]
    if plane.left_out is not None and plane.left_out.segments.flat[index]:
        return None
    file.seek(offset + plane.shift)
    data = file.read(byte_count)
    if not data or len(data) < byte_count:
        raise MissingPixelsError
    check_segment(directory, index, data)
    volume, _ = decode_segment(directory, index, data)
    return volume[0]


def _intersection(first: Box, second: Box) -> Box:
    """Return the box that two overlapping boxes have in common."""
    return tuple(
        slice(max(side.start, other_side.start), min(side.stop, other_side.stop))
        for side, other_side in zip(first, second, strict=True)
    )
