"""A Gaussian blur that gives the very values of SciPy's, several times as fast."""

import math
from collections.abc import Sequence

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.scalars import Pointer, advance, data_pointer

_CHUNK = 1024  # pixels, whose sums stay in the first cache


def gaussian_blur(values: np.ndarray, sigmas: Sequence[float], *, truncate: float) -> np.ndarray:
    """Return a blurred float32 copy of an array, which is reflected beyond its edges.

    `sigmas` has one for each axis, and the filter reaches `truncate` times as far.
    """
    blurred = np.ascontiguousarray(values, np.float32)
    for axis, sigma in enumerate(sigmas):
        weights = _half_of_gaussian(sigma, radius=int(truncate * sigma + 0.5))
        length = blurred.shape[axis]
        sources = np.pad(np.arange(length), len(weights) - 1, mode="symmetric")
        lines = blurred.reshape(math.prod(blurred.shape[:axis]), length, -1)
        out = np.empty_like(lines)
        padded_line = np.empty(len(sources), np.float32)
        _blur_middle_axis(lines, weights, sources, padded_line, np.empty(_CHUNK), out)
        blurred = out.reshape(blurred.shape)
    return blurred


def _half_of_gaussian(sigma: float, radius: int) -> np.ndarray:
    """Return the weights at the distances from 0 to `radius`, which add up to 1 over both sides."""
    if radius == 0:
        return np.ones(1)
    weights = np.exp(-0.5 / (sigma * sigma) * np.arange(-radius, radius + 1) ** 2)
    return (weights / weights.sum())[radius:].copy()


@kernel
def _blur_middle_axis(
    lines: np.ndarray,
    weights: np.ndarray,
    sources: np.ndarray,
    padded_line: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter `lines`, float32 (before, length, after), along their middle axis into `out`.

    weights: float64, by the distance from the centre.
    sources: for each position along the axis with its padding, the position to read.
    padded_line: float32 scratch, as long as `sources`.
    sums: float64 scratch of `_CHUNK`.
    """
    before, length, after = lines.shape
    radius = len(weights) - 1
    for outer in range(before):
        image = advance(data_pointer(lines), outer * length * after)
        target = advance(data_pointer(out), outer * length * after)
        if after == 1:  # the line is padded, and its pixels go side by side
            padded = data_pointer(padded_line)
            for index in range(len(sources)):
                padded[index] = image[data_pointer(sources)[index]]
            image = advance(padded, radius)
        rows, width = (1, length) if after == 1 else (length, after)
        for row in range(rows):
            for start in range(0, width, _CHUNK):
                size = min(_CHUNK, width - start)
                chunk = advance(image, start)
                for x in range(size):
                    data_pointer(sums)[x] = chunk[row * width + x] * weights[0]
                for distance in range(radius, 0, -1):
                    back, ahead = -distance, distance
                    if after > 1:
                        back = sources[row + radius - distance] * width
                        ahead = sources[row + radius + distance] * width
                    _add_pair(chunk, back, ahead, weights[distance], size, data_pointer(sums))
                for x in range(size):
                    target[row * width + start + x] = data_pointer(sums)[x]


@inlined
def _add_pair(
    pixels: Pointer, back: int, ahead: int, weight: float, size: int, sums: Pointer
) -> None:
    """Add to `size` sums the `pixels` at two offsets, times a `weight`."""
    for x in range(size):
        sums[x] += (np.float64(pixels[back + x]) + np.float64(pixels[ahead + x])) * weight
