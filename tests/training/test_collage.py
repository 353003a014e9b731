"""Collages change a pixel's surroundings, and never its label."""

import numpy as np
import pytest

from woperator.training.augmentations import UNUSED, Crops
from woperator.training.collage import make_collages
from woperator.training.plan_templates import Augmentation


def numbered_crops(count, slices):
    """Return crops in which every pixel has a value of its own, and is labelled by its parity."""
    numbers = np.arange(count * slices * 300 * 400).reshape(1, count, slices, 300, 400)
    votes = np.concatenate([numbers % 2, 1 - numbers % 2]).astype(np.uint8)
    per_crop = np.ones((1, count, 1, 1, 1), np.float32)
    return Crops(numbers.astype(np.float32), votes, 0, per_crop, per_crop, fingerprint=None)


@pytest.mark.parametrize(("count", "slices"), [(1, 1), (3, 1), (1, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_pasted_pixels_bring_their_labels(count, slices, seed):
    crops = numbered_crops(count, slices)
    before = crops.image.copy()
    make_collages(crops, Augmentation(chance=1, extent=64), np.random.default_rng(seed))
    assert 0.15 < np.mean(crops.image != before) < 0.65
    assert np.array_equal(crops.votes[0], crops.image[0] % 2)
    assert (crops.votes.sum(axis=0) == 1).all()


def test_a_plan_without_collages_leaves_crops_alone():
    crops = numbered_crops(3, 1)
    make_collages(crops, UNUSED, np.random.default_rng(0))
    assert np.array_equal(crops.image, numbered_crops(3, 1).image)
