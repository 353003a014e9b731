"""Slides: images that are too large to hold in memory.

The viewer reads only what it shows. Learning and predicting read regions of one of its levels.
"""

import math
import uuid
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..image.output_legend import OutputLegend
from ..image.source import ImageSource
from ..io.chunked.opening import LARGE_PIXELS, is_large, peek
from ..io.chunked.pyramid_output import Output
from ..io.chunked.workspace import workspace_for
from ..io.images.ngff.ngff_writer import check_ngff_output
from ..io.images.page import Page, page_name
from ..io.images.reading import open_in_parts
from ..operators.running.blocks.grid import Block, grid_for
from ..support.errors import warn
from ..support.parallel import thread_map
from ..support.progress import silent
from .regions import Footprint, Region
from .slide_strokes import SlideStrokes, step_for

MARGIN = 512  # pixels that a region has on each side of the view that it was made for

_REGION_ALIGNMENT = 16  # pixels; a region starts at a multiple of this
_MAX_OVERVIEW_SIDE = 4096  # pixels on the longer side of the coarsest level that is shown
_DISPLAY_CHUNK_SIDE = 1024  # pixels on a side of the chunks that the viewer reads
_MAX_HELD_PAGES = 8  # a stack is held whole up to this many times `LARGE_PIXELS`


@dataclass(frozen=True)
class Slide:
    """A large image file that stays on disk, with the levels of its pyramid."""

    path: Path
    levels: tuple[ImageSource, ...]  # from full size to the coarsest

    @property
    def stem(self) -> str:
        """Return the file's name without its suffix, and without a ``.ome`` before that."""
        return self.path.stem.removesuffix(".ome")

    @property
    def leading_shape(self) -> tuple[int, ...]:
        """Return the lengths of the axes before the rows and columns, except those of length 1."""
        return _leading_shape(self.levels[0])

    @property
    def page_shape(self) -> tuple[int, ...]:
        """Return the rows and columns of a page at full size."""
        return self.levels[0].shape[1:]

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the number of pages, and the rows and columns of each at full size."""
        return math.prod(self.leading_shape), *self.page_shape

    def factors(self, level: int) -> tuple[float, float]:
        """Return how many full-size pixels high and wide a pixel of a level is."""
        height, width = self.page_shape
        rows, columns = self.levels[level].shape[1:]
        return height / rows, width / columns

    def stroke_step(self, level: int) -> int:
        """Return the side, in full-size pixels, of the cells that are painted on a level."""
        return step_for(min(self.factors(level)))

    def middle_pixel(self) -> Region:
        """Return the central pixel of the middle page, at full size."""
        height, width = self.page_shape
        row = height // 2
        column = width // 2
        middle_index = [(length - 1) // 2 for length in self.leading_shape]
        page = int(np.ravel_multi_index(middle_index, self.leading_shape))
        return Region(page, row, column, row + 1, column + 1)

    def on_level(self, view: Region, level: int) -> Region:
        """Return the pixels of a level that a region of full-size pixels touches."""
        return self._widened(view, self.factors(level), margin=0)

    def region_around(self, view: Region, factors: tuple[float, float]) -> Region:
        """Return a full-size `view` on a grid of larger pixels, with `MARGIN` of them round it.

        Its top and left are rounded down, so that a model's coarse levels have the same grid on
        the region as on the whole image.
        """
        region = self._widened(view, factors, MARGIN)
        return region._replace(
            top=region.top - region.top % _REGION_ALIGNMENT,
            left=region.left - region.left % _REGION_ALIGNMENT,
        )

    def part_around(self, view: Region, level: int) -> "SlideRegion":
        """Return the region of a level that a model is to read for a view of full-size pixels."""
        return SlideRegion(self, level, self.region_around(view, self.factors(level)))

    def footprint_of(self, region: Region, factors: tuple[float, float]) -> Footprint:
        """Return where a region lies, whose pixels are `factors` full-size pixels high and wide."""
        index = np.unravel_index(region.page, self.leading_shape) if self.leading_shape else ()
        height, width = factors
        row = (region.top + 0.5) * height - 0.5
        column = (region.left + 0.5) * width - 0.5
        return Footprint(
            origin=(*map(int, index), row, column), steps=(*(1 for _ in index), height, width)
        )

    def display_pyramid(self) -> list[Any]:
        """Return a dask array for each level: (*leading axes, rows, columns[, channels]).

        If the file has no level small enough for an overview, warn, and add subsampled levels.
        """
        pyramid = [_as_dask_array(level) for level in self.levels]
        row_axis = len(self.leading_shape)
        whole_leading_axes = (slice(None),) * row_axis
        every_second_pixel = whole_leading_axes + np.s_[::2, ::2]

        def lacks_overview() -> bool:
            return max(pyramid[-1].shape[row_axis : row_axis + 2]) > _MAX_OVERVIEW_SIDE

        if lacks_overview():
            warn(f"{self.path} has no level small enough for an overview, so zooming out is slow")
        while lacks_overview():
            pyramid.append(pyramid[-1][every_second_pixel])
        return pyramid

    def write_strokes(self, path: Path, strokes: SlideStrokes) -> None:
        """Write strokes as an OME-Zarr image of the slide's size, with 0 for unpainted.

        Chunks without strokes take no room on disk.
        """
        image = self.levels[0]
        grid = grid_for(image, flat=True)
        legend = OutputLegend(strokes.dtype, labels=())
        regions = [self.on_level(place, level=0) for place in sorted(strokes.tiles)]
        blocks = [_block_of(image, region) for region in regions]
        check_ngff_output(path)
        with workspace_for(path, "strokes", thread_map, silent, resume=False) as workspace:
            output = Output(path, image.axes, legend, grid, workspace)
            for block, region in zip(blocks, regions, strict=True):
                output.levels[0].write(*block, strokes.read(region, step=1)[np.newaxis])
            output.finish(blocks)

    def _widened(self, view: Region, factors: tuple[float, float], margin: int) -> Region:
        """Return a full-size view on a grid of larger pixels, widened, and clipped to the page."""
        # Rounded, since dividing by a level's factor may miss its number of pixels by a hair.
        rows, columns = np.ceil(np.divide(self.page_shape, factors).round(6)).astype(int).tolist()
        page, top, left, bottom, right = view.scaled_down(*factors)
        return Region(
            page,
            top=max(top - margin, 0),
            left=max(left - margin, 0),
            bottom=min(bottom + margin, rows),
            right=min(right + margin, columns),
        )


class SlideRegion(NamedTuple):
    """A region of one of a slide's levels."""

    slide: Slide
    level: int
    region: Region  # in that level's pixels

    @property
    def footprint(self) -> Footprint:
        """Where the region lies on the slide."""
        return self.slide.footprint_of(self.region, self.slide.factors(self.level))

    def middle_pixel(self) -> Region:
        """Return the full-size pixel at the region's centre."""
        page, top, left, bottom, right = self.region
        height, width = self.slide.factors(self.level)
        row = int((top + bottom) / 2 * height)
        column = int((left + right) / 2 * width)
        return Region(page, row, column, row + 1, column + 1)

    def read(self) -> Page:
        """Read the region's pixels."""
        region = self.region
        title = page_name(self.slide.path, region.page + 1)
        if self.level > 0:
            title += f" at level {self.level}"
        name = f"{title} from row {region.top}, column {region.left}"
        image = self.slide.levels[self.level]
        raster = image.read(*_block_of(image, region))[0]
        return Page(raster, image.dpi, name, scale=image.scale)

    def labels_of(self, strokes: SlideStrokes) -> np.ndarray:
        """Return the label that is painted at the centre of each of the region's pixels."""
        page, top, left, bottom, right = self.region
        step = self.slide.stroke_step(self.level)
        height, width = self.slide.factors(self.level)
        rows = ((np.arange(top, bottom) + 0.5) * height // step).astype(int)
        columns = ((np.arange(left, right) + 0.5) * width // step).astype(int)
        cells = Region(page, rows[0], columns[0], rows[-1] + 1, columns[-1] + 1)
        return strokes.read(cells, step)[np.ix_(rows - cells.top, columns - cells.left)]


def open_slide(path: Path, max_pixels: int) -> Slide | None:
    """Open a large image or a long stack without loading it. Return None for any other file."""
    image = peek(path)
    if image is None:
        return None
    total_pixels = image.stacks * math.prod(image.shape)
    is_long_stack = total_pixels > _MAX_HELD_PAGES * LARGE_PIXELS
    if not (is_long_stack or is_large(path, image, ndim=2, max_pixels=max_pixels)):
        return None
    levels = [image]
    for number in range(1, image.levels):
        level = open_in_parts(path, number)
        # A viewer of slices has no use for a level that has fewer of them.
        if level is None or level.shape[0] != image.shape[0]:
            break
        levels.append(level)
    return Slide(path, tuple(levels))


def _leading_shape(image: ImageSource) -> tuple[int, ...]:
    """Return the lengths of the axes before the rows and columns, except those of length 1."""
    return tuple(axis.length for axis in image.axes[:-2] if axis.length > 1)


def _block_of(image: ImageSource, region: Region) -> Block:
    """Return a region as `image` addresses it: a stack's number, and a box one slice deep."""
    slices_per_stack = image.shape[0]
    stack, z = divmod(region.page, slices_per_stack)
    rows = slice(region.top, region.bottom)
    columns = slice(region.left, region.right)
    return Block(stack, (slice(z, z + 1), rows, columns))


def _as_dask_array(image: ImageSource) -> Any:
    """Return a dask array that reads `image`: (*leading axes, rows, columns), and any channels."""
    import dask.array as da

    sample_pixel = image.pixel().without_palette().values
    channel_shape = sample_pixel.shape[2:]
    leading_shape = _leading_shape(image)
    shape = (*leading_shape, *image.shape[1:], *channel_shape)
    one_page = (1,) * len(leading_shape)
    chunk_shape = (*one_page, _DISPLAY_CHUNK_SIDE, _DISPLAY_CHUNK_SIDE, *channel_shape)
    return da.map_blocks(
        partial(_read_chunk, image, leading_shape),
        chunks=da.core.normalize_chunks(chunk_shape, shape),
        name=f"slide-{uuid.uuid4().hex}",
        meta=np.empty((0,) * len(shape), sample_pixel.dtype),
    )


def _read_chunk(
    image: ImageSource, leading_shape: tuple[int, ...], block_info: Any = None
) -> np.ndarray:
    """Read the chunk of one page that dask's `map_blocks` asks for in `block_info`."""
    chunk_info = block_info[None]  # dask's key for the output
    spans = chunk_info["array-location"]  # (start, stop) along each axis
    row_axis = len(leading_shape)
    index = [start for start, _ in spans[:row_axis]]
    page = int(np.ravel_multi_index(index, leading_shape))
    top, bottom = spans[row_axis]
    left, right = spans[row_axis + 1]
    raster = image.read(*_block_of(image, Region(page, top, left, bottom, right)))[0]
    return np.reshape(raster.without_palette().values, chunk_info["chunk-shape"])
