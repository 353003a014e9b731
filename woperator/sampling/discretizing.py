"""Turning a table's columns into codes from 0 up, with many numbers cut into quantile bins."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import option_with_value, warn

#: The default number of quantile bins.
BINS = 4
#: From this magnitude on, one float64 stands for several whole numbers.
EXACT_FLOAT_LIMIT = 1 << 53

_FEW_NUMBERS = 10  # a column with no more different numbers than this is never cut
_MIN_CLASS_ROWS = 3  # of each number, for 1, 2, 3... to look like the names of classes


class Column(NamedTuple):
    """A column in which each cell is either a number or a category. Both arrays are (rows,)."""

    numbers: np.ndarray  # float; NaN where a cell is not a number
    categories: np.ndarray  # int, from 0 up; read only where `numbers` is NaN


class CodedColumn(NamedTuple):
    """A column whose values are replaced by codes: first the numbers in order, then the rest."""

    codes: np.ndarray  # (rows,) int32, from 0 up, with none left out
    was_cut: bool  # whether its numbers were cut into quantile bins


def code_feature(column: Column, bins: int, weights: np.ndarray | None = None) -> CodedColumn:
    """Give each of a column's values a code, after cutting many numbers into `bins` quantiles.

    The numbers are cut if more than ten are different, and more than `bins`. For the quantiles, a
    row counts as often as `weights` says. Each category gets a code after those of the numbers.

    >>> numbers = np.array([*range(12), np.nan])
    >>> code_feature(Column(numbers, np.zeros(13, int)), bins=3).codes.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3]
    """
    is_number = ~np.isnan(column.numbers)
    distinct_numbers, number_codes = np.unique(column.numbers[is_number], return_inverse=True)
    must_cut = len(distinct_numbers) > max(bins, _FEW_NUMBERS)
    if must_cut:
        number_weights = None if weights is None else weights[is_number]
        number_codes = _quantile_bins(number_codes, bins, number_weights)

    codes_with_gaps = column.categories + len(distinct_numbers)
    codes_with_gaps[is_number] = number_codes
    _, codes = np.unique(codes_with_gaps, return_inverse=True)
    return CodedColumn(codes.astype(np.int32), was_cut=must_cut)


def _quantile_bins(ranks: np.ndarray, bins: int, weights: np.ndarray | None) -> np.ndarray:
    """Return each row's bin, from 0 to ``bins - 1``, so that the bins have about equal weight.

    `ranks` holds each row's rank among the distinct numbers. Rows of equal rank share a bin.
    """
    cumulative_weight = np.bincount(ranks, weights).cumsum()  # by rank
    last_sample = cumulative_weight[-1] - 1
    quantile_samples = np.arange(1, bins) * last_sample // bins
    edges = np.searchsorted(cumulative_weight, quantile_samples, side="right")
    # An edge belongs to the bin below it, so an edge at the highest rank would divide nothing.
    highest_rank = len(cumulative_weight) - 1
    edges = np.minimum(edges, highest_rank - 1)
    return np.searchsorted(edges, ranks)


def code_label(
    column: Column,
    bins: int,
    weights: np.ndarray | None = None,
    *,
    cut_whole_numbers: bool = False,
    name: str = "the label",
) -> CodedColumn:
    """Give each value of the label column a code, cutting many numbers into `bins` quantiles.

    Unlike in a feature, whole numbers are classes however many there are, unless
    `cut_whole_numbers`. It warns, calling the column `name`, if it cuts what looks like classes,
    or keeps what looks like a quantity. `weights` says how often each row counts in the quantiles.
    """
    is_number = ~np.isnan(column.numbers)
    numbers, row_counts = np.unique(column.numbers[is_number], return_counts=True)
    are_few = len(numbers) <= max(bins, _FEW_NUMBERS)
    if are_few or (numbers != np.floor(numbers)).any():
        return code_feature(column, bins, weights)

    are_consecutive = numbers[0] in (0, 1) and numbers[-1] - numbers[0] == len(numbers) - 1
    look_like_classes = are_consecutive and row_counts.min() >= _MIN_CLASS_ROWS
    if cut_whole_numbers:
        if look_like_classes:
            warn(
                f"{name} is cut into {bins} bins as a quantity; if its {len(numbers):,} whole "
                "numbers stand for classes, give them as text"
            )
        return code_feature(column, bins, weights)
    if not look_like_classes:
        warn(
            f"{name} looks like a quantity, but its {len(numbers):,} whole numbers are taken as "
            f"classes; {option_with_value('cost', 'mdl')} cuts it into bins"
        )
    # With a bin for every number, nothing is cut.
    return code_feature(column, bins=len(numbers), weights=weights)


def may_be_rounded(numbers: np.ndarray) -> np.ndarray:
    """Return a mask of the floats that are so large that they may have lost a whole digit."""
    return np.abs(numbers) >= np.float64(EXACT_FLOAT_LIMIT)


def exact_ranks(numbers: Sequence[Any]) -> np.ndarray:
    """Replace numbers of any type and size by their ranks, as floats. NaN stays NaN.

    This keeps apart numbers that have more digits than a float does. If any number has a fraction,
    0.5 is added to every rank, so that the ranks are whole only if the numbers are.

    >>> exact_ranks([10**20 + 1, math.nan, 10**20]).tolist()
    [1.0, nan, 0.0]
    """
    # Only NaN differs from itself. `math.isnan` would overflow on a very long integer.
    distinct = sorted({number for number in numbers if number == number})
    small = (number for number in distinct if -EXACT_FLOAT_LIMIT < number < EXACT_FLOAT_LIMIT)
    are_whole = all(float(number).is_integer() for number in small)
    fraction = 0.0 if are_whole else 0.5
    rank_of = {number: rank + fraction for rank, number in enumerate(distinct)}
    return np.array([rank_of.get(number, math.nan) for number in numbers])
