"""Inputs whose values are unusual: tiny floats, fill values, and a reversed polarity."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import woperator
from woperator.training import settings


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


@pytest.mark.parametrize("shade", [0, 0.3])
def test_blank_examples_leave_the_least_deviation_as_it_is(shade):
    examples = [noisy_blobs(0), noisy_blobs(1)]
    blank = np.full((96, 96), shade, np.float32), np.zeros((96, 96), bool)
    steps = woperator.train(examples + 5 * [blank])._model.network.steps
    floors = [step.numbers[0] for step in steps if step.operation == "ratio"]
    assert max(floors) == pytest.approx(settings.MIN_DEVIATION * 0.3, rel=0.1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.filterwarnings("ignore::woperator.InputWarning")
def test_examples_that_are_all_blank_are_not_divided_by_zero():
    blank = np.zeros((96, 96, 2), np.uint8)
    strokes = np.zeros((96, 96), np.uint8)
    strokes[16], strokes[80] = 1, 2
    operator = woperator.train([(blank, strokes)], classes=True, unlabelled=0, channel_axis=-1)
    assert np.isfinite(operator.scores(blank, channel_axis=-1)).all()


def test_reversed_polarity_is_warned_of_in_heavy_noise():
    def noisy_specks(seed):
        rng = np.random.default_rng(seed)
        specks = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 3) > 0.15
        return rng.normal(size=specks.shape) - 3 * specks, specks

    operator = woperator.train([noisy_specks(0)], time_limit=1)
    new, _ = noisy_specks(1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        operator.apply(new)
        operator.apply(np.random.default_rng(2).normal(size=new.shape))
    with pytest.warns(woperator.InputWarning, match="stands out in .* is bright.*polarity"):
        operator.apply(-new)


def test_padding_far_below_the_examples_counts_as_their_darkest():
    def scan(seed):
        image, blobs = noisy_blobs(seed)
        return np.rint(3000 * image - 1500).astype(np.int16), blobs

    operator = woperator.train([scan(0)])
    new, truth = scan(1)
    padded = new.copy()
    padded[:, :20] = -3024
    far_below = np.where(padded == -3024, np.int16(-32768), padded)
    assert np.array_equal(operator.scores(padded), operator.scores(far_below))
    assert np.mean((operator.apply(padded) != truth)[:, 22:]) < 0.02


def test_a_volume_that_fades_with_depth_is_warned_of():
    rng = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(rng.normal(size=(32, 40, 40)), 2) > 0.05
    noise = rng.normal(100, 10, blobs.shape)
    operator = woperator.train([(noise + 700 * blobs, blobs)], ndim=3, time_limit=1)
    has_empty_half = np.arange(32)[:, None, None] < 16
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        operator.apply(noise + 500 * blobs)
        operator.apply(noise + 700 * blobs * has_empty_half)
    attenuation = np.geomspace(1, 0.15, 32)[:, None, None]
    for gains in (attenuation, attenuation[::-1]):
        with pytest.warns(woperator.InputWarning, match=r"falls 4\.\d-fold through its slices"):
            operator.apply(noise + 700 * blobs * gains)
