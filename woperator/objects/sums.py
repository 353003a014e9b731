"""What is added up over each object's pixels. The sums of an image's blocks can be merged."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

#: How far beyond a box the labels are read, for the perimeter.
HALO = 2

_BAND_PIXELS = 1 << 20

#: The length of outline in a border pixel, as scikit-image's ``perimeter`` counts it: by how many
#: border pixels of its object share a side with it, and how many only a corner.
_LENGTHS = np.zeros((5, 5))
_LENGTHS[2:4, :3] = 1
_LENGTHS[0, 2] = _LENGTHS[1, 3] = math.sqrt(2)
_LENGTHS[1, 1:3] = (1 + math.sqrt(2)) / 2


class Moments(NamedTuple):
    """Of some variables, by object and variable.

    Values count from the object's lowest, so the sums of whole numbers are exact in any order.
    """

    low: np.ndarray
    high: np.ndarray
    total: np.ndarray
    products: np.ndarray  # of the pairs of variables in `pairs_of`


class Sums(NamedTuple):
    """A row for each object, by ascending label."""

    labels: np.ndarray
    pixels: np.ndarray
    perimeter: np.ndarray  # 0 unless there are two axes
    position: Moments  # a variable for each axis
    intensity: Moments  # and for each channel


def pairs_of(variables: int, *, crossed: bool) -> tuple[np.ndarray, ...]:
    return np.triu_indices(variables) if crossed else (np.arange(variables),) * 2


def sums_of(labels: np.ndarray, values: np.ndarray) -> Sums:
    """`values` has the shape of `labels`, and perhaps a last axis of channels."""
    step = max(_BAND_PIXELS // math.prod(labels.shape[1:]), 1)
    rest = [slice(0, side) for side in labels.shape[1:]]
    bands = (slice(top, min(top + step, len(labels))) for top in range(0, len(labels), step))
    return merged([sums_within(labels, values, (band, *rest)) for band in bands])


def sums_within(
    labels: np.ndarray, values: np.ndarray, box: tuple[slice, ...], origin: Sequence[int] = (0,)
) -> Sums:
    """Of the pixels in a box. The arrays start at `origin` in the image.

    They must reach `HALO` pixels beyond the box, or else to the image's edge.
    """
    inside = labels[box] != 0
    own = labels[box][inside]
    order = np.argsort(own, kind="stable")
    own = own[order]
    starts = np.flatnonzero(np.diff(own, prepend=0))
    pixels = np.diff(starts, append=len(own))
    corner = np.add([side.start for side in box], origin)
    places = (np.array(np.nonzero(inside)) + corner[:, None]).take(order, axis=1)
    shades = values[box][inside].reshape(len(own), math.prod(values.shape[labels.ndim :]))
    perimeter = np.zeros(len(starts))
    if labels.ndim == 2:
        outlined, lengths = _outline(labels, box)
        perimeter += np.bincount(np.searchsorted(own[starts], outlined), lengths, len(starts))
    return Sums(
        own[starts],
        pixels,
        perimeter,
        _moments(places, starts, pixels, crossed=True),
        _moments(shades.T.take(order, axis=1), starts, pixels, crossed=False),
    )


def merged(parts: Sequence[Sums]) -> Sums:
    """One row for each label, however many the parts have."""
    labels = np.concatenate([part.labels for part in parts])
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=0))
    rows = np.diff(starts, append=len(labels))

    def gathered(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays)[order]

    pixels = gathered([part.pixels for part in parts])

    def moments(each: Sequence[Moments], *, crossed: bool) -> Moments:
        low, high, total, products = map(gathered, zip(*each, strict=True))
        lowest = np.minimum.reduceat(low, starts)
        i, j = pairs_of(low.shape[1], crossed=crossed)
        with np.errstate(invalid="ignore"):
            shift = low - lowest.repeat(rows, axis=0)
            moved = total + pixels[:, None] * shift
            products = products + shift[:, i] * total[:, j] + moved[:, i] * shift[:, j]
        added = (np.add.reduceat(array, starts) for array in (moved, products))
        return Moments(lowest, np.maximum.reduceat(high, starts), *added)

    return Sums(
        labels[order][starts],
        np.add.reduceat(pixels, starts),
        np.add.reduceat(gathered([part.perimeter for part in parts]), starts),
        moments([part.position for part in parts], crossed=True),
        moments([part.intensity for part in parts], crossed=False),
    )


def _moments(
    values: np.ndarray, starts: np.ndarray, pixels: np.ndarray, *, crossed: bool
) -> Moments:
    """`values` are by variable and pixel, with each object's pixels together."""
    values = values.astype(float)
    low, high = (choose.reduceat(values, starts, axis=1) for choose in (np.minimum, np.maximum))
    with np.errstate(invalid="ignore"):  # an infinite value leaves NaN
        values -= low.repeat(pixels, axis=1)
        pairs = zip(*pairs_of(len(values), crossed=crossed), strict=True)
        products = np.array([np.add.reduceat(values[i] * values[j], starts) for i, j in pairs])
    return Moments(low.T, high.T, np.add.reduceat(values, starts, axis=1).T, products.T)


def _outline(labels: np.ndarray, box: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The label of each border pixel in the box, and the length of outline in it."""
    near = labels[tuple(slice(max(side.start - HALO, 0), side.stop + HALO) for side in box)]
    lacking = [
        (max(HALO - side.start, 0), max(side.stop + HALO - length, 0))
        for side, length in zip(box, labels.shape, strict=True)
    ]
    near = np.pad(near, lacking)
    own = near[1:-1, 1:-1]
    sides = near[:-2, 1:-1], near[2:, 1:-1], near[1:-1, :-2], near[1:-1, 2:]
    border = own * np.logical_or.reduce([own != side for side in sides])
    rows, columns = np.nonzero(border[1:-1, 1:-1])
    flat, width = border.ravel(), border.shape[1]
    places = (rows + 1) * width + columns + 1
    outlined, alike = flat[places], np.zeros((2, len(places)), np.uint8)
    for dy, dx in product((-1, 0, 1), repeat=2):
        if dy or dx:
            alike[abs(dy * dx)] += flat[places + dy * width + dx] == outlined
    return outlined, _LENGTHS[alike[0], alike[1]]
