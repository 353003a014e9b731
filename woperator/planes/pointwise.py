"""The operations on single pixels that would take NumPy several passes."""

import numpy as np

from ..compiled.jit import kernel
from ..compiled.scalars import ahead, raw
from .filters import Rows, rows_of

_F = np.float32


def ratio(top: np.ndarray, bottom: np.ndarray, floor: float) -> np.ndarray:
    return _ratios(top, bottom, floor, _F(1), _F(0))


def darkness(image: np.ndarray, paper: np.ndarray, floor: float) -> np.ndarray:
    """How much darker than the paper, as a share of it. On black paper nothing is dark."""
    return _ratios(image, paper, floor, _F(-1), _F(1))


def leads(scores: np.ndarray) -> np.ndarray:
    """By how much each class's score exceeds the best of the others."""
    out = np.empty(scores.shape, _F)
    first, height, stride = rows_of(scores[0])
    lines = np.empty((2, len(first)), _F)
    _leads((first, height, stride), scores.strides[0] // scores.itemsize, lines, out)
    return out


def _ratios(top: np.ndarray, bottom: np.ndarray, floor: float, a: _F, b: _F) -> np.ndarray:
    out = np.empty((max(len(top), len(bottom)), *top.shape[1:]), _F)
    for channel, target in enumerate(out):
        above, below = (rows_of(part[channel % len(part)]) for part in (top, bottom))
        _ratio(above, below, _F(floor), a, b, target)
    return out


@kernel
def _ratio(top: Rows, bottom: Rows, floor: _F, a: _F, b: _F, out: np.ndarray) -> None:
    height, width = out.shape
    for y in range(height):
        above, below = ahead(raw(top[0]), y * top[2]), ahead(raw(bottom[0]), y * bottom[2])
        row = ahead(raw(out), y * width)
        for x in range(width):
            row[x] = (a * above[x] + b * below[x]) / (below[x] if below[x] > floor else floor)


@kernel
def _leads(scores: Rows, apart: int, lines: np.ndarray, out: np.ndarray) -> None:
    """Row by row: the best and second best score in two `lines`, and then each class's lead."""
    classes, height, width = out.shape
    best, second = raw(lines), ahead(raw(lines), width)
    for y in range(height):
        for x in range(2 * width):
            best[x] = -np.inf
        for own in range(classes):
            row = ahead(raw(scores[0]), y * scores[2] + own * apart)
            for x in range(width):
                score, top, next_best = row[x], best[x], second[x]
                lower = score if score < top else top
                second[x] = lower if lower > next_best else next_best
                best[x] = score if score > top else top
        for own in range(classes):
            row = ahead(raw(scores[0]), y * scores[2] + own * apart)
            target = ahead(raw(out), (own * height + y) * width)
            for x in range(width):
                score, top, next_best = row[x], best[x], second[x]
                target[x] = score - (next_best if score == top else top)
