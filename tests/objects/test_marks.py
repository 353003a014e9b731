"""Recognising marks and growing them, against brute force and made-up scenes of known objects."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse import csgraph

from woperator.objects.mark_growing import grow_marks
from woperator.objects.marks import has_marks
from woperator.objects.matching import match
from woperator.objects.nearest_seeds import nearest_seeds

seeds = st.integers(0, 9999)
CENTRES = [(14, 14), (14, 30), (16, 66), (44, 16), (46, 44), (44, 70)]  # the first two touch


def balls(shape=(64, 84), centres=CENTRES, radius=9, spacing=1):
    places = np.moveaxis(np.indices(shape), 0, -1)[..., None, :]
    distances = np.linalg.norm((places - centres) * spacing, axis=-1)
    return ((distances.argmin(-1) + 1) * (distances.min(-1) < radius)).astype(np.int32)


def dots_in(true, rng):
    marks = np.zeros_like(true)
    for number in range(1, true.max() + 1):
        inner = ndimage.binary_erosion(true == number, iterations=2)
        marks[tuple(rng.choice(np.argwhere(inner)))] = number
    return marks


def grown(true, marks, colour=(1,), spacing=None):
    """Grow `marks`, from a picture of `true` and a guess at the foreground that is too small."""
    noise = np.random.default_rng(0).normal(0, 0.05, (len(colour), *true.shape))
    channels = (np.multiply.outer(colour, true > 0) + noise).astype(np.float32)
    labelled = marks > 0
    labelled[..., 0] = True
    return grow_marks(marks, labelled, channels, ndimage.binary_erosion(true > 0), spacing)


@given(seeds, st.sampled_from([(7, 9), (3, 4, 5)]))
def test_each_pixel_goes_to_the_seed_with_the_cheapest_path(seed, shape):
    rng = np.random.default_rng(seed)
    spacing = (rng.uniform(1, 3), *[1.0] * (len(shape) - 1))
    costs = rng.uniform(0.1, 3, shape)
    numbers = rng.integers(1, 4, shape) * (rng.random(shape) < 0.08)
    foreground = rng.random(shape) < 0.5
    pixels = np.argwhere(foreground | (numbers > 0))
    pixel_costs, pixel_numbers = costs[tuple(pixels.T)], numbers[tuple(pixels.T)]
    steps = pixels[:, None] - pixels
    weights = np.linalg.norm(steps * spacing, axis=2) * (pixel_costs[:, None] + pixel_costs) / 2
    paths = csgraph.shortest_path(weights * (np.abs(steps).max(axis=2) == 1))
    paths[:, pixel_numbers == 0] = np.inf
    expected = np.zeros(shape, int)
    expected[tuple(pixels.T)] = pixel_numbers[paths.argmin(axis=1)] * (paths.min(axis=1) < np.inf)
    assert (nearest_seeds(numbers, foreground, costs, spacing) == expected).all()


@pytest.mark.parametrize("colour", [(1,), (-1,), (0.5, 0, -0.5)])
@settings(max_examples=5)
@given(seed=seeds)
def test_dots_off_centre_grow_to_their_objects(colour, seed):
    true = balls()
    result = grown(true, dots_in(true, np.random.default_rng(seed)), colour)
    assert (result.dots, result.outlines) == (6, 0) and result.labelled.all()
    matching = match(true, result.labels)
    assert matching.scores.ap50 == 1 and np.median(matching.ious) > 0.9


def test_dots_grow_across_the_slices_of_a_volume():
    spacing = (2.0, 1.0, 1.0)
    true = balls((14, 30, 50), [(7, 15, 14), (7, 15, 31)], spacing=spacing)
    marks = np.zeros_like(true)
    marks[6, 13, 12], marks[8, 16, 30] = 1, 2
    ious = match(true, grown(true, marks, spacing=spacing).labels).ious
    assert len(ious) == 2 and ious.min() > 0.85


def test_outlines_stay_strokes_grow_and_unmarked_objects_are_left_out():
    true = balls()
    marks = np.where(true == 1, 1, 0).astype(np.int32)  # its neighbour has no mark
    marks[ndimage.binary_erosion(true == 3)] = 3  # drawn a little tight
    marks[44, 9:24] = 4
    marks[46, 42] = 5
    result = grown(true, marks)
    assert (result.dots, result.outlines) == (2, 2)
    assert all(((result.labels == number) == (marks == number)).all() for number in (1, 3))
    assert (result.labels[true == 4] == 4).all()
    assert not result.labelled[np.isin(true, (2, 6))].any()
    assert match(true, result.labels, result.labelled).scores.ap50 == 1


def test_where_few_objects_have_marks_the_others_are_guessed_unless_too_large():
    true = balls()
    true[36:54, 36:80] = 5
    marks = np.zeros_like(true)
    marks[12, 12] = 1
    result = grown(true, marks)
    assert np.mean(result.labels[true == 1] == 1) > 0.95
    assert match(true, result.labels, result.labelled).matched.tolist() == [1, 2, 3, 4]
    assert not result.labelled[true == 5].any()


@given(seeds, st.sampled_from([(1, 9), (20, 24), (5, 9, 8)]), st.booleans())
def test_no_labelled_pixel_ever_changes(seed, shape, is_flat):
    rng = np.random.default_rng(seed)
    labelled = rng.random(shape) < rng.random()
    marks = (rng.integers(0, 5, shape) * labelled).astype(np.int32)
    marks.flat[0], labelled.flat[0] = 1, True
    channels = (rng.random((2, *shape)) * (not is_flat)).astype(np.float32)
    result = grow_marks(marks, labelled, channels, rng.random(shape) < rng.random())
    assert result.labelled[labelled].all() and (result.labels == marks)[labelled].all()
    assert result.dots + result.outlines == len(set(marks[marks > 0].tolist()))


def test_labelled_regions_and_slices_are_not_marks():
    true = balls()
    assert not has_marks(true, None)
    for rows, columns in product(range(5, 64, 3), range(5, 84, 5)):
        region = np.zeros(true.shape, bool)
        region[:rows, :columns] = True
        assert not has_marks(true * region, region)
    one_slice = np.zeros((3, *true.shape), bool)
    one_slice[1] = True
    assert not has_marks(true * one_slice, one_slice)
    dots = dots_in(true, np.random.default_rng(0))
    assert has_marks(dots, dots > 0) and has_marks(true, true == 3)
    assert has_marks(dots * one_slice, (dots > 0) & one_slice)
