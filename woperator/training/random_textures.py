"""The filters and the random textures that augmentations are made of.

An *image* here is a batch of crops: float32, of shape (channels, crops, slices, rows, columns).
"""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from ..operators.engine.program import run_step
from ..operators.filters.steps import Step

_NOISE_SHAPE = (379, 383)  # primes, so that the noise does not repeat in step with the crops
_PAPER_STRIDE = 4  # full-size pixels between those that the paper is estimated from
_PAPER_RADIUS = 5  # of the closing, in those samples


def blurred(image: np.ndarray, spacings: Iterable[int] = (1,)) -> np.ndarray:
    """Blur the last two axes by the filter 1 4 6 4 1, once for each spacing of its taps."""
    for spacing in spacings:
        image = run_step(Step("blur", size=spacing), _as_slices(image)).reshape(image.shape)
    return image


def paper_of(image: np.ndarray, level: int) -> np.ndarray:
    """Return an image with its dark strokes filled in. It is at full size, or at `level` 1 half."""
    stride = _PAPER_STRIDE >> level
    samples = _as_slices(blurred(image)[..., ::stride, ::stride])
    closed = run_step(Step("closing", size=_PAPER_RADIUS), samples)
    return _enlarged(closed, stride, image.shape[-2:]).reshape(image.shape)


def smooth_field(image: np.ndarray, spacing: int, rng: Generator) -> np.ndarray:
    """Return a smooth random field for each crop of `image`, shape (crops, 1, rows, columns).

    It is interpolated between standard normal values that lie `spacing` pixels apart.
    """
    _, crops, _, rows, columns = image.shape
    knots = rng.standard_normal((crops, 1, rows // spacing + 2, columns // spacing + 2), np.float32)
    return _enlarged(knots, spacing, (rows, columns))


def grain_like(image: np.ndarray, rng: Generator) -> np.ndarray:
    """Return noise of a random coarseness and a deviation of 1, shaped as a channel of `image`."""
    textures = _noise_textures()
    noise = textures[rng.integers(len(textures))]
    noise_rows, noise_columns = noise.shape
    _, crops, slices, rows, columns = image.shape
    row_indices = (np.arange(crops * slices * rows) + rng.integers(noise_rows)) % noise_rows
    column_indices = (np.arange(columns) + rng.integers(noise_columns)) % noise_columns
    return noise.take(column_indices, axis=1).take(row_indices, axis=0).reshape(image.shape[1:])


def uniform_like(array: np.ndarray, rng: Generator, *, low: float, high: float) -> np.ndarray:
    """Return uniform random float32 numbers from `low` to `high`, in the shape of `array`."""
    return rng.uniform(low, high, array.shape).astype(np.float32)


def _as_slices(image: np.ndarray) -> np.ndarray:
    """Reshape an array to (1, slices, rows, columns), by merging all but its last two axes."""
    return image.reshape(1, -1, *image.shape[-2:])


def _enlarged(knots: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Enlarge the last two axes of `knots` by `factor`, linearly, and crop them to `shape`."""
    for axis in (-1, -2):
        positions = np.arange(shape[axis], dtype=np.float32) / np.float32(factor)
        whole, fractions = np.divmod(positions, np.float32(1))
        previous = whole.astype(int)
        slopes = np.diff(knots, axis=axis, append=knots.take([-1], axis))
        rises = slopes.take(previous, axis)
        rises *= fractions if axis == -1 else fractions[:, None]
        knots = np.add(knots.take(previous, axis), rises, out=rises)
    return knots


@functools.cache
def _noise_textures() -> list[np.ndarray]:
    """Return four fixed pictures of float32 noise, from fine to coarse, with a deviation of 1."""
    white = np.random.default_rng(0).standard_normal(_NOISE_SHAPE, np.float32)
    textures = white, 0.3 * white + blurred(white), blurred(white), blurred(white, spacings=(1, 1))
    return [(texture / texture.std()).astype(np.float32) for texture in textures]
