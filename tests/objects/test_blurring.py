import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from woperator.objects.blurring import gaussian_blur

shapes = st.lists(st.integers(1, 14), min_size=1, max_size=3) | st.sampled_from(
    [[3, 2500], [2500, 1]]
)


@given(st.integers(0, 10**6), shapes)
def test_the_blur_is_scipys(seed, shape):
    rng = np.random.default_rng(seed)
    values = rng.random(shape, np.float32)
    sigmas = rng.choice([0, 0.1, 0.5, 1, 2.3, 5], len(shape))
    expected = ndimage.gaussian_filter(values, sigmas, truncate=2.5)
    # Where SciPy is compiled to fuse its multiplications and additions, the last bit may differ.
    np.testing.assert_array_max_ulp(gaussian_blur(values, sigmas, truncate=2.5), expected, 1)
