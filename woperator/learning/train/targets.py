"""Labels at a coarser level, where a pixel is a mixture of classes."""

import numpy as np

from ...pixels.classes import UNLABELLED


def pooled(labels: np.ndarray, classes: int, level: int) -> np.ndarray:
    """How many pixels of each class each pixel of a level covers."""
    counts = (labels == np.arange(classes, dtype=np.uint8)[:, None, None]).view(np.uint8)
    for step in range(level):
        counts = np.pad(counts, [(0, 0), *((0, side % 2) for side in counts.shape[1:])])
        counts = np.add(counts[:, ::2], counts[:, 1::2], dtype=np.uint16 if step == 3 else None)
        counts = counts[..., ::2] + counts[..., 1::2]
    return counts


def targets_of(labels: np.ndarray, classes: int, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Each output's share of a pixel, from 0 to 255; and the pixel's weight.

    Neighbours tell much the same, so a coarse pixel weighs only the root of those that it covers.
    """
    counts = pooled(labels, classes, level)
    outputs = counts[1:] if classes == 2 else counts
    if level == 0:
        return outputs * np.uint8(255), (labels != UNLABELLED).astype(np.float32)
    totals = counts.sum(axis=0, dtype=np.float32)
    return np.rint(outputs * (255 / np.maximum(totals, 1))).astype(np.uint8), totals / (1 << level)


def blur_of(labels: list[np.ndarray], classes: int, level: int) -> float:
    """The errors of the best answer at a level, as a share of those of the commonest class."""
    wrong, totals = 0, np.zeros(classes, np.int64)
    for counts in (pooled(own, classes, level) for own in labels):
        wrong += int(counts.sum(dtype=np.int64) - counts.max(axis=0).sum(dtype=np.int64))
        totals += counts.sum(axis=(1, 2), dtype=np.int64)
    return wrong / max(int(totals.sum() - totals.max()), 1)
