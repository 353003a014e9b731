"""Outlines on the image that they belong to: drawn page by page or by boxes, and written."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...image.drawing import Drawing
from ...image.outlines import Canvas
from ...image.placed_outlines import PlacedOutlines, legend_of
from ...image.raster import Raster, stacked
from ...image.source import Box, ImageSource
from ...support.errors import InputError
from ..images.page import Apart, Page
from ..images.reading import open_in_parts, plane_count
from ..images.slicing import arranging_stack
from .outline_files import read_outlines


class PageCanvas:
    """The canvas of an image that is read page by page, or volume by volume if `ndim` is 3.

    `source` is its file, which is read with this `level` and `apart`; or None for an array.
    """

    def __init__(self, source: Path | None, ndim: int, level: int = 0, apart: Apart = None) -> None:
        self.ndim = ndim
        self._source = source
        self._level = level
        self._apart = apart
        self._canvas: Canvas | None = None

    def of(self, page: Page) -> Canvas:
        """Return the canvas. The first page that is shown tells how the pages lie."""
        if self._canvas is None:
            self._canvas = self._find(page)
        return self._canvas

    def _find(self, page: Page) -> Canvas:
        if self._source is None:
            return Canvas((("z", page.raster.slices or 1),))
        count = plane_count(self._source, self._apart)
        stack = arranging_stack(page)
        if stack is None or (stack.page_count == 1 and self.ndim == 3):
            return _canvas_in_file((("z", count),), self._source, self._level)
        if self.ndim == 3:
            stack = stack.as_volumes(self._source)
        series, left_over = divmod(count, stack.page_count)
        if left_over and self.ndim == 3:
            raise InputError(
                f"{self._source} has volumes of several depths; outlines need a file for each"
            )
        axes = (
            (("t", count),) if left_over else (("t", series), *Canvas.lengths_of(stack.named_axes))
        )
        return _canvas_in_file(axes, self._source, self._level)


class PageDrawer:
    """Draws a file of outlines on each page or volume of an image."""

    def __init__(self, path: Path, canvas: PageCanvas, image_name: str) -> None:
        self._path = path
        self._canvas = canvas
        self._image_name = image_name
        self._placed: PlacedOutlines | None = None

    def __call__(self, page: Page, index: int) -> Drawing:
        """Draw the outlines that lie on a page, which is at `index` in its file, from 0."""
        canvas, shape = self._canvas.of(page), page.raster.grid[-2:]
        if self._placed is None:
            outlines = read_outlines(self._path)
            self._placed = PlacedOutlines(
                outlines, canvas, shape, str(self._path), self._image_name
            )
        rows, columns = (slice(0, side) for side in shape)
        planes = canvas.planes_of(index, self._canvas.ndim)
        drawings = [self._placed.draw(plane, rows, columns) for plane in planes]
        if self._canvas.ndim == 2:
            return drawings[0]
        nested = sum(drawing.nested for drawing in drawings)
        return replace(stacked(drawings), nested=nested)  # type: ignore[call-arg, return-value]


def canvas_of_source(image: ImageSource, source: Path, level: int) -> Canvas:
    """Return the canvas of an image that is read by boxes, from this `level` of its file."""
    axes = tuple((name, image.axis(name).length) for name in "tpz")
    return _canvas_in_file(axes, source, level)


def open_drawn(path: Path, image: ImageSource, canvas: Canvas) -> ImageSource:
    """Open a file of outlines as an image like `image`, whose boxes are `Drawing`s."""
    placed = PlacedOutlines(read_outlines(path), canvas, image.shape[1:], str(path), image.name)
    return replace(image, name=str(path), chunk=(1, 1, 1), read=partial(_draw_box, placed))


def as_mask_source(drawn: ImageSource) -> ImageSource:
    """Return an image of `Drawing`s as one that is white within their regions."""
    return replace(drawn, read=partial(_read_mask, drawn))


def blank_drawing(path: Path) -> Drawing:
    """Return one pixel with the legend of a file of outlines, which tells all its classes."""
    outlines = read_outlines(path)
    legend = legend_of(outlines, [outline.plane for outline in outlines])
    return Drawing(np.zeros((1, 1), np.int32), legend=legend)


def _canvas_in_file(axes: tuple[tuple[str, int], ...], source: Path, level: int) -> Canvas:
    """Return the canvas of pages along these `axes`, which are read from a `level` of a file."""
    canvas = Canvas(axes)
    canvas = canvas._replace(joined_channels=max(plane_count(source) // canvas.page_count, 1))
    if not level:
        return canvas
    finest, coarse = open_in_parts(source), open_in_parts(source, level)
    assert finest is not None and coarse is not None  # or else it would have no levels
    width, height = (finest.axis(name).length / coarse.axis(name).length for name in "xy")
    return canvas._replace(pixel=(width, height))


def _draw_box(placed: PlacedOutlines, stack: int, box: Box) -> list[Raster]:
    """Draw each slice of a box in the stack of this number."""
    slices, rows, columns = box
    first_plane = placed.canvas.plane_of_page(stack * placed.canvas.length("z"))
    planes = (first_plane._replace(slice=depth) for depth in range(slices.start, slices.stop))
    return [placed.draw(plane, rows, columns) for plane in planes]


def _read_mask(drawn: ImageSource, stack: int, box: Box) -> list[Raster]:
    """Draw each slice of a box, as True within the regions."""
    return [Raster(drawing.regions() != 0) for drawing in drawn.read(stack, box)]  # type: ignore[attr-defined]
