"""Scoring a model on a large pair, block by block."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....image.source import Box, ImageSource
from ....objects.matching import Overlaps, match_overlaps, overlaps_of
from ....objects.object_labels import blobs_of
from ...model.cascade import Model
from ..metrics import ImageCounts, confusion
from ..object_finding import Objects, Selection
from .block_objects import find_in_blocks, object_grid
from .block_passes import predicted
from .grid import Block, Grid
from .stitching import Finder, by_page, number_blocks
from .work import Store, Work

#: Gives a box of the ideal image, as `Example` has it, and of the mask; both with slices first.
Truth = Callable[[int, Box], tuple[np.ndarray, np.ndarray]]


def score_blocks(
    model: Model, image: ImageSource, truth: Truth, work: Work, max_pixels: int
) -> list[ImageCounts]:
    """Those of each page or volume, without names. An ideal of bool has blobs for objects."""
    grid = object_grid(model, image)
    if model.objects is None:
        output = predicted(model, image, work, "index", max_pixels)
        size = 2 if model.classes is None else len(model.classes.values)
        counts = work.map("comparing", partial(_confusion, output, truth, size), grid.blocks())
        pages = [
            ImageCounts("", np.sum(page, axis=0)) for page in by_page(counts, grid, model.ndim)
        ]
        if not model.knows_seen_patterns:
            return pages
        unseen = predicted(model, image, work, "unseen", max_pixels)
        by_block = work.map("comparing", partial(_count_unseen, unseen, truth), grid.blocks())
        return [
            page._replace(unseen=sum(blocks))
            for page, blocks in zip(pages, by_page(by_block, grid, model.ndim), strict=True)
        ]
    found, blobs = _labels(work, "found", grid), None
    find_in_blocks(model, image, Selection(), work, found, max_pixels)
    if truth(0, (slice(0, 1),) * 3)[0].dtype == bool:
        blobs, read = _labels(work, "true", grid), partial(_ideal, truth)
        finder = Finder(image.name, grid, model.ndim, read, Selection((1,)), split=_blobs, margin=2)
        number_blocks(finder, work, blobs, "blobs", max_pixels)
    overlaps = work.map("comparing", partial(_overlaps, found, blobs, truth), grid.blocks())
    return [_counts_of(page) for page in by_page(overlaps, grid, model.ndim)]


def _labels(work: Work, name: str, grid: Grid) -> Store:
    return work.array(name, (grid.stacks, 1, *grid.shape), grid.chunk, np.int32)


def _ideal(truth: Truth, stack: int, box: Box) -> np.ndarray:
    return truth(stack, box)[0]


def _blobs(foreground: np.ndarray) -> Objects:
    return Objects(blobs_of(foreground))


def _confusion(output: Store, truth: Truth, size: int, block: Block) -> np.ndarray:
    ideal, mask = truth(*block)
    arrays = output.read(*block).astype(ideal.dtype, copy=False), ideal, mask
    got, ideal, mask = (array.reshape(-1, array.shape[-1]) for array in arrays)
    return confusion(got, ideal, mask, size)


def _count_unseen(unseen: Store, truth: Truth, block: Block) -> int:
    _, mask = truth(*block)
    return int(np.count_nonzero(unseen.read(*block)[0][mask]))


def _overlaps(found: Store, blobs: Store | None, truth: Truth, block: Block) -> Overlaps:
    ideal, mask = truth(*block)
    return overlaps_of(ideal if blobs is None else blobs.read(*block), found.read(*block), mask)


def _counts_of(page: list[Overlaps]) -> ImageCounts:
    overlaps = Overlaps(*map(np.concatenate, zip(*page, strict=True)))
    cells = 2 * (overlaps.found > 0) + (overlaps.true > 0)
    pixels = np.bincount(cells, overlaps.pixels * overlaps.counted, 4).astype(np.int64)
    return ImageCounts("", pixels.reshape(2, 2), match_overlaps(overlaps).scores)
