"""Strokes as they were when training began, and the inputs and labels that they give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..io.images.page import Page
from ..support.errors import InputError
from ..support.progress import Progress
from .pictures import Picture, page_extent, page_indices, warn_if_read_differently
from .regions import Region
from .slide_strokes import SlideStrokes, Tile
from .slides import Slide
from .strokes import check_shape

_GROUP_SIDE = 2048  # pixels of a level; the strokes in such a square are learned as one example
_MAX_SLIDE_PIXELS = 1 << 29  # that are read of one slide, to learn from


class StrokesSnapshot(Protocol):
    """What is painted on an image. Further painting does not change it."""

    def painted_inputs(self, ndim: int, progress: Progress) -> Iterator[tuple[Page, np.ndarray]]:
        """Read and yield each page or region that has strokes, or each volume if `ndim` is 3.

        With it come its labels, one for each pixel, with 0 for unpainted.
        """


@dataclass(frozen=True, eq=False)
class PictureSnapshot:
    """The `StrokesSnapshot` of a whole picture."""

    picture: Picture
    pages: dict[int, np.ndarray]  # (rows, columns) labels by page number; only pages with paint

    def painted_inputs(self, ndim: int, progress: Progress) -> Iterator[tuple[Page, np.ndarray]]:
        picture = self.picture
        if self.pages:
            warn_if_read_differently(picture)
        blank = np.zeros(picture.shape[-2:], np.uint8)
        for page_numbers in picture.page_groups(self.pages, ndim):
            progress("Reading", None, "")
            page = picture.read_group(page_numbers, ndim)
            slices = [self.pages.get(number, blank)[page_extent(page)] for number in page_numbers]
            labels = np.stack(slices).reshape(page.raster.grid)
            if labels.any():  # the strokes may all lie beyond the edge of a smaller page
                yield page, labels


@dataclass(frozen=True, eq=False)
class SlideSnapshot:
    """The `StrokesSnapshot` of a slide, of which one level is read around the strokes."""

    slide: Slide
    level: int
    strokes: SlideStrokes

    def painted_inputs(self, ndim: int, progress: Progress) -> Iterator[tuple[Page, np.ndarray]]:
        slide = self.slide
        if ndim == 3:
            raise InputError(f"{slide.path} is too large to be learned across slices in the panel")
        groups = self._groups()
        parts = [slide.part_around(group.extent(), self.level) for group in groups]
        pixels = sum(math.prod(part.region.shape) for part in parts)
        if pixels > _MAX_SLIDE_PIXELS:
            raise InputError(
                f"the strokes on {slide.path} are spread over {pixels:,} pixels of level "
                f"{self.level}, too many to hold; choose a coarser level, or erase long strokes"
            )
        for part, group in zip(parts, groups, strict=True):
            progress("Reading", None, "")
            labels = part.labels_of(group)
            if labels.any():
                yield part.read(), labels

    def _groups(self) -> list[SlideStrokes]:
        """Share the painted tiles out among the squares of a grid, so that none counts twice."""
        side = _GROUP_SIDE * self.slide.stroke_step(self.level)
        tiles_by_square: dict[Region, dict[Region, Tile]] = {}
        for place in sorted(self.strokes.tiles):
            square = next(place.grid_squares(side))
            tiles_by_square.setdefault(square, {})[place] = self.strokes.tiles[place]
        return [SlideStrokes(self.strokes.shape, tiles) for tiles in tiles_by_square.values()]


def take_snapshot(picture: Picture, strokes: Any, name: str) -> StrokesSnapshot:
    """Keep a picture's strokes as they are now: an array, or a slide's. Errors call them `name`."""
    check_shape(picture, strokes, name)
    if picture.slide_region is not None:
        return SlideSnapshot(picture.slide_region.slide, picture.slide_region.level, strokes)
    painted_pages = {}
    for number, index in enumerate(page_indices(picture.shape)):
        labels = np.asarray(strokes[index])
        if labels.any():
            painted_pages[number] = labels.copy()
    return PictureSnapshot(picture, painted_pages)
