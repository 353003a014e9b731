"""Windows: sets of ``(dy, dx)`` offsets from the pixel being decided."""

import re

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import InputError, option

MAX_POINTS = 4096
MAX_REACH = 255

_RECTANGLE = re.compile(r"(\d{1,9})\s*[x×]\s*(\d{1,9})")
_SHAPE = re.compile(r"(disk|diamond|cross):(\d{1,9})")
FORMS = "ROWSxCOLUMNS (5x5), disk:R, diamond:R, cross:R, a 0/1 array or a window file"


def is_named(text: str) -> bool:
    """Whether `text` spells a rectangle or a shape, rather than a file."""
    text = text.strip().lower()
    return bool(_RECTANGLE.fullmatch(text) or _SHAPE.fullmatch(text))


def window_points(
    window: str | ArrayLike, *, max_points: int = MAX_POINTS, name: str | None = None
) -> np.ndarray:
    """The ``(dy, dx)`` points of a window in row-major order, around ``(h // 2, w // 2)``.

    >>> window_points("2x2").tolist()
    [[-1, -1], [-1, 0], [0, -1], [0, 0]]
    """
    name = name or option("window")
    grid = _named_grid(window, name) if isinstance(window, str) else _checked_grid(window, name)
    count = np.count_nonzero(grid)
    if count == 0:
        raise InputError(f"{name} has no points")
    if count > max_points:
        raise InputError(
            f"{name} has {count:,} points, over the limit of {max_points:,}; "
            f"raise it with {option('max_window_points')}"
        )
    return np.argwhere(grid) - np.array(grid.shape) // 2


def reach(points: np.ndarray) -> int:
    """How far the points lie from the origin at most, along either axis."""
    return int(np.abs(points[:, -2:]).max(initial=0))


def with_origin(points: np.ndarray) -> np.ndarray:
    """The points, and after them the origin if it is not one."""
    return np.vstack([points, (0, 0)]) if points.any(axis=1).all() else points


def on_plane(points: np.ndarray) -> np.ndarray:
    """``(dy, dx)`` points as ``(plane, dy, dx)`` points on plane 0."""
    return np.pad(points, ((0, 0), (1, 0)))


def squared_distances(points: np.ndarray) -> np.ndarray:
    return (points[:, -2:].astype(np.int64) ** 2).sum(axis=1)


def _named_grid(text: str, name: str) -> np.ndarray:
    spelled = text.strip().lower()
    if match := _RECTANGLE.fullmatch(spelled):
        shape = int(match[1]), int(match[2])
        _check_extent(shape, name)
        return np.ones(shape, bool)
    if match := _SHAPE.fullmatch(spelled):
        from skimage import morphology

        radius = int(match[2])
        _check_extent((2 * radius + 1,), name)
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
    if grid.ndim != 2 or grid.dtype.kind not in "biuf":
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
