"""A watershed on an elevation map in which objects are high, with merging of shallow basins.

A *basin* is the set of pixels whose steepest ascent ends at one peak. A *saddle* is a place where
two basins touch. Each pixel climbs to its steepest neighbour, and ties go by position. So a basin
depends only on the pixels round it, and a block of an image gets the basins that the whole image
has there.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..kernels.jit import inlined, kernel

_NO_ASCENT = -1  # the direction of a peak


@dataclass(frozen=True, eq=False)
class Basins:
    """The basins of an elevation map, and the saddles between them."""

    labels: np.ndarray  # int32, of the map's shape: each pixel's basin from 1, or 0 for none
    peak_heights: np.ndarray  # float32, indexed by label
    saddle_basins: np.ndarray  # int32, (saddles, 2): the labels that meet, the highest saddle first
    saddle_heights: np.ndarray  # float32, (saddles,)

    def merged_labels(self, merge_ratio: float) -> np.ndarray:
        """Merge basins across high saddles, and return an int32 table from old labels to new.

        Two basins merge if their saddle is at least `merge_ratio` times as high as the lower of
        their peaks. The merged basin keeps the label of the higher peak.
        """
        parents = np.arange(len(self.peak_heights), dtype=np.int32)
        _merge_basins(
            self.saddle_basins, self.saddle_heights, self.peak_heights, float(merge_ratio), parents
        )
        return parents


def find_basins(elevation: np.ndarray, spacing: tuple[float, ...] | None = None) -> Basins:
    """Find the basins of the elevation map `elevation`, and the saddles between them.

    The map may have any number of axes, and `spacing` is a pixel's size along each. Pixels that
    share a face, an edge or a corner are neighbours. Those not above 0 are in no basin.
    """
    # A border of zeros spares the kernels any checks of bounds.
    padded = np.pad(elevation.astype(np.float32, copy=False), 1)
    heights = padded.ravel()
    offsets, inverse_distances = _neighbours(padded.shape, spacing)

    labels = np.zeros(len(heights), np.int32)
    directions = np.zeros(len(heights), np.int16)
    peak_count = _find_steepest_ascents(heights, offsets, inverse_distances, directions, labels)
    peak_heights = np.zeros(peak_count + 1, np.float32)
    _label_basins(heights, offsets, directions, labels, peak_heights)
    saddle_basins, saddle_heights = _find_saddles(heights, labels, offsets)

    without_border = (slice(1, -1),) * elevation.ndim
    labels = labels.reshape(padded.shape)[without_border]
    return Basins(labels, peak_heights, saddle_basins, saddle_heights)


def _neighbours(
    shape: tuple[int, ...], spacing: tuple[float, ...] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat offset to each neighbour of a pixel, and 1 over the distance to it.

    The offsets hold in a row-major array of this `shape`, whose pixels have the size `spacing`.
    """
    steps = np.array([step for step in product((-1, 0, 1), repeat=len(shape)) if any(step)])
    strides = np.cumprod((1, *reversed(shape[1:])))[::-1]
    physical_steps = steps * spacing if spacing else steps
    distances = np.linalg.norm(physical_steps, axis=1)
    return steps @ strides, (1 / distances).astype(np.float32)


def _find_saddles(
    heights: np.ndarray, labels: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two labels at each saddle, as (saddles, 2), and its height; the highest first.

    `heights` and `labels` are flat, and `offsets` lead from a pixel to each of its neighbours.
    """
    forward_offsets = offsets[offsets > 0]  # so that two neighbours are met only once
    # Kernels allocate nothing, so a first call with no room counts the saddles.
    count = _list_saddles(
        heights, labels, forward_offsets, np.empty((0, 2), np.int32), np.empty(0, np.float32)
    )
    saddle_basins = np.empty((count, 2), np.int32)
    saddle_heights = np.empty(count, np.float32)
    _list_saddles(heights, labels, forward_offsets, saddle_basins, saddle_heights)
    highest_first = np.argsort(-saddle_heights, kind="stable")
    return saddle_basins[highest_first], saddle_heights[highest_first]


@kernel
def _find_steepest_ascents(
    heights: np.ndarray,
    offsets: np.ndarray,
    inverse_distances: np.ndarray,
    directions: np.ndarray,
    labels: np.ndarray,
) -> int:
    """Point each pixel above 0 to its steepest neighbour, number the peaks, and return how many.

    A pixel with no higher neighbour points to an equally high one that comes before it, if any.

    heights: float32, (pixels,); the flat elevation map, with a border of zeros.
    offsets: (neighbours,); from a pixel's flat index to those of its neighbours.
    inverse_distances: float32, (neighbours,); 1 over the distance to each neighbour.
    directions: int16, (pixels,); gets an index into `offsets`, or `_NO_ASCENT` at a peak.
    labels: int32, (pixels,), all 0; gets a number from 1 at each peak.
    """
    peak_count = 0
    for pixel in range(len(heights)):
        if not heights[pixel] > 0:
            continue
        best_direction = _NO_ASCENT
        best_slope = np.float32(0)
        for direction in range(len(offsets)):
            offset = offsets[direction]
            slope = (heights[pixel + offset] - heights[pixel]) * inverse_distances[direction]
            if slope > best_slope or (slope == 0 and best_direction == _NO_ASCENT and offset < 0):
                best_direction = direction
                best_slope = slope
        directions[pixel] = best_direction
        if best_direction == _NO_ASCENT:
            peak_count += 1
            labels[pixel] = peak_count
    return peak_count


@kernel
def _label_basins(
    heights: np.ndarray,
    offsets: np.ndarray,
    directions: np.ndarray,
    labels: np.ndarray,
    peak_heights: np.ndarray,
) -> None:
    """Give each pixel above 0 the label of the peak that it climbs to, and note the peaks' heights.

    heights: float32, (pixels,); the flat elevation map.
    offsets: (neighbours,); from a pixel's flat index to those of its neighbours.
    directions: int16, (pixels,); each pixel's way up as an index into `offsets`, or `_NO_ASCENT`.
    labels: int32, (pixels,); has the peaks' labels and 0 elsewhere, and is filled in.
    peak_heights: float32, (peaks + 1,); gets the height of each label's peak.
    """
    for start in range(len(heights)):
        if not heights[start] > 0:
            continue
        # Climb to a pixel that has a label, and then hand it to the pixels on the way.
        end = start
        while labels[end] == 0:
            end += offsets[directions[end]]
        pixel = start
        while pixel != end:
            labels[pixel] = labels[end]
            pixel += offsets[directions[pixel]]
        if directions[start] == _NO_ASCENT:
            peak_heights[labels[start]] = heights[start]


@kernel
def _list_saddles(
    heights: np.ndarray,
    labels: np.ndarray,
    offsets: np.ndarray,
    saddle_basins: np.ndarray,
    saddle_heights: np.ndarray,
) -> int:
    """Return how many pairs of neighbours lie in different basins, and list as many as fit.

    heights: float32, (pixels,); the flat elevation map.
    labels: int32, (pixels,); each pixel's basin, or 0, as on the whole border.
    offsets: from a pixel's flat index to those of the neighbours that come after it.
    saddle_basins: int32, (room, 2); gets the two labels of each pair.
    saddle_heights: float32, (room,); gets the height of the lower pixel of each pair.
    """
    count = 0
    for pixel in range(len(labels)):
        label = labels[pixel]
        if label == 0:
            continue
        for offset in offsets:
            neighbour_label = labels[pixel + offset]
            if neighbour_label != 0 and neighbour_label != label:
                if count < len(saddle_heights):
                    saddle_basins[count, 0] = label
                    saddle_basins[count, 1] = neighbour_label
                    saddle_heights[count] = min(heights[pixel], heights[pixel + offset])
                count += 1
    return count


@kernel
def _merge_basins(
    saddle_basins: np.ndarray,
    saddle_heights: np.ndarray,
    peak_heights: np.ndarray,
    merge_ratio: float,
    parents: np.ndarray,
) -> None:
    """Merge the basins at each high enough saddle into the one with the higher peak, by union-find.

    saddle_basins: int32, (saddles, 2); the two labels at each saddle, the highest saddle first.
    saddle_heights: float32, (saddles,).
    peak_heights: float32, indexed by label.
    merge_ratio: the least ratio of a saddle's height to the lower peak's at which basins merge.
    parents: int32, indexed by label; starts as 0, 1, 2..., and ends as each basin's new label.
    """
    for saddle in range(len(saddle_heights)):
        lower = _find_root(parents, saddle_basins[saddle, 0])
        higher = _find_root(parents, saddle_basins[saddle, 1])
        if peak_heights[lower] > peak_heights[higher]:
            lower, higher = higher, lower
        if saddle_heights[saddle] >= merge_ratio * peak_heights[lower]:
            parents[lower] = higher
    for label in range(len(parents)):
        parents[label] = _find_root(parents, label)


@inlined
def _find_root(parents: np.ndarray, label: int) -> int:
    """Return the root of `label` in the union-find forest `parents`, and halve the path to it."""
    while parents[label] != label:
        parents[label] = parents[parents[label]]
        label = parents[label]
    return label
