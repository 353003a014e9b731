"""FeatureSelector with an estimator, beside scikit-learn's and mlxtend's selectors."""

import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

from mlxtend.feature_selection import ExhaustiveFeatureSelector
from sklearn import datasets
from sklearn.base import clone
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.naive_bayes import GaussianNB

import woperator
from measuring import print_table

FOLDS = 3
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


def main() -> None:
    woperator.minimize(len, 2, solver="ucs")  # compiles
    header = ("Selector", "Fits", "CPU seconds", "Features", "Cross-validated", "Held out")
    for name in TASKS:
        print_table(name, header, rows(name))


if __name__ == "__main__":
    main()
