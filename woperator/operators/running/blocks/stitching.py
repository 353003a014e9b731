"""Numbering the objects of an image block by block, with the numbers that the whole would get.

Each block labels its connected parts, and those that meet in a seam are joined. Where objects are
less than those parts, as an ideal image's blobs are, each block is then cut up in a window that
holds all of its parts whole. A model's objects are split by `block_watershed.py` instead.

Within a page, the labels of all blocks are *laid end to end*: those of the first block, then those
of the second, and so on. Arrays "by label" follow that order.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from ....image.source import Box, sides_of, within
from ....support.errors import InputError, option
from ...engine.planner import Store
from ...engine.program import grow_box
from ...tasks.finders import Objects
from .grid import Block, Grid
from .work import Work

_SPLIT_COST = 16  # splitting a pixel takes about so many times the memory of reading it
_NOWHERE = np.iinfo(np.int64).max
_FIRST, _LAST = 0, -1  # a block's two faces along an axis


@dataclass(frozen=True)
class BlockFinder:
    """An image in blocks, in which objects are to be found."""

    name: str  # of the image
    grid: Grid  # whose blocks are one slice deep, for pages
    ndim: int  # 2 to find objects in each page, and 3 in each volume
    read: Callable[[int, Box], np.ndarray]  # gives a box of a stack, with the slices first

    def around(self, box: Box, margin: int) -> Box:
        """Grow a box within the image; across slices only in a volume."""
        return grow_box(box, (margin if self.ndim == 3 else 0, margin, margin), self.grid.shape)

    def prediction(self, stack: int, box: Box) -> np.ndarray:
        """Read a box, without the axis of slices unless it is of a volume."""
        values = self.read(stack, box)
        return values if self.ndim == 3 else values[0]


class PartRule(NamedTuple):
    """Which connected parts there are in a box of an image, and which objects they make."""

    #: Numbers the connected parts, and tells each one's class.
    parts: Callable[[np.ndarray], Objects]
    min_size: int = 0
    #: Gives the objects, if they are not just the parts.
    split: Callable[[np.ndarray], Objects] | None = None
    #: How many pixels beyond a connected part `split` looks.
    margin: int = 0


class PageObjects(NamedTuple):
    """The objects of one page or volume, in the order of their numbers."""

    indices: np.ndarray  # of their classes
    sizes: np.ndarray  # in pixels


class BlockLabels(NamedTuple):
    """What is known of each label of one block, from label 1 on."""

    indices: np.ndarray  # of their classes
    first_pixels: np.ndarray  # as flat places in the stack
    sizes: np.ndarray  # within the block


class _Parts(NamedTuple):
    """The connected parts of one block."""

    labels: BlockLabels
    #: The label of each run of pixels in the block's faces: the first and the last along each axis.
    face_runs: np.ndarray
    face_ends: np.ndarray  # where each of the six faces ends in `face_runs`
    #: If they are to be split: where they start and stop, of shape (labels, 3 axes, 2).
    bounds: np.ndarray

    def face(self, axis: int, end: int) -> np.ndarray:
        """Return the runs of the `_FIRST` or the `_LAST` face along an axis."""
        return np.split(self.face_runs, self.face_ends)[2 * axis + (end == _LAST)]


def number_blocks(
    blocks: BlockFinder,
    rule: PartRule,
    work: Work,
    labels: Store,
    scratch_name: str,
    max_pixels: int,
) -> list[PageObjects]:
    """Find the objects, write their numbers to `labels`, and describe those of each page.

    No window that is split may take more memory than reading `max_pixels` does.
    """
    grid, all_blocks = blocks.grid, blocks.grid.blocks()
    local = work.array(scratch_name, (grid.stacks, 1, *grid.shape), grid.chunk, np.int32)
    label_parts = partial(_label_parts, blocks, rule, local)
    parts = work.collect("finding objects", label_parts, all_blocks, _Parts)
    pages = ((page, _join_seams(page, blocks)) for page in by_page(parts, grid, blocks.ndim))
    if rule.split is None:
        numbered = [
            number_objects([parts.labels for parts in page], wholes, rule.min_size)
            for page, wholes in pages
        ]
    else:
        bounds = [of_block for page, wholes in pages for of_block in _bounds_by_block(page, wholes)]
        jobs = [
            (block, blocks.around(_window(blocks, max_pixels, block, of_block), rule.margin))
            for block, of_block in zip(all_blocks, bounds, strict=True)
        ]
        split_window = partial(_split_window, blocks, rule.split, local)
        split = work.collect("splitting objects", split_window, jobs, BlockLabels)
        numbered = [
            number_objects(page, _join_by_first_pixel(page), min_size=1)
            for page in by_page(split, grid, blocks.ndim)
        ]
    return write_numbers(numbered, grid, work, local, labels)


def write_numbers(
    pages: list[tuple[list[np.ndarray], PageObjects]],
    grid: Grid,
    work: Work,
    local: Store,
    labels: Store,
) -> list[PageObjects]:
    """Copy each block's labels from `local` to `labels`, as the numbers of `number_objects`."""
    tables = [table for of_blocks, _ in pages for table in of_blocks]
    renumberings = list(zip(grid.blocks(), tables, strict=True))
    work.each("numbering", partial(_renumber, local, labels), renumberings)
    return [objects for _, objects in pages]


def by_page(outcomes: Iterator[Any], grid: Grid, ndim: int) -> Iterator[list[Any]]:
    """Group the outcomes of a grid's blocks: a list for each page, or for each volume."""
    blocks_in_a_page = math.prod(grid.counts[-ndim:])
    while page := list(islice(outcomes, blocks_in_a_page)):
        yield page


def _label_parts(blocks: BlockFinder, rule: PartRule, local: Store, block: Block) -> _Parts:
    """Label a block's connected parts, and write them to `local` unless they are to be split.

    The block takes in one more layer of pixels along each axis, which it shares with the next.
    """
    from scipy import ndimage

    box = block.box
    sides = zip(box, blocks.around(box, 1), strict=True)
    with_seams = tuple(slice(side.start, wider.stop) for side, wider in sides)
    labels, indices = rule.parts(blocks.prediction(block.stack, with_seams))
    labels = labels.reshape(sides_of(with_seams))
    faces = []
    for axis, end in product(range(3), (_FIRST, _LAST)):
        face = labels.take(end, axis) if axis >= 3 - blocks.ndim else np.zeros(0, np.int32)
        starts_a_run = np.diff(face, prepend=0) != 0
        faces.append(face[starts_a_run & (face != 0)])
    inner = labels[within(box, with_seams)]
    extents = []
    if rule.split is None:
        local.write(*block, inner[None])
    else:
        extents = [
            [(side.start, side.stop) for side in part] for part in ndimage.find_objects(labels)
        ]
    corner = np.array([[side.start] for side in box])
    bounds = np.array(extents, int).reshape(-1, 3, 2) + corner
    described = describe_labels(inner, indices, box, blocks.grid.shape)
    return _Parts(described, np.concatenate(faces), np.cumsum(list(map(len, faces))), bounds)


def _split_window(
    blocks: BlockFinder,
    split: Callable[[np.ndarray], Objects],
    local: Store,
    job: tuple[Block, Box],
) -> BlockLabels:
    """Split the objects in a window round a block, and write the block's part to `local`."""
    block, window = job
    labels, indices = split(blocks.prediction(block.stack, window))
    labels = labels.reshape(sides_of(window))
    if indices is None:
        indices = np.zeros(labels.max(), int)
    inner = labels[within(block.box, window)]
    local.write(*block, inner[None])
    sizes = describe_labels(inner, indices, block.box, blocks.grid.shape).sizes
    return describe_labels(labels, indices, window, blocks.grid.shape)._replace(sizes=sizes)


def _renumber(local: Store, labels: Store, job: tuple[Block, np.ndarray]) -> None:
    """Copy a block from `local` to `labels`, through the table of its labels' final numbers."""
    block, table = job
    labels.write(*block, table[local.read(*block)])


def describe_labels(
    labels: np.ndarray, indices: Any, box: Box, shape: tuple[int, ...]
) -> BlockLabels:
    """Find the size and the first pixel of each label in a box of a stack of this `shape`."""
    flat, count = labels.ravel(), len(indices) + 1
    run_starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    run_lengths = np.diff(run_starts, append=len(flat))
    sizes = np.bincount(flat[run_starts], run_lengths, count).astype(np.int64)
    present, first_runs = np.unique(flat[run_starts], return_index=True)
    in_box = np.unravel_index(run_starts[first_runs], labels.shape)
    in_stack = tuple(place + side.start for place, side in zip(in_box, box, strict=True))
    first_pixels = np.full(count, _NOWHERE)
    first_pixels[present] = np.ravel_multi_index(in_stack, shape)
    return BlockLabels(indices, first_pixels[1:], sizes[1:])


def _join_seams(page: list[_Parts], blocks: BlockFinder) -> np.ndarray:
    """Return, by label, the number of the page's connected part that it belongs to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    offsets = np.cumsum([0, *(len(parts.labels.sizes) for parts in page)])
    counts = blocks.grid.counts if blocks.ndim == 3 else (1, *blocks.grid.counts[1:])
    places = np.arange(len(page)).reshape(counts)
    links = [np.empty((2, 0), int)]
    for axis in range(3 - blocks.ndim, 3):
        befores, afters = np.delete(places, _LAST, axis), np.delete(places, _FIRST, axis)
        for before, after in zip(befores.flat, afters.flat, strict=True):
            # The two faces are the same pixels, so their runs correspond.
            of_before = page[before].face(axis, _LAST) + offsets[before] - 1
            of_after = page[after].face(axis, _FIRST) + offsets[after] - 1
            links.append(np.unique([of_before, of_after], axis=1))
    pairs = np.hstack(links)
    nodes = offsets[-1] + 1  # one spare, since a graph cannot be empty
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1][:-1])


def _join_by_first_pixel(page: list[BlockLabels]) -> np.ndarray:
    """Return, by label, the number of the page's split object that it is.

    An object is whole in the window of every block that it is in, so its first pixel names it.
    """
    in_blocks = [np.where(labels.sizes > 0, labels.first_pixels, _NOWHERE) for labels in page]
    return np.unique(np.concatenate(in_blocks), return_inverse=True)[1]


def number_objects(
    page: list[BlockLabels], wholes: np.ndarray, min_size: int, is_wanted: np.ndarray | bool = True
) -> tuple[list[np.ndarray], PageObjects]:
    """Number a page's objects of at least `min_size` pixels, by class and then by first pixel.

    `wholes` says, by label, which object it belongs to, and `is_wanted` may rule some objects out.
    Return for each block the table from its labels to those numbers, and the objects.
    """
    by_label = BlockLabels(*map(np.concatenate, zip(*page, strict=True)))
    count = int(wholes.max(initial=-1)) + 1
    indices = np.zeros(count, int)
    indices[wholes] = by_label.indices
    first_pixels = np.full(count, _NOWHERE)
    np.minimum.at(first_pixels, wholes, by_label.first_pixels)
    sizes = np.bincount(wholes, by_label.sizes, count).astype(np.int64)
    kept = np.flatnonzero((sizes >= min_size) & is_wanted)
    kept = kept[np.lexsort((first_pixels[kept], indices[kept]))]
    numbers = np.zeros(count, np.int32)
    numbers[kept] = np.arange(1, len(kept) + 1)
    by_block = _split_by_block(numbers[wholes], [len(labels.sizes) for labels in page])
    return [np.insert(table, 0, 0) for table in by_block], PageObjects(indices[kept], sizes[kept])


def _bounds_by_block(page: list[_Parts], wholes: np.ndarray) -> Iterator[np.ndarray]:
    """Yield for each block where its parts start and stop in the page, of shape (3 axes, 2)."""
    bounds = np.concatenate([parts.bounds for parts in page])
    count = wholes.max(initial=0) + 1
    starts, stops = np.full((count, 3), _NOWHERE), np.zeros((count, 3), np.int64)
    np.minimum.at(starts, wholes, bounds[..., 0])
    np.maximum.at(stops, wholes, bounds[..., 1])
    for in_block in _split_by_block(wholes, [len(parts.bounds) for parts in page]):
        start = starts[in_block].min(axis=0, initial=_NOWHERE)
        stop = stops[in_block].max(axis=0, initial=0)
        yield np.column_stack([start, stop])


def _split_by_block(by_label: np.ndarray, label_counts: list[int]) -> list[np.ndarray]:
    """Cut an array whose labels lie end to end into one for each block."""
    return np.split(by_label, np.cumsum(label_counts[:-1], dtype=int))


def _window(blocks: BlockFinder, max_pixels: int, block: Block, bounds: np.ndarray) -> Box:
    """Return the box that holds a block, and the `bounds` of its parts."""
    window = tuple(
        slice(min(side.start, start), max(side.stop, stop))
        for side, (start, stop) in zip(block.box, bounds.tolist(), strict=True)
    )
    check_window(blocks, window, max_pixels)
    return window


def check_window(blocks: BlockFinder, window: Box, max_pixels: int) -> None:
    """Refuse a window that takes more memory to split than reading `max_pixels` does."""
    if _SPLIT_COST * math.prod(sides_of(window)) <= max_pixels:
        return
    size = " × ".join(f"{side:,}" for side in sides_of(window)[-blocks.ndim :])
    surely_enough = _SPLIT_COST * math.prod(blocks.grid.shape[-blocks.ndim :])
    raise InputError(
        f"in {blocks.name}, shapes that can only be split all at once stretch over {size} pixels; "
        f"choose a coarser {option('level')} or, if there is the memory, raise "
        f"{option('max_pixels')} to {surely_enough}"
    )
