"""An image as pages for the learner, and as one array for the viewer."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..image.arrays import as_raster
from ..image.canonical import canonical
from ..image.raster import Channels, Raster
from ..image.voxels import Voxel
from ..io.images.page import Page, page_name
from ..io.images.reading import MAX_PIXELS, first_page, read_pages
from ..io.images.volumes import as_volume, axis_of_slices
from ..support.errors import InputError, collected_warnings, warn
from .slides import Region, Slide, open_slide

Kind = Literal["grey", "colour", "channels"]


@dataclass(frozen=True, eq=False)
class Picture:
    """Pages along any number of leading axes. A smaller page lies in the top left corner."""

    name: str
    shape: tuple[int, ...]  # of its strokes: the leading axes, rows and columns
    page: Callable[[int], Page]  # by number, from 0; it may have to compute a lazy array
    path: Path | None = None
    is_foreign: bool = False  # whether its pixels come from another reader than ours
    part: tuple[Slide, Region] | None = None  # if it is only a region of its file
    depth_axis: int = -1  # of the leading ones, that along which a volume's slices lie
    voxel: Voxel | None = None  # by its layer's scale, which counts for more than its file's

    def together(self, number: int, ndim: int) -> list[int]:
        """The pages that a model takes at once with this one: itself, or all of its volume."""
        leading = self.shape[:-2]
        if ndim == 2 or not leading:
            return [number]
        place: list[Any] = list(place_of(number, self.shape))
        place[self.depth_axis] = slice(None)
        return list(np.arange(math.prod(leading)).reshape(leading)[tuple(place)].tolist())

    def groups(self, numbers: Iterable[int], ndim: int) -> list[list[int]]:
        """Those pages, each `together` with its others, and each once."""
        groups: list[list[int]] = []
        seen: set[int] = set()
        for number in (own for own in numbers if own not in seen):
            groups.append(self.together(number, ndim))
            seen.update(groups[-1])
        return groups

    def joined(self, numbers: list[int], ndim: int) -> Page:
        """Pages that go `together`, as one."""
        if ndim == 2:
            return self.page(numbers[0])
        volume = as_volume(list(map(self.page, numbers)), self.name)
        return replace(
            volume, image=replace(volume.raster, voxel=self.voxel or volume.raster.voxel)
        )


@dataclass(frozen=True, eq=False)
class Opened:
    """A file's picture, and what the viewer is to show for it."""

    picture: Picture
    shown: np.ndarray  # of the picture's shape, and then its colours or channels
    kind: Kind


def places(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The index of each page in an array of this shape, in the order of a file's pages."""
    return np.ndindex(*shape[:-2])


def place_of(number: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(number, shape[:-2]))) if shape[:-2] else ()


def corner(page: Page) -> tuple[slice, slice]:
    rows, columns = page.raster.grid[-2:]
    return slice(rows), slice(columns)


def open_picture(path: Path, max_pixels: int = MAX_PIXELS, region: Region | None = None) -> Opened:
    """Read a file as ``woperator apply`` does; of a large one, a region."""
    if (slide := open_slide(path, max_pixels)) is not None:
        return open_region(slide, region or slide.middle())
    pages = list(read_pages(path, max_pixels=max_pixels))
    views, kind = _alike([_view(page.raster) for page in pages], pages)
    stack, axis = pages[0].stack, -1
    leading: tuple[int, ...] = (len(pages),) if len(pages) > 1 else ()
    if stack is not None and math.prod(stack.shape) == len(pages):
        leading = tuple(length for length in stack.shape if length > 1)
        axis = sum(side > 1 for side in stack.shape[: axis_of_slices(stack)]) if leading else -1
    size = max(view.shape[0] for view in views), max(view.shape[1] for view in views)
    shown = np.zeros((*leading, *size, *views[0].shape[2:]), views[0].dtype)
    for number, place in enumerate(places((*leading, *size))):
        page, view = pages[number], views[number]
        shown[place][corner(page)] = view
        if view is page.raster.values:  # then one copy serves both
            pages[number] = replace(
                page, image=replace(page.raster, values=shown[place][corner(page)])
            )
    picture = Picture(path.name, (*leading, *size), pages.__getitem__, path, depth_axis=axis)
    return Opened(picture, shown, kind)


def open_region(slide: Slide, region: Region) -> Opened:
    """The slide itself is on show, so the region's own layer need only have the right shape."""
    pages = [slide.page(region)]
    shape = *[1] * len(slide.leading), *pages[0].raster.shape
    picture = Picture(slide.path.name, shape, pages.__getitem__, slide.path, part=(slide, region))
    return Opened(picture, np.zeros(shape, np.uint8), "grey")


def picture_of(data: Any, name: str, *, rgb: bool, path: Path | None = None) -> Picture:
    """Any other image layer's array. Each slice is a page."""
    shape = tuple(data.shape[:-1] if rgb else data.shape)

    def page(number: int) -> Page:
        place = place_of(number, shape)
        own = page_name(name, number + 1)
        return Page(as_raster(np.asarray(data[place] if place else data), own), name=own)

    return Picture(name, shape, page, path, is_foreign=True)


def warn_if_read_otherwise(picture: Picture) -> None:
    """Other readers may take channels for slices, or leave a photograph on its side."""
    if picture.path is None or not picture.is_foreign:
        return
    try:
        with collected_warnings():
            ours = first_page(picture.path).raster.without_palette().values
    except InputError:  # a format that only napari reads
        return
    if not np.array_equal(ours, picture.page(0).raster.values, equal_nan=True):
        warn(
            f"{picture.name} is not as woperator reads {picture.path}, so `woperator apply` may "
            "give other labels for that file; open it with the panel's Open images"
        )


def _view(raster: Raster) -> tuple[np.ndarray, Kind]:
    if isinstance(raster, Channels):
        return raster.values, "channels"
    raster = raster.without_palette()
    if raster.alpha is not None and raster.alpha.min() != raster.alpha.max():
        return np.dstack([_in_colour(raster.values), raster.alpha]), "colour"
    return raster.values, "grey" if raster.values.ndim == 2 else "colour"


def _alike(
    views: list[tuple[np.ndarray, Kind]], pages: list[Page]
) -> tuple[list[np.ndarray], Kind]:
    """Pages of different kinds, as a document has them, are all shown in 8-bit colour."""
    if len({(view.dtype, view.shape[2:], kind) for view, kind in views}) == 1:
        return [view for view, _ in views], views[0][1]
    with collected_warnings():  # they would be about the view alone
        seen = [canonical(page.raster, page.name) for page in pages]
    return [_in_colour(_in_8_bits(pixels)) for pixels in seen], "colour"


def _in_colour(values: np.ndarray) -> np.ndarray:
    return values if values.ndim == 3 else np.dstack([values] * 3)


def _in_8_bits(pixels: np.ndarray) -> np.ndarray:
    if pixels.dtype == bool:
        return np.where(pixels, np.uint8(255), np.uint8(0))
    return pixels if pixels.dtype == np.uint8 else (pixels >> 8).astype(np.uint8)
