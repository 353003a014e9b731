"""Feature selection as a scikit-learn transformer. Importing this needs the ``sklearn`` extra."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..costs.categorical import entropy_cost
from ..costs.cost import Cost
from ..patterns.coding import BINS, Column, code_feature, code_label
from ..patterns.table import Table
from ..search.minimize import solve
from ..search.options import SearchOptions
from ..support.errors import InputError, check_count, import_extra

import_extra("sklearn", extra="sklearn")

from joblib import effective_n_jobs  # type: ignore[import-untyped, unused-ignore]  # noqa: E402
from scipy import sparse  # noqa: E402
from sklearn.base import BaseEstimator, is_classifier  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.metrics import check_scoring  # noqa: E402
from sklearn.model_selection import check_cv, cross_val_score  # noqa: E402
from sklearn.utils import _safe_indexing, check_random_state, get_tags  # noqa: E402
from sklearn.utils.validation import (  # noqa: E402
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

# With an estimator, the most subsets for which "auto" is exhaustive, and for which it is UCS.
_FEW_SUBSETS, _MANY_SUBSETS = 1 << 4, 1 << 13


class FeatureSelector(SelectorMixin, BaseEstimator):
    """Select the subset of features with the least cost.

    Without an estimator, the cost is the penalized conditional entropy of the labels, as in
    `select`, and the answer can be proven. Text and categorical columns are categories, a missing
    value is a value of its own, and columns of more than ten different numbers are cut into
    quantiles. With an estimator, the cost is minus its mean cross-validated score.

    Parameters
    ----------
    estimator : estimator, optional
        An unfitted estimator. It is given a data frame if `fit` was, and never zero columns.
    solver : {"auto", "exact", "exhaustive", "ucs", "ubb", "sffs"}
        For the entropy, ``"auto"`` is SFFS and then a proof if that takes a few seconds. With an
        estimator it is exhaustive up to 16 subsets, UCS up to 8,192 and SFFS beyond.
    include : iterable of int or str, optional
        Features that must be selected, by index or by column name.
    max_size : int, optional
        The most features to select, the included ones among them.
    bins : int
        The number of quantiles, for the entropy.
    scoring : str or callable, optional
        As in `sklearn.model_selection.cross_val_score`.
    cv : int, splitter or iterable
        Likewise. Every subset is scored on the same splits.
    max_evaluations : int, optional
    time_limit : float, optional
        In seconds. Either budget ends the search with the best subset so far.
    random_state : int, RandomState or None
        For the random choices of UCS.
    n_jobs : int, optional
        Threads for a proof, or jobs for the folds. None is 1, and -1 is all cores.

    Attributes
    ----------
    support_ : ndarray of bool
        Which features are selected. Of subsets with equal cost, the smallest is taken.
    cost_ : float
    guarantee_ : str
        ``"proven"``, ``"if-u-shaped"`` or ``"none"``, as in `Result`.
    lower_bound_ : float or None
        No allowed subset costs less than this.
    n_evaluations_ : int
        How many costs were computed. With an estimator, each is one fit for every fold.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the columns of ``X`` have names.

    Examples
    --------
    >>> import numpy as np, woperator
    >>> X = np.random.default_rng(0).integers(3, size=(300, 8))
    >>> y = (X[:, 2] + X[:, 5]) % 3  # neither column tells anything alone
    >>> selector = woperator.FeatureSelector().fit(X, y)
    >>> selector.get_support(indices=True).tolist(), selector.cost_, selector.guarantee_
    ([2, 5], 0.0, 'proven')
    """

    def __init__(
        self,
        estimator: Any = None,
        solver: str = "auto",
        *,
        include: Iterable[int | str] | None = None,
        max_size: int | None = None,
        bins: int = BINS,
        scoring: str | Callable[..., float] | None = None,
        cv: Any = 5,
        max_evaluations: int | None = None,
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.solver = solver
        self.include = include
        self.max_size = max_size
        self.bins = bins
        self.scoring = scoring
        self.cv = cv
        self.max_evaluations = max_evaluations
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Search for the best subset of the columns of `X`. `groups` is for the splitter."""
        check_count("bins", self.bins, least=2, optional=False)
        if self.estimator is None and self.scoring is not None:
            raise InputError("scoring needs an estimator; without one, the cost is the entropy")
        X = self._checked(X, y)
        options = self._options()
        if self.estimator is None:
            result = solve(entropy_cost(_table_of(X, y, self.bins)), options)
            evaluations = result.evaluations
        else:
            loss = _CrossValidatedLoss(self, X, y, groups)
            result = solve(loss, _with_thrifty_solver(options, loss.n))
            evaluations = len(loss.known)
        if result.stopped == "interrupt":
            raise KeyboardInterrupt  # or a grid search would go on to its next fit
        if result.cost == math.inf:
            raise InputError(
                "no subset of the features got a score; "
                "check scoring, max_size, max_evaluations and time_limit"
            )
        self.support_: NDArray[np.bool_] = np.isin(np.arange(X.shape[1]), result.subset)
        self.cost_, self.lower_bound_ = result.cost, result.lower_bound
        self.guarantee_, self.n_evaluations_ = result.guarantee, evaluations
        return self

    def _checked(self, X: Any, y: Any) -> Any:
        """A data frame stays one, so that its columns keep their types."""
        is_frame = hasattr(X, "columns") and 0 not in X.shape
        finite = not get_tags(self).input_tags.allow_nan
        rules = {"dtype": None, "accept_sparse": "csc", "ensure_all_finite": finite}
        if y is None:
            validate_data(self, X, y, **rules)  # raises scikit-learn's own message
        X = validate_data(self, X, skip_check_array=is_frame, **rules)
        check_consistent_length(X, y)
        return X

    def _options(self) -> SearchOptions:
        include = () if self.include is None else self.include
        if isinstance(include, str) or not isinstance(include, Iterable):
            raise InputError(f"include must be a list of indices or names; got {include!r}")
        seed: Any = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(1 << 31)
        check_count("random_state", seed, least=0)
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise InputError(f"n_jobs must be a whole number other than 0; got {self.n_jobs!r}")
        return SearchOptions(
            solver=self.solver,
            include=[self._index_of(feature) for feature in include],
            max_size=self.max_size,
            max_evaluations=self.max_evaluations,
            time_limit=self.time_limit,
            seed=seed,
            threads=effective_n_jobs(self.n_jobs),
        )

    def _index_of(self, feature: int | str) -> int:
        if not isinstance(feature, str):
            return feature
        names = list(getattr(self, "feature_names_in_", ()))
        if feature not in names:
            raise InputError(f"include names {feature!r}, which is not a column of X")
        return names.index(feature)

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        inputs = tags.input_tags
        if self.estimator is None:
            inputs.allow_nan = inputs.sparse = inputs.string = True
        else:
            inner = get_tags(self.estimator).input_tags
            # A pipeline does not say whether it takes missing values, so its steps must judge.
            inputs.allow_nan = inner.allow_nan or hasattr(self.estimator, "steps")
            inputs.sparse = inner.sparse
        return tags


class _CrossValidatedLoss(Cost):
    """Minus the mean score. No subset is fitted twice."""

    def __init__(self, selector: FeatureSelector, X: Any, y: Any, groups: Any) -> None:
        super().__init__(X.shape[1])
        self.patience = 4 if self.n > 16 else None
        self.known: dict[tuple[int, ...], float] = {}
        self._estimator, self._X, self._y = selector.estimator, X, y
        splitter = check_cv(selector.cv, y, classifier=is_classifier(selector.estimator))
        self._options = {
            "cv": list(splitter.split(X, y, groups)),
            "scoring": check_scoring(selector.estimator, selector.scoring),
            "n_jobs": selector.n_jobs,
            "error_score": "raise",
        }

    def value(self, subset: Sequence[int]) -> float:
        key = tuple(sorted(subset))
        if key and key not in self.known:
            columns = _safe_indexing(self._X, list(key), axis=1)
            scores = cross_val_score(self._estimator, columns, self._y, **self._options)
            # Rounding lets the same scores in another order tie, and the smaller subset win.
            loss = -float(f"{np.mean(scores):.14g}")
            self.known[key] = math.inf if math.isnan(loss) else loss
        return self.known.get(key, math.inf)


def _with_thrifty_solver(options: SearchOptions, n: int) -> SearchOptions:
    if options.solver != "auto":
        return options
    included = len(set(options.include))
    room = (n if options.max_size is None else options.max_size) - included
    subsets = sum(math.comb(max(n - included, 0), size) for size in range(min(room, 64) + 1))
    solver = "ucs" if subsets <= _MANY_SUBSETS else "sffs"
    return replace(options, solver="exhaustive" if subsets <= _FEW_SUBSETS else solver)


def _table_of(X: Any, y: Any, bins: int) -> Table:
    features = np.column_stack([code_feature(column, bins).codes for column in _columns(X)])
    if getattr(y, "ndim", None) != 1:
        y = column_or_1d(y, warn=True)
    labels = code_label(_column(y), bins).codes
    return Table.from_samples(features, labels, int(labels.max()) + 1)


def _columns(X: Any) -> Iterator[Column]:
    for index in range(X.shape[1]):
        if sparse.issparse(X):
            yield _column(X[:, [index]].toarray()[:, 0])
        else:
            yield _column(_safe_indexing(X, index, axis=1))


def _column(cells: Any) -> Column:
    is_categorical = str(getattr(cells, "dtype", "")).lower().startswith("categor")
    values = np.asarray(cells)
    if values.dtype.kind in "mM":  # durations and dates
        values = np.where(np.isnat(values), np.nan, values.astype(np.int64))
    if values.dtype.kind in "biuf" and not is_categorical:
        return Column(values.astype(float), np.zeros(len(values), np.int64))
    numbers, categories = np.full(len(values), np.nan), np.zeros(len(values), np.int64)
    known: dict[str, int] = {}
    for row, cell in enumerate(values.tolist()):
        if isinstance(cell, Real) and not is_categorical:
            numbers[row] = cell
        elif isinstance(cell, str) or str(cell) not in ("None", "nan", "<NA>", "NaT"):
            categories[row] = known.setdefault(str(cell), len(known) + 1)
    return Column(numbers, categories)
