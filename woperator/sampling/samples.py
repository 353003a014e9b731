"""`Samples`: the public form of the patterns seen through a window, and of their counts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..image.conventions import BORDERS, COLOURS
from ..image.examples import MAX_SAMPLES
from ..kernels import bitsets
from ..support.errors import InputError, check_choice
from ..support.plain import counted
from .counts import PatternCounts
from .window import checked_points, with_plane_index


class Samples:
    """The distinct patterns seen through a window, and what the ideal pixel was for each.

    `sample` makes them from images. Make them yourself to sample in another way.

    Parameters
    ----------
    points : sequence of (dy, dx), or of (dz, dy, dx)
        The window, as offsets from the pixel that is decided.
    patterns : (rows, len(points)) array of 0 and 1
        What the points saw, with 1 for white. Rows that repeat are added up.
    counts : (rows, 2) array of int
        How often the ideal pixel was black, and how often white.
    border, foreground
        What the window sees beyond the image, and the colour of the objects, with the values that
        `design` takes. An operator that is made from these samples gets them.

    Attributes
    ----------
    points : list of tuple
        Feature ``i`` of a subset is ``points[i]``.
    sources : list of int
        The image that each point reads: 0 for the input, or ``k`` for the output of pass ``k``.
        Only the samples that `design` gives to a cost in its later passes have any but 0.
    patterns : (rows, len(points)) array of uint8
    counts : (rows, 2) array of int64

    Examples
    --------
    >>> import woperator
    >>> samples = woperator.Samples([(0, -1), (0, 0)], [[0, 1], [1, 1]], [[7, 0], [1, 4]])
    >>> samples
    <Samples: 2 patterns on 2 points, from 12 pixels>
    >>> samples.counts[samples.patterns[:, 0] == 1]
    array([[1, 4]])
    """

    #: What the design step knows of the images that were sampled; None if it did not read them.
    _provenance: Any = None

    def __init__(
        self,
        points: Sequence[Sequence[int]] | NDArray[np.integer[Any]],
        patterns: ArrayLike,
        counts: ArrayLike,
        *,
        border: str = "background",
        foreground: str | None = None,
    ) -> None:
        check_choice("border", border, BORDERS)
        if foreground is not None:
            check_choice("foreground", foreground, COLOURS)
        self._border = border
        self._foreground = foreground
        self._points = with_plane_index(checked_points(points, "points"))
        bits = _checked_patterns(patterns, point_count=len(self._points))
        counts_by_label = _checked_counts(counts, row_count=len(bits))
        self._counts = PatternCounts.from_rows(bits, counts_by_label)

    @classmethod
    def _of(cls, points: np.ndarray, counts: PatternCounts, provenance: Any = None) -> "Samples":
        """Make `Samples` from counts that are packed already, without checking them.

        `points` are ``(source, dy, dx)`` or ``(source, dz, dy, dx)``. `provenance` is what the
        design step knows of the images that were sampled.
        """
        samples = cls.__new__(cls)
        samples._points = points
        samples._counts = counts
        samples._provenance = provenance
        return samples

    @property
    def points(self) -> list[tuple[int, ...]]:
        """The window's offsets ``(dy, dx)`` or ``(dz, dy, dx)``, one for each feature."""
        return [tuple(offset) for offset in self._points[:, 1:].tolist()]

    @property
    def sources(self) -> list[int]:
        """The image that each point reads: 0 for the input, or ``k`` for pass ``k``'s output."""
        return self._points[:, 0].tolist()

    @cached_property
    def patterns(self) -> NDArray[np.uint8]:
        """The distinct patterns, as read-only (rows, points) values with 1 for white."""
        return _read_only(bitsets.unpack(self._counts.patterns, self._counts.n))

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """How often each pattern's ideal pixel was black and white, as read-only (rows, 2)."""
        return _read_only(self._counts.by_label.astype(np.int64))

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        patterns = counted(len(self), "pattern")
        points = counted(len(self._points), "point")
        pixels = counted(self._counts.total, "pixel")
        return f"<Samples: {patterns} on {points}, from {pixels}>"


def check_samples(samples: object) -> None:
    """Raise an `InputError` unless `samples` is a `Samples`."""
    if not isinstance(samples, Samples):
        raise InputError(
            f"samples must be Samples, as sample returns without a path; got {samples!r}"
        )


def checked_subset(subset: Any, samples: Samples) -> list[int]:
    """Return the distinct indices in `subset`, ascending. Each must be that of a point."""
    last = len(samples._points) - 1
    try:
        indices = list(subset)
    except TypeError:
        raise InputError(f"subset must be a sequence of indices; got {subset!r}") from None
    for index in indices:
        is_whole = isinstance(index, int | np.integer) and not isinstance(index, bool)
        if not is_whole or not 0 <= index <= last:
            raise InputError(f"subset must hold indices of points, 0 to {last}; got {index!r}")
    return sorted(set(map(int, indices)))


def _checked_patterns(patterns: ArrayLike, point_count: int) -> np.ndarray:
    """Return `patterns` as (rows, `point_count`) booleans. They must be 0 and 1."""
    bits = _as_table(patterns, "patterns")
    if bits.shape[1] != point_count:
        raise InputError(
            f"patterns has {bits.shape[1]} columns, but there are {point_count} points"
        )
    if not ((bits == 0) | (bits == 1)).all():
        raise InputError("patterns must hold only 0 and 1")
    return bits != 0


def _checked_counts(counts: ArrayLike, row_count: int) -> np.ndarray:
    """Return `counts` as (`row_count`, 2) int64. They must be whole, with a sum within range."""
    table = _as_table(counts, "counts")
    if table.shape != (row_count, 2):
        raise InputError(f"counts must have the shape ({row_count}, 2); got {table.shape}")
    if not ((table >= 0) & (table == np.floor(table))).all():
        raise InputError("counts must be whole numbers, 0 or more")
    if not 0 < table.sum(dtype=float) <= MAX_SAMPLES:
        raise InputError(f"counts must add up to between 1 and {MAX_SAMPLES:,}")
    return table.astype(np.int64)


def _as_table(values: ArrayLike, name: str) -> np.ndarray:
    """Return `values` as a 2-D array of numbers, or raise an `InputError` that calls it `name`."""
    try:
        table = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be rows of numbers; got {table.ndim}-D data of type {table.dtype}"
        )
    return table


def _read_only(array: np.ndarray) -> np.ndarray:
    """Make `array` read-only and return it. A change to it would not reach the packed counts."""
    array.flags.writeable = False
    return array
