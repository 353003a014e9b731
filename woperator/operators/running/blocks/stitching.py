"""Numbering the objects of an image block by block, with the numbers that the whole would get.

Each block labels its connected parts, and those that meet in a seam are joined. Splitting never
looks far beyond one part, so a block is split in a window that holds all of its parts whole.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ....image.source import Box, sides_of, within
from ....support.errors import InputError, option
from ...engine.program import grown
from ..object_finding import Objects, Selection, objects_of
from .grid import Block, Grid
from .work import Store, Work

_SPLIT_COST = 16  # splitting a pixel takes about so many times the memory of reading it
_NOWHERE = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Finder:
    """How objects are found in a page or, with three axes, in a volume."""

    name: str
    grid: Grid  # whose blocks are one slice deep, for pages
    ndim: int
    read: Callable[[int, Box], np.ndarray]  # with the slices first
    selection: Selection  # its `split` is not heeded
    classify: Callable[[np.ndarray], np.ndarray] = np.asarray  # from that to indices of classes
    split: Callable[[np.ndarray], Objects] | None = None  # from that to objects large enough
    margin: int = 0  # how far beyond a connected part those two look

    def around(self, box: Box, by: int) -> Box:
        return grown(box, (by * (self.ndim == 3), by, by), self.grid.shape)

    def values(self, stack: int, box: Box) -> np.ndarray:
        values = self.read(stack, box)
        return values if self.ndim == 3 else values[0]


class _Found(NamedTuple):
    """Of a block's labels, from 1."""

    indices: np.ndarray  # of their classes
    firsts: np.ndarray  # where in the stack their first pixels are
    sizes: np.ndarray  # within the block


class _Parts(NamedTuple):
    found: _Found
    faces: dict[tuple[int, int], np.ndarray]  # by axis and end: the label of each run in the seam
    bounds: np.ndarray  # if they are to be split: by label and axis, where they start and stop


def number_blocks(
    finder: Finder, work: Work, labels: Store, scratch: str, max_pixels: int
) -> list[np.ndarray]:
    """Write the `labels`. Of each page or volume, return the index of each object's class."""
    grid, blocks = finder.grid, finder.grid.blocks()
    local = work.array(scratch, (grid.stacks, 1, *grid.shape), grid.chunk, np.int32)
    parts = work.map("finding objects", partial(_label, finder, local), blocks)
    pages = ((page, _wholes(page, finder)) for page in by_page(parts, grid, finder.ndim))
    if finder.split is None:
        least = finder.selection.min_size or 0
        numbered = [_numbered([p.found for p in page], wholes, least) for page, wholes in pages]
    else:
        bounds = [own for page, wholes in pages for own in _bounds(page, wholes)]
        windows = map(partial(_window, finder, max_pixels), blocks, bounds)
        jobs = list(zip(blocks, windows, strict=True))
        found = work.map("splitting objects", partial(_split, finder, local), jobs)
        numbered = [
            _numbered(page, _by_firsts(page), 1) for page in by_page(found, grid, finder.ndim)
        ]
    tables = [table for tables, _ in numbered for table in tables]
    work.each("numbering", partial(_renumber, local, labels), [*zip(blocks, tables, strict=True)])
    return [indices for _, indices in numbered]


def by_page(outcomes: Iterator[Any], grid: Grid, ndim: int) -> Iterator[list[Any]]:
    """Those of the blocks of each page or volume."""
    while page := list(islice(outcomes, math.prod(grid.counts[-ndim:]))):
        yield page


def _label(finder: Finder, local: Store, block: Block) -> _Parts:
    """A block shares one more layer of pixels with the next along each axis."""
    from scipy import ndimage

    box, ndim = block.box, finder.ndim
    own = tuple(slice(a.start, b.stop) for a, b in zip(box, finder.around(box, 1), strict=True))
    outer = finder.around(own, finder.margin)
    classes = finder.classify(finder.values(block.stack, outer))[within(own, outer)[-ndim:]]
    labels, indices = objects_of(classes, Selection(finder.selection.indices))
    labels, faces = labels.reshape(sides_of(own)), {}
    for axis in range(3 - ndim, 3):
        for end in (0, -1):
            face = labels.take(end, axis)
            faces[axis, end] = face[(np.diff(face, prepend=0) != 0) & (face != 0)]
    inner, ends = labels[within(box, own)], []
    if finder.split is None:
        local.write(*block, inner[None])
    else:
        ends = [[(s.start, s.stop) for s in part] for part in ndimage.find_objects(labels)]
    bounds = np.array(ends, int).reshape(-1, 3, 2) + [[side.start] for side in box]
    return _Parts(_found_in(inner, indices, box, finder.grid.shape), faces, bounds)


def _split(finder: Finder, local: Store, job: tuple[Block, Box]) -> _Found:
    assert finder.split is not None
    block, window = job
    labels, indices = finder.split(finder.values(block.stack, window))
    labels = labels.reshape(sides_of(window))
    indices = np.zeros(labels.max(), int) if indices is None else indices
    inner = labels[within(block.box, window)]
    local.write(*block, inner[None])
    sizes = _found_in(inner, indices, block.box, finder.grid.shape).sizes
    return _found_in(labels, indices, window, finder.grid.shape)._replace(sizes=sizes)


def _renumber(local: Store, labels: Store, job: tuple[Block, np.ndarray]) -> None:
    block, table = job
    labels.write(*block, table[local.read(*block)])


def _found_in(labels: np.ndarray, indices: Any, box: Box, shape: tuple[int, ...]) -> _Found:
    flat, count = labels.ravel(), len(indices) + 1
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    sizes = np.bincount(flat[starts], np.diff(starts, append=len(flat)), count).astype(np.int64)
    used, first = np.unique(flat[starts], return_index=True)
    places = np.add(np.unravel_index(starts[first], labels.shape), [[side.start] for side in box])
    firsts = np.full(count, _NOWHERE)
    firsts[used] = np.ravel_multi_index(tuple(places), shape)
    return _Found(indices, firsts[1:], sizes[1:])


def _wholes(page: list[_Parts], finder: Finder) -> np.ndarray:
    """For the labels of all blocks, end to end: which connected part of the page each is of."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts = np.cumsum([0, *(len(parts.found.sizes) for parts in page)])
    places = np.arange(len(page)).reshape((1, *finder.grid.counts[-finder.ndim :])[-3:])
    links = [np.empty((2, 0), int)]
    for axis in range(3 - finder.ndim, 3):
        for a, b in zip(*(np.delete(places, end, axis).flat for end in (-1, 0)), strict=True):
            ends = page[a].faces[axis, -1] + starts[a], page[b].faces[axis, 0] + starts[b]
            links.append(np.unique(ends, axis=1) - 1)
    pairs = np.hstack(links)
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (starts[-1] + 1,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][:-1])


def _by_firsts(page: list[_Found]) -> np.ndarray:
    """The same of split objects, each of which is whole in the window of every block it is in."""
    firsts = np.concatenate([np.where(own.sizes > 0, own.firsts, _NOWHERE) for own in page])
    return np.unique(firsts, return_inverse=True)[1]


def _numbered(
    page: list[_Found], wholes: np.ndarray, min_size: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """For each block the numbers of its labels; and the objects' classes, by which they go."""
    indices, firsts, sizes = map(np.concatenate, zip(*page, strict=True))
    count = int(wholes.max(initial=-1)) + 1
    index, first = np.zeros(count, int), np.full(count, _NOWHERE)
    index[wholes] = indices
    np.minimum.at(first, wholes, firsts)
    kept = np.flatnonzero(np.bincount(wholes, sizes, count) >= min_size)
    kept = kept[np.lexsort((first[kept], index[kept]))]
    numbers = np.zeros(count, np.int32)
    numbers[kept] = np.arange(1, len(kept) + 1)
    tables = np.split(numbers[wholes], np.cumsum([len(own.sizes) for own in page[:-1]], dtype=int))
    return [np.insert(table, 0, 0) for table in tables], index[kept]


def _bounds(page: list[_Parts], wholes: np.ndarray) -> Iterator[np.ndarray]:
    """For each block, by axis: where the parts that are in it start and stop in the page."""
    bounds, count = np.concatenate([parts.bounds for parts in page]), wholes.max(initial=0) + 1
    low, high = np.full((count, 3), _NOWHERE), np.zeros((count, 3), np.int64)
    np.minimum.at(low, wholes, bounds[..., 0])
    np.maximum.at(high, wholes, bounds[..., 1])
    for own in np.split(wholes, np.cumsum([len(parts.bounds) for parts in page[:-1]], dtype=int)):
        yield np.c_[low[own].min(axis=0, initial=_NOWHERE), high[own].max(axis=0, initial=0)]


def _window(finder: Finder, max_pixels: int, block: Block, bounds: np.ndarray) -> Box:
    sides = zip(block.box, bounds.tolist(), strict=True)
    window = tuple(slice(min(side.start, a), max(side.stop, b)) for side, (a, b) in sides)
    if (pixels := _SPLIT_COST * math.prod(sides_of(window))) > max_pixels:
        size = " × ".join(f"{side:,}" for side in sides_of(window)[-finder.ndim :])
        raise InputError(
            f"in {finder.name}, objects that touch each other stretch over {size} pixels, and they "
            f"are only split all at once; choose a coarser {option('level')} or, if there is the "
            f"memory, raise {option('max_pixels')} to {pixels}"
        )
    return finder.around(window, finder.margin)
