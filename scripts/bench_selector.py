"""FeatureSelector beside scikit-learn's and mlxtend's selectors, with an estimator and without."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from mlxtend.feature_selection import ExhaustiveFeatureSelector
from sklearn import datasets
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest, SequentialFeatureSelector, mutual_info_classif
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import (
    RepeatedStratifiedKFold,
    StratifiedKFold,
    cross_val_score,
    train_test_split,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

import woperator
from measuring import print_table
from tasks import argument_parser
from woperator.io.foreign.featsel import read_samples

FOLDS = 3
TABLES = ("iris", "car", "wine", "zoo", "promoters", "waveform", "optdigits")
METHODS = ("mdl", "paper", "SelectKBest", "forward", "all columns")
TREE = DecisionTreeClassifier(random_state=0)
FOREST = RandomForestClassifier(30, random_state=0)
SEEDS = 20
#: A data set that comes with scikit-learn, how many of its first features to use, and the model.
TASKS = {
    "diabetes": (datasets.load_diabetes, 10, LinearRegression(), "r2"),
    "breast cancer": (datasets.load_breast_cancer, 10, GaussianNB(), "accuracy"),
    "wine": (datasets.load_wine, 13, GaussianNB(), "accuracy"),
}


def selectors(model: Any, n: int, scoring: str) -> dict[str, Any]:
    shared: dict[str, Any] = {"cv": FOLDS, "scoring": scoring}
    return {
        "FeatureSelector (UCS)": woperator.FeatureSelector(model, **shared),
        "FeatureSelector, sffs": woperator.FeatureSelector(model, "sffs", **shared),
        "SequentialFeatureSelector": SequentialFeatureSelector(model, tol=1e-9, **shared),
        "mlxtend, exhaustive": ExhaustiveFeatureSelector(
            model, max_features=n, print_progress=False, **shared
        ),
    }


def rows(name: str) -> Iterator[tuple[Any, ...]]:
    load, n, model, scoring = TASKS[name]
    X, y = load(return_X_y=True)
    X, X_test, y, y_test = train_test_split(X[:, :n], y, test_size=0.3, random_state=0)
    fit, fits = type(model).fit, 0

    def counting_fit(*arguments: Any) -> Any:
        nonlocal fits
        fits += 1
        return fit(*arguments)

    for method, selector in selectors(model, n, scoring).items():
        fits, started = 0, time.process_time()
        with mock.patch.object(type(model), "fit", counting_fit):
            chosen = selector.fit(X, y).transform(X)
        taken = time.process_time() - started
        validated = cross_val_score(model, chosen, y, cv=FOLDS, scoring=scoring).mean()
        tested = clone(model).fit(chosen, y).score(selector.transform(X_test), y_test)
        yield (
            method,
            f"{fits:,}",
            f"{taken:.1f}",
            chosen.shape[1],
            f"{validated:.4f}",
            f"{tested:.4f}",
        )


def columns_by(method: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """SelectKBest's k and the end of forward selection go by a tree's cross-validated accuracy."""
    if method == "all columns":
        return np.ones(X.shape[1], bool)
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=0)  # some tables are sorted
    if method == "forward":
        return SequentialFeatureSelector(TREE, tol=1e-9, cv=folds).fit(X, y).get_support()
    if method == "SelectKBest":
        best = SelectKBest(partial(mutual_info_classif, discrete_features=True), k=1).fit(X, y)
        sizes = np.unique(np.geomspace(1, X.shape[1], 12).round().astype(int))
        masks = [best.set_params(k=k).get_support() for k in sizes]
        return max(masks, key=lambda mask: cross_val_score(TREE, X[:, mask], y, cv=folds).mean())
    return woperator.FeatureSelector(cost=method, max_evaluations=100_000).fit(X, y).get_support()


def accuracy_rows(data: Path) -> Iterator[tuple[Any, ...]]:
    for name in TABLES:
        X, counts = read_samples(data / "tables" / f"{name}.dat")
        y = counts.argmax(axis=1)  # each row is one sample
        repeats = 3 if len(y) < 1000 else 1
        folds = RepeatedStratifiedKFold(n_splits=FOLDS, n_repeats=repeats, random_state=0)
        for method in METHODS:
            results = []
            for train, test in folds.split(X, y):
                started = time.process_time()
                chosen = X[:, columns_by(method, X[train], y[train])]
                taken = time.process_time() - started
                models = (clone(model).fit(chosen[train], y[train]) for model in (TREE, FOREST))
                scores = (100 * model.score(chosen[test], y[test]) for model in models)
                results.append((chosen.shape[1], *scores, taken))
            size, tree, forest, taken = np.mean(results, axis=0)
            yield name, method, f"{size:.1f}", f"{tree:.1f}", f"{forest:.1f}", f"{taken:.2f}"


def planted(kind: str, rows: int, seed: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Two binary columns and ten of noise. A fifth of the labels are flipped."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.integers(2, size=(rows, 2)), rng.normal(size=(rows, 10))].astype(object)
    if kind == "repeated ID":
        person = rng.permutation(rows) // 2
        X[:, 0], X[:, 1] = X[person, 0], person.astype(str)
    real = {"noise": [], "XOR": [0, 1]}.get(kind, [0])
    flipped = rng.random(rows) < (0.2 if real else 0.5)
    return X, (X[:, real].sum(axis=1).astype(int) + flipped) % 2, real


def planted_rows() -> Iterator[tuple[Any, ...]]:
    for kind in ("noise", "one column", "repeated ID", "XOR"):
        right: Counter[tuple[str, int]] = Counter()
        for cost, rows in (("mdl", 600), ("mdl", 100), ("paper", 600)):
            for seed in range(SEEDS):
                X, y, real = planted(kind, rows, seed)
                chosen = woperator.FeatureSelector(cost=cost).fit(X, y).get_support(indices=True)
                right[cost, rows] += chosen.tolist() == real
        yield kind, *right.values()


def main() -> None:
    args = argument_parser(__doc__, ("planted", "accuracy", "estimator")).parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of columns that fit by chance, and rare classes
    header: tuple[str, ...]
    if "planted" in args.only:
        header = ("Label", "mdl, 600 rows", "mdl, 100 rows", "paper, 600 rows")
        print_table(
            f"Of {SEEDS} seeds, those with just the planted columns", header, planted_rows()
        )
    if "accuracy" in args.only:
        woperator.FeatureSelector().fit(*planted("XOR", 100, 0)[:2])  # compiles
        header = ("Table", "Selector", "Columns", "Tree, %", "Forest, %", "CPU seconds")
        print_table("Held-out accuracy", header, accuracy_rows(args.data))
    if "estimator" in args.only:
        woperator.minimize(len, 2, solver="ucs")  # compiles
        header = ("Selector", "Fits", "CPU seconds", "Features", "Cross-validated", "Held out")
        for name in TASKS:
            print_table(name, header, rows(name))


if __name__ == "__main__":
    main()
