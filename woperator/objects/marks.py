"""Telling *marks*, which are dots and scattered outlines, from labels that cover whole regions."""

import numpy as np

from .neighbours import neighbours_along

#: An object is open along an axis if this share of its neighbours along it is unlabelled. One that
#: the edge of a labelled region cuts has at most about half.
_MIN_UNLABELLED_SHARE = 0.75
#: A mark is open along so many axes. In a labelled slice of a volume, objects are open along one.
_MIN_OPEN_AXES = 2

MAX_DOT_WIDTH = 12  # pixels
_MIN_DOTS = 3
_MIN_SHARE_OF_ONE_SIZE = 0.6  # dots are made with one brush, but the image's border cuts some
#: Dots lie within something if, this far from them, the image keeps this share of their contrast.
_SURROUNDINGS_DISTANCE = 2  # pixels
_MIN_CONTRAST_KEPT = 0.6


def has_marks(labels: np.ndarray, labelled: np.ndarray | None) -> bool:
    """Return whether any object is surrounded by unlabelled pixels, so that its edge is not known.

    `labels` numbers the objects from 1. `labelled` is a boolean mask, or None for all pixels.
    """
    if labelled is None:
        return False
    label_count = int(labels.max()) + 1
    open_axes = np.zeros(label_count, int)
    for axis in range(labels.ndim):
        neighbours = np.zeros(label_count)
        unlabelled = np.zeros(label_count)
        before, after = neighbours_along(axis)
        for here, beside in ((before, after), (after, before)):
            is_in_object = labelled[here] & (labels[here] > 0)
            is_open = is_in_object & ~labelled[beside]
            is_border = is_open | (is_in_object & (labels[here] != labels[beside]))
            neighbours += np.bincount(labels[here][is_border], minlength=label_count)
            unlabelled += np.bincount(labels[here][is_open], minlength=label_count)
        open_axes += unlabelled > _MIN_UNLABELLED_SHARE * neighbours
    return bool((open_axes >= _MIN_OPEN_AXES).any())


def are_small_and_alike(labels: np.ndarray) -> bool:
    """Return whether the numbered objects are several, small, and mostly of exactly one size."""
    sizes = np.bincount(labels.ravel())[1:]
    sizes = sizes[sizes > 0]
    if len(sizes) < _MIN_DOTS:
        return False
    usual_size = np.median(sizes)
    is_small = usual_size <= MAX_DOT_WIDTH**2
    return bool(is_small and np.mean(sizes == usual_size) >= _MIN_SHARE_OF_ONE_SIZE)


def lie_within_larger_things(labels: np.ndarray, channels: np.ndarray) -> bool:
    """Return whether the image just outside the objects is more like them than like the rest.

    `channels` is the image, with an axis of channels before those of `labels`.
    """
    from scipy import ndimage

    is_inside = labels > 0
    is_near = ndimage.binary_dilation(is_inside, iterations=_SURROUNDINGS_DISTANCE)
    is_nearer = ndimage.binary_dilation(is_inside, iterations=_SURROUNDINGS_DISTANCE - 1)
    regions = (is_inside, is_near & ~is_nearer, ~is_near)
    if not all(region.any() for region in regions):
        return False
    inside, around, rest = (np.median(channels[:, region], axis=1) for region in regions)
    contrast = inside - rest
    return bool((around - rest) @ contrast > _MIN_CONTRAST_KEPT * (contrast @ contrast))
