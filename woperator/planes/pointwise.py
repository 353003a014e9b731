"""The operations on single pixels that would take NumPy several passes."""

import numpy as np

from ..compiled.jit import kernel
from ..compiled.scalars import ahead, raw
from .filters import Rows, row_at, rows_of

_F = np.float32


def ratio(top: np.ndarray, bottom: np.ndarray, floor: float) -> np.ndarray:
    return _ratios(top, bottom, floor, _F(1), _F(0))


def darkness(image: np.ndarray, paper: np.ndarray, floor: float) -> np.ndarray:
    """How much darker than the paper, as a share of it. On black paper nothing is dark."""
    return _ratios(image, paper, floor, _F(-1), _F(1))


def leads(scores: np.ndarray) -> np.ndarray:
    """By how much each class's score exceeds the best of the others."""
    out = np.empty(scores.shape, _F)
    out[1] = scores[0]
    for own in range(2, len(scores)):  # the best before each
        np.maximum(out[own - 1], scores[own - 1], out=out[own])
    after = scores[-1]
    for own in range(len(scores) - 2, 0, -1):
        np.maximum(out[own], after, out=out[own])
        after = np.maximum(after, scores[own], out=out[0])
    out[0] = after
    return np.subtract(scores, out, out=out)


def _ratios(top: np.ndarray, bottom: np.ndarray, floor: float, a: _F, b: _F) -> np.ndarray:
    out = np.empty((max(len(top), len(bottom)), *top.shape[1:]), _F)
    for channel, target in enumerate(out):
        above, below = (rows_of(part[channel % len(part)]) for part in (top, bottom))
        _ratio(above, below, _F(floor), a, b, target)
    return out


@kernel
def _ratio(top: Rows, bottom: Rows, floor: _F, a: _F, b: _F, out: np.ndarray) -> None:
    depth, height, width = out.shape
    for number in range(depth * height):
        z, y = divmod(number, height)
        above, below = row_at(top, z, y), row_at(bottom, z, y)
        row = ahead(raw(out), number * width)
        for x in range(width):
            row[x] = (a * above[x] + b * below[x]) / (below[x] if below[x] > floor else floor)
