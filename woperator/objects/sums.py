"""The sums over each object's pixels, from which its properties are computed.

The sums of an image's blocks can be merged, so an image need not be in memory at once.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

#: How many pixels beyond a box the labels are read, for the perimeter.
HALO = 2

_BAND_PIXELS = 1 << 20  # how many pixels are measured at once

#: The length of outline in a border pixel, as scikit-image's ``perimeter`` counts it. The row is
#: how many border pixels of its object share a side with it, and the column how many only a corner.
_OUTLINE_LENGTHS = np.zeros((5, 5))
_OUTLINE_LENGTHS[2:4, :3] = 1
_OUTLINE_LENGTHS[0, 2] = math.sqrt(2)
_OUTLINE_LENGTHS[1, 3] = math.sqrt(2)
_OUTLINE_LENGTHS[1, 1:3] = (1 + math.sqrt(2)) / 2


class Moments(NamedTuple):
    """The range and the first two moments of some variables, over each object's pixels.

    The arrays are float64, with a row for each object. `total` and `products` add up the values
    less the object's `minimum`, so that the sums of whole numbers are exact in any order.
    """

    minimum: np.ndarray  # (objects, variables)
    maximum: np.ndarray  # (objects, variables)
    total: np.ndarray  # (objects, variables)
    products: np.ndarray  # (objects, pairs), for the pairs that `variable_pairs` lists


class Sums(NamedTuple):
    """The sums over the pixels of objects. Each array has a row for each, by ascending label."""

    labels: np.ndarray
    pixels: np.ndarray  # how many the object has
    perimeter: np.ndarray  # in pixel sides; 0 unless the image has two axes
    position: Moments  # of the pixels' indices along each axis, with cross terms
    intensity: Moments  # of the pixels' values in each channel, without cross terms


def variable_pairs(variables: int, *, cross_terms: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices (i, j) of the variables whose products are summed.

    With `cross_terms` they are all pairs with i <= j, and otherwise only the squares.

    >>> variable_pairs(2, cross_terms=True)
    (array([0, 0, 1]), array([0, 1, 1]))
    """
    if cross_terms:
        first, second = np.triu_indices(variables)
        return first, second
    indices = np.arange(variables)
    return indices, indices


def sums_of(labels: np.ndarray, values: np.ndarray) -> Sums:
    """Add up the sums of each object in a whole label image, one band of rows at a time.

    `values` is the image itself. It has the shape of `labels`, and perhaps a last axis of channels.
    """
    height, *other_sides = labels.shape
    band_height = max(_BAND_PIXELS // math.prod(other_sides), 1)
    whole_width = [slice(0, side) for side in other_sides]
    bands = []
    for top in range(0, height, band_height):
        rows = slice(top, min(top + band_height, height))
        bands.append(sums_within(labels, values, box=(rows, *whole_width)))
    return merge_sums(bands)


def sums_within(
    labels: np.ndarray, values: np.ndarray, box: tuple[slice, ...], origin: Sequence[int] = (0,)
) -> Sums:
    """Add up the sums of each object over those of its pixels that lie in ``labels[box]``.

    `labels` and `values` are a part of a label image and of the image itself, which may have a last
    axis of channels. They start at the index `origin` of the whole image. They must reach `HALO`
    pixels beyond the box, or else to the image's edge.
    """
    # List the objects' pixels, with those of each object together.
    in_object = labels[box] != 0
    pixel_labels = labels[box][in_object]
    by_label = np.argsort(pixel_labels, kind="stable")
    pixel_labels = pixel_labels[by_label]
    starts, sizes = _runs_of_equal_labels(pixel_labels)
    object_labels = pixel_labels[starts]

    box_corner = np.add([side.start for side in box], origin)
    flat_indices = np.flatnonzero(in_object).take(by_label)
    positions = np.array(np.unravel_index(flat_indices, in_object.shape)) + box_corner[:, None]
    channels = math.prod(values.shape[labels.ndim :])
    intensities = values[box][in_object].reshape(len(pixel_labels), channels)
    intensities = intensities.T.take(by_label, axis=1)

    perimeter = np.zeros(len(object_labels))
    if labels.ndim == 2:
        border_labels, lengths = _outline_lengths(labels, box)
        border_objects = np.searchsorted(object_labels, border_labels)
        perimeter += np.bincount(border_objects, weights=lengths, minlength=len(object_labels))
    return Sums(
        labels=object_labels,
        pixels=sizes,
        perimeter=perimeter,
        position=_moments(positions, starts, sizes, cross_terms=True),
        intensity=_moments(intensities, starts, sizes, cross_terms=False),
    )


def merge_sums(parts: Sequence[Sums]) -> Sums:
    """Merge the sums of several parts of an image into sums with one row for each label."""
    labels = np.concatenate([part.labels for part in parts])
    by_label = np.argsort(labels, kind="stable")
    labels = labels[by_label]
    starts, row_counts = _runs_of_equal_labels(labels)

    pixels = np.concatenate([part.pixels for part in parts])[by_label]
    perimeter = np.concatenate([part.perimeter for part in parts])[by_label]
    position = _concatenate_moments([part.position for part in parts], by_label)
    intensity = _concatenate_moments([part.intensity for part in parts], by_label)
    return Sums(
        labels=labels[starts],
        pixels=np.add.reduceat(pixels, starts),
        perimeter=np.add.reduceat(perimeter, starts),
        position=_merge_moments(position, pixels, starts, row_counts, cross_terms=True),
        intensity=_merge_moments(intensity, pixels, starts, row_counts, cross_terms=False),
    )


def _runs_of_equal_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the length of each run in a sorted vector of labels, none of them 0."""
    starts = np.flatnonzero(np.diff(labels, prepend=0))
    return starts, np.diff(starts, append=len(labels))


def _moments(
    values: np.ndarray, starts: np.ndarray, sizes: np.ndarray, *, cross_terms: bool
) -> Moments:
    """Compute each object's moments from `values`, of shape (variables, pixels).

    Object k has the ``sizes[k]`` pixels from ``starts[k]`` on. With `cross_terms` the products of
    different variables are summed too, and not only the squares.
    """
    values = values.astype(float)
    minimum = np.minimum.reduceat(values, starts, axis=1)
    maximum = np.maximum.reduceat(values, starts, axis=1)
    pairs = zip(*variable_pairs(len(values), cross_terms=cross_terms), strict=True)
    with np.errstate(invalid="ignore"):  # an infinite value leaves NaN
        values -= minimum.repeat(sizes, axis=1)
        products = np.array([np.add.reduceat(values[i] * values[j], starts) for i, j in pairs])
    total = np.add.reduceat(values, starts, axis=1)
    return Moments(minimum.T, maximum.T, total.T, products.T)


def _concatenate_moments(parts: Sequence[Moments], order: np.ndarray) -> Moments:
    """Concatenate the rows of several `Moments`, and rearrange them by the indices in `order`."""
    fields = zip(*parts, strict=True)
    return Moments(*(np.concatenate(arrays)[order] for arrays in fields))


def _merge_moments(
    rows: Moments,
    pixels: np.ndarray,
    starts: np.ndarray,
    row_counts: np.ndarray,
    *,
    cross_terms: bool,
) -> Moments:
    """Merge the moments of the parts of each object into one row.

    Object k has the ``row_counts[k]`` rows from ``starts[k]`` on, and `pixels` has each row's
    number of pixels. A row's sums count from the minimum of its part, so they are first shifted to
    count from that of the whole object. `cross_terms` says how the moments were made.
    """
    minimum = np.minimum.reduceat(rows.minimum, starts)
    i, j = variable_pairs(rows.minimum.shape[1], cross_terms=cross_terms)
    with np.errstate(invalid="ignore"):  # an infinite value leaves NaN
        shift = rows.minimum - minimum.repeat(row_counts, axis=0)
        total = rows.total + pixels[:, None] * shift
        # sum((x + a) * (y + b)) = sum(x * y) + a * sum(y) + sum(x + a) * b
        products = rows.products + shift[:, i] * rows.total[:, j] + total[:, i] * shift[:, j]
    return Moments(
        minimum=minimum,
        maximum=np.maximum.reduceat(rows.maximum, starts),
        total=np.add.reduceat(total, starts),
        products=np.add.reduceat(products, starts),
    )


def _outline_lengths(labels: np.ndarray, box: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the label of each border pixel in a 2-D box, and the length of outline in that pixel.

    A border pixel is in an object, and shares a side with a pixel that is not in that object.
    """
    with_halo = _box_with_halo(labels, box)
    centre = with_halo[1:-1, 1:-1]
    above = with_halo[:-2, 1:-1]
    below = with_halo[2:, 1:-1]
    left = with_halo[1:-1, :-2]
    right = with_halo[1:-1, 2:]
    is_border = (centre != above) | (centre != below) | (centre != left) | (centre != right)
    is_border &= centre != 0
    flat_borders = (centre * is_border).ravel()  # the box and a pixel round it; 0 off the borders

    width = centre.shape[1]
    is_border[[0, -1]] = is_border[:, [0, -1]] = False
    flat_indices = np.flatnonzero(is_border)
    border_labels = flat_borders[flat_indices]

    side_neighbours = np.zeros(len(flat_indices), np.uint8)
    corner_neighbours = np.zeros(len(flat_indices), np.uint8)
    for dy, dx in product((-1, 0, 1), repeat=2):
        if dy == 0 and dx == 0:
            continue
        is_same_border = flat_borders[flat_indices + dy * width + dx] == border_labels
        if dy == 0 or dx == 0:
            side_neighbours += is_same_border
        else:
            corner_neighbours += is_same_border
    return border_labels, _OUTLINE_LENGTHS[side_neighbours, corner_neighbours]


def _box_with_halo(labels: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    """Return ``labels[box]`` with `HALO` more pixels on every side, which are 0 off the array."""
    grown_box = []
    padding = []
    for side, length in zip(box, labels.shape, strict=True):
        start = side.start - HALO
        stop = side.stop + HALO
        grown_box.append(slice(max(start, 0), stop))
        padding.append((max(-start, 0), max(stop - length, 0)))
    return np.pad(labels[tuple(grown_box)], padding)
