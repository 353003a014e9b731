"""A NIfTI or MRC file as pages, which are its slices as they are stored; and pages as an array."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....image.axes import Axis, axis_named, in_standard_order, standard_page_order
from ....image.raster import MAX_CHANNELS, Raster
from ....image.source import Box, ImageSource
from ....image.voxels import Voxel
from ....support.errors import InputError, option
from ...formats import HEADER_BYTES, Format, format_of_content, import_function
from ...paths import suffix_of
from ..encoding import UnwritableError, has_non_rgb_channels
from ..failures import reading
from ..geometry import Geometry, alignment
from ..page import Page, ReadRequest, UnsupportedError, raster_of
from ..slicing import SliceReader, axes_of_pages


class VolumeFile(NamedTuple):
    """A file of volumes whose header has been read."""

    geometry: Geometry
    time: Axis
    load: Callable[[], np.ndarray]  # returns (slices, rows, columns, time points, channels)
    is_colour: bool = False  # whether the channels are red, green and blue
    #: Whether the time points may as well be channels, since programs store those there too.
    may_have_channels_for_time: bool = False

    def with_time_as_channels(self) -> "VolumeFile":
        """Return the file as one volume, with a channel for each of its time points."""
        return self._replace(time=Axis("t", length=1), load=lambda: self.load().swapaxes(3, 4))


class VolumeArray(NamedTuple):
    """Pages that have been joined, to be written as a file of volumes."""

    values: np.ndarray  # (slices, rows, columns, time points, channels)
    geometry: Geometry
    time: Axis
    is_colour: bool  # whether the channels are red, green and blue


def check_claimed_size(claimed_bytes: int, most_bytes: int) -> None:
    """Raise ValueError if a header claims more bytes than its file can hold."""
    if claimed_bytes > most_bytes:
        raise ValueError(f"it ends too soon for the {claimed_bytes:,} bytes that its header claims")


def volume_format_of(path: Path) -> Format | None:
    """Return the format of a NIfTI or MRC file, and None for anything else."""
    with reading(path):
        if not path.is_file():
            return None
        with path.open("rb") as file:
            file_format = format_of_content(file.read(HEADER_BYTES), suffix_of(path))
    return file_format if file_format is not None and file_format.header_reader else None


def open_volume_file(path: Path) -> VolumeFile:
    """Read the header of a NIfTI or MRC file."""
    file_format = volume_format_of(path)
    if file_format is None or file_format.header_reader is None:
        raise InputError(f"cannot read {path}: a volume must be in an ordinary file")
    file_format.check_readable(path)
    with reading(path):
        return import_function(file_format.header_reader)(path)


class VoxelReader:
    """A `PageReader` of the slices of a NIfTI or MRC file, time point after time point.

    If the request names a volume that the file is to be `like`, the slices are those that lie on
    that volume's slices. If it wants channels together, time points that may be channels are.
    """

    def __init__(self, request: ReadRequest) -> None:
        self._path = request.path
        self._file = open_volume_file(request.path)
        if request.apart is False and self._file.may_have_channels_for_time:
            self._file = self._file.with_time_as_channels()
        self._geometry = self._file.geometry
        self._turn = None
        if request.like is not None and volume_format_of(request.like):
            fixed = open_volume_file(request.like).geometry
            self._turn = alignment(self._geometry, fixed, request.path, request.like)
            turned_shape = tuple(self._geometry.shape[axis] for axis in self._turn.axes)
            if turned_shape == fixed.shape:
                self._geometry = fixed
        self._slices: SliceReader | None = None
        self.count = self._file.time.length * self._geometry.shape[0]

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Return the slice at `index`, from 0. Refuse volumes of over `max_pixels` voxels."""
        if self._slices is None:
            voxels = math.prod(self._geometry.shape)
            if voxels > max_pixels:
                raise InputError(
                    f"{self._path} has {voxels:,} voxels, over the limit of {max_pixels:,}; "
                    f"raise it with {option('max_pixels')}"
                )
            self._slices = SliceReader(self._load())
        return replace(self._slices.read(index, name, max_pixels), geometry=self._geometry)

    def _load(self) -> ImageSource:
        """Load all the voxels, as an image with a stack for each time point."""
        values = self._file.load()
        if values.shape[4] > MAX_CHANNELS:
            raise UnsupportedError(f"more than {MAX_CHANNELS} channels")
        if self._turn is not None:
            values = self._turn.of(values)
        native_type = values.dtype.newbyteorder("=")
        # If `read` referred to this reader, the cycle would keep a mapped file locked on Windows.
        is_colour = self._file.is_colour

        def read(time_point: int, box: Box) -> list[Raster]:
            slices = values[box][..., time_point, :].astype(native_type, order="C", subok=False)
            return [raster_of(samples, rgb=is_colour) for samples in slices]

        axes = (self._file.time, *_axes_of_space(self._geometry, values.shape[:3]))
        return ImageSource(str(self._path), axes, chunk=(1, 1, 1), read=read)


def join_pages(pages: Iterator[Page]) -> VolumeArray:
    """Join all pages into one array, with their slices and their time points on separate axes.

    These formats have no other axis for pages. So channels that were taken as pages count as time
    points, or as slices if the pages lie along no other axis.
    """
    all_pages = list(pages)
    first = all_pages[0]
    if len({page.raster.values.shape for page in all_pages}) > 1:
        raise UnwritableError("pages of different sizes are not one volume; use .tif")
    axes = axes_of_pages(all_pages)
    sorted_pages = [all_pages[number] for number in standard_page_order(axes)]
    time, channels, slices = (axis_named(in_standard_order(axes), name) for name in "tpz")
    depth = channels.length if time.length == slices.length == 1 else slices.length

    values = np.stack([np.atleast_3d(page.raster.values) for page in sorted_pages])
    volumes = values.reshape(-1, depth, *values.shape[1:])
    if len(volumes) != time.length:
        time = Axis("t", len(volumes))
    values = np.moveaxis(volumes, 0, 3)
    if values.dtype == bool:
        values = values.view(np.uint8)
    geometry = first.geometry or _geometry_from_scale(first, values.shape[:3])
    is_colour = first.raster.values.ndim == 3 and not has_non_rgb_channels(first.raster)
    return VolumeArray(values, geometry, time, is_colour)


def _axes_of_space(geometry: Geometry, shape: tuple[int, ...]) -> list[Axis]:
    """Return the axes z, y and x of a volume of this shape, with the sides of its voxels."""
    if geometry.sides is None:
        return [Axis(name, length) for name, length in zip("zyx", shape, strict=True)]
    return [
        Axis(name, length, step=float(f"{side:.7g}"), unit=geometry.unit, skew=skew)  # of float32
        for name, length, side, skew in zip(
            "zyx", shape, geometry.sides, geometry.skew, strict=True
        )
    ]


def _geometry_from_scale(page: Page, shape: tuple[int, ...]) -> Geometry:
    """Make a geometry for pages that have none. Slices of unknown spacing lie a pixel apart."""
    scale = page.scale
    if scale is not None and scale.pixel is not None and scale.spacing is None:
        width, _ = scale.pixel
        scale = replace(scale, spacing=width)
    voxel = Voxel.of(scale)
    sides, unit = (None, "") if voxel is None else voxel
    return Geometry(format="", header=None, shape=shape, sides=sides, unit=unit, affine=None)
