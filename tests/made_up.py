"""Seeded pictures, sample sets and models."""

import numpy as np
from scipy import ndimage

from woperator.model.tables import BORDERS, COLOURS, Model, Stage, Table
from woperator.planes.recipes import Contrast, Contrasts, Threshold

GREY_RECIPE = Contrasts(
    (
        Contrast("mean", 0, None, (-0.2, 0.1)),
        Contrast("mean", 1, 4, (0.0,)),
        Contrast("deviation", 1, None, (0.1,)),
        Contrast("mean", 0, 2, (0.01,), "red-green"),
    ),
    invert=True,
    flatten=2,
)


def speckle(seed, shape=(96, 96), density=0.5):
    return np.random.default_rng(seed).random(shape) < density


def noisy_blobs(seed, shape=(128, 128), noise=0.1):
    """A noisy picture and its clean original."""
    rng = np.random.default_rng(seed)
    clean = ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0.03
    return clean ^ (rng.random(shape) < noise), clean


def stained_page(seed, shape=(160, 200)):
    """Thin dark strokes on unevenly lit paper, and the strokes alone, black on white."""
    rng = np.random.default_rng(seed)
    ink = np.abs(ndimage.gaussian_filter(rng.normal(size=shape), 5)) < 0.008
    light = np.linspace(rng.uniform(90, 120), rng.uniform(200, 240), shape[1])
    grey = light * (1 - 0.4 * ndimage.gaussian_filter(ink * 1.0, 0.6)) + rng.normal(0, 3, shape)
    return grey.clip(0, 255).astype(np.uint8), ~ink


def sample_set(rng, n, rows):
    """Features and counts with what trips solvers: parity, twins, constants, one class."""
    features = (rng.random((rows, n)) < rng.choice([0.15, 0.5])).astype(np.uint8)
    for column in range(1, n):
        kind = rng.integers(10)
        if kind < 2:
            features[:, column] = features[:, rng.integers(column)] ^ kind
        elif kind == 2:
            features[:, column] = rng.integers(2)
    used = features[:, rng.random(n) < 0.4].sum(axis=1)
    labels = [used % 2 == 1, used > 1, used < 0, rng.random(rows) < 0.3][rng.integers(4)]
    labels = labels ^ (rng.random(rows) < rng.choice([0, 0, 0.1]))
    weights = rng.integers(1, rng.choice([2, 2, 5]), rows)
    return features, np.c_[weights * ~labels, weights * labels]


def random_model(
    rng, *, stages=None, border=None, recipe=None, sizes=(0, 1, 5, 7, 8, 9, 10, 11, 16, 18)
):
    recipe = recipe or Threshold()
    planes, built = recipe.planes, []
    for left in range(stages or rng.integers(1, 4), 0, -1):
        radius = rng.integers(2, 5)
        grid = np.argwhere(np.ones((planes, 2 * radius + 1, 2 * radius + 1))) - (0, radius, radius)
        tables = tuple(
            Table(
                rng.choice(grid, size, replace=False), rng.integers(-128, 128, 1 << size, np.int8)
            )
            for size in rng.choice(sizes, rng.integers(1, 4))
        )
        cuts = tuple(rng.integers(-60, 60, rng.integers(1, 3)).tolist()) if left > 1 else (0,)
        built.append(Stage(int(rng.integers(-9, 9)), tables, cuts))
        planes += len(cuts)
    passing = tuple(c for c in COLOURS if isinstance(recipe, Threshold) and rng.random() < 0.25)
    border = border or BORDERS[rng.integers(3)]
    return Model(tuple(built), recipe, border, COLOURS[rng.integers(2)], passing)
