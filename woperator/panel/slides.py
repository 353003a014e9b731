"""Slides: images that are too large to hold in memory.

The viewer reads only what it shows. Painting, learning and predicting work on one region at a time.
"""

import math
import uuid
from collections.abc import Sequence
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
from ..support.errors import InputError, warn
from ..support.parallel import thread_map
from ..support.progress import silent

MARGIN = 512  # pixels that a region has on each side of the view that it was made for

_REGION_ALIGNMENT = 16  # pixels; a region starts at a multiple of this
_MAX_OVERVIEW_SIDE = 4096  # pixels on the longer side of the coarsest level that is shown
_DISPLAY_CHUNK_SIDE = 1024  # pixels on a side of the chunks that the viewer reads
_MAX_HELD_PAGES = 8  # a stack is held whole up to this many times `LARGE_PIXELS`


class Region(NamedTuple):
    """A rectangle on one page of a slide, in full-size pixels. Bottom and right are exclusive."""

    page: int  # from 0
    top: int
    left: int
    bottom: int
    right: int

    @property
    def longer_side(self) -> int:
        """Return the height or the width in pixels, whichever is greater."""
        return max(self.bottom - self.top, self.right - self.left)

    def contains(self, inner: "Region") -> bool:
        """Return whether `inner` is on the same page, and lies wholly within this rectangle."""
        has_rows = self.top <= inner.top and inner.bottom <= self.bottom
        has_columns = self.left <= inner.left and inner.right <= self.right
        return self.page == inner.page and has_rows and has_columns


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

    def middle_region(self) -> Region:
        """Return the region around the central pixel of the middle page."""
        height, width = self.page_shape
        row = height // 2
        column = width // 2
        middle_index = [(length - 1) // 2 for length in self.leading_shape]
        page = int(np.ravel_multi_index(middle_index, self.leading_shape))
        return self.region_around(Region(page, row, column, row + 1, column + 1))

    def region_around(self, view: Region) -> Region:
        """Return `view` widened by `MARGIN` on each side, and clipped to the page.

        Its top and left are rounded down, so that a model's coarse levels have the same grid on
        the region as on the whole image.
        """
        height, width = self.page_shape
        top = max(view.top - MARGIN, 0)
        left = max(view.left - MARGIN, 0)
        return Region(
            page=view.page,
            top=top - top % _REGION_ALIGNMENT,
            left=left - left % _REGION_ALIGNMENT,
            bottom=min(view.bottom + MARGIN, height),
            right=min(view.right + MARGIN, width),
        )

    def origin_of(self, region: Region) -> tuple[int, ...]:
        """Return the coordinates of a region's first pixel: (*leading axes, row, column)."""
        index = np.unravel_index(region.page, self.leading_shape) if self.leading_shape else ()
        return *map(int, index), region.top, region.left

    def read_region(self, region: Region) -> Page:
        """Read a region at full size. Raise `InputError` if it is not all within the slide."""
        height, width = self.page_shape
        whole_page = Region(region.page, top=0, left=0, bottom=height, right=width)
        has_page = region.page < math.prod(self.leading_shape)
        if not (has_page and whole_page.contains(region)):
            raise InputError(f"{self.path} has become too small for a region that was painted")
        title = page_name(self.path, region.page + 1)
        name = f"{title} from row {region.top}, column {region.left}"
        image = self.levels[0]
        raster = image.read(*_block_of(image, region))[0]
        return Page(raster, image.dpi, name, scale=image.scale)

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

    def write_strokes(self, path: Path, painted: Sequence[tuple[Region, np.ndarray]]) -> None:
        """Write the strokes of several regions as one OME-Zarr image of the slide's size.

        Each array of `painted` holds its region's labels, with 0 for unpainted. Where strokes
        overlap, the later region's count. Chunks without strokes take no room on disk.
        """
        image = self.levels[0]
        grid = grid_for(image, flat=True)
        highest_label = max(int(strokes.max()) for _, strokes in painted)
        dtype = np.min_scalar_type(highest_label)
        blocks = [_block_of(image, region) for region, _ in painted]
        check_ngff_output(path)
        with workspace_for(path, "strokes", thread_map, silent, resume=False) as workspace:
            output = Output(path, image.axes, OutputLegend(dtype, labels=()), grid, workspace)
            for block, (_, strokes) in zip(blocks, painted, strict=True):
                earlier_labels = output.levels[0].read(*block)
                labels = strokes.reshape(strokes.shape[-2:])
                merged = np.where(labels > 0, labels, earlier_labels)
                output.levels[0].write(*block, merged.astype(dtype))
            output.finish(blocks)


class SlideRegion(NamedTuple):
    """A region, with the slide that it is of."""

    slide: Slide
    region: Region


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
        if level is not None and level.shape[0] == image.shape[0]:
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
