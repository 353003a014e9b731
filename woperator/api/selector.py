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

from .frames import as_array, is_frame, keeping_types, table_of  # noqa: E402

# With an estimator, the most subsets for which "auto" is exhaustive, and for which it is UCS.
_FEW_SUBSETS, _MANY_SUBSETS = 1 << 4, 1 << 13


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
        check_choice("cost", self.cost, COSTS)
        check_count("bins", self.bins, least=2, optional=False)
        if self.estimator is None and self.scoring is not None:
            raise InputError("scoring needs an estimator; without one, the cost is the entropy")
        if self.estimator is None and params:
            raise TypeError(f"fit takes {', '.join(params)} only with an estimator")
        if self.estimator is not None and self.cost != "paper":
            raise InputError("give cost or an estimator, not both; its score would be the cost")
        X = self._checked(X, y)
        options = self._options()
        if self.estimator is None:
            result = self._problem(X, y, sample_weight).solve(options, options.include, silent)
            evaluations, worth = result.evaluations, result.worth
        else:
            weights = {} if sample_weight is None else {"sample_weight": sample_weight}
            loss = _CrossValidatedLoss(self, X, y, groups, params | weights)
            result = solve(loss, _with_thrifty_solver(options, loss.n))
            evaluations, worth = len(loss.known), loss.worth(result.subset)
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
        self.worth_: NDArray[np.float64] = np.array(worth, float)
        return self

    def transform(self, X: Any) -> Any:
        """The selected columns of `X`."""
        if not is_frame(X):
            return super().transform(keeping_types(X))
        # The columns are taken first, since the whole frame may fit no one type of array.
        is_empty = not self.get_support().any()
        validate_data(self, X, skip_check_array=True, reset=False)
        if is_empty and not hasattr(X, "iloc"):  # only pandas has frames of rows without columns
            return self._transform(np.empty(X.shape))
        chosen = self._transform(X)
        if _get_output_config("transform", self)["dense"] == type(X).__module__.partition(".")[0]:
            return chosen
        return as_array(chosen, finite=not get_tags(self).input_tags.allow_nan)

    def get_metadata_routing(self) -> Any:
        """Who takes the metadata of `fit`: the selector, or its estimator, scorer and splitter."""
        requests = super().get_metadata_routing()
        if self.estimator is None:
            return requests
        own = MetadataRequest(owner=type(self).__name__)
        for name, alias in requests.fit.requests.items():
            if alias is not None:  # the rest is for the three to ask for
                own.fit.add_request(param=name, alias=alias)
        splitter = self.cv if hasattr(self.cv, "split") else None
        router = self._scoring_router().add_self_request(own)
        return router.add(splitter=splitter, method_mapping=_from_fit("split"))

    def _scoring_router(self) -> Any:
        router = MetadataRouter(owner=type(self).__name__)
        router.add(estimator=self.estimator, method_mapping=_from_fit("fit"))
        scorer = check_scoring(self.estimator, self.scoring)
        return router.add(scorer=scorer, method_mapping=_from_fit("score"))

    def _problem(self, X: Any, y: Any, sample_weight: Any) -> Problem:
        mdl = self.cost == "mdl"
        table = table_of(X, y, sample_weight, bins=self.bins, cut_whole_label=mdl)
        names = list(getattr(self, "feature_names_in_", ())) or None
        return Problem(entropy_cost(table, mdl=mdl), table.label_count, names)

    def _checked(self, X: Any, y: Any) -> Any:
        """A data frame stays one, so that its columns keep their types."""
        X = keeping_types(X)
        finite = not get_tags(self).input_tags.allow_nan
        rules = {"dtype": None, "accept_sparse": "csc", "ensure_all_finite": finite}
        if y is None:
            validate_data(self, X, y, **rules)  # raises scikit-learn's own message
        X = validate_data(self, X, skip_check_array=is_frame(X), **rules)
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


def _from_fit(method: str) -> Any:
    return MethodMapping().add(caller="fit", callee=method)


class _CrossValidatedLoss(Cost):
    """Minus the mean score. No subset is fitted twice."""

    def __init__(
        self, selector: FeatureSelector, X: Any, y: Any, groups: Any, params: dict[str, Any]
    ) -> None:
        super().__init__(X.shape[1])
        self.patience = 4 if self.n > 16 else None
        self.known: dict[tuple[int, ...], float] = {}
        self._estimator, self._X, self._y = selector.estimator, X, y
        splitter = check_cv(selector.cv, y, classifier=is_classifier(selector.estimator))
        splitting = {"groups": groups}
        if get_config()["enable_metadata_routing"] and params:
            splitting |= process_routing(selector, "fit", **params).splitter.split
            wanted = selector._scoring_router().consumes("fit", params)
            params = {name: params[name] for name in wanted}
        self._options = {
            "cv": list(splitter.split(X, y, splitting.pop("groups"), **splitting)),
            "params": params,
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

    def worth(self, subset: tuple[int, ...]) -> tuple[float, ...]:
        """The rise without each feature, as far as it is known without another fit."""
        rests = (subset[:place] + subset[place + 1 :] for place in range(len(subset)))
        return tuple(self.known.get(rest, math.nan) - self.value(subset) for rest in rests)


def _with_thrifty_solver(options: SearchOptions, n: int) -> SearchOptions:
    if options.solver != "auto":
        return options
    included = len(set(options.include))
    room = (n if options.max_size is None else options.max_size) - included
    subsets = sum(math.comb(max(n - included, 0), size) for size in range(min(room, 64) + 1))
    solver = "ucs" if subsets <= _MANY_SUBSETS else "sffs"
    return replace(options, solver="exhaustive" if subsets <= _FEW_SUBSETS else solver)
