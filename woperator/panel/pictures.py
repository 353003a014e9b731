"""An image in two forms: as 2-D pages for the learner, and as one array for the viewer."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..image.arrays import as_raster
from ..image.channel_choice import COLOUR_NAMES
from ..image.voxels import Voxel
from ..io.images.page import Page, page_name
from ..io.images.reading import first_page
from ..io.images.volumes import as_volume
from ..support.errors import InputError, collected_warnings, warn
from .regions import Footprint
from .slides import SlideRegion


@dataclass(frozen=True, eq=False)
class Picture:
    """An image as 2-D pages that lie along any number of leading axes, such as time and depth.

    Pages are numbered from 0, in row-major order. A page that is smaller than the others lies in
    the top left corner of its slice.
    """

    name: str
    #: (*leading axes, rows, columns), without channels. Strokes and predictions have this shape.
    shape: tuple[int, ...]
    #: Returns the page with a given number. It may have to compute a lazy array.
    read_page: Callable[[int], Page]
    path: Path | None = None
    #: Whether the pixels come from a napari layer that the panel did not read itself.
    is_external: bool = False
    #: Where the picture lies, if it is only a region of a large file.
    slide_region: SlideRegion | None = None
    #: The leading axis along which the slices of a volume lie.
    depth_axis: int = -1
    #: The voxel size by the layer's scale. It overrides the size that the file states.
    voxel: Voxel | None = None
    #: The name of each channel or colour, or "" where it has none. A grey image has no channels.
    channel_names: tuple[str, ...] = ()

    @property
    def footprint(self) -> Footprint | None:
        """Return where the picture lies on its slide, or None if it is a whole image."""
        return None if self.slide_region is None else self.slide_region.footprint

    @property
    def leading_shape(self) -> tuple[int, ...]:
        """Return the lengths of the axes before the rows and columns; () for a single page."""
        return self.shape[:-2]

    @property
    def page_count(self) -> int:
        """Return the number of pages along all leading axes together."""
        return math.prod(self.leading_shape)

    def page_groups(self, numbers: Iterable[int], ndim: int) -> list[list[int]]:
        """Group page numbers into the inputs of a model of `ndim` dimensions.

        For a 2-D model, each page is a group. For a 3-D model, a group holds all slices of a
        volume, also those that are not among `numbers`. No group is listed twice.
        """
        groups = []
        grouped: set[int] = set()
        for number in numbers:
            if number not in grouped:
                group = [number] if ndim == 2 else self._slices_of_volume(number)
                groups.append(group)
                grouped.update(group)
        return groups

    def read_group(self, numbers: list[int], ndim: int) -> Page:
        """Read a group of pages as one input: a page if `ndim` is 2, and a volume if it is 3."""
        if ndim == 2:
            return self.read_page(numbers[0])
        volume = as_volume([self.read_page(number) for number in numbers], self.name)
        voxel = self.voxel or volume.raster.voxel
        return replace(volume, image=replace(volume.raster, voxel=voxel))

    def _slices_of_volume(self, number: int) -> list[int]:
        """Return the numbers of all pages in line with page `number` along the depth axis."""
        if not self.leading_shape:
            return [number]
        all_numbers = np.arange(self.page_count).reshape(self.leading_shape)
        index: list[Any] = list(page_index(number, self.shape))
        index[self.depth_axis] = slice(None)
        return list(all_numbers[tuple(index)].tolist())


def page_indices(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Yield the index of each page in an array of (*leading, rows, columns), in file order."""
    return np.ndindex(*shape[:-2])


def page_index(number: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the index of page `number`, from 0, in an array of (*leading, rows, columns)."""
    leading_shape = shape[:-2]
    if not leading_shape:
        return ()
    return tuple(map(int, np.unravel_index(number, leading_shape)))


def page_extent(page: Page) -> tuple[slice, slice]:
    """Return the rows and columns that a page covers, at the top left of a possibly larger one."""
    rows, columns = page.raster.grid[-2:]
    return slice(rows), slice(columns)


def picture_from_array(data: Any, name: str, *, rgb: bool, path: Path | None = None) -> Picture:
    """Wrap the array of an image layer that the panel did not open. Each 2-D slice is a page.

    `data` may be lazy. Its shape is (*leading, rows, columns), and then the colours if `rgb`.
    """
    shape = tuple(data.shape[:-1] if rgb else data.shape)

    def read_page(number: int) -> Page:
        """Compute the slice with this number, from 0, and return it as a page."""
        index = page_index(number, shape)
        values = np.asarray(data[index] if index else data)
        title = page_name(name, number + 1)
        return Page(as_raster(values, title), name=title)

    channel_names = COLOUR_NAMES if rgb else ()
    return Picture(name, shape, read_page, path, is_external=True, channel_names=channel_names)


def picture_of_region(slide_region: SlideRegion, channel_names: tuple[str, ...]) -> Picture:
    """Return a region of a slide as a picture of one page, which is read when it is first used."""
    slide = slide_region.slide
    one_page = (1,) * len(slide.leading_shape)
    return Picture(
        slide.path.name,
        (*one_page, *slide_region.region.shape),
        cache(lambda _: slide_region.read()),
        slide.path,
        slide_region=slide_region,
        channel_names=channel_names,
    )


def warn_if_read_differently(picture: Picture) -> None:
    """Warn if another reader gave a file's first page other pixels than woperator's reader does.

    Other readers may take channels for slices, or leave a photograph on its side.
    """
    if picture.path is None or not picture.is_external:
        return
    try:
        with collected_warnings():
            our_values = first_page(picture.path).raster.without_palette().values
    except InputError:  # a format that only napari reads
        return
    if not np.array_equal(our_values, picture.read_page(0).raster.values, equal_nan=True):
        warn(
            f"{picture.name} is not as woperator reads {picture.path}, so `woperator apply` may "
            "give other labels for that file; open it with the panel's Open images"
        )
