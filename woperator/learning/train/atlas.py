"""The planes of all pieces at one level, side by side, so that one offset serves every pixel."""

from dataclasses import dataclass

import numpy as np

from ...applying.stage import packed
from ...compiled.vectors import LANES
from ...model.cascade import SCALE
from .boosting import Blocks
from .logistic import Rows

_WIDTH = 2048 + 64 * 3  # no power of two, so that rows do not crowd one set of the cache


@dataclass(frozen=True)
class Atlas:
    planes: np.ndarray
    corners: list[tuple[int, int]]  # of each piece's margin
    margin: int

    @staticmethod
    def empty(planes: int, shapes: list[tuple[int, int]], margin: int) -> "Atlas":
        sizes = np.array(shapes) + 2 * margin
        width = max(min(_WIDTH, sizes[:, 1].sum()), sizes[:, 1].max())
        corners = [(0, 0)] * len(shapes)
        top = left = bottom = 0
        for index in np.argsort(-sizes[:, 0], kind="stable"):  # on shelves, the tallest first
            if left + sizes[index, 1] > width:
                top, left = bottom, 0
            corners[index] = top, left
            left, bottom = left + sizes[index, 1], max(bottom, top + sizes[index, 0])
        return Atlas(np.zeros((planes, bottom + 1, width + LANES), np.int8), corners, margin)

    def room(self, piece: int) -> np.ndarray:
        top, left = self.corners[piece]
        return self.planes[:, top:, left:]

    def offset(self, piece: int) -> int:
        """Of a piece's first pixel."""
        top, left = self.corners[piece]
        return (top + self.margin) * self.planes.shape[2] + left + self.margin


def in_blocks(array: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The pixels of the blocks that start there, by channel, block and lane."""
    padded = np.zeros((*array.shape[:2], -(-array.shape[2] // LANES) * LANES), array.dtype)
    padded[..., : array.shape[2]] = array
    return padded.reshape(*array.shape[:2], -1, LANES)[:, rows, columns // LANES]


def blocks_of(
    atlas: Atlas, piece: int, start: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> Blocks:
    rows, columns = np.nonzero(packed(weights > 0))
    columns = LANES * columns
    sums = np.rint(in_blocks(start, rows, columns) * np.float32(SCALE)).astype(np.int16)
    return Blocks(
        atlas.offset(piece) + rows * atlas.planes.shape[2] + columns,
        Rows(sums, in_blocks(targets, rows, columns), in_blocks(weights[None], rows, columns)[0]),
    )


def _interest(blocks: Blocks) -> np.ndarray:
    """For each block, about how much there is to learn from it."""
    sums, targets, weights = blocks.rows
    if len(sums) == 1:
        chances = 0.5 + 0.5 * np.tanh(sums * np.float32(0.25 / SCALE))
    else:
        chances = np.exp((sums - sums.max(axis=0)) * np.float32(0.5 / SCALE))
        chances /= chances.sum(axis=0)
    misses = np.abs(chances - targets * np.float32(1 / 255)).max(axis=0)
    return np.sqrt(((misses * misses + np.float32(0.001)) * weights).sum(axis=1))


def sample(found: list[Blocks | None], most: int, rng: np.random.Generator) -> Blocks:
    """About `most` of the blocks, by their interest, weighted so as to stand for all."""
    parts = [(blocks, _interest(blocks)) for blocks in found if blocks is not None]
    interests = np.concatenate([own for _, own in parts])
    scale = np.inf
    if len(interests) > most:
        scale = most / interests.sum()
        for _ in range(8):
            scale *= most / np.minimum(scale * interests, 1).sum()
    drawn = []
    for (offsets, (sums, targets, weights)), own in parts:
        chances = np.minimum(scale * own, 1)
        kept = np.flatnonzero(rng.random(len(own)) < chances)
        weights = (weights[kept] / chances[kept, None]).astype(np.float32)
        drawn.append((offsets[kept], sums[:, kept], targets[:, kept], weights))
    offsets, sums, targets, weights = zip(*drawn, strict=True)
    rows = Rows(np.concatenate(sums, 1), np.concatenate(targets, 1), np.concatenate(weights))
    return Blocks(np.concatenate(offsets), rows)
