"""Held-out images with content put into them that no example has, to expose a model's short cuts.

Held-out pixels are too much like the examples for that. A model may tell text by the pitch of its
lines, make no error on them, and still keep any stripes that have that pitch.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tasks import Method, Page

_MIN_PATCHED_IMAGES = 12  # a few pages are patched again and again, since patterns vary much
_CELLS = 3  # along each side of an image; each cell gets one patch
_PATCH_SHARE = 0.6  # of a cell's side
_PITCHES = (6, 40)  # the least and the greatest distance between stripes, in pixels

#: Takes a shape and a generator, and returns intensities from 0 to 1.
Pattern = Callable[[tuple[int, int], Generator], np.ndarray]


class ForeignScore(NamedTuple):
    """How a model copes with foreign patches, in percent."""

    error_beside: float  # of the pixels that are as they were
    claimed: float  # the patches' pixels that are given to a class other than 0


def foreign_score(
    method: Method, pages: list[Page], other_images: list[np.ndarray]
) -> ForeignScore:
    """Put patches into each page, always the same ones, and score what `method` makes of them.

    `other_images` are from other tasks, and have intensities from 0 to 1.
    """
    rng = np.random.default_rng(0)
    patterns = [_stripes, _stripes, _grid, _blank, _ramp, _part_of(other_images)]
    wrong = []
    claimed = []
    for page in pages * math.ceil(_MIN_PATCHED_IMAGES / len(pages)):
        image, is_foreign = _with_patches(page.image, patterns, rng)
        output = method(image)
        wrong.append((output != page.labels)[(page.labels >= 0) & ~is_foreign])
        claimed.append(output[is_foreign] != 0)
    return ForeignScore(100 * np.concatenate(wrong).mean(), 100 * np.concatenate(claimed).mean())


def _with_patches(
    image: np.ndarray, patterns: list[Pattern], rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return a copy of an image with the patterns in turn in its cells, and the patches' mask."""
    patched = image.copy()
    is_foreign = np.zeros(image.shape[:2], bool)
    darkest, brightest = float(image.min()), float(image.max())
    first_pattern = int(rng.integers(len(patterns)))
    boxes = product(_patch_sides(image.shape[0]), _patch_sides(image.shape[1]))
    for number, box in enumerate(boxes, first_pattern):
        pattern = patterns[number % len(patterns)](is_foreign[box].shape, rng)
        if image.dtype == bool:
            patched[box] = pattern > 0.5
        else:
            intensities = darkest + pattern * (brightest - darkest)
            patched[box] = intensities[..., None] if image.ndim == 3 else intensities
        is_foreign[box] = True
    return patched, is_foreign


def _patch_sides(length: int) -> list[slice]:
    """Return the range that a patch takes in the middle of each cell, along an axis."""
    cell = length // _CELLS
    margin = round(cell * (1 - _PATCH_SHARE) / 2)
    return [slice(start + margin, start + cell - margin) for start in range(0, _CELLS * cell, cell)]


def _lines(shape: tuple[int, int], angle: float, rng: Generator) -> np.ndarray:
    """Return the mask of parallel lines at an `angle` in radians, of a random pitch and width."""
    y, x = np.indices(shape)
    pitch = np.exp(rng.uniform(*np.log(_PITCHES)))
    phase = (y * np.cos(angle) + x * np.sin(angle)) / pitch % 1
    return phase < rng.uniform(0.15, 0.55)


def _random_angle(rng: Generator) -> float:
    """Return any angle; but half of the time one near the horizontal, as in most drawings."""
    return rng.normal(scale=0.2) if rng.random() < 0.5 else rng.uniform(0, np.pi)


def _stripes(shape: tuple[int, int], rng: Generator) -> np.ndarray:
    return _lines(shape, _random_angle(rng), rng).astype(float)


def _grid(shape: tuple[int, int], rng: Generator) -> np.ndarray:
    angle = _random_angle(rng)
    return (_lines(shape, angle, rng) | _lines(shape, angle + np.pi / 2, rng)).astype(float)


def _blank(shape: tuple[int, int], rng: Generator) -> np.ndarray:
    return np.full(shape, rng.random())


def _ramp(shape: tuple[int, int], rng: Generator) -> np.ndarray:
    axis = rng.integers(2)
    return np.indices(shape)[axis] / shape[axis]


def _part_of(images: list[np.ndarray]) -> Pattern:
    """Return the pattern that is a random part of one of the images, repeated to fill it."""

    def part(shape: tuple[int, int], rng: Generator) -> np.ndarray:
        image = images[rng.integers(len(images))]
        rows, columns = (
            (rng.integers(length) + np.arange(side)) % length
            for length, side in zip(image.shape, shape, strict=True)
        )
        return image[np.ix_(rows, columns)]

    return part
