"""The cost and the solvers on features of many values, with any number of labels."""

import csv
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import naive
import naive_tables
import woperator
from made_up import sample_set
from solvers.test_exact import assert_bounded, poor_start, random_limits, run  # noqa: F401
from woperator.entropy.categorical import CategoricalEntropy, entropy_cost
from woperator.entropy.penalized import BinaryEntropy
from woperator.sampling.categorical_table import CategoricalTable

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([0, 1, 6, 64, 65, 150]))
def test_every_route_to_a_cost_equals_the_definition(seed, n):
    rng = np.random.default_rng(seed)
    features, counts = naive_tables.table(rng, n, rng.integers(1, 100))
    cost = CategoricalEntropy(CategoricalTable.from_rows(features, counts))
    for _ in range(4):
        subset = rng.permutation(n)[: rng.integers(min(n, 6) + 1)].tolist()
        value = cost.value(subset)
        assert value == pytest.approx(naive_tables.entropy(features, counts, subset), abs=1e-11)
        assert run(cost, "exhaustive", include=subset, max_size=len(subset)).cost == value
        if subset:
            assert cost.costs_of_additions(subset[1:], subset[:1]).tolist() == [value]
            assert cost.costs_of_removals(subset, subset[:1]).tolist() == [cost.value(subset[1:])]


@given(seeds)
def test_binary_samples_cost_the_same_by_both_routes(seed):
    rng = np.random.default_rng(seed)
    features, counts = sample_set(rng, 9, rng.integers(1, 200))
    table = CategoricalTable.from_rows(features * 5 - 2, counts)
    quick, general = entropy_cost(table), CategoricalEntropy(table)
    assert isinstance(quick, BinaryEntropy)
    assert len({(result.subset, result.cost) for result in map(run, (quick, general))}) == 1


@pytest.mark.parametrize("mdl", [False, True])
@given(seeds)
def test_exact_and_exhaustive_equal_brute_force(mdl, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(0, 7))
    features, counts = naive_tables.table(rng, n, rng.integers(1, 50))
    limits = random_limits(rng, n)
    truth = partial(
        naive_tables.description_length if mdl else naive_tables.entropy, features, counts
    )
    lowest, best = naive.minima(truth, n, **limits)
    cost = entropy_cost(CategoricalTable.from_rows(features, counts), mdl=mdl)
    for solver in ("exact", "exhaustive", "auto"):
        result = run(cost, solver, **limits)
        assert result.cost == result.lower_bound == pytest.approx(lowest, abs=1e-11)
        assert (result.subset, result.guarantee) == (best[0], "proven")
    for solver in ("ucs", "ubb", "sffs"):
        result = run(cost, solver, **limits)
        assert result.subset in naive.subsets(n, **limits)
        assert result.cost == pytest.approx(truth(result.subset))


@pytest.mark.parametrize("mdl", [False, True])
@settings(max_examples=300)
@given(seeds)
def test_the_bound_holds_at_any_budget(poor_start, mdl, seed):  # noqa: F811
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 11))
    table = CategoricalTable.from_rows(*naive_tables.table(rng, n, rng.integers(1, 250)))
    cost, limits = CategoricalEntropy(table, mdl=mdl), random_limits(rng, n)
    assert_bounded(cost, limits, rng, budgets=3)


@pytest.mark.parametrize("copies", [2, 5, 11, 40, 100])
def test_description_lengths_that_are_equal_on_paper_are_equal(copies):
    """With three labels, a cell of two different ones costs one bit more than two singles."""
    rows = np.arange(2 * copies)
    cost = CategoricalEntropy(
        CategoricalTable.from_rows(np.c_[rows // 2, rows], np.eye(3, dtype=int)[rows % 3]), mdl=True
    )
    assert cost.fixed_point([0]) - cost.fixed_point([1]) == copies * cost.logs.one_bit


@pytest.mark.parametrize("n", [40, 130])
def test_a_planted_pair_is_proven_among_many_features(n):
    rng = np.random.default_rng(n)
    features = rng.integers(4, size=(120, n))
    labels = (features[:, 7] + features[:, n - 1]) % 4
    cost = entropy_cost(CategoricalTable.from_samples(features, labels, 4))
    results = [run(cost, threads=threads) for threads in (1, 3)]
    assert (results[0].subset, results[0].guarantee) == ((7, n - 1), "proven")
    assert results[0].evaluations == results[1].evaluations


@pytest.mark.parametrize("solver", ["exact", "exhaustive"])
def test_recorded_minima(shared, solver):
    with (shared / "tables" / "expected.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if row["least_cost"]]
    assert len(expected) == 4
    for row in expected:
        result = woperator.select(shared / "tables" / row["file"], solver=solver)
        assert result.cost == pytest.approx(float(row["least_cost"]), abs=1e-6)
        assert result.guarantee == "proven"
