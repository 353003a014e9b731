"""Floats of any size, and fill values among them, are learned as fractions from 0 to 1 are."""

import numpy as np
import pytest
from scipy import ndimage

import woperator


def noisy_blobs(seed):
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.normal(size=(96, 96)), 4) > 0.02
    return (0.3 + 0.3 * blobs + rng.normal(0, 0.08, blobs.shape)).astype(np.float32), blobs


def filled(where, value):
    def change(image):
        image[where] = value
        return image

    return change


CHANGES = {
    "tiny": lambda image: image * 1e-6,
    "tiny, of either sign": lambda image: (image - 0.5) * 1e-9,
    "rows of no data": filled(np.s_[:2], -3.4e38),
    "much no data": filled(np.s_[:, :24], 1e20),
    "one enormous pixel": filled((5, 5), 1e30),
}


@pytest.mark.parametrize("change", CHANGES)
def test_an_easy_picture_is_learned(change):
    image, blobs = noisy_blobs(0)
    operator = woperator.train([(CHANGES[change](image), blobs)])
    new, truth = noisy_blobs(1)
    new = CHANGES[change](new)
    is_measured = np.abs(new) < 1e10
    assert np.mean((operator.apply(new) != truth)[is_measured]) < 0.02


def test_tiny_floats_of_two_values_are_still_black_and_white():
    _, blobs = noisy_blobs(0)
    operator = woperator.train([(blobs * 1e-6, ~blobs)])
    assert np.array_equal(operator.apply(blobs), ~blobs)
