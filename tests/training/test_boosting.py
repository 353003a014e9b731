"""Boosting's kernels against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from woperator.kernels.vectors import LANES
from woperator.training.boosting import Booster, StageData
from woperator.training.candidate_answers import answers_at, compared_values
from woperator.training.forward_selection import _RIDGE, _VOTES, choose_tests
from woperator.training.logistic import LogisticLoss
from woperator.training.loss import ScoredPixels
from woperator.training.plan_templates import StagePlan
from woperator.training.proposals import Proposals
from woperator.training.table_fitting import patterns_of_runs

seeds = st.integers(0, 2**32 - 1)


def as_words(bits):
    return np.packbits(bits, axis=-1, bitorder="little").view(np.int64)


@pytest.mark.parametrize("outputs", [1, 3])
def test_boosting_sees_the_sums_that_the_engine_gives(outputs):
    rng = np.random.default_rng(0)
    planes = rng.integers(-128, 128, (2, 1, 40, 80), np.int8)
    labels = (planes[0, 0, 3:35, 4:68] > 20) * 1 + (planes[1, 0, 4:36, 5:69] > 60) * (outputs > 1)
    labels = labels.ravel()
    shares = (labels == np.arange(max(outputs, 2))[-outputs:, None]) * np.uint8(255)
    rows = ScoredPixels(np.zeros(shares.shape, np.int16), shares, np.ones(labels.shape, np.float32))
    runs = np.add.outer(np.arange(4, 36) * 80 + 4, (0, 32)).ravel()
    window = np.argwhere(np.ones((1, 3, 3))) - (0, 1, 1)
    batch = StageData(planes, runs, rows, 32.0, labels.size, 1e3, LogisticLoss())
    booster = Booster(batch, Proposals(np.ones(2), window, 1, rng), StagePlan(0, 24, 1, (), 1), rng)
    for _ in range(3):
        booster.add_round()
    sums = np.zeros((outputs, labels.size), np.int16)
    offsets = np.add.outer(runs, np.arange(32)).ravel()
    for tests, table in zip(booster.fitted.tests, booster.fitted.tables, strict=True):
        sums += table[
            :, (compared_values(planes, offsets, tests) > tests["cut"]) @ (1 << np.arange(6))
        ]
    logits = np.vstack([0 * sums, sums])[-max(outputs, 2) :] / 64
    loss, errors = LogisticLoss().totals(rows)
    assert np.array_equal(sums, rows.scores)
    assert (
        errors == pytest.approx(np.sum(logits.argmax(axis=0) != labels), abs=0.01) and errors < 30
    )
    own = logits[labels, np.arange(labels.size)]
    assert loss == pytest.approx(np.sum(np.logaddexp.reduce(logits) - own), abs=1e-5 * labels.size)


@pytest.mark.parametrize("seed", range(5))
def test_planted_tests_are_chosen_first(seed):
    rng = np.random.default_rng(seed)
    values, (one, other) = rng.integers(-128, 128, (3000, 64), np.int8), rng.permutation(64)[:2]
    gradients = np.where((values[:, one] > 0) & (values[:, other] > -50), 0.7, -0.3)
    cuts = np.where(np.arange(64) == other, -50, 0).astype(np.int8)
    columns, gains, _ = choose_tests(as_words(values > cuts), gradients, 0.5)
    assert set(columns[:2]) == {one, other}
    assert gains[2:].sum() < 0.01 * gains.sum()


@given(seeds, st.sampled_from([6, 120, 1500]))
def test_each_test_is_the_best_one_to_add(seed, pixels):
    """With gradients of one size, whose number divides the votes, all pixels have as many."""
    rng = np.random.default_rng(seed)
    values = rng.integers(-128, 128, (pixels, LANES), np.int8)
    cuts = rng.integers(-128, 127, LANES, np.int8)
    signs = np.where(values @ rng.normal(size=LANES) > 0, 1.0, -1.0)
    each = _VOTES // pixels

    def worth(columns):
        cells = (values[:, columns] > cuts[columns]) @ (1 << np.arange(len(columns)))
        return np.sum(np.bincount(cells, signs * each) ** 2 / (np.bincount(cells) * each + _RIDGE))

    chosen, gains, patterns = choose_tests(as_words(values > cuts), signs, 0.5)
    assert np.array_equal(patterns, (values[:, chosen] > cuts[chosen]) @ (1 << np.arange(6)))
    for count, gain in enumerate(gains):
        before, after = worth(chosen[:count]), worth(chosen[: count + 1])
        best = max(worth([*chosen[:count], column]) for column in range(LANES))
        assert after == pytest.approx(best, rel=1e-5)
        assert gain * each == pytest.approx(max(after - before, 0), abs=1e-5 * _VOTES)


@given(seeds, st.integers(1, 100))
def test_patterns_are_the_answers_at_each_pixel(seed, pixels):
    rng = np.random.default_rng(seed)
    planes = rng.integers(-128, 128, (4, 7, 9, 11), np.int8)  # the last is room for runs to end in
    window = np.argwhere(np.ones((3, 3, 3))) - 1
    tests = Proposals(np.ones(3), window, 1, rng).draw(2 * LANES)
    tests["cut"] = rng.choice([-128, -40, 0, 40, 126], len(tests))
    centres = rng.integers(1, (6, 8, 10), (pixels, 3))

    def read(plane, *offset):
        return planes[plane, *(centres + offset).T].astype(int) * (plane >= 0)

    values = np.transpose([read(*one) - read(*other) for one, other in tests["points"]])
    places = np.ravel_multi_index(centres.T, planes.shape[1:])
    assert np.array_equal(compared_values(planes, places, tests), values.clip(-128, 127))
    cuts = np.int8([tests["cut"], tests["cut"][::-1]])
    answers = answers_at(planes, places, tests, cuts, threads=2)
    assert np.array_equal(answers, as_words(np.ascontiguousarray(values > cuts[:, None])))
    table = rng.permutation(len(tests))[:6]
    codes = (values > tests["cut"])[:, table] @ (1 << np.arange(6))
    runs = np.resize(places, 8 * pixels)
    patterns = patterns_of_runs(planes, tests[None, table], runs, threads=2)
    assert np.array_equal(patterns[0, ::32], np.resize(codes, len(runs)))
