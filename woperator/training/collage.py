"""The augmentation "collage": parts of crops are pasted into others, together with their labels.

A pixel then keeps its label among other surroundings. So a model learns to go by what is near,
and to use the wide view only where that leaves doubt. Without it, a model may tell text by the
pitch of its lines, and keep any stripes of that pitch.
"""

import numpy as np
from numpy.random import Generator

from .augmentations import Crops
from .plan_templates import Augmentation

_MIN_BOX_SIDE = 24  # in full-size pixels
_PASTED_SHARE = 0.4  # of the boxes
_CROP_ROW_AND_COLUMN_AXES = (1, 3, 4)


def make_collages(crops: Crops, collage: Augmentation, rng: Generator) -> None:
    """Replace random boxes in some of the crops by boxes from elsewhere in the batch, in place.

    The augmentation's extent is the longest side that a box may have, in full-size pixels.
    """
    per_crop = crops.median.shape[1:]
    is_collage = rng.random(per_crop) < collage.chance
    if not is_collage.any():
        return
    shape = crops.image.shape[-2:]
    log_sides = rng.uniform(np.log(_MIN_BOX_SIDE), np.log(collage.extent), size=2)
    box_sides = np.exp(log_sides) / (1 << crops.level)
    is_pasted = _random_boxes(shape, box_sides, rng) & is_collage
    # The boxes come from the crop before, and from far enough away in case it is the same crop.
    shifts = (1, *(int(length * rng.uniform(0.25, 0.75)) for length in shape))
    for array in (crops.image, crops.votes):
        np.copyto(array, np.roll(array, shifts, _CROP_ROW_AND_COLUMN_AXES), where=is_pasted)


def _random_boxes(shape: tuple[int, ...], box_sides: np.ndarray, rng: Generator) -> np.ndarray:
    """Lay a grid of boxes over (rows, columns) at random, and return the mask of some of them."""
    box_of_row, box_of_column = (
        (np.arange(length) / side + rng.random()).astype(int)
        for length, side in zip(shape, box_sides, strict=True)
    )
    is_chosen = rng.random((box_of_row[-1] + 1, box_of_column[-1] + 1)) < _PASTED_SHARE
    return is_chosen[np.ix_(box_of_row, box_of_column)]
