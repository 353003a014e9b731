"""Scaling an image of another type by its own histogram."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import woperator
from made_up import cells
from woperator.image.normalization import Normalization, scale_of
from woperator.image.raster import Raster

STRETCHING = Normalization(1, "uint8", 0, 255, 0, 1, (0.0,), stretches=True)


@given(st.integers(0, 10**6), st.sampled_from([np.uint16, np.int16, np.float32]))
def test_black_and_white_are_quantiles(seed, dtype):
    rng = np.random.default_rng(seed)
    values = rng.normal(300, 3, (150, 150)) + 2000 * (rng.random((150, 150)) < 0.1) * rng.random(
        150
    )
    values = (values - (0 if dtype == np.uint16 else 1000)).astype(dtype)
    expected = np.quantile(values, (0.01, 0.9999), method="inverted_cdf")
    assert scale_of(STRETCHING, Raster(values)) == pytest.approx(expected, rel=1e-3)


def test_the_examples_own_type_is_not_stretched():
    assert scale_of(STRETCHING, Raster(np.full((5, 5), 9, np.uint8))) == (0, 255)


def test_the_built_in_model_finds_the_same_nuclei_from_any_camera():
    op = woperator.load("builtin:nuclei")
    image = cells(0)[0].astype(float)
    image = 200 * (image - image.min()) / np.ptp(image)
    count = op.apply(image.astype(np.uint8)).max()
    twelve_bits = (100 + 12 * image).astype(np.uint16)
    assert count > 0
    assert op.apply(twelve_bits).max() == op.apply(image / 1e5).max() == count
    by_chunks = op.scores(da.from_array(twelve_bits, chunks=50)).compute()
    assert np.array_equal(by_chunks, op.scores(twelve_bits))


@pytest.mark.parametrize("noise", [0, 2, 40])
def test_an_empty_field_stays_empty(noise):
    field = np.random.default_rng(0).normal(500, noise, (200, 200)).astype(np.uint16)
    assert not woperator.load("builtin:nuclei").apply(field).any()
