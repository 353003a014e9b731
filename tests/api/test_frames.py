"""What `FeatureSelector` takes: columns of any type, weights, and routed metadata."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.class_weight import compute_sample_weight

import naive
from woperator import FeatureSelector, InputError

STEPS = np.random.default_rng(0).permutation(120)
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(STEPS, "D"))
QUANTITIES = {
    "dates": DAYS,
    "zoned dates": DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "date objects": DAYS.dt.date,
    "datetime objects": pd.Series(list(DAYS.dt.to_pydatetime()), dtype=object),
    "NumPy's date objects": pd.Series(list(DAYS.to_numpy()), dtype=object),
    "periods": DAYS.dt.to_period("D"),
    "times": (DAYS[0].normalize() + pd.Series(pd.to_timedelta(STEPS, "min"))).dt.time,
    "durations": pd.Series(pd.to_timedelta(STEPS, "ns")).astype(object),
    "nanoseconds": pd.Series(pd.to_datetime(10**18 + STEPS, utc=True)),
    "decimals": pd.Series([Decimal(int(step)) / 7 for step in STEPS]),
    "fractions": pd.Series([Fraction(int(step), 7) for step in STEPS]),
    "long numbers": pd.Series(10**18 + STEPS, dtype="Int64"),
    "longer numbers": pd.Series([10**400 + int(step) for step in STEPS], dtype=object),
}


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("kind", QUANTITIES)
def test_every_kind_of_quantity_is_cut_as_floats_are(kind, has_gaps):
    is_there = pd.Series((STEPS % 9 > 0) | (not has_gaps))
    y = (STEPS // 25 % 2) & is_there
    costs = [
        FeatureSelector(include=[0]).fit(column.where(is_there).to_frame(), y).cost_
        for column in (QUANTITIES[kind], pd.Series(STEPS / 7))
    ]
    assert 0 < costs[0] == costs[1] < 1


def test_long_labels_stay_apart():
    X = STEPS[:, None] % 4
    for y in (10**18 + X[:, 0], [10**30 + int(x) for x in X[:, 0]]):
        assert FeatureSelector().fit(X, y).worth_.tolist() == [1]


def test_a_list_of_mixed_lists_is_as_an_array_of_objects():
    rows = [[step / 7, "uv"[step % 2], step % 3] for step in STEPS.tolist()]
    y = (STEPS >= 60) ^ (STEPS % 2)
    selector = FeatureSelector().fit(rows, y)
    assert (selector.cost_, selector.support_.tolist()) == (0, [True, True, False])
    assert selector.transform(rows).tolist() == [row[:2] for row in rows]


MIXED = pd.DataFrame(
    {
        "category": pd.Categorical(np.array(["u", "v"])[STEPS % 2]),
        "flag": STEPS % 3 == 0,
        "count": pd.array(STEPS % 5, "Int64"),
        "day": DAYS,
        "zoned": QUANTITIES["zoned dates"],
        "size": STEPS / 7,
    }
)


@pytest.mark.filterwarnings("ignore:No features were selected")
def test_transform_gives_the_chosen_columns_of_any_frame():
    for subset in naive.subsets(6, max_size=3):
        selector = FeatureSelector(include=subset, max_size=len(subset)).fit(MIXED, STEPS % 2)
        chosen = MIXED.iloc[:, list(subset)]
        array = selector.transform(MIXED)
        assert isinstance(array, np.ndarray) and array.shape == chosen.shape
        assert all((chosen[name] == array[:, i]).all() for i, name in enumerate(chosen))
        assert selector.set_output(transform="pandas").transform(MIXED).equals(chosen)
    with pytest.raises(ValueError, match="feature names should match"):
        selector.transform(MIXED.iloc[:, ::-1])


@pytest.mark.parametrize("cost", ["paper", "mdl"])
@pytest.mark.parametrize("seed", range(4))
def test_whole_weights_are_repeats_and_equal_ones_are_none(cost, seed):
    rng = np.random.default_rng(seed)
    X, weights = rng.normal(size=(90, 4)), rng.integers(4, size=90)
    y = X[:, 1] + rng.normal(size=90) / 3

    def outcome(*data, **weights):
        selector = FeatureSelector(cost=cost).fit(*data, **weights)
        return selector.support_.tolist(), selector.cost_

    repeated = outcome(X.repeat(weights, axis=0), y.repeat(weights))
    assert outcome(X, y, sample_weight=weights) == repeated != outcome(X, y)
    assert outcome(X, y, sample_weight=np.full(90, 1 / 90)) == outcome(X, y)


def two_halves():
    """The label is column 0 in the first half and column 1 in the second, which weighs more."""
    X = np.random.default_rng(0).integers(2, size=(400, 4))
    is_first = np.arange(400) < 260
    return X, np.where(is_first, X[:, 0], X[:, 1]), np.where(is_first, 0.01, 0.7)


def test_relative_weights_decide_but_do_not_reward_chance():
    X, y, weights = two_halves()
    selector = FeatureSelector(cost="mdl", max_size=1)
    assert selector.fit(X, y).support_[0] and selector.fit(X, y, sample_weight=weights).support_[1]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(600, 8)), rng.random(600) < 0.1
        balanced = compute_sample_weight("balanced", y)
        assert not FeatureSelector(cost="mdl").fit(X, y, sample_weight=balanced).support_.any()


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], list("abc")])
def test_bad_weights_are_named(weights):
    with pytest.raises(InputError, match="sample_weight"):
        FeatureSelector().fit(np.eye(3), [0, 1, 1], sample_weight=weights)


def test_a_pipeline_routes_weights_to_the_selector():
    X, y, weights = two_halves()
    with sklearn.config_context(enable_metadata_routing=True):
        tree = DecisionTreeClassifier().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(FeatureSelector(max_size=1), tree)
        with pytest.raises(UnsetMetadataPassedError):
            pipeline.fit(X, y, sample_weight=weights)
        pipeline[0].set_fit_request(sample_weight=True)
        assert pipeline.fit(X, y, sample_weight=weights)[0].support_[1]


@pytest.mark.parametrize("routing", [False, True])
def test_metadata_reaches_the_estimator_the_scorer_and_the_splitter(routing):
    X, y, weights = two_halves()
    groups, model = np.arange(400) % 3, LinearRegression()
    with sklearn.config_context(enable_metadata_routing=routing):
        selector = FeatureSelector(model, cv=GroupKFold(3), include=[1], max_size=2)
        if routing:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
            make_pipeline(selector, model).fit(X, y, sample_weight=weights, groups=groups)
        else:
            selector.fit(X, y, groups, sample_weight=weights)
        options = {
            "cv": list(GroupKFold(3).split(X, y, groups)),
            "params": {"sample_weight": weights},
        }
        scores = [cross_val_score(model, X[:, s], y, **options).mean() for s in ([0, 1], [1])]
    assert selector.support_[0] and selector.cost_ == pytest.approx(-scores[0])
    assert selector.worth_ == pytest.approx([scores[0] - scores[1], np.nan], nan_ok=True)
