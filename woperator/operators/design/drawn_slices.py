"""Noticing a volume whose ideal image was drawn on only some of its slices."""

from typing import NamedTuple

import numpy as np

from ...image.examples import Example

_SAMPLING_STEP = 7  # between the voxels that tell which value is the background
_MIN_LONE_SHARE = 0.8  # of all drawn voxels, in slices that have only blank ones beside them
_MIN_VOXELS_PER_SLICE = 32  # fewer may be specks, which are one slice thick by nature


class DrawnSlices(NamedTuple):
    """How many of a volume's slices are not all background, and how many it has."""

    drawn: int
    total: int


def sparsely_drawn(example: Example) -> DrawnSlices | None:
    """Count a volume's drawn slices, if they lie alone between blank ones along any axis.

    Return None for a picture, for any other volume, and if the blank slices do not count.
    """
    ideal = example.ideal
    if ideal.ndim != 3:
        return None
    counted = np.broadcast_to(True if example.mask is None else example.mask, ideal.shape)
    background = np.bincount(ideal.ravel()[::_SAMPLING_STEP]).argmax()
    is_drawn = (ideal != ideal.dtype.type(background)) & counted
    for other_axes in ((1, 2), (0, 2), (0, 1)):
        voxels = np.count_nonzero(is_drawn, axis=other_axes)  # by slice
        is_blank = (voxels == 0) & counted.any(axis=other_axes)
        beside = np.pad(is_blank, pad_width=1, mode="reflect")
        is_lone = (voxels >= _MIN_VOXELS_PER_SLICE) & beside[:-2] & beside[2:]
        if voxels[is_lone].sum() > _MIN_LONE_SHARE * voxels.sum():
            return DrawnSlices(drawn=int(np.count_nonzero(voxels)), total=len(voxels))
    return None
