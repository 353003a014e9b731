"""Feature selection as a scikit-learn transformer. Importing this needs the ``sklearn`` extra."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..entropy.categorical import entropy_cost
from ..entropy.cost import Cost
from ..entropy.cost_names import COSTS
from ..sampling.discretizing import BINS
from ..solvers.minimize import solve
from ..solvers.search_options import SearchOptions
from ..support.errors import InputError, check_choice, check_count, import_extra
from ..support.progress import silent
from .selection import Problem

import_extra("sklearn", extra="sklearn")

from joblib import effective_n_jobs  # type: ignore[import-untyped, unused-ignore]  # noqa: E402
from sklearn import get_config  # noqa: E402
from sklearn.base import BaseEstimator, is_classifier  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.metrics import check_scoring  # noqa: E402
from sklearn.model_selection import check_cv, cross_val_score  # noqa: E402
from sklearn.utils import _safe_indexing, check_random_state, get_tags  # noqa: E402
from sklearn.utils._set_output import _get_output_config  # noqa: E402
from sklearn.utils.metadata_routing import (  # noqa: E402
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.validation import (  # noqa: E402
    check_consistent_length,
    check_is_fitted,
    validate_data,
)

from .frames import frame_to_array, is_frame, list_to_array, to_table  # noqa: E402

# With an estimator, the most subsets for which "auto" is exhaustive, and for which it is UCS.
_MAX_EXHAUSTIVE_SUBSETS = 1 << 4
_MAX_UCS_SUBSETS = 1 << 13
_MAX_COUNTED_SIZE = 64  # larger subsets need not be counted: the smaller ones are far too many

# With an estimator and more than a few features, SFFS stops so many past its best subset's size.
_FEW_FEATURES = 16
_SFFS_PATIENCE = 4

_SEED_LIMIT = 1 << 31


class FeatureSelector(SelectorMixin, BaseEstimator):
    """Select the subset of features with the least cost.

    Without an estimator, the cost is the conditional entropy of the labels plus a penalty, as in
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
    cost : {"paper", "mdl"}
        Without an estimator: ``"mdl"``, the description length, leaves out columns that fit only
        by chance, and is best for tables. It also cuts a label of more than ten different whole
        numbers, unless that is categorical. ``"paper"`` warns if it keeps such columns.
    include : iterable of int or str, optional
        Features that must be selected, by index or by column name.
    max_size : int, optional
        The most features to select, the included ones among them.
    bins : int
        The number of quantiles, for the entropy.
    scoring : str or callable, optional
        The estimator's score, as `sklearn.model_selection.cross_val_score` takes it.
    cv : int, splitter or iterable
        The folds, as `cross_val_score` takes them. Every subset is scored on the same splits.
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
    worth_ : ndarray of float
        For each selected feature, how much the cost rises without it. With an estimator, NaN
        where the search did not score that subset.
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
        cost: str = "paper",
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
        self.cost = cost
        self.include = include
        self.max_size = max_size
        self.bins = bins
        self.scoring = scoring
        self.cv = cv
        self.max_evaluations = max_evaluations
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, **params: Any
    ) -> Self:
        """Search for the best subset of the columns of `X`.

        Parameters
        ----------
        groups : array-like, optional
            For the splitter.
        sample_weight : array-like, optional
            Without an estimator, whole numbers say how often each row was seen. Other weights
            are relative: a share of the rows is kept, in proportion to them.
            With an estimator, it is treated as `params` are.
        **params
            For the estimator's ``fit``; or, with metadata routing, for whichever of the
            estimator, the scorer and the splitter request them.
        """
        self._check_parameters(params)
        X = self._checked_input(X, y)
        options = self._search_options()
        if self.estimator is None:
            problem = self._entropy_problem(X, y, sample_weight)
            result = problem.solve(options, options.include, silent)
            evaluations = result.evaluations
            worth = result.worth
        else:
            if sample_weight is not None:
                params["sample_weight"] = sample_weight
            loss = _CrossValidatedLoss(self, X, y, groups, params)
            result = solve(loss, _resolve_auto_solver(options, feature_count=loss.n))
            evaluations = len(loss.loss_by_subset)
            worth = loss.worth(result.subset)

        if result.stopped == "interrupt":
            raise KeyboardInterrupt  # or a grid search would go on to its next fit
        if result.cost == math.inf:
            raise InputError(
                "no subset of the features got a score; "
                "check scoring, max_size, max_evaluations and time_limit"
            )
        self.support_: NDArray[np.bool_] = np.isin(np.arange(X.shape[1]), result.subset)
        self.cost_ = result.cost
        self.lower_bound_ = result.lower_bound
        self.guarantee_ = result.guarantee
        self.n_evaluations_ = evaluations
        self.worth_: NDArray[np.float64] = np.array(worth, float)
        return self

    def transform(self, X: Any) -> Any:
        """Return the selected columns of `X`, as an array unless `set_output` asks for a frame."""
        if not is_frame(X):
            return super().transform(list_to_array(X))
        selects_nothing = not self.get_support().any()
        validate_data(self, X, skip_check_array=True, reset=False)
        is_pandas = hasattr(X, "iloc")
        if selects_nothing and not is_pandas:  # only pandas has frames of rows without columns
            return self._transform(np.empty(X.shape))

        # The columns are taken first, since the whole frame may fit no one type of array.
        selected = self._transform(X)
        output_library = _get_output_config("transform", self)["dense"]
        input_library, _, _ = type(X).__module__.partition(".")
        if output_library == input_library:
            return selected
        return frame_to_array(selected, require_finite=not get_tags(self).input_tags.allow_nan)

    def get_metadata_routing(self) -> Any:
        """Return where `fit` sends metadata: to the selector, or estimator, scorer and splitter."""
        default_requests = super().get_metadata_routing()
        if self.estimator is None:
            return default_requests
        # The selector keeps only the requests that were set on it. The rest is for the estimator,
        # the scorer and the splitter to ask for.
        explicit_requests = MetadataRequest(owner=type(self).__name__)
        for name, alias in default_requests.fit.requests.items():
            if alias is not None:
                explicit_requests.fit.add_request(param=name, alias=alias)
        splitter = self.cv if hasattr(self.cv, "split") else None
        router = self._scoring_router().add_self_request(explicit_requests)
        return router.add(splitter=splitter, method_mapping=_fit_calls("split"))

    def _scoring_router(self) -> Any:
        """Return a router of `fit`'s metadata to the estimator's ``fit`` and to the scorer."""
        router = MetadataRouter(owner=type(self).__name__)
        router.add(estimator=self.estimator, method_mapping=_fit_calls("fit"))
        scorer = check_scoring(self.estimator, self.scoring)
        return router.add(scorer=scorer, method_mapping=_fit_calls("score"))

    def _check_parameters(self, fit_params: dict[str, Any]) -> None:
        """Raise an error if `cost` or `bins` is invalid, or an option does not suit `estimator`."""
        check_choice("cost", self.cost, COSTS)
        check_count("bins", self.bins, least=2, optional=False)
        if self.estimator is None and self.scoring is not None:
            raise InputError("scoring needs an estimator; without one, the cost is the entropy")
        if self.estimator is None and fit_params:
            raise TypeError(f"fit takes {', '.join(fit_params)} only with an estimator")
        if self.estimator is not None and self.cost != "paper":
            raise InputError("give cost or an estimator, not both; its score would be the cost")

    def _entropy_problem(self, X: Any, y: Any, sample_weight: Any) -> Problem:
        """Discretize the samples, and return the problem of minimizing their penalized entropy."""
        mdl = self.cost == "mdl"
        table = to_table(X, y, sample_weight, bins=self.bins, cut_whole_label=mdl)
        names = self._column_names()
        return Problem(entropy_cost(table, mdl=mdl), table.label_count, names if names else None)

    def _checked_input(self, X: Any, y: Any) -> Any:
        """Validate `X` and `y`, record the number and names of the columns, and return `X`.

        It becomes an array or a CSC matrix. A data frame stays one, so that its columns keep their
        types.
        """
        X = list_to_array(X)
        array_rules = {
            "dtype": None,
            "accept_sparse": "csc",
            "ensure_all_finite": not get_tags(self).input_tags.allow_nan,
        }
        if y is None:
            validate_data(self, X, y, **array_rules)  # raises scikit-learn's own message
        X = validate_data(self, X, skip_check_array=is_frame(X), **array_rules)
        check_consistent_length(X, y)
        return X

    def _search_options(self) -> SearchOptions:
        """Check the parameters that steer the search, and return them as the solvers' options."""
        include = () if self.include is None else self.include
        if isinstance(include, str) or not isinstance(include, Iterable):
            raise InputError(f"include must be a list of indices or names; got {include!r}")
        seed: Any = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(_SEED_LIMIT)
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

    def _column_names(self) -> list[str]:
        """Return the names of the columns that `fit` was given, or [] if they had none."""
        return list(getattr(self, "feature_names_in_", ()))

    def _index_of(self, feature: int | str) -> int:
        """Return the index of a column that is given by its name, or by its index already."""
        if not isinstance(feature, str):
            return feature
        names = self._column_names()
        if feature not in names:
            raise InputError(f"include names {feature!r}, which is not a column of X")
        return names.index(feature)

    def _get_support_mask(self) -> NDArray[np.bool_]:
        """Return the mask of the selected features. `SelectorMixin` calls this."""
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Any:
        """Tell scikit-learn which inputs are accepted: any, or those that the estimator takes."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        input_tags = tags.input_tags
        if self.estimator is None:
            input_tags.allow_nan = True
            input_tags.sparse = True
            input_tags.string = True
        else:
            estimator_tags = get_tags(self.estimator).input_tags
            # A pipeline does not say whether it takes missing values, so its steps must judge.
            is_pipeline = hasattr(self.estimator, "steps")
            input_tags.allow_nan = estimator_tags.allow_nan or is_pipeline
            input_tags.sparse = estimator_tags.sparse
        return tags


def _fit_calls(method: str) -> Any:
    """Return the metadata routing that says that the selector's `fit` calls `method`."""
    return MethodMapping().add(caller="fit", callee=method)


class _CrossValidatedLoss(Cost):
    """A subset's cost as minus an estimator's mean cross-validated score on those columns.

    Every subset is scored on the same splits, and none is fitted twice.
    """

    def __init__(
        self, selector: FeatureSelector, X: Any, y: Any, groups: Any, params: dict[str, Any]
    ) -> None:
        """Split the rows once, and share out the metadata in `params` if routing is enabled."""
        super().__init__(X.shape[1])
        self.patience = _SFFS_PATIENCE if self.n > _FEW_FEATURES else None
        #: The subsets that were scored so far, each as its ascending indices.
        self.loss_by_subset: dict[tuple[int, ...], float] = {}
        self._estimator = selector.estimator
        self._X = X
        self._y = y

        splitter = check_cv(selector.cv, y, classifier=is_classifier(selector.estimator))
        split_params = {"groups": groups}
        if get_config()["enable_metadata_routing"] and params:
            split_params |= process_routing(selector, "fit", **params).splitter.split
            requested = selector._scoring_router().consumes("fit", params)
            params = {name: params[name] for name in requested}
        groups = split_params.pop("groups")
        self._scoring_options = {
            "cv": list(splitter.split(X, y, groups, **split_params)),
            "params": params,
            "scoring": check_scoring(selector.estimator, selector.scoring),
            "n_jobs": selector.n_jobs,
            "error_score": "raise",
        }

    def value(self, subset: Sequence[int]) -> float:
        """Return minus the mean score on `subset`: infinity if it is empty, or the score is NaN."""
        features = tuple(sorted(subset))
        if not features:
            return math.inf
        if features not in self.loss_by_subset:
            columns = _safe_indexing(self._X, list(features), axis=1)
            scores = cross_val_score(self._estimator, columns, self._y, **self._scoring_options)
            # Rounding lets the same scores in another order tie, and the smaller subset win.
            mean_score = float(f"{np.mean(scores):.14g}")
            self.loss_by_subset[features] = math.inf if math.isnan(mean_score) else -mean_score
        return self.loss_by_subset[features]

    def worth(self, subset: tuple[int, ...]) -> tuple[float, ...]:
        """Return the rise in loss without each feature, or NaN where that needs another fit."""
        rises = []
        for position in range(len(subset)):
            without_feature = subset[:position] + subset[position + 1 :]
            loss_without = self.loss_by_subset.get(without_feature, math.nan)
            rises.append(loss_without - self.value(subset))
        return tuple(rises)


def _resolve_auto_solver(options: SearchOptions, feature_count: int) -> SearchOptions:
    """Replace the solver "auto" by the most thorough one that an estimator's fits can afford.

    That is exhaustive search, UCS or SFFS, by the number of subsets that `options` allow.
    """
    if options.solver != "auto":
        return options
    included = len(set(options.include))
    free_features = max(feature_count - included, 0)
    max_size = feature_count if options.max_size is None else options.max_size
    most_added = min(max_size - included, _MAX_COUNTED_SIZE)
    subset_count = sum(math.comb(free_features, added) for added in range(most_added + 1))
    if subset_count <= _MAX_EXHAUSTIVE_SUBSETS:
        return replace(options, solver="exhaustive")
    if subset_count <= _MAX_UCS_SUBSETS:
        return replace(options, solver="ucs")
    return replace(options, solver="sffs")
