"""The regions that objects are measured within: a numbered image, or a file of outlines."""

from collections.abc import Iterator
from pathlib import Path

from ..image.raster import Raster
from ..image.source import ImageSource
from ..support.errors import InputError
from .chunked.opening import level_like, open_chunked
from .images.page import Page
from .images.reading import read_pages
from .images.volumes import volumes_of
from .outlines.on_images import PageCanvas, PageDrawer, canvas_of_source, open_drawn
from .outlines.outline_files import is_outline_file


class PageRegions:
    """Gives the regions of each page or volume of the image `source`, in order."""

    def __init__(
        self, path: Path, source: Path | None, canvas: PageCanvas, level: int, max_pixels: int
    ) -> None:
        self._path = path
        self._image_name = "the image" if source is None else str(source)
        self._unit = "pages" if canvas.ndim == 2 else "volumes"
        self._count = 0
        self._draw = None
        self._pages: Iterator[Page] = iter(())
        if is_outline_file(path):
            self._draw = PageDrawer(path, canvas, self._image_name)
            return
        level = 0 if source is None else level_like(path, source, level)
        self._pages = read_pages(path, max_pixels=max_pixels, apart=True, level=level, like=source)
        if canvas.ndim == 3:
            self._pages = volumes_of(self._pages, path, max_pixels)

    def of_next(self, page: Page) -> Raster:
        """Return the regions of the image's next page. Raise `InputError` if they do not fit."""
        self._count += 1
        if self._draw is not None:
            return self._draw(page, self._count - 1)
        regions = next(self._pages, None)
        if regions is None:
            raise self._count_error(str(self._path), self._count - 1, self._image_name)
        check_same_grid(self._image_name, page.raster.grid, self._path, regions.raster.grid)
        return regions.raster

    def check_all_used(self) -> None:
        """Raise `InputError` if the regions have further pages, now that the image has ended."""
        if next(self._pages, None) is not None:
            raise self._count_error(self._image_name, self._count, str(self._path))

    def _count_error(self, shorter: str, count: int, longer: str) -> InputError:
        return InputError(
            f"the numbers of {self._unit} differ: {shorter} has {count}, but {longer} has more"
        )


def open_regions(
    path: Path, image: ImageSource, source: Path, level: int, ndim: int, max_pixels: int
) -> ImageSource:
    """Open the regions of an `image`, which is a `level` of the file `source`, to read by boxes."""
    if is_outline_file(path):
        return open_drawn(path, image, canvas_of_source(image, source, level))
    regions = open_chunked(path, level_like(path, source, level), True, max_pixels)
    if ndim == 3:
        regions = regions.as_volumes()
    check_same_grid(image.name, _grid_of(image), path, _grid_of(regions))
    return regions


def check_same_grid(
    image_name: str, of_image: tuple[int, ...], name: object, of_regions: tuple[int, ...]
) -> None:
    """Raise `InputError` unless an image and its regions have the same shape."""
    if of_image != of_regions:
        image_size, size = (" × ".join(map(str, grid)) for grid in (of_image, of_regions))
        raise InputError(
            f"the sizes differ: {image_name} has the shape {image_size}, but {name} has {size}"
        )


def _grid_of(image: ImageSource) -> tuple[int, ...]:
    """Return an image's shape, after the number of its stacks if it has several."""
    if image.stacks > 1:
        return image.stacks, *image.shape
    return image.shape if image.shape[0] > 1 else image.shape[1:]
