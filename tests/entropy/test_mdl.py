"""The description length: its regrets, what it selects, and the warning without it."""

import itertools
import json
import math
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import naive_tables
import woperator
from solvers.test_exact import run
from woperator import FeatureSelector, InputError, InputWarning
from woperator.entropy.categorical import entropy_cost
from woperator.entropy.penalty import regret
from woperator.sampling.categorical_table import CategoricalTable
from woperator.solvers.chance import _p_value

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("k", [2, 3, 5])
def test_the_regret_equals_its_defining_sum(k):
    for n in range(6):
        labellings = map(Counter, itertools.product(range(k), repeat=n))
        total = sum(math.prod((c / n) ** c for c in counts.values()) for counts in labellings)
        assert regret(k, n) == pytest.approx(math.log2(total), abs=1e-12)
        assert naive_tables.regret(k, n) == pytest.approx(total)


@pytest.mark.parametrize("n", [50, 3000, 200_000])
def test_large_regrets_follow_kontkanen_and_myllymakis_recurrence(n):
    h = np.arange(n + 1)
    logs = [0.0, math.log(stats.binom.pmf(h, n, h / n).sum())]
    for k in range(1, 2999):
        logs.append(np.logaddexp(logs[-1], logs[-2] + math.log(n / k)))
    for k in (2, 3, 26, 3000):
        assert regret(k, n) == pytest.approx(logs[k - 1] / math.log(2), rel=1e-10)


def test_counts_beyond_the_table_of_regrets():
    counts = np.array([[6_000_000, 1_000_000], [5, 9_000_000]])
    cost = entropy_cost(CategoricalTable.from_rows(np.array([[0], [1]]), counts), mdl=True)
    seen = counts.sum(axis=1)
    bits = np.log2(np.sqrt(np.pi * seen / 2) + 2 / 3).sum()  # the first terms of its expansion
    assert cost.parts([0])[1] * counts.sum() == pytest.approx(bits, abs=1e-6)


@given(seeds, st.sampled_from([0, 1, 6, 65, 150]))
def test_the_cost_equals_its_definition(seed, n):
    rng = np.random.default_rng(seed)
    features, counts = naive_tables.table(rng, n, rng.integers(1, 16))
    cost = entropy_cost(CategoricalTable.from_rows(features, counts), mdl=True)
    for size in (*rng.integers(min(n, 6) + 1, size=3), n):
        subset = rng.permutation(n)[:size].tolist()
        value = cost.value(subset)
        assert value == pytest.approx(naive_tables.description_length(features, counts, subset))
        assert run(cost, "exhaustive", include=subset, max_size=size).cost == value


def planted(kind, seed, rows=600, noise=10):
    """A frame, its label, and the columns that the label depends on, but for a fifth of it."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, noise))).add_prefix("noise")
    X["a"], X["b"] = rng.integers(2, size=(2, rows))
    if kind == "ids":
        person = rng.permutation(rows) // 2
        X["id"], X["a"] = [f"p{number}" for number in person], X["a"].to_numpy()[person]
    real = {"noise": [], "one": ["a"], "ids": ["a"], "xor": ["a", "b"]}[kind]
    flipped = rng.random(rows) < (0.2 if real else 0.5)
    return X, (X[real].sum(axis=1).astype(int) + flipped) % 2, real


@pytest.mark.parametrize("kind", ["noise", "one", "ids", "xor"])
def test_the_planted_columns_alone_come_back(kind):
    right = 0
    for seed in range(20):
        X, y, real = planted(kind, seed)
        selector = FeatureSelector(cost="mdl").fit(X, y)
        right += selector.get_feature_names_out().tolist() == real
        assert selector.guarantee_ == "proven"
    assert right >= 19


def test_a_pair_is_found_among_too_many_columns_for_a_proof():
    X, y, real = planted("xor", 0, noise=150)
    selector = FeatureSelector(cost="mdl").fit(X, y)
    assert (selector.get_feature_names_out().tolist(), selector.guarantee_) == (real, "none")


@pytest.mark.parametrize("kind", ["noise", "one", "ids", "xor"])
def test_the_papers_cost_warns_of_just_the_columns_that_fit_by_chance(kind):
    X, y, real = planted(kind, 1)
    with pytest.warns(InputWarning, match='than chance.*cost="mdl"') as said:
        chosen = FeatureSelector().fit(X, y).get_feature_names_out()
    assert {name for name in X if repr(name) in str(said[0].message)} == set(chosen) - set(real)


def test_binary_tables_get_the_warning_too():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(300, 10))
    with pytest.warns(InputWarning, match="than chance") as said:
        chosen = FeatureSelector().fit(X, X[:, 4] ^ (rng.random(300) < 0.2)).get_support(True)
    assert 4 in chosen and f"columns {', '.join(map(str, chosen[chosen != 4]))} tell" in str(
        said[0].message
    )


def test_real_and_included_columns_get_no_warning():
    a, b, row = np.indices((2, 10, 30)).reshape(3, -1)
    X, y = np.c_[a, b], row < 5 + 12 * a + 8 * (b % 2)  # b is real, but splits too finely to pay
    noisy, label, _ = planted("one", 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert FeatureSelector().fit(X, y).support_.tolist() == [True, True]
        assert FeatureSelector(cost="mdl").fit(X, y).support_.tolist() == [True, False]
        FeatureSelector(include=["noise0"], max_size=2).fit(noisy, label)


def test_the_test_of_chance_is_pearsons():
    rng = np.random.default_rng(0)
    features, labels = rng.integers(3, size=(200, 2)), rng.integers(4, size=200)
    statistic = 0
    for cell in range(3):
        inside = features[:, 0] == cell
        crossed = stats.contingency.crosstab(features[inside, 1], labels[inside]).count
        statistic += stats.chi2_contingency(crossed).statistic * (1 - 1 / inside.sum())
    table = CategoricalTable.from_samples(features, labels, 4)
    found = _p_value(table, table.values[0].astype(np.int64), table.values[1])
    assert found == pytest.approx(stats.chi2.sf(statistic, 3 * 2 * 3))


@pytest.mark.parametrize("cost", ["paper", "mdl"])
def test_a_column_is_worth_the_rise_without_it(command, tmp_path, cost):
    rng = np.random.default_rng(0)
    features = rng.integers(2, size=(60, 4))
    labels = features[:, 1] & (features[:, 3] | features[:, 0])
    counts, path = np.eye(2, dtype=int)[labels], tmp_path / "a.dat"
    path.write_text(naive_tables.dat_text(features, counts))
    truth = naive_tables.entropy if cost == "paper" else naive_tables.description_length
    rises = [
        truth(features, counts, rest) - truth(features, counts, [0, 1, 3])
        for rest in ([1, 3], [0, 3], [0, 1])
    ]
    assert woperator.select(path, cost=cost).worth == pytest.approx(rises)
    assert FeatureSelector(cost=cost).fit(features, labels).worth_ == pytest.approx(rises)
    printed = command("select", path, "--cost", cost, "--json")[1]
    assert json.loads(printed)["worth"] == pytest.approx(rises)
    lines = command("select", path, "--cost", cost)[1].splitlines()
    assert lines[-3].split() == [f"{rises[1]:.8f}", "column", "1"]


def test_a_label_of_many_whole_numbers(command, tmp_path):
    X, _, _ = planted("noise", 0, noise=4)
    X.assign(price=(9000 + 1000 * X["noise2"]).round()).to_csv(tmp_path / "a.csv", index=False)
    arguments = ("select", tmp_path / "a.csv", "--label", "price", "--json")
    _, printed, said = command(*arguments)
    assert json.loads(printed)["labels"] > 500
    assert "'price' looks like a quantity" in said and "--cost mdl" in said
    _, printed, said = command(*arguments, "--cost", "mdl")
    found = json.loads(printed)
    assert (found["names"], found["labels"], found["binned"][-1]) == (["noise2"], 4, "price")
    assert "warning" not in said


def test_numbered_classes_are_cut_only_with_a_warning():
    y = np.arange(260) % 26
    X = np.c_[y // 5, y % 5]
    with pytest.warns(InputWarning, match="if its 26 whole numbers stand for classes"):
        FeatureSelector(cost="mdl").fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert FeatureSelector().fit(X, y).cost_ == 0
        costs = {
            FeatureSelector(cost="mdl").fit(X, kinds).cost_
            for kinds in (y.astype(str), pd.Categorical(y))
        }
    expected = naive_tables.description_length(X, np.eye(26, dtype=int)[y], [0, 1])
    assert list(costs) == [pytest.approx(expected)]


def test_an_unknown_cost_is_named():
    with pytest.raises(InputError, match="cost must be one of paper, mdl"):
        woperator.select("a.dat", cost="bic")
