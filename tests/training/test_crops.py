"""The stream of crops that `train` learns from: against SciPy, and the engine's own filters."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from woperator.operators.engine.program import compute
from woperator.operators.filters.steps import Step
from woperator.operators.model.cascade import Network, Pyramid
from woperator.training.array_spool import ArraySpool
from woperator.training.crops import CropPlacement, CropSampler, cut_crops, grid_jobs
from woperator.training.example_tiles import _make_tile, classes_of_codes
from woperator.training.plan import Plan
from woperator.training.plan_templates import TEMPLATES, StagePlan
from woperator.training.resampling import VOTES
from woperator.training.symmetries import SYMMETRIES, turned, turns_of

seeds = st.integers(0, 10**6)


def piece_of(image, labels):
    box = tuple(slice(0, side) for side in labels.shape)
    image, labels = image.astype(np.float32), labels.astype(np.uint8)
    return _make_tile(0, box, image, None, labels, 2, ArraySpool(), np.random.default_rng(0))


def fingerprint(lag=None):
    return SimpleNamespace(
        pyramid=Pyramid(lag), ndim=2 + (lag is not None), channels=1, class_counts=np.ones(2),
        outside=None, kind="shades", marks=None, white=1.0, target_channels=0,
    )  # fmt: skip


def rendered(view, shape, level=0, lag=None):
    classes = classes_of_codes((0,))
    crops = cut_crops(
        [view], shape=shape, level=level, classes=classes, fingerprint=fingerprint(lag), halo=0
    )
    return crops.image[0, 0], crops.votes[:, 0] / VOTES


@settings(max_examples=20)
@given(seeds, st.integers(0, 47))
def test_a_turned_crop_is_the_turned_volume(seed, turn):
    rng = np.random.default_rng(seed)
    image = rng.random(rng.integers(2, 12, 3))
    view = CropPlacement(piece_of(image[None], image > 0.5), np.divide(image.shape, 2), turn)
    expected = turned(image, turn)
    shades, shares = rendered(view, expected.shape, lag=0)
    assert np.allclose(shades, expected, atol=1e-4) and np.array_equal(shares[1], expected > 0.5)


@pytest.mark.parametrize(("lag", "depth"), [(None, 1), (1, 5), (3, 4)])
def test_a_crop_at_half_size_is_what_a_model_makes_of_the_image(lag, depth):
    shape = depth, 20, 30
    image = np.random.default_rng(0).random((1, *shape), np.float32)
    view = CropPlacement(piece_of(image, image[0] > 0.5), np.divide(shape, 2))
    shades, shares = rendered(view, shape, level=1, lag=lag)
    network = Network((Step("input"), Step("shrink", (0,))), (), pyramid=Pyramid(lag))
    assert np.allclose(shades, compute(network, [1], {0: image}, shape)[1], atol=1e-4)
    assert np.array_equal(shares[1], (image > 0.5).reshape(-1, 10, 2, 15, 2).mean(axis=(2, 4)))


@settings(max_examples=20)
@given(seeds, st.sampled_from([None, 0]))
def test_a_rotated_and_zoomed_crop_equals_scipys(seed, lag):
    rng, moving = np.random.default_rng(seed), np.array([lag == 0, 1, 1])
    image = ndimage.gaussian_filter(rng.normal(size=1 + 59 * moving), 3)
    image /= image.std()
    axes = np.eye(3) + rng.uniform(-0.5, 0.5, (3, 3)) * np.outer(moving, moving)
    centre, shape = np.divide(image.shape, 2), tuple(1 + 19 * moving)
    view = CropPlacement(piece_of(image[None], image > 0), centre, axes=axes)
    shades, shares = rendered(view, shape, lag=lag)
    offset = centre - 0.5 - axes.T @ np.subtract(shape, 1) / 2
    expected, labels = (
        ndimage.affine_transform(own, axes.T, offset, shape, order=order)
        for own, order in ((image, 3), (1.0 * (image > 0), 1))
    )
    assert np.allclose(shades, expected, atol=0.06)
    assert np.allclose(shares[1], labels, atol=0.35) and np.abs(shares[1] - labels).mean() < 0.02
    assert (shares.sum(axis=0) == 1).all()


@pytest.mark.parametrize("lag", [None, 0, 2])
@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_symmetries_are_groups(symmetry, lag):
    cube, turns = np.arange(8).reshape(2, 2, 2), turns_of(symmetry, lag)
    images = {turned(cube, turn).tobytes() for turn in turns}
    assert len(images) == len(turns)
    assert {turned(turned(cube, a), b).tobytes() for a in turns for b in turns} == images


def test_every_piece_gives_fresh_crops():
    rng = np.random.default_rng(0)
    images = [own + rng.random((1, 1, 40 + 5 * own, 50)) / 2 for own in range(12)]
    pieces = [piece_of(image, image[0] % 1 > 0.25) for image in images]
    stage = StagePlan(0, 8, 2, (1, 32, 32), crops=48)
    stream = CropSampler(pieces, fingerprint(), (0,), Plan((stage,), {}))
    first, second = (
        np.concatenate([job().image[0] for _, job in stream.jobs(stage, 0, rng)]) for _ in range(2)
    )
    assert set(np.floor(first.mean(axis=(1, 2, 3)))) == set(range(12))
    assert len({crop.tobytes() for crop in (*first, *second)}) > 90


def crops_of_a_ramp(augmentations, absolute=False):
    """A small image, and many augmented copies of it."""
    image = np.linspace(0.1, 0.9, 64).reshape(1, 1, 8, 8)
    piece, stage = piece_of(image, image[0] > 0.5), StagePlan(0, 8, 2, (1, 8, 8), crops=2000)
    plan = Plan((stage,), augmentations, absolute=absolute)
    ((_, job),) = CropSampler([piece], fingerprint(), (0,), plan).jobs(
        stage, 0, np.random.default_rng(0)
    )
    return image, job().image[0]


def test_some_crops_stay_as_exposed_and_brighter_ones_saturate():
    image, crops = crops_of_a_ramp({"exposure": (1, 0.5)}, absolute=True)
    gains = crops[:, :, :1, :1] / 0.1
    assert np.allclose(crops, np.minimum(gains * image, 1), atol=1e-3) and gains.max() > 1.5
    assert np.isclose(gains, 1, atol=1e-4).mean() == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(("name", "end"), [("dimming", 0), ("haze", 1)])
def test_some_shades_are_shown_more_than_half_way_to_black_and_to_white(name, end):
    image, crops = crops_of_a_ramp({name: TEMPLATES["shades"].augmentations[name]})
    left = (crops - end) / (image - end)
    assert np.allclose(left, left[:, :, :1, :1], atol=1e-3)
    assert np.mean(left < 0.5) > 0.03 and np.mean(np.isclose(left, 1, atol=1e-3)) > 0.7


@settings(max_examples=20)
@given(seeds, st.sampled_from([None, 0, 1]))
def test_tiles_that_overlap_count_each_pixel_once(seed, lag):
    rng = np.random.default_rng(seed)
    labels = rng.random((1 if lag is None else rng.integers(5, 45), *rng.integers(20, 90, 2))) < 0.3
    shape, pieces = (1 if lag is None else 16, 32, 48), [piece_of(labels[None], labels)]
    jobs = grid_jobs(pieces, fingerprint(lag), (0,), shape, max_crops=99, with_passthrough=True)
    votes = sum(job().votes.sum(axis=(1, 2, 3, 4)) for _, job in jobs)
    assert (votes / VOTES).tolist() == np.bincount(labels.ravel()).tolist()
