"""Numbered objects on the disk: keeping those within regions, and finding their outlines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....image.raster import stacked
from ....image.source import Box, ImageSource
from ....objects.properties import ObjectTable
from ....objects.regions import centre_pixels, keep_with_parents, region_numbers
from ....objects.tracing import Corners, corners_within
from ...engine.planner import Store
from .grid import Block, Grid
from .stitching import by_page
from .work import Work


@dataclass(frozen=True, eq=False)
class RegionStore:
    """Numbered regions as a `Store` that can only be read."""

    image: ImageSource

    def read(self, stack: int, box: Box) -> np.ndarray:
        """Return the numbers in a box, as (1, slices, rows, columns)."""
        return region_numbers(stacked(self.image.read(stack, box)), self.image.name)[None]

    def write(self, stack: int, box: Box, values: np.ndarray) -> None:
        raise NotImplementedError


def keep_within(
    regions: Store,
    found: Store,
    kept: Store,
    tables: Sequence[ObjectTable],
    grid: Grid,
    ndim: int,
    work: Work,
) -> list[ObjectTable]:
    """Write to `kept` those of the `found` objects that lie within regions, numbered anew.

    `tables` has one for each page or volume, in the order of the grid. Return what is left of them.
    """
    kept_tables, jobs = [], []
    for table, blocks in zip(tables, by_page(iter(grid.blocks()), grid, ndim), strict=True):
        centres = centre_pixels(table, ndim)
        page = keep_with_parents(table, _values_at(regions, centres, blocks, work))
        kept_tables.append(page.table)
        jobs += [(block, page.new_labels) for block in blocks]
    work.each("writing", partial(_renumber, found, kept), jobs)
    return kept_tables


def corners_by_page(labels: Store, grid: Grid, ndim: int, work: Work) -> Iterator[list[Corners]]:
    """Yield the corners of the outlines in each page or volume: those of each of its slices."""
    blocks = grid.blocks()
    found = work.map("tracing", partial(_corners_in_block, labels, grid.shape), blocks)
    for page in by_page(zip(blocks, found, strict=True), grid, ndim):
        in_slice: dict[int, list[Corners]] = {}
        for block, of_slices in page:
            for depth, corners in enumerate(of_slices, block.box[0].start):
                in_slice.setdefault(depth, []).append(corners)
        page.clear()
        yield [Corners.joined(in_slice.pop(depth)) for depth in sorted(in_slice)]


def _values_at(store: Store, pixels: np.ndarray, blocks: list[Block], work: Work) -> np.ndarray:
    """Read a page's or a volume's values at some pixels. Only blocks that hold any are read."""
    ndim = pixels.shape[1]
    jobs, places = [], []
    for block in blocks:
        starts, stops = np.array([(side.start, side.stop) for side in block.box[-ndim:]]).T
        inside = np.flatnonzero(((starts <= pixels) & (pixels < stops)).all(axis=1))
        if len(inside):
            jobs.append((block, pixels[inside] - starts))
            places.append(inside)
    values = np.zeros(len(pixels), np.int32)
    in_blocks = work.map("finding parents", partial(_read_pixels, store), jobs)
    for inside, in_block in zip(places, in_blocks, strict=True):
        values[inside] = in_block
    return values


def _read_pixels(store: Store, job: tuple[Block, np.ndarray]) -> np.ndarray:
    """Return a block's values at some pixels, whose indices lack the slice if it is of a page."""
    block, pixels = job
    values = store.read(*block)[0]
    return values.reshape(values.shape[-pixels.shape[1] :])[tuple(pixels.T)]


def _renumber(found: Store, kept: Store, job: tuple[Block, np.ndarray]) -> None:
    """Copy a block from `found` to `kept`, through a table of new labels."""
    block, new_labels = job
    kept.write(*block, new_labels[found.read(*block)])


def _corners_in_block(labels: Store, shape: tuple[int, ...], block: Block) -> list[Corners]:
    """Find the corners in each slice of a block.

    It has the grid point at the top left of each of its pixels, and those on the image's far edges.
    """
    slices, *sides = block.box
    with_halo = [slice(max(side.start - 1, 0), side.stop) for side in sides]
    padding = [
        (int(side.start == 0), int(side.stop == length))
        for side, length in zip(sides, shape[1:], strict=True)
    ]
    top, left = (side.start for side in sides)
    windows = labels.read(block.stack, (slices, *with_halo))[0]
    return [corners_within(np.pad(window, padding), top, left) for window in windows]
