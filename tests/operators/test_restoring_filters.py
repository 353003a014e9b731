"""The filters of restoration against SciPy and plain NumPy."""

from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from woperator.operators.engine.program import run_step
from woperator.operators.filters.steps import Step

seeds = st.integers(0, 10**6)
shapes = st.tuples(st.integers(1, 2), st.integers(1, 12), st.integers(1, 40))
channels = st.sampled_from([1, 3])


@given(seeds, shapes, channels, channels, st.integers(0, 3))
def test_add_filtered_is_a_correlation(seed, shape, outputs, inputs, radius):
    rng = np.random.default_rng(seed)
    base, image = (rng.random((count, *shape), np.float32) for count in (outputs, inputs))
    weights = rng.normal(size=(outputs, inputs, 1, 2 * radius + 1, 2 * radius + 1))
    expected = base.astype(float)
    for output, source in product(range(outputs), range(inputs)):
        expected[output] += ndimage.correlate(
            image[source], weights[output, source], mode="nearest"
        )
    step = Step("add filtered", size=radius, numbers=tuple(weights.ravel()))
    assert np.allclose(run_step(step, base, image), expected, atol=1e-4)


@given(seeds, shapes, channels)
def test_the_median_is_scipys(seed, shape, count):
    image = np.random.default_rng(seed).integers(6, size=(count, *shape)).astype(np.float32)
    expected = ndimage.median_filter(image, (1, 1, 3, 3), mode="nearest")
    assert np.array_equal(run_step(Step("median"), image), expected)


@given(seeds, channels, st.integers(1, 3))
def test_the_nonlocal_mean_weighs_by_the_guides_patches(seed, count, radius):
    rng = np.random.default_rng(seed)
    image, guide = rng.random((count, 1, 11, 12), np.float32), rng.random((11, 12), np.float32)
    step = Step("nonlocal mean", size=radius, numbers=(3.0,))
    found = run_step(step, image, guide[None, None])
    y, x = rng.integers(radius + 1, 10 - radius, 2)
    total = weights = 0
    for other_y, other_x in product(*(range(at - radius, at + radius + 1) for at in (y, x))):
        patches = (guide[a - 1 : a + 2, b - 1 : b + 2] for a, b in ((y, x), (other_y, other_x)))
        weight = 1 / (1 + 3 * np.square(np.subtract(*patches)).sum()) ** 2
        total, weights = total + weight * image[:, 0, other_y, other_x], weights + weight
    assert np.allclose(found[:, 0, y, x], total / weights, atol=1e-5)


@given(seeds, shapes, st.integers(1, 5))
def test_the_nonlocal_mean_keeps_a_constant_up_to_the_edges(seed, shape, radius):
    guide = np.random.default_rng(seed).random((1, *shape), np.float32)
    step = Step("nonlocal mean", size=radius, numbers=(3.0,))
    assert np.allclose(run_step(step, np.full_like(guide, 7), guide), 7)
