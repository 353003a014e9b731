"""Arrays and data frames as tables of samples. This is for `FeatureSelector`."""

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
from ..sampling.discretizing import LONG, Column, code_feature, code_label, is_rounded, ranked
from ..support.errors import InputError

_MISSING = ("None", "nan", "NaN", "sNaN", "<NA>", "NaT")  # how values that are not text print
_UNCLIPPED = 0.9  # of the total weight; or a few heavy rows would leave little of the others
_MICROSECOND = datetime.timedelta(microseconds=1)


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and 0 not in X.shape


def keeping_types(cells: Any) -> Any:
    """Lists as an array of objects, where NumPy would turn numbers into text or round them."""
    if not isinstance(cells, list | tuple):
        return cells
    plain = np.asarray(cells)
    if plain.dtype.kind in "US" or (plain.dtype.kind == "f" and is_rounded(plain).any()):
        objects = np.array(cells, object)
        if len(set(map(type, objects.flat))) > 1:
            return objects
    return plain


def as_array(frame: Any, *, finite: bool) -> np.ndarray:
    """Numbers as scikit-learn converts them. Other columns of unlike types become objects."""
    if all(getattr(dtype, "kind", "O") in "biuf" for dtype in frame.dtypes):
        checked = check_array(frame, dtype=None, ensure_all_finite=finite) if frame.size else frame
        return np.asarray(checked)
    columns = [np.asarray(column) for column in _columns(frame)]
    kinds = {column.dtype.kind for column in columns}
    if len(kinds) == 1 or kinds <= set("biuf"):
        return np.column_stack(columns)
    return np.column_stack([_objects(column) for column in _columns(frame)])


def table_of(
    X: Any, y: Any, sample_weight: Any, *, bins: int, cut_whole_label: bool
) -> CategoricalTable:
    if getattr(y, "ndim", None) != 1:
        y = column_or_1d(keeping_types(y), warn=True)
    weights = _in_samples(sample_weight, X.shape[0])
    kept = weights > 0
    weights = weights[kept]

    def read(cells: Any) -> Column:
        return Column(*(part[kept] for part in _column(cells)))

    features = np.column_stack([code_feature(read(c), bins, weights).codes for c in _columns(X)])
    labels = code_label(read(y), bins, weights, cut_whole=cut_whole_label).codes
    if (weights != weights.round()).any():
        # Rounding a running sum over the sorted rows hands each remainder on to a like row.
        order = np.lexsort((*features.T, labels))
        weights[order] = np.diff(weights[order].cumsum().round(), prepend=0)
    seen = weights > 0
    return CategoricalTable.from_samples(
        features[seen], labels[seen], int(labels.max()) + 1, weights[seen]
    )


def _in_samples(sample_weight: Any, rows: int) -> np.ndarray:
    """Whole weights count repeats. Others become shares of a sample, which thins the rows.

    To count a heavy row twice would pass for evidence, and so reward chance.
    """
    if sample_weight is None:
        return np.ones(rows)
    try:
        weights = np.asarray(sample_weight, float)
    except (TypeError, ValueError):
        raise InputError("sample_weight must hold numbers") from None
    weights = np.full(rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (rows,):
        raise InputError(f"sample_weight has the shape {weights.shape}, but X has {rows:,} rows")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise InputError("sample_weight must be finite, not negative and not all zero")
    if (weights == weights.round()).all() and weights.sum() <= MAX_SAMPLES:
        return weights
    full = np.quantile(weights, _UNCLIPPED, weights=weights, method="inverted_cdf")
    return np.minimum(weights / full, 1)


def _columns(X: Any) -> Iterator[Any]:
    for index in range(X.shape[1]):
        if sparse.issparse(X):
            yield X[:, [index]].toarray()[:, 0]
        else:
            yield _safe_indexing(X, index, axis=1)


def _objects(cells: Any) -> np.ndarray:
    return np.fromiter(cells, object, len(cells))


def _column(cells: Any) -> Column:
    is_categorical = str(getattr(cells, "dtype", "")).lower().startswith("categor")
    values = np.asarray(cells)
    categories = np.zeros(len(values), np.int64)
    if values.dtype.kind in "mM":  # durations and dates
        ranks = np.unique(values.astype(np.int64), return_inverse=True)[1]
        return Column(np.where(np.isnat(values), np.nan, ranks), categories)
    if values.dtype.kind in "biuf":
        numbers = values.astype(float)
        if is_rounded(numbers).any():
            values = _objects(cells)  # a series with gaps has become floats already
        elif not is_categorical:
            return Column(numbers, categories)
    exact: list[Any] = [math.nan] * len(values)
    known: dict[str, int] = {}
    for row, cell in enumerate(values.tolist()):
        if not isinstance(cell, str) and str(cell) in _MISSING:
            continue
        if not is_categorical and (number := _quantity(cell)) is not None:
            exact[row] = number
        else:
            categories[row] = known.setdefault(str(cell), len(known) + 1)
    is_long = any(abs(number) >= LONG for number in exact)
    return Column(ranked(exact) if is_long else np.array(exact, float), categories)


def _quantity(cell: Any) -> Any:
    """A number that puts a cell in order among its like, or None. Times count nanoseconds."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]")
        return 1000 * int(cell.astype(np.int64))
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, Real | Decimal):
        return cell
    cell = getattr(cell, "start_time", cell)  # of a period in pandas
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date(1970, 1, 1), cell)
    if isinstance(cell, datetime.datetime):
        cell -= datetime.datetime(1970, 1, 1, tzinfo=cell.tzinfo and datetime.UTC)
    elif isinstance(cell, datetime.date):
        cell -= datetime.date(1970, 1, 1)
    if isinstance(cell, datetime.timedelta):
        return 1000 * int(cell // _MICROSECOND) + getattr(cell, "nanoseconds", 0)
    return None
