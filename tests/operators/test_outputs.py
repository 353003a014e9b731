"""From scores to classes, against NumPy's `argmax`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from woperator.operators.tasks.probabilities import best_classes


@given(
    seed=st.integers(0, 999),
    classes=st.integers(1, 16),
    shape=st.sampled_from([(0,), (7,), (3, 5), (1, 1, 1), (2, 3, 40), (1, 2, 2500)]),
    dtype=st.sampled_from([np.float32, np.int16]),
    step=st.sampled_from([1, 2]),
)
def test_the_best_class_is_the_first_of_the_highest(seed, classes, shape, dtype, step):
    wider = np.random.default_rng(seed).integers(-2, 3, (classes, *shape[:-1], 2 * shape[-1] + 1))
    scores = wider.astype(dtype)[..., 1 : 1 + step * shape[-1] : step]
    expected = scores.argmax(axis=0) if classes > 1 else scores[0] > 0
    assert np.array_equal(best_classes(scores), expected)


@pytest.mark.parametrize("values", [np.uint16([7, 300, 65535]), np.int64([-(2**40), 0, 2**60 + 1])])
def test_classes_keep_their_values_and_type(values):
    scores = np.random.default_rng(0).normal(size=(3, 1, 9, 50)).astype(np.float32)
    found = best_classes(scores, values)
    assert found.dtype == values.dtype and np.array_equal(found, values[scores.argmax(axis=0)])


def test_a_lone_class_is_given_whatever_its_score():
    assert best_classes(np.float32([[-1, 0, 1]]), np.uint8([5])).tolist() == [5, 5, 5]
