"""Turning a table's columns into numbered values."""

from typing import NamedTuple

import numpy as np

BINS = 4
_FEW = 10  # a column with no more different numbers than this is never cut


class Column(NamedTuple):
    numbers: np.ndarray  # NaN where a cell is not a number
    categories: np.ndarray  # there, a whole number from 0 up that stands for what it holds


class Coded(NamedTuple):
    codes: np.ndarray  # from 0 up, with none left out
    was_cut: bool


def code_feature(column: Column, bins: int) -> Coded:
    """Number a column's values, after cutting its numbers into quantiles if there are many.

    >>> numbers = np.array([*range(12), np.nan])
    >>> code_feature(Column(numbers, np.zeros(13, int)), bins=3).codes.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3]
    """
    is_number = ~np.isnan(column.numbers)
    ranks = np.unique(column.numbers[is_number], return_inverse=True)[1]
    distinct = int(ranks.max(initial=-1)) + 1
    is_many = distinct > max(bins, _FEW)
    if is_many:
        edges = np.sort(ranks)[np.arange(1, bins) * (len(ranks) - 1) // bins]
        # An edge belongs to the bin below it, so the highest number would divide nothing.
        ranks = np.searchsorted(np.minimum(edges, distinct - 2), ranks)
    codes = column.categories + distinct
    codes[is_number] = ranks
    return Coded(np.unique(codes, return_inverse=True)[1].astype(np.int32), is_many)


def code_label(column: Column, bins: int) -> Coded:
    """The same, but whole numbers are classes however many there are."""
    numbers = column.numbers[~np.isnan(column.numbers)]
    is_whole = bool((numbers == np.floor(numbers)).all())
    return code_feature(column, len(numbers) if is_whole else bins)
