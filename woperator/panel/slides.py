"""An image that is too large to hold: the viewer reads what it shows, and work goes by regions."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..image.source import ImageSource
from ..io.chunked.opening import LARGE_PIXELS, is_large, peek
from ..io.chunked.pyramid_output import Output
from ..io.chunked.workspace import workspace_for
from ..io.images.ngff.ngff_writer import Contents, check_ngff_output
from ..io.images.page import Page, page_name
from ..io.images.reading import open_in_parts
from ..operators.running.blocks.grid import Block, grid_for
from ..support.errors import InputError, warn
from ..support.parallel import thread_map
from ..support.progress import silent

WIDEST_VIEW, MARGIN = 3072, 512  # pixels; a region has the view, and the margin round it
_OVERVIEW = 4096  # the longest side of the coarsest level that is shown
_SHOWN_CHUNK = 1024
_PAGES = 8  # a stack is held whole if it has no more pixels than so many of the largest pages


class Region(NamedTuple):
    page: int  # from 0
    top: int
    left: int
    bottom: int
    right: int

    def holds(self, other: "Region") -> bool:
        is_before = self.top <= other.top and self.left <= other.left
        is_beyond = self.bottom >= other.bottom and self.right >= other.right
        return self.page == other.page and is_before and is_beyond


@dataclass(frozen=True)
class Slide:
    path: Path
    levels: tuple[ImageSource, ...]

    @property
    def stem(self) -> str:
        return self.path.stem.removesuffix(".ome")

    @property
    def leading(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in self.levels[0].axes[:-2] if axis.length > 1)

    def middle(self) -> Region:
        _, rows, columns = (length // 2 for length in self.levels[0].shape)
        page = np.ravel_multi_index([(n - 1) // 2 for n in self.leading], self.leading)
        return self.around(Region(int(page), rows, columns, rows + 1, columns + 1))

    def around(self, view: Region) -> Region:
        """On the grid of the coarse levels of a model of the whole image."""
        _, height, width = self.levels[0].shape
        top, left = (max(start - MARGIN, 0) & -16 for start in (view.top, view.left))
        bottom, right = min(view.bottom + MARGIN, height), min(view.right + MARGIN, width)
        return Region(view.page, top, left, bottom, right)

    def corner(self, region: Region) -> tuple[int, ...]:
        """Where a region starts, along the leading axes too."""
        place = np.unravel_index(region.page, self.leading) if self.leading else ()
        return *map(int, place), region.top, region.left

    def page(self, region: Region) -> Page:
        image = self.levels[0]
        whole = Region(region.page, 0, 0, *image.shape[1:])
        if not (whole.holds(region) and region.page < math.prod(self.leading)):
            raise InputError(f"{self.path} has become too small for a region that was painted")
        name = (
            f"{page_name(self.path, region.page + 1)} from row {region.top}, column {region.left}"
        )
        return Page(image.read(*_block(image, region))[0], image.dpi, name, scale=image.scale)

    def shown(self) -> list[Any]:
        """A pyramid of lazy arrays, with the leading axes first and any channels last."""
        pyramid = [_lazy(level) for level in self.levels]
        rows = len(self.leading)
        if max(pyramid[-1].shape[rows : rows + 2]) > _OVERVIEW:
            warn(f"{self.path} has no level small enough for an overview, so zooming out is slow")
        while max(pyramid[-1].shape[rows : rows + 2]) > _OVERVIEW:
            pyramid.append(pyramid[-1][(slice(None),) * rows + np.s_[::2, ::2]])
        return pyramid

    def write_strokes(self, path: Path, painted: Sequence[tuple[Region, np.ndarray]]) -> None:
        """As one OME-Zarr of the slide's size, in which what is not painted takes no room."""
        image, grid = self.levels[0], grid_for(self.levels[0], flat=True)
        dtype = np.min_scalar_type(max(int(strokes.max()) for _, strokes in painted))
        blocks = [_block(image, region) for region, _ in painted]
        check_ngff_output(path)
        with workspace_for(path, "strokes", thread_map, silent, resume=False) as work:
            output = Output(path, image.axes, Contents(dtype, ()), grid, work)
            for block, (_, strokes) in zip(blocks, painted, strict=True):
                before, own = output.levels[0].read(*block), strokes.reshape(strokes.shape[-2:])
                output.levels[0].write(*block, np.where(own > 0, own, before).astype(dtype))
            output.finish(blocks)


def open_slide(path: Path, max_pixels: int) -> Slide | None:
    """None for an image that is better held whole."""
    image = peek(path)
    if image is None:
        return None
    is_long = image.stacks * math.prod(image.shape) > _PAGES * LARGE_PIXELS
    if not (is_long or is_large(path, image, 2, max_pixels)):
        return None
    levels = [image]
    for level in filter(None, (open_in_parts(path, n) for n in range(1, image.levels))):
        if level.shape[0] == image.shape[0]:  # a viewer of slices has no use for fewer
            levels.append(level)
    return Slide(path, tuple(levels))


def _block(image: ImageSource, region: Region) -> Block:
    stack, front = divmod(region.page, image.shape[0])
    rows, columns = slice(region.top, region.bottom), slice(region.left, region.right)
    return Block(stack, (slice(front, front + 1), rows, columns))


def _lazy(image: ImageSource) -> Any:
    import dask.array as da

    pixel = image.pixel().without_palette().values
    leading = tuple(axis.length for axis in image.axes[:-2] if axis.length > 1)
    shape = *leading, *image.shape[1:], *pixel.shape[2:]
    sides = *[1] * len(leading), _SHOWN_CHUNK, _SHOWN_CHUNK, *pixel.shape[2:]
    return da.map_blocks(
        partial(_chunk, image, leading),
        chunks=da.core.normalize_chunks(sides, shape),
        name=f"slide-{uuid.uuid4().hex}",
        meta=np.empty((0,) * len(shape), pixel.dtype),
    )


def _chunk(image: ImageSource, leading: tuple[int, ...], block_info: Any = None) -> np.ndarray:
    spans = block_info[None]["array-location"]
    page = np.ravel_multi_index([start for start, _ in spans[: len(leading)]], leading)
    (top, bottom), (left, right) = spans[len(leading) :][:2]
    raster = image.read(*_block(image, Region(int(page), top, left, bottom, right)))[0]
    return np.reshape(raster.without_palette().values, block_info[None]["chunk-shape"])
