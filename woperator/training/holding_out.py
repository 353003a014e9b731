"""The pixels held out for validation: some whole images, and regions or strokes of the rest."""

import numpy as np

from ..image.classes import UNLABELLED
from ..support.integers import ceil_div
from . import settings

#: Each labelled pixel is in one of these *groups*.
TRAINING = 0
HELD_OUT_REGIONS = 1
HELD_OUT_IMAGES = 2
ALL_GROUPS = (TRAINING, HELD_OUT_REGIONS, HELD_OUT_IMAGES)

#: With fewer images, none is held out whole.
MIN_IMAGES = 3
_MIN_SQUARES_ALONG_AXIS = 4


def are_strokes(labelled: int, pixels: int) -> bool:
    """Return whether `labelled` pixels out of `pixels` are few enough to be painted strokes.

    In a tiny image a few strokes cover much, so a larger share is allowed there.
    """
    if labelled < settings.STROKE_SHARE * pixels:
        return True
    return labelled < min(settings.STROKE_PIXELS, settings.STROKE_SHARE_IF_TINY * pixels)


def held_out_images(counts: np.ndarray) -> set[int]:
    """Return the indices of the images to hold out whole, spread evenly if possible.

    `counts` has the labelled pixels, shape (images, classes). An image is passed over if it has
    only one of several classes, or if too little of some class would be left to learn from.
    """
    images, classes = counts.shape
    if images < MIN_IMAGES:
        return set()
    wanted = round(images * settings.HELD_OUT_IMAGE_SHARE + 0.01)  # halves round up
    evenly_spread = ((np.arange(wanted) + 0.5) * images / max(wanted, 1)).astype(int).tolist()
    by_preference = dict.fromkeys([*evenly_spread, *range(images)])
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    min_classes = min(int(np.count_nonzero(counts.sum(axis=0))), 2)
    held_out: set[int] = set()
    held_shares = np.zeros(classes)
    for image in by_preference:
        has_several_classes = np.count_nonzero(counts[image]) >= min_classes
        leaves_enough = (held_shares + shares[image]).max() <= settings.MAX_HELD_OUT_CLASS_SHARE
        if len(held_out) < wanted and has_several_classes and leaves_enough:
            held_out.add(image)
            held_shares += shares[image]
    return held_out


def held_out_regions(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a mask of the pixels to hold out: whole strokes, or else squares of a grid.

    `labels` has a class or `UNLABELLED` for each pixel, shape (slices, rows, columns).
    """
    from skimage.measure import label

    labelled = labels != UNLABELLED
    if not labelled.any():
        return labelled
    if are_strokes(int(labelled.sum()), labels.size):
        strokes = label(labels, background=UNLABELLED)
        held_out = _draw_regions(strokes, labels, rng)
        if held_out.any():
            return held_out
    grid_rows = _grid_indices(labelled.any(axis=(0, 2)))
    grid_columns = _grid_indices(labelled.any(axis=(0, 1)))
    squares = grid_rows[:, None] * (grid_columns[-1] + 1) + grid_columns
    return _draw_regions(np.broadcast_to(squares, labels.shape), labels, rng)  # through all slices


def _grid_indices(has_labels: np.ndarray) -> np.ndarray:
    """Cut the labelled span of one axis into equal cells, and return each position's cell."""
    first, last = np.flatnonzero(has_labels)[[0, -1]]
    side = min(ceil_div(last + 1 - first, _MIN_SQUARES_ALONG_AXIS), settings.REGION_SIDE)
    positions = np.arange(len(has_labels), dtype=np.int32).clip(first, last)
    return (positions - first) // side


def _draw_regions(regions: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a mask of random whole regions that have about the wanted share of each class.

    `regions` has the number of each pixel's region, and `labels` its class or `UNLABELLED`.
    """
    labelled = labels != UNLABELLED
    classes = int(labels[labelled].max()) + 1
    cells = regions[labelled] * classes + labels[labelled]
    counts = np.bincount(cells, minlength=(regions.max() + 1) * classes).reshape(-1, classes)
    shares = counts / np.maximum(counts.sum(axis=0), 1)  # by region and class
    is_held_out = np.zeros(len(shares), bool)
    held_shares = np.zeros(classes)
    for region in rng.permutation(len(shares)):
        new_shares = held_shares + shares[region]
        # This is the change in the squared distance from the wanted shares.
        change = shares[region] @ (held_shares + new_shares - 2 * settings.HELD_OUT_REGION_SHARE)
        if change < 0 and new_shares.max() <= settings.MAX_HELD_OUT_CLASS_SHARE:
            is_held_out[region] = True
            held_shares = new_shares
    return is_held_out[regions]
