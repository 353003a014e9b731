"""A watershed that floods from the peaks, and joins hills which only a shallow pass divides.

Each pixel climbs to its steepest neighbour, and ties go by position. So a hill depends only on the
pixels round it, and a block of an image gets the hills that the whole image has there.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..kernels.jit import inlined, kernel


@dataclass(frozen=True, eq=False)
class Hills:
    """The pixels that climb to each peak of a relief, and the passes between them."""

    labels: np.ndarray  # int32, from 1; 0 where the relief is not above 0
    peaks: np.ndarray  # the height of each label
    pairs: np.ndarray  # the two labels at each pass, the highest pass first
    passes: np.ndarray  # their heights

    def joined(self, neck: float) -> np.ndarray:
        """For each label, that of the hill which it becomes a part of.

        Two hills stay apart if their pass is lower than `neck` times the lower of their peaks.
        """
        parents = np.arange(len(self.peaks), dtype=np.int32)
        _join(self.pairs, self.passes, self.peaks, float(neck), parents)
        return parents


def hills_of(relief: np.ndarray, spacing: tuple[float, ...] | None = None) -> Hills:
    """Pixels that share a face, an edge or a corner are neighbours."""
    padded = np.pad(relief.astype(np.float32, copy=False), 1)
    heights = padded.ravel()
    steps = np.array([step for step in product((-1, 0, 1), repeat=relief.ndim) if any(step)])
    offsets = steps @ np.cumprod((1, *padded.shape[:0:-1]))[::-1]
    nearness = (1 / np.linalg.norm(steps * (spacing or 1), axis=1)).astype(np.float32)

    labels = np.zeros(len(heights), np.int32)
    directions = np.zeros(len(heights), np.int16)
    count = _point_uphill(heights, offsets, nearness, directions, labels)
    peaks = np.zeros(count + 1, np.float32)
    _climb(heights, offsets, directions, labels, peaks)

    onward = offsets[offsets > 0]
    count = _list_passes(heights, labels, onward, np.empty((0, 2), np.int32), peaks[:0])
    pairs, passes = np.empty((count, 2), np.int32), np.empty(count, np.float32)
    _list_passes(heights, labels, onward, pairs, passes)
    order = np.argsort(-passes, kind="stable")
    inner = labels.reshape(padded.shape)[(slice(1, -1),) * relief.ndim]
    return Hills(inner, peaks, pairs[order], passes[order])


@kernel
def _point_uphill(
    heights: np.ndarray,
    offsets: np.ndarray,
    nearness: np.ndarray,
    directions: np.ndarray,
    labels: np.ndarray,
) -> int:
    """Give each pixel the index of its steepest offset, or a new label if it is a peak."""
    count = 0
    for at in range(len(heights)):
        if not heights[at] > 0:
            continue
        best, steepest = -1, np.float32(0)
        for index in range(len(offsets)):
            slope = (heights[at + offsets[index]] - heights[at]) * nearness[index]
            if slope > steepest or (slope == 0 and best < 0 and offsets[index] < 0):
                best, steepest = index, slope
        directions[at] = best
        if best < 0:
            count += 1
            labels[at] = count
    return count


@kernel
def _climb(
    heights: np.ndarray,
    offsets: np.ndarray,
    directions: np.ndarray,
    labels: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Hand each peak's label down the paths that lead to it, and note its height."""
    for start in range(len(heights)):
        if not heights[start] > 0:
            continue
        end = start
        while labels[end] == 0:
            end += offsets[directions[end]]
        at = start
        while at != end:
            labels[at] = labels[end]
            at += offsets[directions[at]]
        if directions[start] < 0:
            peaks[labels[start]] = heights[start]


@kernel
def _list_passes(
    heights: np.ndarray,
    labels: np.ndarray,
    offsets: np.ndarray,
    pairs: np.ndarray,
    passes: np.ndarray,
) -> int:
    """Count the neighbours on different hills, and list as many as there is room for."""
    count = 0
    for at in range(len(labels)):
        if labels[at] == 0:
            continue
        for offset in offsets:
            other = labels[at + offset]
            if other != 0 and other != labels[at]:
                if count < len(passes):
                    pairs[count, 0], pairs[count, 1] = labels[at], other
                    passes[count] = min(heights[at], heights[at + offset])
                count += 1
    return count


@kernel
def _join(
    pairs: np.ndarray, passes: np.ndarray, peaks: np.ndarray, neck: float, parents: np.ndarray
) -> None:
    for index in range(len(passes)):
        low, high = _root(parents, pairs[index, 0]), _root(parents, pairs[index, 1])
        if peaks[low] > peaks[high]:
            low, high = high, low
        if passes[index] >= neck * peaks[low]:
            parents[low] = high
    for label in range(len(parents)):
        parents[label] = _root(parents, label)


@inlined
def _root(parents: np.ndarray, label: int) -> int:
    while parents[label] != label:
        parents[label] = parents[parents[label]]
        label = parents[label]
    return label
