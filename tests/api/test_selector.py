"""The scikit-learn selector."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import naive
import naive_tables
import woperator
from woperator import FeatureSelector, InputError


@pytest.mark.filterwarnings("ignore:No features were selected")
@parametrize_with_checks(
    [
        FeatureSelector(),
        FeatureSelector(cost="mdl"),
        FeatureSelector(GaussianNB(), cv=2, max_size=1),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", range(6))
def test_the_entropy_is_minimized(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(3, size=(80, 6))
    y = np.where(rng.random(80) < 0.1, 0, (X[:, 1] * X[:, seed]) % 3)
    counts = y[:, None] == np.unique(y)
    lowest, best = naive.minima(lambda s: naive_tables.entropy(X, counts.astype(int), s), 6)
    for spelled in (X, X.tolist(), X.astype(str), X / 7, sparse.csr_array(X)):
        selector = FeatureSelector().fit(spelled, y.astype(str))
        assert tuple(selector.get_support(indices=True)) == best[0]
        assert selector.cost_ == selector.lower_bound_ == pytest.approx(lowest)
        assert selector.guarantee_ == "proven"


@pytest.fixture
def frame():
    """The label depends on whether the size is high, and on whether the colour is missing."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "name": [f"n{i}" for i in range(200)],
            "size": rng.normal(size=200),
            "count": pd.array(rng.choice([1, 2, None], 200), "Int64"),
            "colour": rng.choice(["red", "blue", None], 200),
            "code": pd.Categorical(rng.integers(30, size=200)),
            "day": pd.date_range("2020-01-01", periods=200),
        }
    )
    return X, (X["size"] > X["size"].median()) ^ X["colour"].isna()


def test_a_frame_of_mixed_columns(frame, tmp_path):
    X, y = frame
    selector = FeatureSelector().set_output(transform="pandas").fit(X, y)
    assert selector.transform(X).equals(X[["size", "colour"]]) and selector.cost_ == 0
    chosen = FeatureSelector(include=["count"]).fit(X, y)
    assert chosen.get_feature_names_out().tolist() == ["size", "count", "colour"]
    X.assign(y=y).to_csv(tmp_path / "a.csv", index=False)
    assert woperator.select(tmp_path / "a.csv", label="y", include=["count"]).cost == chosen.cost_


def test_a_categorical_column_is_not_cut(frame):
    X, _ = frame
    y = X["code"].astype(int) % 2
    assert FeatureSelector().fit(X, y).get_feature_names_out().tolist() == ["code"]


@pytest.mark.filterwarnings("ignore:Found unknown categories")
def test_an_estimator_gets_the_frame(frame):
    X = frame[0][["colour", "code"]]
    model = make_pipeline(OneHotEncoder(handle_unknown="ignore"), DecisionTreeClassifier())
    selector = FeatureSelector(model, cv=2).fit(X, X["colour"].isna())
    assert (selector.get_feature_names_out().tolist(), selector.cost_) == (["colour"], -1)


def test_the_cross_validated_loss_is_minimized():
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(40, 4)), np.arange(40) % 4
    y = X[:, 0] - X[:, 2] + rng.normal(size=40)
    options = {"cv": GroupKFold(2), "scoring": "neg_mean_absolute_error"}

    def loss(subset):
        if not subset:
            return np.inf
        return -cross_val_score(
            LinearRegression(), X[:, subset], y, groups=groups, **options
        ).mean()

    lowest, best = naive.minima(loss, 4)
    selector = FeatureSelector(LinearRegression(), **options).fit(X, y, groups=groups)
    assert tuple(selector.get_support(indices=True)) == best[0]
    assert (selector.cost_, selector.guarantee_) == (pytest.approx(lowest), "proven")


@pytest.mark.parametrize("solver", ["auto", "sffs"])
def test_no_subset_is_fitted_twice_and_all_on_the_same_splits(solver):
    fits = []

    class Spy(ClassifierMixin, BaseEstimator):
        """Each value names its row and its column. The best subset is the one that sums to 9."""

        def fit(self, X, y):
            fits.append((tuple(X[0] % 8), tuple(X[:, 0] // 8)))
            return self

        def score(self, X, y):
            return -abs(9 - (X[0] % 8).sum())

    splitter = KFold(2, shuffle=True, random_state=np.random.RandomState(0))
    selector = FeatureSelector(Spy(), solver, cv=splitter)
    selector.fit(np.arange(80).reshape(10, 8)[:, :7], np.arange(10) % 2)
    assert selector.cost_ == 0 and selector.n_evaluations_ < 100
    assert len(set(fits)) == len(fits) == 2 * selector.n_evaluations_
    assert len({rows for _, rows in fits}) == 2


def test_ctrl_c_is_passed_on():
    scores = iter(range(4))

    def scoring(*_):
        for score in scores:
            return score
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        FeatureSelector(GaussianNB(), scoring=scoring, cv=2).fit(
            np.arange(64).reshape(8, 8), np.arange(8) % 2
        )


def test_a_grid_search_over_a_pipeline():
    X = np.random.default_rng(0).integers(2, size=(120, 6))
    pipeline = make_pipeline(FeatureSelector(include=[0]), DecisionTreeClassifier())
    grid = GridSearchCV(pipeline, {"featureselector__max_size": [2, 3]}, cv=2)
    grid.fit(X, X[:, 1] ^ X[:, 4])
    assert grid.best_score_ == 1
    assert grid.best_estimator_[0].get_support(indices=True).tolist() == [0, 1, 4]


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "best"}, {"bins": 1}, {"include": ["a"]}, {"include": [9]}, {"include": 1},
        {"max_size": -1}, {"scoring": "accuracy"}, {"time_limit": 0}, {"random_state": -1},
        {"max_size": 0, "estimator": GaussianNB()}, {"n_jobs": 0}, {"cost": "bic"},
        {"cost": "mdl", "estimator": GaussianNB()},
    ],
)  # fmt: skip
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        FeatureSelector(**options).fit(np.eye(10)[:, :3], np.arange(10) % 2)


def test_the_package_works_without_scikit_learn():
    code = """
import pydoc, sys
sys.modules["sklearn"] = None
import woperator
from woperator import *
pydoc.render_doc(woperator)
woperator.FeatureSelector
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "line 7, in <module>" in done.stderr and 'pip install ".[sklearn]"' in done.stderr
