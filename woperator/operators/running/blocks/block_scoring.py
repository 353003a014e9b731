"""Scoring a model on a pair that is too large to hold, block by block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....image.source import Box, ImageSource, within
from ....objects.matching import Overlaps, match_overlaps, overlaps_of
from ....objects.object_labels import (
    NumberUse,
    blobs_of,
    parts_of_numbers,
    use_of_numbers,
)
from ...engine.planner import Store
from ...engine.program import grow_box
from ...model.cascade import Model
from ...tasks.evaluation import ImageCounts
from ...tasks.finders import Objects, Selection, parts_of_classes
from ...tasks.task import Task
from .block_objects import find_in_blocks, new_labels, object_grid
from .block_passes import predicted, read_prediction
from .grid import Block, Grid
from .stitching import BlockFinder, PartRule, by_page, number_blocks
from .work import Work

_BLOB_MARGIN = 2  # pixels beyond a blob at which it is decided whether it is solid


@dataclass(frozen=True)
class BlockTruth:
    """An ideal image that is read a box at a time."""

    name: str
    #: Gives a box of a stack, with the slices first: the encoded ideal, and where it counts.
    #: Objects have the numbers that the file gives them.
    read: Callable[[int, Box], tuple[np.ndarray, np.ndarray]]
    #: Of objects: gives a box of their numbers, even outside the mask.
    read_numbers: Callable[[int, Box], np.ndarray] | None = None
    #: Of objects: gives True at the blobs' pixels, in case the numbers are only two colours.
    #: Without it, each number is one object.
    read_blobs: Callable[[int, Box], np.ndarray] | None = None


def score_blocks(
    model: Model, image: ImageSource, truth: BlockTruth, work: Work, max_pixels: int
) -> list[ImageCounts]:
    """Predict an image and compare it with the ideal. Return unnamed counts for each page."""
    grid, ndim = object_grid(model, image), model.ndim
    if model.task.numbers_objects:
        found = new_labels(work, "found", grid)
        find_in_blocks(model, image, Selection(), work, found, max_pixels)
        true = _true_objects(truth, grid, ndim, work, max_pixels)
        overlaps = work.map("comparing", partial(_overlaps, found, true, truth), grid.blocks())
        return [_counts_of_overlaps(page) for page in by_page(overlaps, grid, ndim)]

    output = predicted(model, image, work, model.task.compared_form, max_pixels)
    unseen = None
    if model.knows_seen_patterns:
        unseen = predicted(model, image, work, "unseen", max_pixels)
    compare = partial(_compare_block, model.task, grid, output, unseen, truth)
    return [
        ImageCounts(
            name="",
            pixels=np.sum([block.pixels for block in page], axis=0),
            unseen=None if unseen is None else sum(block.unseen for block in page),
        )
        for page in by_page(work.map("comparing", compare, grid.blocks()), grid, ndim)
    ]


def _compare_block(
    task: Task, grid: Grid, output: Store, unseen: Store | None, truth: BlockTruth, block: Block
) -> ImageCounts:
    """Count how one block of the output agrees with the ideal, and its unseen patterns."""
    stack, box = block
    reach = task.compared_reach
    region = grow_box(box, (0, reach, reach), grid.shape)
    ideal, in_region = truth.read(stack, region)
    mask = np.zeros_like(in_region)
    mask[within(box, region)] = in_region[within(box, region)]
    prediction = read_prediction(output, stack, region, has_classes=ideal.ndim > mask.ndim)
    pixels = task.compare(prediction.astype(ideal.dtype, copy=False), ideal, mask).pixels
    if unseen is None:
        return ImageCounts("", pixels)
    return ImageCounts("", pixels, unseen=int(np.count_nonzero(unseen.read(*block)[0][mask])))


@dataclass(frozen=True, eq=False)
class _TrueObjects:
    """The true objects of each page: its own numbers, its numbers' parts, or its blobs."""

    read_numbers: Callable[[int, Box], np.ndarray]
    slices_in_a_stack: int | None  # None if each stack is one volume
    uses: list[NumberUse]  # by page
    stores: dict[NumberUse, Store]

    def read(self, block: Block) -> np.ndarray:
        """Read a block of the objects' numbers."""
        page = block.stack
        if self.slices_in_a_stack is not None:
            page = block.stack * self.slices_in_a_stack + block.box[0].start
        if self.uses[page] == "objects":
            return self.read_numbers(*block)
        return self.stores[self.uses[page]].read(*block)[0]


def _true_objects(
    truth: BlockTruth, grid: Grid, ndim: int, work: Work, max_pixels: int
) -> _TrueObjects:
    """Find out, as for an image in memory, what the numbers in each page stand for."""
    assert truth.read_numbers is not None
    if truth.read_blobs is None:
        return _TrueObjects(truth.read_numbers, None, ["objects"] * grid.stacks, stores={})
    stores: dict[NumberUse, Store] = {"parts": new_labels(work, "true-parts", grid)}
    of_numbers = PartRule(_parts_of_numbers)
    blocks = BlockFinder(truth.name, grid, ndim, truth.read_numbers)
    uses = [
        use_of_numbers(len(np.unique(parts.indices)), parts.sizes, truth.name, is_two_tone=None)
        for parts in number_blocks(
            blocks, of_numbers, work, stores["parts"], "true-local", max_pixels
        )
    ]
    if "blobs" in uses:
        stores["blobs"] = new_labels(work, "true-blobs", grid)
        connected = partial(parts_of_classes, Selection(indices=(1,)), None)
        of_blobs = PartRule(connected, split=_blobs, margin=_BLOB_MARGIN)
        blocks = BlockFinder(truth.name, grid, ndim, truth.read_blobs)
        number_blocks(blocks, of_blobs, work, stores["blobs"], "blobs-local", max_pixels)
    return _TrueObjects(truth.read_numbers, grid.shape[0] if ndim == 2 else None, uses, stores)


def _parts_of_numbers(numbers: np.ndarray) -> Objects:
    """Label the connected parts of each number. A part's "class" is that number."""
    return Objects(*parts_of_numbers(numbers))


def _blobs(foreground: np.ndarray) -> Objects:
    return Objects(blobs_of(foreground))


def _overlaps(found: Store, true: _TrueObjects, truth: BlockTruth, block: Block) -> Overlaps:
    """List the pixels that each true object shares with each found one, within a block."""
    _, mask = truth.read(*block)
    return overlaps_of(true.read(block), found.read(*block), mask)


def _counts_of_overlaps(blocks: list[Overlaps]) -> ImageCounts:
    """Match the objects of one page, from the overlaps in its blocks."""
    overlaps = Overlaps(*map(np.concatenate, zip(*blocks, strict=True)))
    cells = 2 * (overlaps.found > 0) + (overlaps.true > 0)
    pixels = np.bincount(cells, overlaps.pixels * overlaps.counted, minlength=4).astype(np.int64)
    return ImageCounts("", pixels.reshape(2, 2), match_overlaps(overlaps).scores)
