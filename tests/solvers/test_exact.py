import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import naive
from made_up import noisy_blobs, sample_set
from woperator.entropy.penalized import BinaryEntropy
from woperator.kernels import bitsets
from woperator.sampling.counts import PatternCounts
from woperator.sampling.patterns import count_patterns
from woperator.sampling.window import squared_distances, window_points
from woperator.solvers.exact import branch_and_bound as exact
from woperator.solvers.exact import proof, rounds
from woperator.solvers.minimize import solve
from woperator.solvers.search_options import SearchOptions

seeds = st.integers(0, 10**6)


def run(cost, solver="exact", **options):
    return solve(cost, SearchOptions(solver, **options))


@pytest.fixture
def poor_start(monkeypatch):
    """SFFS alone is often right. Start from the empty subset, and suspend tasks often."""

    def start(search):
        if search.room <= 1:  # here the solver relies on SFFS having tried everything
            exact.sffs(search)
        else:
            empty = bitsets.from_indices(search.include, search.cost.n)
            search.record(empty[None], np.array([search.cost.value(search.include)]))
        return search.cost

    monkeypatch.setattr(exact, "_first_guess", start)
    monkeypatch.setattr(rounds, "_MIN_TASK_WORK", 1)
    monkeypatch.setattr(proof, "_WORK_BEFORE_PROBING", 1)
    monkeypatch.setattr(proof, "_PROBE_SHARE", 1)


def assert_bounded(cost, limits, rng, budgets):
    truth, whole = run(cost, "exhaustive", **limits), run(cost, **limits)
    assert (whole.cost, whole.subset, whole.guarantee) == (truth.cost, truth.subset, "proven")
    for budget in rng.integers(1, whole.evaluations + 1, budgets):
        result = run(cost, max_evaluations=budget, **limits)
        assert result.evaluations <= budget
        assert result.lower_bound <= truth.cost <= result.cost == cost.value(result.subset)
        assert result.guarantee == "none" or result.cost == truth.cost


def random_limits(rng, n):
    include = np.flatnonzero(rng.random(n) < rng.choice([0, 0.2])).tolist()
    return {"include": include, "max_size": rng.choice([None, rng.integers(len(include), n + 1)])}


def picture_cost(window, side, noise=0.15):
    points = window_points(window)
    pair = noisy_blobs(3, (side, side), noise)
    counts = count_patterns(*pair, None, points, border="reflect", background=False)
    return BinaryEntropy(counts, squared_distances(points))


@given(seeds)
def test_exact_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(0, 8))
    features, counts = sample_set(rng, n, rng.integers(1, 60))
    limits = random_limits(rng, n)
    result = run(BinaryEntropy(PatternCounts.from_rows(features, counts)), **limits)
    lowest, best = naive.minima(lambda s: naive.entropy(features, counts, s), n, **limits)
    assert result.cost == pytest.approx(lowest, abs=1e-11)
    assert (result.subset, result.guarantee, result.lower_bound) == (best[0], "proven", result.cost)


@settings(max_examples=400)
@given(seeds)
def test_the_bound_holds_at_any_budget(poor_start, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 13))
    cost = BinaryEntropy(
        PatternCounts.from_rows(*sample_set(rng, n, rng.integers(1, 400))), rng.integers(0, 3, n)
    )
    limits = random_limits(rng, n)
    assert_bounded(cost, limits, rng, budgets=4)


@pytest.mark.parametrize("limits", [{}, {"include": [0, 10], "max_size": 9}])
def test_many_samples_go_through_dense_tables(poor_start, limits):
    cost = picture_cost("4x4", 300)
    assert len(cost.counts) > 4 * 4096
    truth, result = run(cost, "exhaustive", **limits), run(cost, **limits)
    assert (result.cost, result.subset) == (truth.cost, truth.subset)
    assert result.evaluations < truth.evaluations / 2


@pytest.mark.parametrize("budget", [None, 30_000])
def test_threads_change_nothing(budget):
    cost = picture_cost("4x5", 50)
    results = [run(cost, threads=threads, max_evaluations=budget) for threads in (1, 2, 5)]
    assert len({(r.subset, r.evaluations, r.lower_bound) for r in results}) == 1
    assert results[0].evaluations > 20_000


def test_exact_finds_what_ubb_misses():
    """Feature 0 alone only leaves a sample single, so UBB never tries it with feature 2."""
    features, counts = (
        np.array([[0, 0, 1], [1, 0, 0], [0, 0, 0]]),
        np.array([[2, 0], [1, 0], [1, 2]]),
    )
    cost = BinaryEntropy(PatternCounts.from_rows(features, counts))
    missed, found = run(cost, "ubb"), run(cost)
    assert (missed.subset, missed.guarantee) == ((2,), "if-u-shaped")
    assert (found.subset, found.guarantee) == ((0, 2), "proven")
    assert found.cost == pytest.approx(naive.entropy(features, counts, (0, 2))) != missed.cost


@pytest.mark.parametrize("n", [62, 63, 100])
def test_wide_sample_sets(n):
    rng = np.random.default_rng(n)
    features = rng.integers(0, 2, (300, n), np.uint8)
    labels = features[:, 5] ^ features[:, n - 1] ^ (rng.random(300) < 0.05)
    cost = BinaryEntropy(PatternCounts.from_rows(features, np.c_[1 - labels, labels]))
    result = run(cost, max_size=2)
    assert (result.subset, result.guarantee) == ((5, n - 1), "proven")
    stopped = run(cost, max_evaluations=6000)
    assert stopped.guarantee == "none" and stopped.lower_bound <= result.cost


def test_a_cut_short_search_among_ties_leaves_no_useless_feature(poor_start, monkeypatch):
    monkeypatch.setattr(exact, "TIE_WORK", 1)
    monkeypatch.setattr(proof, "TIE_WORK", 1)
    features = np.random.default_rng(0).integers(0, 2, (20_000, 14), np.uint8)
    labels = features[:, 3] ^ features[:, 8] ^ features[:, 12]
    result = run(BinaryEntropy(PatternCounts.from_rows(features, np.c_[1 - labels, labels])))
    assert (result.subset, result.guarantee, result.stopped) == ((3, 8, 12), "proven", None)


def test_auto_gives_up_a_long_proof_with_a_true_bound():
    cost = picture_cost("4x5", 50)
    result = solve(cost, SearchOptions(), effort=3_000_000)
    assert (result.solver, result.stopped, result.guarantee) == ("exact", "effort", "none")
    assert result.lower_bound <= run(cost).cost <= result.cost


@pytest.mark.parametrize("seed", range(12))
def test_dense_tables_hold_counts_of_any_size(poor_start, seed):
    """Some cells fit in 16 bits and some do not, and many patterns are seen once."""
    rng = np.random.default_rng(seed)
    features, counts = sample_set(rng, 14, 6000)
    features ^= rng.random(features.shape) < 0.1
    heavy = rng.random(6000) < rng.choice([0.001, 0.01, 0.3])
    counts[heavy] *= rng.choice([30, 20_000, 65_535])
    cost, limits = BinaryEntropy(PatternCounts.from_rows(features, counts)), random_limits(rng, 14)
    assert len(cost.counts) > 1024
    truth, result = run(cost, "exhaustive", **limits), run(cost, **limits)
    assert (result.cost, result.subset) == (truth.cost, truth.subset)


@pytest.mark.parametrize("time_is_short", [False, True])
def test_probes_raise_the_bound_of_a_stopped_search(monkeypatch, time_is_short):
    cost = picture_cost("4x5", 50)
    whole = run(cost)
    options = {"max_evaluations": whole.evaluations // 2, "time_limit": 1e6}
    monkeypatch.setattr(rounds, "_MIN_TASK_WORK", 1)
    monkeypatch.setattr(proof, "_WORK_BEFORE_PROBING", 1 << 60)
    unprobed = run(cost, **options)
    monkeypatch.setattr(proof, "_WORK_BEFORE_PROBING", 1 << 12)
    if time_is_short:
        monkeypatch.setattr(rounds.RoundRunner, "work_possible_in", lambda runner, seconds: 0.0)
    probed = run(cost, **options)
    assert unprobed.lower_bound < probed.lower_bound <= whole.cost
