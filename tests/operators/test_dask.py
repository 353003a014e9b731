import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from made_up import GREY_RECIPE, random_model
from woperator.api.operator import Operator
from woperator.image.conventions import BORDERS

da = pytest.importorskip("dask.array")


def sparse_labels(rng, shape):
    """Most chunks hold one value, which says nothing by itself of which is the brighter."""
    return np.where(rng.random(shape) < 0.003, 200, 253).astype(np.uint8)


IMAGES = [
    lambda rng, shape: rng.random(shape) < 0.5,
    sparse_labels,
    lambda rng, shape: np.dstack([sparse_labels(rng, shape)] * 3),
    lambda rng, shape: (np.indices(shape).sum(axis=0) // 9 * 40).astype(np.uint16),
    lambda rng, shape: rng.normal(size=shape) * np.arange(shape[1]),
    lambda rng, shape: rng.integers(0, 256, (*shape, 3), np.uint8),
]


@pytest.mark.parametrize("border", BORDERS)
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(IMAGES), st.sampled_from([None, GREY_RECIPE]))
def test_chunks_equal_the_whole(border, seed, make, preprocessing):
    rng = np.random.default_rng(seed)
    op = Operator(random_model(rng, border=border, preprocessing=preprocessing, sizes=(2, 9)))
    image = make(rng, (rng.choice([3, 50]), 70))
    lazy = da.from_array(image, chunks=(*rng.integers(5, 40, 2), 1)[: image.ndim])
    assert np.array_equal(op.apply(lazy).compute(), op.apply(image))
    assert np.array_equal(op.scores(lazy).compute(), op.scores(image))


def test_nothing_is_computed_until_it_is_asked_for():
    def refuse(chunk):
        raise ZeroDivisionError

    image = da.zeros((90, 90), chunks=30).map_blocks(refuse, meta=np.empty((0, 0)))
    output = Operator(random_model(np.random.default_rng(0))).apply(image)
    assert (output.shape, output.dtype) == ((90, 90), bool)
    with pytest.raises(ZeroDivisionError):
        output.compute()


@pytest.mark.slow
def test_with_query_planning():
    done = subprocess.run(
        [sys.executable, Path(__file__).parents[1] / "lazy_cases.py"],
        env=os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "expr" in done.stdout, done.stderr
