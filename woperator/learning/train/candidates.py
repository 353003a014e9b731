"""The points that a stage may choose among: every pixel nearby, ever fewer further out."""

import numpy as np

REACHES = (3, 7, 14, 24)

# Out to each distance, the lattice (dx + a * dy) % b == 0, which spreads one pixel in b evenly.
_LATTICES = ((5, 0, 1), (9, 1, 2), (14, 2, 5), (24, 5, 13))
_SHARE_OF_PLANES = (1, 1, 1 / 2, 1 / 4, 1 / 12)  # by distance; the last holds further out


def thinned_square(reach: int) -> np.ndarray:
    """``(dy, dx)`` points up to `reach` away."""
    points = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
    limits, a, b = np.array(_LATTICES).T
    ring = np.searchsorted(limits, distances(points))
    return points[(points[:, 1] + a[ring] * points[:, 0]) % b[ring] == 0]


def across_planes(
    window: np.ndarray, families: list[range], rng: np.random.Generator
) -> np.ndarray:
    """``(plane, dy, dx)`` points, the nearest first.

    The planes of one family are much alike, so a point away from the origin gets only some of them.
    """
    points = []
    for (dy, dx), distance in zip(window.tolist(), distances(window), strict=True):
        share = _SHARE_OF_PLANES[min(distance, len(_SHARE_OF_PLANES) - 1)]
        for family in families:
            planes = rng.choice(family, max(1, round(share * len(family))), replace=False)
            points += [(plane, dy, dx) for plane in planes]
    shuffled = rng.permutation(points)
    return shuffled[np.argsort(distances(shuffled), kind="stable")]


def distances(points: np.ndarray) -> np.ndarray:
    return np.abs(points[:, -2:]).max(axis=1)
