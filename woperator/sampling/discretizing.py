"""Turning a table's columns into numbered values."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import setting, warn

BINS = 4
LONG = 1 << 53  # from here on, a float stands for several whole numbers
_FEW = 10  # a column with no more different numbers than this is never cut
_LEAST_OF_A_CLASS = 3  # rows, for the numbers 1, 2, 3... to look like the names of classes


class Column(NamedTuple):
    numbers: np.ndarray  # NaN where a cell is not a number
    categories: np.ndarray  # there, a whole number from 0 up that stands for what it holds


class Coded(NamedTuple):
    codes: np.ndarray  # from 0 up, with none left out
    was_cut: bool


def code_feature(column: Column, bins: int, weights: np.ndarray | None = None) -> Coded:
    """Number a column's values, after cutting its numbers into quantiles if there are many.

    For the quantiles, a row counts as often as its weight says.

    >>> numbers = np.array([*range(12), np.nan])
    >>> code_feature(Column(numbers, np.zeros(13, int)), bins=3).codes.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3]
    """
    is_number = ~np.isnan(column.numbers)
    ranks = np.unique(column.numbers[is_number], return_inverse=True)[1]
    distinct = int(ranks.max(initial=-1)) + 1
    is_many = distinct > max(bins, _FEW)
    if is_many:
        up_to = np.bincount(ranks, None if weights is None else weights[is_number]).cumsum()
        edges = np.searchsorted(up_to, np.arange(1, bins) * (up_to[-1] - 1) // bins, "right")
        # An edge belongs to the bin below it, so the highest number would divide nothing.
        ranks = np.searchsorted(np.minimum(edges, distinct - 2), ranks)
    codes = column.categories + distinct
    codes[is_number] = ranks
    return Coded(np.unique(codes, return_inverse=True)[1].astype(np.int32), is_many)


def code_label(
    column: Column,
    bins: int,
    weights: np.ndarray | None = None,
    *,
    cut_whole: bool = False,
    name: str = "the label",
) -> Coded:
    """The same, but whole numbers are classes however many there are, unless `cut_whole`.

    It warns where they look like the other kind.
    """
    numbers, counts = np.unique(column.numbers[~np.isnan(column.numbers)], return_counts=True)
    if len(numbers) <= max(bins, _FEW) or (numbers != np.floor(numbers)).any():
        return code_feature(column, bins, weights)
    is_numbering = numbers[0] in (0, 1) and numbers[-1] - numbers[0] == len(numbers) - 1
    like_classes = is_numbering and counts.min() >= _LEAST_OF_A_CLASS
    if cut_whole and like_classes:
        warn(
            f"{name} is cut into {bins} bins as a quantity; if its {len(numbers):,} whole numbers "
            "stand for classes, give them as text"
        )
    elif not cut_whole and not like_classes:
        warn(
            f"{name} looks like a quantity, but its {len(numbers):,} whole numbers are taken as "
            f"classes; {setting('cost', 'mdl')} cuts it into bins"
        )
    return code_feature(column, bins if cut_whole else len(numbers), weights)


def is_rounded(numbers: np.ndarray) -> np.ndarray:
    """Which floats may have lost digits of a whole number."""
    return np.abs(numbers) >= np.float64(LONG)


def ranked(exact: Sequence[Any]) -> np.ndarray:
    """Small floats in the order of some numbers of any type, and whole only if those all are.

    >>> ranked([10**20 + 1, math.nan, 10**20]).tolist()
    [1.0, nan, 0.0]
    """
    distinct = sorted({number for number in exact if number == number})
    is_whole = all(float(number).is_integer() for number in distinct if -LONG < number < LONG)
    ranks = {number: rank + 0.5 * (not is_whole) for rank, number in enumerate(distinct)}
    return np.array([ranks.get(number, math.nan) for number in exact])
