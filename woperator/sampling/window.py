"""Windows: sets of ``(dy, dx)`` offsets from the pixel being decided, or of ``(dz, dy, dx)``."""

import math
import re
from collections.abc import Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import InputError, option, warn

#: The default limit on a window's number of points.
MAX_POINTS = 4096
#: How far a point may lie from the origin along any axis, in pixels.
MAX_REACH = 255
#: The ways to give a window, for error messages.
WINDOW_FORMS = (
    "ROWSxCOLUMNS (5x5), disk:R, diamond:R, cross:R, SLICESxROWSxCOLUMNS (3x3x3), ball:R, "
    "a 0/1 array, a list of (dy, dx) or a window file"
)

_RECTANGLE = re.compile(r"(?:(\d{1,9})\s*[x×]\s*)?(\d{1,9})\s*[x×]\s*(\d{1,9})")  # 5x5 or 3x3x3
_SHAPE = re.compile(r"(?P<shape>disk|diamond|cross|ball):(?P<radius>\d{1,9})")
_MAX_VOXELS = 1 << 22  # in a window's bounding box


def is_named(text: str) -> bool:
    """Return whether `text` names a window, as "5x5" and "disk:2" do, rather than a file."""
    text = text.strip().lower()
    return bool(_RECTANGLE.fullmatch(text) or _SHAPE.fullmatch(text))


def window_points(
    window: Any, *, max_points: int = MAX_POINTS, name: str | None = None
) -> np.ndarray:
    """Return a window's offsets from its origin, as (points, 2 or 3) ints in row-major order.

    `window` is a name such as "5x5" or "disk:2", a grid of 0 and 1, or a list or set of offsets.
    A grid's origin is at ``length // 2`` along each axis. Errors call the window `name`.

    >>> window_points("2x2").tolist()
    [[-1, -1], [-1, 0], [0, -1], [0, 0]]
    """
    if not name:
        name = option("window")
    if _is_list_of_points(window, name):
        point_list = list(window) if isinstance(window, Set) else window
        points = checked_points(point_list, name, max_points=max_points)
        return np.unique(points, axis=0)  # only to sort them
    grid = _named_grid(window, name) if isinstance(window, str) else _checked_grid(window, name)
    _check_point_count(int(np.count_nonzero(grid)), max_points, name)
    origin = np.array(grid.shape) // 2
    return np.argwhere(grid) - origin


def checked_points(points: ArrayLike, name: str, *, max_points: int = MAX_POINTS) -> np.ndarray:
    """Return a list of ``(dy, dx)`` or ``(dz, dy, dx)`` as an int64 array, in the same order.

    Raise an `InputError` that calls the list `name` if it has no points or too many, a point that
    is too far away, or a point twice.
    """
    wrong_form = f"{name} must be a list of (dy, dx), or of (dz, dy, dx), in whole numbers"
    try:
        offsets = np.asarray(points)
    except ValueError:
        raise InputError(wrong_form) from None
    if offsets.ndim != 2 or offsets.shape[1] not in (2, 3) or offsets.dtype.kind not in "iu":
        raise InputError(wrong_form)
    _check_point_count(len(offsets), max_points, name)

    radii = np.abs(offsets.astype(float)).max(axis=0)
    bounding_box = tuple(2 * int(radius) + 1 for radius in radii)
    _check_extent(bounding_box, name)

    distinct, occurrences = np.unique(offsets, axis=0, return_counts=True)
    if occurrences.max() > 1:
        repeated = tuple(distinct[occurrences.argmax()].tolist())
        raise InputError(f"{name} has the point {repeated} twice")
    return offsets.astype(np.int64)


def reach(points: np.ndarray, ndim: int = 2) -> int:
    """Return the largest absolute offset in the last `ndim` columns of `points`, in pixels."""
    return int(np.abs(points[:, -ndim:]).max(initial=0))


def with_origin(points: np.ndarray) -> np.ndarray:
    """Return `points` with the origin, a row of zeros, appended if it is not among them."""
    is_off_origin = points.any(axis=1)
    if is_off_origin.all():
        return np.pad(points, ((0, 1), (0, 0)))
    return points


def with_plane_index(points: np.ndarray) -> np.ndarray:
    """Put a 0 in front of each point, as the index of the plane or source image that it reads.

    >>> with_plane_index(np.array([[-1, 2]])).tolist()
    [[0, -1, 2]]
    """
    return np.pad(points, ((0, 0), (1, 0)))


def squared_distances(points: np.ndarray) -> np.ndarray:
    """Return each point's squared distance from the origin. A leading plane index must be 0."""
    return (points.astype(np.int64) ** 2).sum(axis=1)


def padded(
    image: np.ndarray, widths: Sequence[tuple[int, int]], border: str, background: bool
) -> np.ndarray:
    """Return `image` padded with what a window sees beyond it.

    `widths` gives the pixels to add before and after, for each axis. They are the constant
    `background` if `border` is "background", a mirror image if "reflect", or else the edge pixel.
    """
    if border == "background":
        return np.pad(image, widths, constant_values=background)
    if border == "reflect":
        return np.pad(image, widths, mode="symmetric")
    return np.pad(image, widths, mode="edge")


def _is_list_of_points(window: Any, name: str) -> bool:
    """Return whether `window` is a list of points, and not a 0/1 grid of two or three columns.

    A set is points, and so are rows with a negative number, or tuples with one above 1. Tuples of
    0 and 1 could be either: they are points if they ascend, as those of `Operator.window` do. If
    they are distinct but do not ascend, they are a grid, with a warning that calls it `name`.
    """
    if isinstance(window, Set):
        return True
    try:
        rows = np.asarray(window)
    except ValueError:
        return False
    has_shape_of_points = rows.ndim == 2 and len(rows) > 0 and rows.shape[1] in (2, 3)
    if not has_shape_of_points or rows.dtype.kind != "i":
        return False
    if rows.min() < 0:
        return True
    is_list_of_tuples = isinstance(window, list) and all(isinstance(row, tuple) for row in window)
    if not is_list_of_tuples:
        return False
    if rows.max() > 1 or window == sorted(set(window)):
        return True
    if len(set(window)) == len(window):
        warn(f"{name} {window} is read as a grid of 0 and 1; to give points, write them as a set")
    return False


def _check_point_count(count: int, max_points: int, name: str) -> None:
    """Raise an `InputError` unless the window called `name` has 1 to `max_points` points."""
    if count == 0:
        raise InputError(f"{name} has no points")
    if count > max_points:
        raise InputError(
            f"{name} has {count:,} points, over the limit of {max_points:,}; "
            f"raise it with {option('max_window_points')}"
        )


def _named_grid(text: str, name: str) -> np.ndarray:
    """Return the 0/1 grid of the window that `text` names, such as "5x5" or "disk:2"."""
    spelling = text.strip().lower()
    if match := _RECTANGLE.fullmatch(spelling):
        sides = tuple(int(side) for side in match.groups() if side)
        _check_extent(sides, name)
        return np.ones(sides, bool)
    if match := _SHAPE.fullmatch(spelling):
        return _shape_grid(match["shape"], int(match["radius"]), name)
    raise InputError(f"{name} must be {WINDOW_FORMS}; got {text!r}")


def _shape_grid(shape: str, radius: int, name: str) -> np.ndarray:
    """Return the 0/1 grid of a "disk", "diamond", "cross" or 3-D "ball" of `radius` pixels."""
    from skimage import morphology

    ndim = 3 if shape == "ball" else 2
    side = 2 * radius + 1
    _check_extent((side,) * ndim, name)
    if shape == "cross":
        is_centre = np.arange(side) == radius
        return is_centre[:, None] | is_centre[None, :]
    make_footprint = getattr(morphology, shape)
    return make_footprint(radius)


def _checked_grid(window: ArrayLike, name: str) -> np.ndarray:
    """Return a 2-D or 3-D grid of 0 and 1 as booleans, or raise an `InputError` about `name`."""
    try:
        grid = np.asarray(window)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if grid.ndim not in (2, 3) or grid.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be {WINDOW_FORMS}; got {grid.ndim}-D data of type {grid.dtype}"
        )
    _check_extent(grid.shape, name)
    if not np.isin(grid, (0, 1)).all():
        raise InputError(f"{name} must hold only 0 and 1")
    return grid != 0


def _check_extent(shape: tuple[int, ...], name: str) -> None:
    """Raise an `InputError` if a window's bounding box of `shape` is too long or too large."""
    if max(shape) // 2 > MAX_REACH:
        raise InputError(
            f"{name} is {max(shape):,} pixels across, and {2 * MAX_REACH + 1} is the most"
        )
    if math.prod(shape) > _MAX_VOXELS:
        raise InputError(
            f"{name} spans {math.prod(shape):,} voxels, and {_MAX_VOXELS:,} is the most"
        )
