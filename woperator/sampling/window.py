"""Windows: sets of ``(dy, dx)`` offsets from the pixel being decided, or of ``(dz, dy, dx)``."""

import math
import re
from collections.abc import Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import InputError, option, warn

MAX_POINTS = 4096
MAX_REACH = 255

_RECTANGLE = re.compile(r"(?:(\d{1,9})\s*[x×]\s*)?(\d{1,9})\s*[x×]\s*(\d{1,9})")
_SHAPE = re.compile(r"(disk|diamond|cross|ball):(\d{1,9})")
FORMS = (
    "ROWSxCOLUMNS (5x5), disk:R, diamond:R, cross:R, SLICESxROWSxCOLUMNS (3x3x3), ball:R, "
    "a 0/1 array, a list of (dy, dx) or a window file"
)
_MAX_VOXELS = 1 << 22  # in the box round a window


def is_named(text: str) -> bool:
    """Whether `text` spells a rectangle or a shape, rather than a file."""
    text = text.strip().lower()
    return bool(_RECTANGLE.fullmatch(text) or _SHAPE.fullmatch(text))


def window_points(
    window: Any, *, max_points: int = MAX_POINTS, name: str | None = None
) -> np.ndarray:
    """The points of a window in row-major order, around ``(h // 2, w // 2)`` or its like in 3-D.

    >>> window_points("2x2").tolist()
    [[-1, -1], [-1, 0], [0, -1], [0, 0]]
    """
    name = name or option("window")
    if _is_list_of_points(window, name):
        listed = list(window) if isinstance(window, Set) else window
        return np.unique(checked_points(listed, name, max_points=max_points), axis=0)
    grid = _named_grid(window, name) if isinstance(window, str) else _checked_grid(window, name)
    _check_size(int(np.count_nonzero(grid)), max_points, name)
    return np.argwhere(grid) - np.array(grid.shape) // 2


def checked_points(points: ArrayLike, name: str, *, max_points: int = MAX_POINTS) -> np.ndarray:
    """Return a list of distinct ``(dy, dx)`` or ``(dz, dy, dx)`` as an array, in the same order."""
    form = f"{name} must be a list of (dy, dx), or of (dz, dy, dx), in whole numbers"
    try:
        offsets = np.asarray(points)
    except ValueError:
        raise InputError(form) from None
    if offsets.ndim != 2 or offsets.shape[1] not in (2, 3) or offsets.dtype.kind not in "iu":
        raise InputError(form)
    _check_size(len(offsets), max_points, name)
    radii = np.abs(offsets.astype(float)).max(axis=0)
    _check_extent(tuple(2 * int(radius) + 1 for radius in radii), name)
    distinct, repeats = np.unique(offsets, axis=0, return_counts=True)
    if repeats.max() > 1:
        raise InputError(f"{name} has the point {tuple(distinct[repeats.argmax()].tolist())} twice")
    return offsets.astype(np.int64)


def reach(points: np.ndarray, ndim: int = 2) -> int:
    """How far the points lie from the origin at most, along any of their last `ndim` axes."""
    return int(np.abs(points[:, -ndim:]).max(initial=0))


def with_origin(points: np.ndarray) -> np.ndarray:
    """The points, and after them the origin if it is not one."""
    return np.pad(points, ((0, 1), (0, 0))) if points.any(axis=1).all() else points


def on_plane(points: np.ndarray) -> np.ndarray:
    """The points with a plane in front of their offsets, which is plane 0."""
    return np.pad(points, ((0, 0), (1, 0)))


def squared_distances(points: np.ndarray) -> np.ndarray:
    """From the origin, of points that have no plane or are on plane 0."""
    return (points.astype(np.int64) ** 2).sum(axis=1)


def padded(
    image: np.ndarray, widths: Sequence[tuple[int, int]], border: str, background: bool
) -> np.ndarray:
    """With what a window sees beyond the image."""
    if border == "background":
        return np.pad(image, widths, constant_values=background)
    return np.pad(image, widths, "symmetric" if border == "reflect" else "edge")


def _is_list_of_points(window: Any, name: str) -> bool:
    """Tell a list of points from a grid of 0 and 1 that has two or three columns.

    A set is points, and so are rows with a negative number, or tuples with one above 1. Tuples of
    0 and 1 could be either: they are points if they ascend, as those of `Operator.window` do.
    """
    if isinstance(window, Set):
        return True
    try:
        rows = np.asarray(window)
    except ValueError:
        return False
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or rows.dtype.kind != "i" or not len(rows):
        return False
    if rows.min() < 0:
        return True
    if not isinstance(window, list) or not all(isinstance(row, tuple) for row in window):
        return False
    if rows.max() > 1 or window == sorted(set(window)):
        return True
    if len(set(window)) == len(window):
        warn(f"{name} {window} is read as a grid of 0 and 1; to give points, write them as a set")
    return False


def _check_size(count: int, max_points: int, name: str) -> None:
    if count == 0:
        raise InputError(f"{name} has no points")
    if count > max_points:
        raise InputError(
            f"{name} has {count:,} points, over the limit of {max_points:,}; "
            f"raise it with {option('max_window_points')}"
        )


def _named_grid(text: str, name: str) -> np.ndarray:
    spelled = text.strip().lower()
    if match := _RECTANGLE.fullmatch(spelled):
        shape = tuple(int(side) for side in match.groups() if side)
        _check_extent(shape, name)
        return np.ones(shape, bool)
    if match := _SHAPE.fullmatch(spelled):
        from skimage import morphology

        radius = int(match[2])
        _check_extent((2 * radius + 1,) * (3 if match[1] == "ball" else 2), name)
        if match[1] != "cross":
            return getattr(morphology, match[1])(radius)
        axis = np.arange(-radius, radius + 1) == 0
        return axis[:, None] | axis
    raise InputError(f"{name} must be {FORMS}; got {text!r}")


def _checked_grid(window: ArrayLike, name: str) -> np.ndarray:
    try:
        grid = np.asarray(window)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if grid.ndim not in (2, 3) or grid.dtype.kind not in "biuf":
        raise InputError(f"{name} must be {FORMS}; got {grid.ndim}-D data of type {grid.dtype}")
    _check_extent(grid.shape, name)
    if not np.isin(grid, (0, 1)).all():
        raise InputError(f"{name} must hold only 0 and 1")
    return grid != 0


def _check_extent(shape: tuple[int, ...], name: str) -> None:
    if max(shape) // 2 > MAX_REACH:
        raise InputError(
            f"{name} is {max(shape):,} pixels across, and {2 * MAX_REACH + 1} is the most"
        )
    if math.prod(shape) > _MAX_VOXELS:
        raise InputError(
            f"{name} spans {math.prod(shape):,} voxels, and {_MAX_VOXELS:,} is the most"
        )
