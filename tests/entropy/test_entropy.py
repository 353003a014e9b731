import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import naive
import woperator
from made_up import sample_set
from woperator.entropy.penalized import BinaryEntropy
from woperator.sampling.counts import PatternCounts
from woperator.solvers.minimize import solve
from woperator.solvers.search_options import SearchOptions

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([1, 5, 20, 21, 64, 65, 150]))
def test_every_route_to_a_cost_equals_equation_1(seed, n):
    rng = np.random.default_rng(seed)
    features, counts = sample_set(rng, n, rng.integers(1, 200))
    cost = BinaryEntropy(PatternCounts.from_rows(features, counts))
    for _ in range(4):
        subset = rng.permutation(n)[: rng.integers(min(n, 24) + 1)].tolist()
        value = cost.value(subset)
        assert value == pytest.approx(naive.entropy(features, counts, subset), abs=1e-11)
        assert sum(cost.parts(subset)) == pytest.approx(value)
        compiled = SearchOptions("exhaustive", include=subset, max_size=len(subset))
        assert solve(cost, compiled).cost == value
        if subset:
            assert cost.costs_of_additions(subset[1:], subset[:1]).tolist() == [value]
            costs_of_removals = cost.costs_of_removals(subset, subset[-2:]).tolist()
            assert costs_of_removals == [
                cost.value([f for f in subset if f != g]) for g in subset[-2:]
            ]


def test_the_cost_is_not_u_shaped():
    features = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 0, 1]])
    cost = BinaryEntropy(
        PatternCounts.from_rows(features, np.array([[1, 0], [1, 0], [2, 0], [0, 2]]))
    )
    assert [cost.value(range(size)) for size in (1, 2, 3)] == pytest.approx([4 / 6, 1, 2 / 6])


def test_costs_that_are_equal_on_paper_are_equal():
    """A feature that splits every cell in the same proportion tells nothing."""
    counts = np.array([[3, 7], [21, 49]])
    cost = BinaryEntropy(PatternCounts.from_rows(np.array([[0], [1]]), counts))
    assert cost.value([]) == cost.value([0])


def test_counts_of_billions():
    features, counts = np.array([[0], [1]]), np.array([[2_500_000_000, 7], [1_000, 1_700_000_000]])
    cost = BinaryEntropy(PatternCounts.from_rows(features, counts))
    for subset in ([], [0]):
        assert cost.value(subset) == pytest.approx(
            naive.entropy(features, counts, subset), abs=1e-7
        )


@pytest.mark.parametrize("solver", ["exhaustive", "ubb", "ucs", "exact", "auto"])
def test_recorded_minima(shared, solver):
    with (shared / "instances" / "expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    assert len(expected) == 20
    evaluations = []
    for row in expected:
        result = woperator.select(shared / "instances" / f"{row['instance']}.dat", solver=solver)
        assert result.cost == pytest.approx(float(row["minimum_cost"]), abs=1e-6)
        evaluations.append(result.evaluations)
    if solver == "ubb":
        assert evaluations == [int(row["ubb_evaluations"]) for row in expected]
    if solver == "exact":
        assert np.mean(evaluations[:14]) < 10_000
