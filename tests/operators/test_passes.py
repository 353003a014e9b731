"""Chains of tables, and the rule for patterns that training never saw."""

import json
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import naive
import woperator
from made_up import noisy_blobs, random_chain, speckle
from woperator import InputError, InputWarning, Operator
from woperator.operators.design import smoothing
from woperator.operators.design.rule import fit_table
from woperator.sampling.counts import PatternCounts
from woperator.sampling.window import window_points, with_plane_index

seeds = st.integers(0, 10**6)


@pytest.fixture(scope="module")
def chain():
    return woperator.design([noisy_blobs(0, (256, 256), 0.2)], "3x3", passes=4)


def test_one_pair_is_enough_and_passes_see_further_than_one_table(chain):
    one = woperator.design([noisy_blobs(0, (256, 256), 0.2)], "3x3")
    tests = [noisy_blobs(seed, (256, 256), 0.2) for seed in (1, 2, 3)]
    error = woperator.evaluate(chain, tests).error
    assert len(chain.tables) > 1
    assert error < 0.8 * woperator.evaluate(one, tests).error
    assert chain.info["held_out_error"] == pytest.approx(error, rel=0.1)


def test_the_training_error_is_that_of_the_stored_chain(chain):
    noisy, clean = noisy_blobs(0, (256, 256), 0.2)
    assert chain.info["training_error"] == np.mean(chain.apply(noisy) != clean)
    assert chain.info["input_error"] == np.mean(noisy != clean)


def test_nothing_learned_by_heart_reaches_the_held_out_error_or_a_later_pass():
    pair = speckle(0, (64, 64)), speckle(1, (64, 64))  # the input says nothing of the ideal
    op = woperator.design([pair], "5x5", passes=3, include=range(14), max_size=15)
    assert op.info["training_error"] < 0.4 < 0.47 < op.info["held_out_error"]
    assert (len(op.tables), op.info["ended"]) == (1, "no gain")


@pytest.mark.parametrize("shape", [(200, 200), (40, 48, 48)])
def test_two_passes_learn_what_one_window_cannot_reach_and_then_stop(shape):
    cross = ndimage.generate_binary_structure(len(shape), 1)
    points = {tuple(point) for point in (np.argwhere(cross) - 1).tolist()}
    image, other = (speckle(seed, shape, 0.98) for seed in (0, 1))
    ideal, expected = (ndimage.binary_erosion(a, cross, iterations=2) for a in (image, other))
    options = {"foreground": "white"}
    one = woperator.design([(image, ideal)], points, **options)
    op = woperator.design([(image, ideal)], points, passes=5, **options)
    assert np.mean(one.apply(other) != expected) > 0.1
    assert np.array_equal(op.apply(other), expected)
    assert (len(op.tables), op.info["ended"]) == (2, "no errors")


@pytest.mark.filterwarnings("ignore:the counted pixels hold one class")
@pytest.mark.parametrize(
    "pair", [([[0, 1]], [[0, 1]]), ([[0, 1, 1]], [[0, 0, 1]]), ([[1]], [[0]])], ids=str
)
def test_the_smallest_examples_are_learned(pair):
    op = woperator.design([pair], "1x3", passes=3, include=[0, 1, 2])
    assert op.apply(pair[0]).tolist() == pair[1]
    assert 0 <= op.info["held_out_error"] <= 1


def test_masked_pixels_and_threads_change_nothing(tmp_path):
    pairs = [(*noisy_blobs(seed, (50, 60)), speckle(seed, (50, 60))) for seed in range(7)]
    spoiled = [(image, ideal ^ ~mask, mask) for image, ideal, mask in pairs]
    options = {"window": "3x3", "passes": 3, "foreground": "white", "max_samples": 9000}
    first = woperator.design(pairs, threads=1, **options)
    second = woperator.design(spoiled, threads=3, **options)
    assert np.array_equal(first.scores(speckle(0)), second.scores(speckle(0)))


def test_ctrl_c_keeps_the_passes_that_are_done():
    def progress(task, share, remark):
        if task.startswith("Pass 2"):
            raise KeyboardInterrupt

    with pytest.warns(InputWarning, match="pass 2 was interrupted"):
        op = woperator.design([noisy_blobs(0)], "3x3", passes=4, progress=progress)
    assert (len(op.tables), op.info["ended"]) == (1, "interrupt")


def test_a_chain_is_one_file_and_runs_on_dask(chain, tmp_path):
    chain.save(tmp_path / "chain.wop")
    loaded, image = woperator.load(tmp_path / "chain.wop"), noisy_blobs(5, (70, 90), 0.2)[0]
    expected = naive.sums(chain._model, [image]) > 0
    assert np.array_equal(loaded.apply(image), expected)
    assert np.array_equal(loaded.apply(da.from_array(image, (16, 25))).compute(), expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"passes": 0}, "passes must be"),
        ({"passes": 2.0}, "passes must be"),
        ({"passes": 33}, "at most 32"),
        ({"passes": 3, "window": "1x401"}, "further than 512"),
    ],
)
def test_impossible_chains_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        woperator.design([noisy_blobs(0)], **options)


@pytest.mark.slow
def test_the_commands_show_each_pass(command, tmp_path):
    for name, image in zip(("in", "ideal"), noisy_blobs(0, (256, 256), 0.2), strict=True):
        Image.fromarray(image).save(tmp_path / f"{name}.png")
    pair, model = (
        ["--input", tmp_path / "in.png", "--ideal", tmp_path / "ideal.png"],
        tmp_path / "m",
    )
    design = ["design", *pair, "--window", "3x3", "--passes", 2, "--cost", "mdl", "-o", model]
    assert "Held out" in command(*design)[1]
    record = json.loads(command(*design, "--json")[1])
    first, second = record["passes"]
    assert first["held_out_error"] > second["held_out_error"] == record["held_out_error"]
    assert 1 in second["sources"]
    shown = command("inspect", model, *pair, "--report", tmp_path / "r.html")[1]
    for words in ("Pass 1", "on pass 1", "of pass 1: ", "of pass 2: ", "Unseen"):
        assert words in shown
    assert "The rules of pass 2" in (tmp_path / "r.html").read_text("utf-8")
    assert json.loads(command("evaluate", model, *pair, "--json")[1])["unseen"] >= 0


@pytest.mark.filterwarnings("ignore::woperator.InputWarning")
@given(seeds)
def test_unseen_is_the_share_of_pixels_that_any_pass_has_not_met(seed):
    model = random_chain(np.random.default_rng(seed), sizes=(0, 2, 6))
    image, mask = speckle(seed, (30, 41)), speckle(seed + 1, (30, 41))
    images, unseen = [image], np.zeros_like(image)
    for done, table in enumerate(model.tables, 1):
        codes = np.zeros(image.shape, int)
        for bit, (source, dy, dx) in enumerate(table.points.tolist()):
            codes += naive.shifted(images[source], dy, dx, model.border, model.background) << bit
        unseen |= ~np.isin(codes, table.seen[:, 0])
        images.append(naive.sums(replace(model, stages=model.stages[:done]), [image]) > 0)
    for colour in model.passthrough:
        unseen[image == (colour == "white")] = False
    scores = woperator.evaluate(Operator(model), [(image, image, mask)])
    assert scores.unseen == scores.per_image[0][1].unseen == np.mean(unseen[mask])


def test_no_training_pixel_of_one_table_is_unseen():
    pair = noisy_blobs(0, (64, 64))
    op = woperator.design([pair], "5x5", include=range(16))
    assert woperator.evaluate(op, [pair]).unseen == 0
    assert woperator.evaluate(op, [noisy_blobs(1, (64, 64))]).unseen > 0.1


@given(seeds, st.integers(0, 7))
def test_an_unseen_pattern_takes_the_vote_of_all_by_their_distance(seed, n):
    rng = np.random.default_rng(seed)
    patterns = np.unique(rng.integers(0, 1 << n, 12))
    tallies = rng.integers(0, 4, (len(patterns), 2)) + np.eye(2, dtype=int)[patterns % 2]
    counts = PatternCounts.from_rows(patterns[:, None] >> np.arange(n) & 1, tallies)
    scores = smoothing.fit_smoothed_table(counts, np.zeros((n, 3), int)).scores

    votes = tallies[:, 1] / tallies.sum(axis=1)
    decays = smoothing._decays(patterns, votes, n)
    for unseen in np.setdiff1d(np.arange(1 << n), patterns):
        differs = (patterns ^ unseen)[:, None] >> np.arange(n) & 1
        white = np.average(votes, weights=np.prod(decays**differs, axis=1)).clip(0.001, 0.999)
        assert abs(scores[unseen] - np.clip(32 * np.log(white / (1 - white)), -127, 127)) <= 1


def test_smoothing_beats_backing_off_on_a_median_and_keeps_an_exact_exception():
    rng, points = np.random.default_rng(0), with_plane_index(window_points("3x5"))
    bits = rng.integers(0, 2, (2000, 15))
    counts = PatternCounts.from_rows(bits, np.eye(2, dtype=int)[(bits.sum(axis=1) > 7) * 1])
    truth = np.bitwise_count(np.arange(1 << 15)) > 7
    smoothed = np.mean((smoothing.fit_smoothed_table(counts, points).scores > 0) != truth)
    assert smoothed < 0.7 * np.mean((fit_table(counts, range(15), points).scores > 0) != truth)

    bits = np.arange(16)[:, None] >> np.arange(4) & 1  # an erosion, whose one hit was seen once
    counts = PatternCounts.from_rows(bits, np.array([[50, 0]] * 15 + [[0, 1]]))
    assert (smoothing.fit_smoothed_table(counts, points[:4]).scores > 0).tolist() == [0] * 15 + [1]
