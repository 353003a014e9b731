"""The first of the four steps: the patterns seen through a window, as users hold them."""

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
from .window import checked_points, on_plane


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
        As for `design`. An operator that is made from these samples gets them.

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
        self._points = on_plane(checked_points(points, "points"))
        bits = _checked_patterns(patterns, len(self._points))
        self._counts = PatternCounts.from_rows(bits, _checked_counts(counts, len(bits)))

    @classmethod
    def _of(cls, points: np.ndarray, counts: PatternCounts, provenance: Any = None) -> "Samples":
        """Wrap counts that are packed already. Each of `points` starts with its source."""
        samples = cls.__new__(cls)
        samples._points = points
        samples._counts = counts
        samples._provenance = provenance
        return samples

    @property
    def points(self) -> list[tuple[int, ...]]:
        return [tuple(offset) for offset in self._points[:, 1:].tolist()]

    @property
    def sources(self) -> list[int]:
        return self._points[:, 0].tolist()

    @cached_property
    def patterns(self) -> NDArray[np.uint8]:
        return _read_only(bitsets.unpack(self._counts.patterns, self._counts.n))

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        return _read_only(self._counts.by_label.astype(np.int64))

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        patterns = counted(len(self), "pattern")
        points = counted(len(self._points), "point")
        return f"<Samples: {patterns} on {points}, from {counted(self._counts.total, 'pixel')}>"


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


def _checked_patterns(patterns: ArrayLike, width: int) -> np.ndarray:
    bits = _as_table(patterns, "patterns")
    if bits.shape[1] != width:
        raise InputError(f"patterns has {bits.shape[1]} columns, but there are {width} points")
    if not ((bits == 0) | (bits == 1)).all():
        raise InputError("patterns must hold only 0 and 1")
    return bits != 0


def _checked_counts(counts: ArrayLike, rows: int) -> np.ndarray:
    table = _as_table(counts, "counts")
    if table.shape != (rows, 2):
        raise InputError(f"counts must have the shape ({rows}, 2); got {table.shape}")
    if not ((table >= 0) & (table == np.floor(table))).all():
        raise InputError("counts must be whole numbers, 0 or more")
    if not 0 < table.sum(dtype=float) <= MAX_SAMPLES:
        raise InputError(f"counts must add up to between 1 and {MAX_SAMPLES:,}")
    return table.astype(np.int64)


def _as_table(values: ArrayLike, name: str) -> np.ndarray:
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
    """A change to the array would not reach the packed counts, so forbid it."""
    array.flags.writeable = False
    return array
