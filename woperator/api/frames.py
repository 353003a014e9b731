"""Converting the arrays, lists and data frames that `FeatureSelector` is given."""

import datetime
import math
from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing, check_array
from sklearn.utils.validation import column_or_1d

from ..image.examples import MAX_SAMPLES
from ..sampling.categorical_table import CategoricalTable
from ..sampling.discretizing import (
    EXACT_FLOAT_LIMIT,
    Column,
    code_feature,
    code_label,
    exact_ranks,
    may_be_rounded,
)
from ..support.errors import InputError

# Values of NumPy's `dtype.kind`.
_NUMBER_KINDS = "biuf"
_TEXT_KINDS = "US"
_TIME_KINDS = "mM"  # durations and dates

#: What `str` makes of the missing values of Python, NumPy and pandas.
_MISSING = ("None", "nan", "NaN", "sNaN", "<NA>", "NaT")
#: Relative weights are clipped at this quantile of the total weight. Otherwise a few heavy rows
#: would leave little of the others.
_CLIPPING_QUANTILE = 0.9

_EPOCH_DATE = datetime.date(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_NANOSECONDS_PER_MICROSECOND = 1000


def is_frame(X: Any) -> bool:
    """Return whether `X` is a data frame, of any library, with at least one row and column."""
    return hasattr(X, "columns") and 0 not in X.shape


def list_to_array(cells: Any) -> Any:
    """Convert a list or tuple to an array without changing any cell. Return other input as it is.

    Where NumPy would turn numbers among text into text, or round long integers among floats, the
    result is an array of objects.
    """
    if not isinstance(cells, list | tuple):
        return cells
    array = np.asarray(cells)
    is_text = array.dtype.kind in _TEXT_KINDS
    has_huge_floats = array.dtype.kind == "f" and may_be_rounded(array).any()
    if is_text or has_huge_floats:
        objects = np.array(cells, object)
        cell_types = set(map(type, objects.flat))
        if len(cell_types) > 1:
            return objects
    return array


def frame_to_array(frame: Any, *, require_finite: bool) -> np.ndarray:
    """Convert a data frame to a (rows, columns) array, of objects if its types do not mix.

    A frame of numbers is converted as scikit-learn does it, which with `require_finite` refuses
    NaN and infinity.
    """
    if all(getattr(dtype, "kind", "O") in _NUMBER_KINDS for dtype in frame.dtypes):
        if frame.size:
            frame = check_array(frame, dtype=None, ensure_all_finite=require_finite)
        return np.asarray(frame)
    columns = [np.asarray(column) for column in _iter_columns(frame)]
    kinds = {column.dtype.kind for column in columns}
    if len(kinds) == 1 or kinds <= set(_NUMBER_KINDS):
        return np.column_stack(columns)
    return np.column_stack([_object_array(column) for column in _iter_columns(frame)])


def to_table(
    X: Any, y: Any, sample_weight: Any, *, bins: int, cut_whole_label: bool
) -> CategoricalTable:
    """Discretize the features `X` and the labels `y`, and count equal rows by `sample_weight`.

    `X` is an array, a sparse matrix or a data frame. Columns of many numbers are cut into `bins`
    quantiles, but a label of whole numbers only if `cut_whole_label`. Rows of weight 0 are ignored.
    """
    if getattr(y, "ndim", None) != 1:
        y = column_or_1d(list_to_array(y), warn=True)
    weights = _sample_counts(sample_weight, row_count=X.shape[0])
    has_weight = weights > 0
    weights = weights[has_weight]

    def parse_weighted_rows(cells: Any) -> Column:
        """Parse a column, and keep the rows whose weight is above 0."""
        column = _parse_column(cells)
        return Column(column.numbers[has_weight], column.categories[has_weight])

    features = np.column_stack(
        [
            code_feature(parse_weighted_rows(cells), bins, weights).codes
            for cells in _iter_columns(X)
        ]
    )
    label_column = parse_weighted_rows(y)
    labels = code_label(label_column, bins, weights, cut_whole_numbers=cut_whole_label).codes
    label_count = int(labels.max()) + 1

    if (weights != weights.round()).any():
        weights = _round_weights(weights, features, labels)
    is_kept = weights > 0
    return CategoricalTable.from_samples(
        features[is_kept], labels[is_kept], label_count, repeats=weights[is_kept]
    )


def _round_weights(weights: np.ndarray, features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Round the rows' weights to whole numbers, handing each remainder on to a similar row.

    It rounds the running sum of the weights, with the rows sorted by label and features.
    """
    order = np.lexsort((*features.T, labels))
    running_sum = weights[order].cumsum().round()
    rounded = np.empty_like(weights)
    rounded[order] = np.diff(running_sum, prepend=0)
    return rounded


def _sample_counts(sample_weight: Any, row_count: int) -> np.ndarray:
    """Check `sample_weight`, and return how many samples each row stands for, as floats.

    Whole weights count repeats, if their sum is within the limit on samples. Other weights are
    scaled to shares of one sample, at most 1, which thins the rows. To count a heavy row twice
    would pass for evidence, and so reward chance.
    """
    if sample_weight is None:
        return np.ones(row_count)
    try:
        weights = np.asarray(sample_weight, float)
    except (TypeError, ValueError):
        raise InputError("sample_weight must hold numbers") from None
    if weights.ndim == 0:
        weights = np.full(row_count, weights)
    if weights.shape != (row_count,):
        raise InputError(
            f"sample_weight has the shape {weights.shape}, but X has {row_count:,} rows"
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise InputError("sample_weight must be finite, not negative and not all zero")
    if (weights == weights.round()).all() and weights.sum() <= MAX_SAMPLES:
        return weights
    weight_of_one_sample = np.quantile(
        weights, _CLIPPING_QUANTILE, weights=weights, method="inverted_cdf"
    )
    return np.minimum(weights / weight_of_one_sample, 1)


def _iter_columns(X: Any) -> Iterator[Any]:
    """Yield each column of an array, a sparse matrix or a data frame, as a 1-D array or series."""
    for index in range(X.shape[1]):
        if sparse.issparse(X):
            yield X[:, [index]].toarray()[:, 0]
        else:
            yield _safe_indexing(X, index, axis=1)


def _object_array(cells: Any) -> np.ndarray:
    """Return a column's cells as a 1-D array of objects, each with the type that it had."""
    return np.fromiter(cells, object, count=len(cells))


def _parse_column(cells: Any) -> Column:
    """Sort the cells of a 1-D array or series into numbers and categories.

    Dates and durations become numbers in the same order. In a column of categorical type, even
    numbers are categories. Missing values are category 0.
    """
    is_categorical = str(getattr(cells, "dtype", "")).lower().startswith("categor")
    values = np.asarray(cells)
    no_categories = np.zeros(len(values), np.int64)
    if values.dtype.kind in _TIME_KINDS:
        _, ranks = np.unique(values.astype(np.int64), return_inverse=True)
        return Column(np.where(np.isnat(values), np.nan, ranks), no_categories)
    if values.dtype.kind in _NUMBER_KINDS:
        numbers = values.astype(float)
        if may_be_rounded(numbers).any():
            # Go back to the cells: for a series with gaps, `values` has become floats already.
            values = _object_array(cells)
        elif not is_categorical:
            return Column(numbers, no_categories)
    return _parse_cells(values.tolist(), is_categorical=is_categorical)


def _parse_cells(cells: list[Any], *, is_categorical: bool) -> Column:
    """Sort Python objects one by one into numbers, categories from 1 up, and missing values (0).

    If `is_categorical`, none is taken as a number. If a number is too long for a float, all the
    numbers are replaced by their ranks.
    """
    numbers: list[Any] = [math.nan] * len(cells)
    categories = np.zeros(len(cells), np.int64)
    category_of_text: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if not isinstance(cell, str) and str(cell) in _MISSING:
            continue
        number = None if is_categorical else _as_number(cell)
        if number is None:
            next_category = len(category_of_text) + 1
            categories[row] = category_of_text.setdefault(str(cell), next_category)
        else:
            numbers[row] = number
    if any(abs(number) >= EXACT_FLOAT_LIMIT for number in numbers):
        return Column(exact_ranks(numbers), categories)
    return Column(np.array(numbers, float), categories)


def _as_number(cell: Any) -> Any:
    """Return a cell as an exact number, or None if it is not a number, date, time or duration.

    A date counts nanoseconds from 1970, a time of day from midnight, and a duration from 0.
    """
    if isinstance(cell, np.datetime64 | np.timedelta64):
        microseconds = cell.astype(f"{cell.dtype.kind}8[us]").astype(np.int64)
        return _NANOSECONDS_PER_MICROSECOND * int(microseconds)
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, Real | Decimal):
        return cell
    duration = _as_duration(cell)
    if duration is None:
        return None
    extra_nanoseconds = getattr(duration, "nanoseconds", 0)  # only pandas keeps them
    return _NANOSECONDS_PER_MICROSECOND * int(duration // _MICROSECOND) + extra_nanoseconds


def _as_duration(cell: Any) -> datetime.timedelta | None:
    """Return the time from 1970 to a date, or from midnight to a time of day.

    A duration is returned as it is, and anything else gives None.
    """
    cell = getattr(cell, "start_time", cell)  # a period in pandas counts as its start
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_EPOCH_DATE, cell)
    if isinstance(cell, datetime.datetime):
        time_zone = None if cell.tzinfo is None else datetime.UTC
        cell -= datetime.datetime(1970, 1, 1, tzinfo=time_zone)
    elif isinstance(cell, datetime.date):
        cell -= _EPOCH_DATE
    return cell if isinstance(cell, datetime.timedelta) else None
