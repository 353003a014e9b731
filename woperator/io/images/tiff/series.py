"""A series of a TIFF: the one description of its pages, for reading them whole and by boxes.

A *directory* is one set of tags with its pixels, which tifffile calls a page. A *plane* is one 2-D
picture in a directory. Our *page* is what a model reads at once: a plane for each channel.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....image.axes import describe_axes
from ....image.raster import Raster
from ....image.scale import Scale
from ..page import is_transposed, raster_of
from ..stacks import Stack
from . import photometric
from .descriptions import Description, is_measurement
from .directories import Directory, load_page
from .scales import (
    DEFAULT_TAGS,
    resolution_tags,
    scale_of,
    stated_unit,
    time_step_of,
    upright_description,
    with_imagej_spacing,
)

_ORIENTATION = 274
_XMP = 700


class SeriesPlane(NamedTuple):
    """Where one 2-D picture is stored."""

    directory: Directory
    number: int = 0  # in the directory's volume, or among the planes that follow its pixels
    sample: int | None = None  # which of the directory's it is, if those are channels


class Transposition(NamedTuple):
    """How to get pages from a series whose rows and columns are not its last axes, such as YXZ."""

    stored_shape: tuple[int, ...]  # of all the planes' samples, in the order of the file
    order: tuple[int, ...]  # of those axes: the pages', rows, columns, and perhaps channels


@dataclass(frozen=True, eq=False)
class Series:
    """A run of pages that lie along common axes."""

    tiff: Any  # tifffile's open file
    description: Description
    letters: str  # the file's names for the axes along which the pages lie, such as "TZ"
    shape: tuple[int, ...]  # the lengths of those axes
    #: For each page, a plane for each of its channels. With a `transposition`, every page has a
    #: little of every plane.
    pages: list[tuple[SeriesPlane, ...]]
    channel_names: tuple[str, ...] = ()
    transposition: Transposition | None = None
    #: False for the pages of a plain TIFF, which may be a document's and have nothing in common.
    is_described: bool = True

    @cached_property
    def is_measurement(self) -> bool:
        """Whether the values are measured ones, so that a palette is only for display."""
        return is_measurement(self.tiff)

    @cached_property
    def stack(self) -> Stack:
        """The named axes of the series, with their steps. The file must be open at first."""
        first = self._first_directory
        rows, columns = first.imagelength, first.imagewidth
        if self.transposition is not None:
            stored_shape, order = self.transposition
            rows, columns = (stored_shape[axis] for axis in order[len(self.shape) :][:2])
        if is_transposed(orientation_of(first)):
            rows, columns = columns, rows
        description = self.description
        axes = describe_axes(
            self.letters, self.shape, (rows, columns), self.scale(first), time_step_of(description)
        )
        frames_per_second = description.entries.get("fps")
        return Stack(axes, description.dialect, description.step_keys, frames_per_second)

    def scale(self, directory: Any) -> Scale | None:
        """Return the scale of the page whose first plane is in `directory`, tifffile's page."""
        first = self._first_directory
        tags = resolution_tags(directory, orientation_of(directory))
        if stated_unit(self.description):  # then only the first directory's tags count
            tags = resolution_tags(first, orientation_of(first)) or DEFAULT_TAGS
        description = upright_description(self.description, orientation_of(first))
        if "Z" in self.letters and self.shape[self.letters.index("Z")] > 1:
            description = with_imagej_spacing(description, tags)
        return scale_of(description, tags, pages_are_slices=self.letters.endswith("Z"))

    def join_planes(self, directory: Any, planes: list[Raster]) -> tuple[Raster, np.ndarray | None]:
        """Make a page's raster, or that of a box of it, from its decoded planes.

        `directory` is tifffile's page for the first plane. A palette that only says how to show
        measured values is taken off the raster, and returned beside it as rows of RGBA. The page
        has gaps where all its planes have, unless its alpha, palette or single bit says what shows.
        """
        raster = planes[0]
        lut = None
        if len(planes) > 1:
            raster = raster_of(np.dstack([plane.values for plane in planes]), rgb=False)
        elif photometric.has_lut(directory, raster, is_measurement=self.is_measurement):
            lut = raster.palette
            raster = Raster(raster.values)
        gaps = [plane.gaps for plane in planes if plane.gaps is not None]
        has_shades = raster.alpha is None and raster.palette is None and raster.values.dtype != bool
        has_gaps = has_shades and len(gaps) == len(planes)
        raster = replace(raster, gaps=np.logical_and.reduce(gaps) if has_gaps else None)
        return self.with_channel_names(raster), lut

    def with_channel_names(self, raster: Raster) -> Raster:
        """Give a page's raster the names of the series' channels, if it has as many channels."""
        if len(self.channel_names) != raster.channels:
            return raster
        return replace(raster, names=self.channel_names)

    @cached_property
    def _first_directory(self) -> Any:
        """tifffile's page for the first plane of the first page."""
        first_plane = self.pages[0][0]
        return load_page(self.tiff, first_plane.directory)


def planes_in(directory: Directory) -> list[SeriesPlane]:
    """List the planes of a directory. Nearly always there is just one."""
    if directory.channels:
        return [SeriesPlane(directory, sample=sample) for sample in range(directory.channels)]
    return [SeriesPlane(directory, number) for number in range(directory.depth)]


def orientation_of(directory: Any) -> Any:
    """Return the orientation code of tifffile's page: its tag's, or its XMP data's, or None."""
    if _ORIENTATION in directory.tags:
        return directory.tags.valueof(_ORIENTATION)
    xmp = directory.tags.valueof(_XMP)
    if isinstance(xmp, str):
        xmp = xmp.encode()
    if not isinstance(xmp, bytes):
        return None
    match = re.search(rb'tiff:Orientation(?:="|>)([0-9])', xmp)
    return int(match[1]) if match else None
