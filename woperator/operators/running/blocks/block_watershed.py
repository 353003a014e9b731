"""Splitting touching objects block by block, with the result that the whole image would give.

A pixel's basin is named by the peak that it climbs to, and that depends only on the pixels round
it. So each block finds its own basins, and the saddles between them, in a window a little larger
than itself. Those of all blocks form one small graph, in which the basins are merged as in memory.
Time is thus in proportion to the area, however many objects touch.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ....image.source import Box, sides_of, within
from ....objects.distances import relative_spacing
from ....objects.splitting import are_confident
from ....objects.watershed import Basins, find_basins
from ...engine.planner import Store
from ...engine.program import grow_box
from ...tasks.finders import Watershed
from .grid import Block
from .stitching import (
    BlockFinder,
    BlockLabels,
    PageObjects,
    by_page,
    check_window,
    describe_labels,
    number_objects,
    write_numbers,
)
from .work import Work

#: By the number of axes, how far a climb and a distance may reach before a window must grow.
_FIRST_MARGINS = {2: 32, 3: 12}
_WALL = np.float32(1e30)  # an elevation that draws in every climb which comes near it


class _BlockBasins(NamedTuple):
    """The basins that have pixels in one block or next to it, and the block's saddles.

    A *place* is a pixel's flat index in its stack.
    """

    labels: BlockLabels
    peaks: np.ndarray  # by label: the place of its peak
    peak_heights: np.ndarray
    masses: np.ndarray  # by label: the sum, within the block, of its pixels' probabilities
    saddle_peaks: np.ndarray  # (saddles, 2): the places of the peaks of the basins that meet
    saddle_heights: np.ndarray
    saddle_places: np.ndarray  # (saddles, 2): those of the two neighbouring pixels


def split_blocks(
    blocks: BlockFinder, watershed: Watershed, work: Work, labels: Store, max_pixels: int
) -> list[PageObjects]:
    """Find and split the objects, write their numbers to `labels`, and describe each page's.

    No window may take more memory than reading `max_pixels` does.
    """
    grid = blocks.grid
    local = work.array("basins", (grid.stacks, 1, *grid.shape), grid.chunk, np.int32)
    find = partial(_find_block_basins, _Flooding(blocks, watershed, max_pixels), local)
    basins = work.collect("splitting objects", find, grid.blocks(), _BlockBasins)
    numbered = [_merge_page(page, watershed) for page in by_page(basins, grid, blocks.ndim)]
    return write_numbers(numbered, grid, work, local, labels)


@dataclass(frozen=True)
class _Flooding:
    """Finds the basins round a block, in a window that grows until they are the whole image's."""

    blocks: BlockFinder
    watershed: Watershed
    max_pixels: int

    def basins_round(self, block: Block, index: int) -> tuple[Box, np.ndarray, np.ndarray]:
        """Return a box round the block, and the elevation and the basins' labels within it.

        They are of the class of this `index`, and exact in the block and one pixel beyond it.
        """
        blocks = self.blocks
        core = blocks.around(block.box, 1)
        climb = depth = _FIRST_MARGINS[blocks.ndim]
        while True:
            box = self._grown(core, climb)
            elevation, needed_depth = self._elevation(block.stack, box, depth, index)
            if elevation is None:
                depth = needed_depth
            else:
                basins = find_basins(self._walled(elevation, box), self._spacing)
                labels = basins.labels.reshape(sides_of(box))
                has_left = basins.peak_heights[labels[within(core, box)]] == _WALL
                if not has_left.any():
                    return box, elevation.reshape(sides_of(box)), labels
                climb *= 2
            check_window(blocks, self._grown(core, climb + depth), self.max_pixels)

    @property
    def _spacing(self) -> tuple[float, ...]:
        return relative_spacing(self.watershed.spacing, self.blocks.ndim)

    def _grown(self, box: Box, length: float) -> Box:
        """Grow a box by a length, in units of a voxel's shortest side, and by one more pixel."""
        margins = [math.ceil(length / side) + 1 for side in self._spacing]
        return grow_box(box, [0, *margins][-3:], self.blocks.grid.shape)

    def _elevation(
        self, stack: int, box: Box, depth: int, index: int
    ) -> tuple[np.ndarray | None, int]:
        """Compute the elevation in a box, given that no pixel lies deeper in the foreground.

        If one does, return None and a `depth` to try next.
        """
        splitting, ndim = self.watershed.splitting, self.blocks.ndim
        smoothed_box = self._grown(box, splitting.smoothing_reach)
        window = self._grown(self._grown(smoothed_box, depth), splitting.foreground_reach)
        terrain = self.watershed.terrain(self.blocks.prediction(stack, window), index)
        is_whole_page = sides_of(window)[-ndim:] == self.blocks.grid.shape[-ndim:]
        if splitting.distance_weight > 0 and not is_whole_page:
            if terrain.foreground.all():
                return None, 4 * depth
            deepest = float(terrain.distance[within(smoothed_box, window)[-ndim:]].max())
            if deepest > depth:
                return None, min(math.ceil(deepest), 4 * depth)
        elevation = terrain.elevation(splitting.distance_weight, splitting.smoothing)
        return elevation[within(box, window)[-ndim:]], depth

    def _walled(self, elevation: np.ndarray, box: Box) -> np.ndarray:
        """Raise the foreground to a wall along each side of the box where the image goes on."""
        walled, ndim = elevation.copy(), self.blocks.ndim
        for axis, (side, length) in enumerate(
            zip(box[-ndim:], self.blocks.grid.shape[-ndim:], strict=True)
        ):
            along_axis = walled.swapaxes(0, axis)
            for end, goes_on in ((0, side.start > 0), (-1, side.stop < length)):
                if goes_on:
                    along_axis[end][along_axis[end] > 0] = _WALL
        return walled


def _find_block_basins(flooding: _Flooding, local: Store, block: Block) -> _BlockBasins:
    """Label the basins of each selected class in one block, and write the labels to `local`."""
    blocks, watershed = flooding.blocks, flooding.watershed
    shape, core = blocks.grid.shape, blocks.around(block.box, 1)
    in_core = np.zeros(sides_of(core), np.int32)
    heights = np.zeros(sides_of(core), np.float32)
    peaks, peak_heights = [], []
    indices: list[int] = []
    for index in watershed.indices:
        box, elevation, labels = flooding.basins_round(block, index)
        near = labels[within(core, box)]
        present = np.flatnonzero(np.bincount(near.ravel())[1:]) + 1
        renumbering = np.zeros(labels.max() + 1, np.int32)
        renumbering[present] = np.arange(len(present)) + len(indices) + 1
        in_core += renumbering[near]
        heights += elevation[within(core, box)]
        places, tops = _peaks_of(renumbering[labels], elevation)
        peaks.append(_places_in_stack(places, box, shape))
        peak_heights.append(tops)
        indices += [index] * len(present)

    inner = in_core[within(block.box, core)]
    local.write(*block, inner[None])
    probabilities = None
    if watershed.splitting.min_confidence:
        probabilities = 1 - blocks.prediction(*block)[..., 0].ravel()
    masses = np.bincount(inner.ravel(), probabilities, minlength=len(indices) + 1)[1:]
    class_of_label = np.array(indices, int)
    peak_of_label = np.concatenate(peaks)
    pairs, saddle_heights, places = _saddles(in_core, heights, class_of_label, block.box, core)
    return _BlockBasins(
        labels=describe_labels(inner, class_of_label, block.box, shape),
        peaks=peak_of_label,
        peak_heights=np.concatenate(peak_heights),
        masses=masses,
        saddle_peaks=peak_of_label[pairs - 1],
        saddle_heights=saddle_heights,
        saddle_places=_places_in_stack(places, core, shape),
    )


def _peaks_of(labels: np.ndarray, elevation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat index and the height of each label's peak, by ascending label.

    Of equally high pixels the first is the peak, since ties climb to earlier pixels.
    """
    pixels = np.flatnonzero(labels)
    of_pixel, heights = labels.ravel()[pixels], elevation.ravel()[pixels]
    tops = np.zeros(labels.max() + 1, np.float32)
    np.maximum.at(tops, of_pixel, heights)
    is_top = heights == tops[of_pixel]
    present, firsts = np.unique(of_pixel[is_top], return_index=True)
    return pixels[is_top][firsts], tops[present]


def _saddles(
    labels: np.ndarray, heights: np.ndarray, class_of_label: np.ndarray, block: Box, core: Box
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List the highest saddle between each two basins of one class that meet in a block.

    `labels` and `heights` cover `core`, which is the block and one pixel round it. Return the two
    labels, the height, and the flat indices in `core` of the two pixels; the first is in the block.
    """
    padded = np.pad(labels, 1)
    inner = within(block, core)
    corner = np.array([[side.start] for side in inner])
    firsts, seconds = [], []
    for step in product((-1, 0, 1), repeat=3):
        if step <= (0, 0, 0) or (step[0] and len(labels) == 1):  # only later neighbours
            continue
        shifted = (slice(s.start + 1 + d, s.stop + 1 + d) for s, d in zip(inner, step, strict=True))
        here, there = labels[inner], padded[tuple(shifted)]
        where = np.array(np.nonzero((here != there) & (here > 0) & (there > 0))) + corner
        firsts.append(np.ravel_multi_index(tuple(where), labels.shape))
        seconds.append(np.ravel_multi_index(tuple(where + np.c_[list(step)]), labels.shape))
    places = np.column_stack([np.concatenate(firsts), np.concatenate(seconds)])
    pairs = labels.ravel()[places]
    classes = class_of_label[pairs - 1]
    is_one_class = classes[:, 0] == classes[:, 1]
    places, pairs = places[is_one_class], pairs[is_one_class]
    saddle_heights = heights.ravel()[places].min(axis=1)
    order = _highest_first(saddle_heights, places)
    pair_keys = pairs.min(axis=1).astype(np.int64) << 32 | pairs.max(axis=1)
    highest = order[np.unique(pair_keys[order], return_index=True)[1]]
    return pairs[highest], saddle_heights[highest], places[highest]


def _highest_first(heights: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Order saddles as `find_basins` does: by falling height, and then by their two pixels."""
    return np.lexsort((places[:, 1], places[:, 0], -heights))


def _places_in_stack(in_box: np.ndarray, box: Box, shape: tuple[int, ...]) -> np.ndarray:
    """Turn flat indices in a box into flat indices in a stack of this shape."""
    along_axes = np.unravel_index(in_box.ravel(), sides_of(box))
    moved = tuple(index + side.start for index, side in zip(along_axes, box, strict=True))
    return np.ravel_multi_index(moved, shape).reshape(in_box.shape)


def _merge_page(
    page: list[_BlockBasins], watershed: Watershed
) -> tuple[list[np.ndarray], PageObjects]:
    """Merge the basins of a page's blocks into objects, and number those that are kept."""
    splitting = watershed.splitting
    peaks, firsts, basin_of_label = np.unique(
        np.concatenate([block.peaks for block in page]), return_index=True, return_inverse=True
    )
    saddle_heights = np.concatenate([block.saddle_heights for block in page])
    order = _highest_first(saddle_heights, np.concatenate([block.saddle_places for block in page]))
    saddle_peaks = np.concatenate([block.saddle_peaks for block in page])
    graph = Basins(
        labels=basin_of_label,
        peak_heights=np.concatenate([block.peak_heights for block in page])[firsts],
        saddle_basins=np.searchsorted(peaks, saddle_peaks[order]).astype(np.int32),
        saddle_heights=saddle_heights[order],
    )
    object_of_label = graph.merged_labels(splitting.merge_ratio)[basin_of_label]

    labels = [block.labels for block in page]
    sizes = np.bincount(object_of_label, np.concatenate([block.sizes for block in labels]))
    masses = np.bincount(object_of_label, np.concatenate([block.masses for block in page]))
    is_confident = are_confident(sizes, masses, splitting.min_confidence)
    return number_objects(labels, object_of_label, max(splitting.min_size, 1), is_confident)
