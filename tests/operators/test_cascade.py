"""Running a trained model: against SciPy and NumPy, and the laws of a local operator."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import naive
import woperator
from made_up import random_cascade, random_input
from woperator.api.operator import Operator
from woperator.operators.engine import planner, tiling
from woperator.operators.engine.program import compute, run_step
from woperator.operators.filters.steps import OPERATIONS, Step
from woperator.operators.model.cascade import Network, Pyramid

seeds = st.integers(0, 10**6)
shapes = st.tuples(st.sampled_from([1, 2, 7, 40]), st.sampled_from([1, 5, 63, 64, 65, 330]))


def separable(image, taps, step=1, origin=0):
    weights = np.zeros((len(taps) - 1) * step + 1)
    weights[::step] = np.divide(taps, sum(taps))
    for axis in range(image.ndim):
        image = ndimage.correlate1d(image, weights, axis, mode="nearest", origin=origin)
    return image


def curvatures(image, step):
    def at(dy, dx):
        return naive.shifted(image, dy * step, dx * step, "nearest")

    skew = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    hessian = [[at(1, 0) + at(-1, 0) - 2 * image, skew], [skew, at(0, 1) + at(0, -1) - 2 * image]]
    low, high = np.moveaxis(np.linalg.eigvalsh(np.moveaxis(hessian, (0, 1), (2, 3))), 2, 0)
    return [2 * high, 2 * low, np.hypot(at(1, 0) - at(-1, 0), at(0, 1) - at(0, -1))]


def closing(image, size, along=(1, 1)):
    closed = ndimage.grey_closing(np.pad(image, 2 * size, "edge"), np.multiply(along, 2 * size) + 1)
    return closed[2 * size : -2 * size, 2 * size : -2 * size]


REFERENCES = {
    "blur": lambda image, size: separable(image, (1, 4, 6, 4, 1), size),
    "shrink": lambda image, _: separable(image, (1, 3, 3, 1), origin=-1)[::2, ::2],
    "least": lambda image, _: ndimage.minimum_filter(image, 2, mode="nearest", origin=-1)[::2, ::2],
    "grow": lambda image, _: ndimage.zoom(image, 2, order=1, mode="nearest", grid_mode=True),
    "curvatures": curvatures,
    "dilation": lambda image, size: ndimage.maximum_filter(image, 2 * size + 1, mode="nearest"),
    "erosion": lambda image, size: ndimage.minimum_filter(image, 2 * size + 1, mode="nearest"),
    "closing": closing,
    "line closing": lambda image, size: np.minimum(
        *(closing(image, size, a) for a in np.eye(2, dtype=int))
    ),
    "total": lambda image, size: ndimage.correlate(
        image, np.ones((2 * size + 1,) * 2), mode="constant"
    ),
}


def made(step, array, shape, lag=None):
    """What a step makes of an array, which for "grow" is half of `shape`."""
    is_grown = step.operation == "grow"
    steps = Step("input"), Step("shrink", (0,)), step._replace(inputs=(int(is_grown),))
    shape = shape if is_grown else array.shape[1:]
    return compute(Network(steps, (), False, Pyramid(lag)), [2], {int(is_grown): array}, shape)[2]


@pytest.mark.parametrize("name", REFERENCES)
@settings(max_examples=20)
@given(seeds, shapes, st.integers(1, 5))
def test_filters_equal_scipys(name, seed, shape, size):
    view = np.random.default_rng(seed).random((1, 2, shape[0], shape[1] + 3), np.float32)[..., 3:]
    expected = np.stack([REFERENCES[name](own.astype(float), size) for own in view[0]], -3)
    if name == "grow" and seed % 2:
        expected = expected[:, :-1, :-1]
    step = Step(name, size=size * OPERATIONS[name].sized)
    assert np.allclose(made(step, view, expected.shape[-3:]), expected, atol=1e-5)


@settings(max_examples=20)
@given(seeds, st.tuples(*[st.integers(1, 9)] * 3), st.integers(1, 3))
def test_filters_of_volumes_equal_scipys(seed, shape, size):
    volume = np.random.default_rng(seed).random(shape, np.float32)
    for step, expected in (
        (Step("blur", size=size), REFERENCES["blur"](volume, size)),
        (Step("shrink"), separable(volume, (1, 3, 3, 1), origin=-1)[::2, ::2, ::2]),
        (Step("grow"), REFERENCES["grow"](volume, 0)[: 2 * shape[0] - seed % 2]),
    ):
        found = made(step, volume[None], expected.shape, lag=0)
        assert np.allclose(found, expected, atol=1e-5), step


def test_pointwise_steps():
    a, b = np.random.default_rng(0).random((2, 3, 2, 5, 70), np.float32)
    others = [np.delete(a, own, axis=0).max(axis=0) for own in range(3)]
    for name, inputs, numbers, expected in (
        ("ratio", [a, b[:1]], (0.3,), a / np.maximum(b[:1], 0.3)),
        ("darkness", [a, b], (0.3,), (b - a) / np.maximum(b, 0.3)),
        ("lead", [a], (), a - others),
        ("mean", [a], (), a.mean(axis=0, keepdims=True)),
        ("linear", [a], (2, -1), 2 * a - 1),
        ("clip", [a], (0.2, 0.7), a.clip(0.2, 0.7)),
        ("constant", [a], (3, 4), np.reshape([3, 4], (2, 1, 1, 1))),
        ("difference", [a[:1], b], (), a[:1] - b),
        ("distance", [a, b], (), abs(a - b)),
        ("midway", [a, b], (), (a + b) / 2),
        ("minimum", [a, b], (), np.minimum(a, b)),
        ("product", [a, b], (), a * b),
        ("deviation", [a, b], (), np.sqrt((a - b * b).clip(0))),
        ("keep", [a[:1], b[:1]], (1, 0), np.where(b[:1] > 0.5, a[:1], -64)),
        ("keep", [a[:1], b[:1]], (0, 1), np.where(b[:1] > 0.5, 64, a[:1])),
    ):
        found = run_step(Step(name, numbers=numbers), *inputs)
        assert np.allclose(found, expected, atol=1e-6), name


@given(seeds, shapes, st.booleans())
def test_a_stage_equals_the_naive_reference(seed, shape, reflect):
    rng = np.random.default_rng(seed)
    stage = random_cascade(rng, lag=[None, 0, 1][seed % 3]).stages[-1]
    shape = int(rng.integers(1, 4)), *shape
    if seed % 5 == 0:  # as `train` leaves the first class
        stage.scores[:, 0] = 0
    start = rng.normal(0, 3, (stage.scores.shape[1], *shape)).astype(np.float32)
    arrays = {
        plane.step: rng.normal(size=(24, *shape)).astype(np.float32) for plane in stage.planes
    }
    expected = naive.stage_scores(stage, start, arrays, "reflect" if reflect else "nearest")
    last = max(arrays, default=0) + 2
    steps = *[Step("input")] * last, Step("stage", (last - 1, *arrays))
    found = compute(Network(steps, (stage,), reflect), [last], {last - 1: start} | arrays, shape)
    assert np.array_equal(found[last], expected)


@settings(max_examples=25)
@given(seeds, st.integers(1, 3))
def test_the_engines_tiles_equal_the_whole(monkeypatch, seed, threads):
    rng = np.random.default_rng(seed)
    model = random_cascade(rng)
    image, op = random_input(rng, model, rng.integers(1, 400, 2)), Operator(model)
    monkeypatch.setattr(tiling, "_TILE_PIXELS", 1 << 20)
    monkeypatch.setattr(tiling, "_TILE_WIDTH", 4096)
    whole = op.scores(image, threads=1)
    monkeypatch.setattr(tiling, "_TILE_PIXELS", 80 * 112)
    monkeypatch.setattr(tiling, "_TILE_WIDTH", 112)
    assert np.array_equal(op.scores(image, threads=threads), whole)


@pytest.mark.parametrize("kept_pixels", [0, 1 << 26])
def test_tiles_equal_the_whole_where_a_fine_stage_leads_to_a_coarse_one(monkeypatch, kept_pixels):
    rng = np.random.default_rng(0)
    model = random_cascade(rng, channels=0, levels=[0, 3, 0])
    image, op = random_input(rng, model, (300, 260)), Operator(model)
    whole = op.scores(image, threads=1)
    first = [step.operation for step in model.network.steps].index("stage")
    assert first in planner.kept_steps(model.network, finest_stage=0)[0]
    monkeypatch.setattr(tiling, "_TILE_PIXELS", 80 * 112)
    monkeypatch.setattr(planner, "_KEPT_PIXELS", kept_pixels)
    assert np.array_equal(op.scores(image), whole)


@settings(max_examples=25)
@given(seeds)
def test_pixels_beyond_the_reach_change_nothing(seed):
    rng = np.random.default_rng(seed)
    op = Operator(model := random_cascade(rng))
    turn = np.asarray if seed % 2 else lambda array: array.swapaxes(0, 1)
    image, other = (random_input(rng, model, (24, 2 * op.reach + 90)) for _ in range(2))
    at = op.reach + rng.integers(20, 60)
    other[:, at - op.reach : at + op.reach + 1] = image[:, at - op.reach : at + op.reach + 1]
    before, after = (turn(op.scores(turn(own))) for own in (image, other))
    assert np.array_equal(before[:, at], after[:, at]) and not np.array_equal(before, after)


@settings(max_examples=15)
@given(seeds)
def test_overlapping_tiles_and_shifts_by_the_period_equal_the_whole(seed):
    rng = np.random.default_rng(seed)
    op = Operator(model := random_cascade(rng))
    image = random_input(rng, model, (30, 2 * op.reach + 170))
    whole, step = op.scores(image), model.network.period * (128 // model.network.period - 1)
    for left in range(0, image.shape[1], step):
        first = max(left - op.reach, 0)
        tile = op.scores(image[:, first : left + step + op.reach])
        assert np.array_equal(tile[:, left - first :][:, :step], whole[:, left : left + step])


@settings(max_examples=20)
@given(seeds)
def test_dask_chunks_equal_the_whole_with_no_first_pass(seed):
    da = pytest.importorskip("dask.array")
    rng = np.random.default_rng(seed)
    op = Operator(model := random_cascade(rng))
    image, reads = random_input(rng, model, (40, 5 * op.reach + 77)), []
    lazy = da.from_array(image, chunks=(33, op.reach + 21, 1)[: image.ndim])
    assert np.array_equal(op.scores(lazy).compute(), op.scores(image))
    output, expected = op.apply(lazy).compute(), op.apply(image)
    assert output.dtype == expected.dtype and np.array_equal(output, expected)

    def read(chunk, block_id=None):
        reads.append(block_id[1])
        return chunk

    op.apply(lazy.map_blocks(read, meta=lazy._meta))[:, :5].compute()
    assert reads and max(reads) < lazy.numblocks[1] - 1


@settings(max_examples=20)
@given(seeds)
def test_scores_outputs_files_and_pickles_agree(tmp_path, seed):
    rng = np.random.default_rng(seed)
    op = Operator(model := random_cascade(rng))
    image = random_input(rng, model, (50, 70))
    scores, output = op.scores(image), op.apply(image)
    if op.classes is None:
        assert np.array_equal(scores > 0.5, output)
    else:
        chosen = np.take_along_axis(scores, np.searchsorted(op.classes, output)[..., None], 2)
        assert np.allclose(scores.sum(axis=2), 1) and np.array_equal(chosen[..., 0], scores.max(2))
    op.save(tmp_path / "a.wop")
    for again in (woperator.load(tmp_path / "a.wop"), pickle.loads(pickle.dumps(op))):
        assert np.array_equal(again.scores(image), scores)
        assert (again.reach, again.classes, again.window) == (op.reach, op.classes, op.window)


def test_values_are_read_by_their_type_alone():
    rng = np.random.default_rng(0)
    model = random_cascade(rng, channels=1)
    op, grey = Operator(model), rng.integers(0, 256, (40, 60), np.uint8)
    for same in (
        grey.astype(np.uint16) * 257,
        grey / 255,
        grey.astype(np.float32),
        grey.tolist(),
        np.dstack([grey] * 3),
        np.dstack([grey, np.full_like(grey, 255)]),
    ):
        assert np.array_equal(op.scores(same), op.scores(grey))
    assert not np.array_equal(op.scores(grey.astype(np.uint16)), op.scores(grey))

    holed = np.where(grey > 200, np.nan, grey / 255)
    with pytest.warns(woperator.InputWarning, match="NaN"):
        found = op.scores(holed)
    assert np.array_equal(
        found, op.scores(np.nan_to_num(holed, nan=model.preprocessing.background[0]))
    )
    with pytest.raises(woperator.InputError, match="only NaN"):
        op.apply(holed * np.nan)


def test_the_wrong_number_of_channels_is_refused():
    model = random_cascade(np.random.default_rng(0), channels=3)
    op = Operator(replace(model, preprocessing=replace(model.preprocessing, coloured=False)))
    with pytest.raises(woperator.InputError, match="has 1 channel, but the model needs 3"):
        op.apply(np.zeros((9, 9), np.uint8))
    with pytest.raises(woperator.InputError, match="has 5 channels, but the model needs 3"):
        op.apply(np.zeros((5, 9, 9), np.uint8), channel_axis=0)


def test_a_level_has_a_pixel_for_every_part_of_the_image():
    shapes = [Pyramid(lag).shape_at((9, 17, 16), 2) for lag in (None, 0, 1, 3)]
    assert shapes == [(9, 5, 4), (3, 5, 4), (5, 5, 4), (9, 5, 4)]


@settings(max_examples=20)
@given(seeds, st.sampled_from([None, 0, 1, 3]))
def test_the_blocks_of_a_volume_or_a_stack_equal_the_whole(monkeypatch, seed, lag):
    rng = np.random.default_rng(seed)
    model = random_cascade(rng, channels=1, lag=lag).network
    shape, last = tuple(rng.integers(1, (70, 90, 90)).tolist()), len(model.steps) - 1
    volume = ndimage.uniform_filter(rng.random((1, *shape), np.float32), 3)
    whole = compute(model, [last], {0: volume}, shape)[last]
    found = np.full_like(whole, np.nan)
    monkeypatch.setattr(tiling, "_TILE_PIXELS", 12_000)
    planner.run_network(
        model,
        lambda box: volume[:, *box],
        shape,
        lambda box, scores: np.copyto(found[:, *box], scores),
        threads=2,
    )
    assert np.array_equal(found, whole)
    if lag is None:  # each slice is a picture
        alone = compute(model, [last], {0: volume[:, -1:]}, (1, *shape[1:]))[last]
        assert np.array_equal(alone, whole[:, -1:])
