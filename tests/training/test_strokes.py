"""Learning from strokes: an ensemble of chains, smoothed, and then made to obey."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import woperator
from made_up import phases, strokes_of
from woperator.operators.engine.program import compute
from woperator.operators.model.cascade import Pyramid
from woperator.training.graph import INPUT, Graph
from woperator.training.holding_out import are_strokes
from woperator.training.plan import Plan
from woperator.training.plan_templates import STROKE_FITTING_STAGE, StagePlan


def made(graph, step, image):
    return compute(graph.network, [step], {INPUT: image[:, None]}, (1, *image.shape[1:]))[step][
        :, 0
    ]


def blurred(image):
    for weights in ([1, 4, 6, 4, 1], [1, 0, 4, 0, 6, 0, 4, 0, 1]):
        for axis in (-2, -1):
            image = ndimage.correlate1d(image, np.divide(weights, 16), axis, mode="nearest")
    return image


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(0.01, 1))
def test_the_guided_filter_equals_its_formula(seed, channels, variance):
    image = np.random.default_rng(seed).standard_normal((channels, 30, 41), np.float32)
    graph, guide = Graph(channels, Pyramid()), np.square(image).mean(axis=0)
    step = graph.guided_filter(
        INPUT, graph.add("mean", graph.add("product", INPUT, INPUT)), variance
    )
    slope = blurred(image * guide) - blurred(image) * blurred(guide)
    slope /= blurred(guide**2) - blurred(guide) ** 2 + variance
    expected = blurred(slope) * guide + blurred(blurred(image) - slope * blurred(guide))
    assert np.allclose(made(graph, step, image), expected, atol=1e-3)


def test_steps_are_averaged():
    image, graph = np.arange(12, dtype=np.float32).reshape(1, 3, 4), Graph(1, Pyramid())
    step = graph.averaged(INPUT, graph.add("product", INPUT, INPUT), graph.plus(INPUT, [6]))
    assert np.allclose(made(graph, step, image), (2 * image + image**2 + 6) / 3)


def test_a_preview_keeps_whole_chains_and_the_stage_that_obeys():
    first = StagePlan(1, 8, 2, (1, 64, 64), 4, starts_chain=True)
    later = first._replace(starts_chain=False)
    plan = Plan((first, first, later, first, later, STROKE_FITTING_STAGE), {})
    assert plan.with_chains(2).stages == (first, first, later, STROKE_FITTING_STAGE)


def test_strokes_may_cover_much_of_a_tiny_image_but_not_of_a_large_one():
    assert are_strokes(700, 50 * 35) and are_strokes(30_000, 512 * 512)
    assert not are_strokes(1500, 50 * 35) and not are_strokes(100_000, 512 * 512)


def test_things_painted_only_in_their_middles_keep_their_size():
    rng, places = np.random.default_rng(0), np.indices((240, 240))
    distance = np.hypot(*(places % 60 - 29.5))
    image = rng.normal(70 + 90 * (distance < 18), 12).astype(np.uint8)
    strokes = (2 * (distance < 9) + (distance > 28)) * (places[0] % 60 // 2 == 15)
    found = woperator.train([(image, strokes)], unlabelled=0).apply(image) == 2
    assert found.sum() == pytest.approx(np.sum(distance < 18), rel=0.06)


def test_the_model_obeys_strokes_that_go_against_the_rest():
    image, labels = phases(0, 192)
    strokes = strokes_of(labels)
    y, x = np.indices(labels.shape)
    correction = (strokes > 0) & (y == 108) & (x < 96)
    strokes[correction] = strokes[correction] % 3 + 1
    output = woperator.train([(image, strokes)], unlabelled=0).apply(image)
    assert correction.sum() > 30 and np.mean((output == strokes)[correction]) > 0.9
    assert np.mean((output == strokes)[strokes > 0]) > 0.98


def test_brightness_decides_only_where_nothing_else_tells():
    rng = np.random.default_rng(0)
    bands = np.tile(np.arange(768) // 256, (64, 1))
    strokes = (bands + 1) * (np.arange(64)[:, None] % 32 == 16) * (np.arange(768) % 256 // 64 == 1)
    flat = rng.normal(80 + 35 * bands, 8).astype(np.uint8)
    operator = woperator.train([(flat, strokes)], unlabelled=0)
    assert np.mean(operator.apply(flat) != bands + 1) < 0.05

    spots = np.hypot(*(np.indices((160, 160)) % 40 - 19.5)) < 10
    strokes = (spots + 1) * (np.arange(160)[:, None] % 40 == 20)
    image = rng.normal(40 + 40 * spots, 6)
    operator = woperator.train([(image.astype(np.uint8), strokes)], unlabelled=0)
    assert np.mean(operator.apply((image + 60).astype(np.uint8)) != spots + 1) < 0.03
