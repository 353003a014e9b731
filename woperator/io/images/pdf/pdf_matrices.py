"""Affine transformations and bounding boxes in a PDF's coordinates.

A *matrix* is 3 × 3, and moves the row (x, y, 1) to ``(x, y, 1) @ matrix``. So in ``first @ second``
the left one applies first. A *box* is 2 × 2: the least x and y, and then the greatest.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

#: The corners, as rows of (x, y), of the square that an image fills before it is transformed.
UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])

_MAX_SKEW = 1e-4  # the slope up to which a side counts as running along an axis


def matrix_from_numbers(numbers: Iterable[Any]) -> np.ndarray:
    """Return the 3 × 3 matrix that a PDF writes as the six numbers ``a b c d e f``."""
    first_columns = np.reshape([float(number) for number in numbers], (3, 2))
    return np.column_stack([first_columns, (0, 0, 1)])


def matrix_to_numbers(matrix: np.ndarray) -> list[float]:
    """Return the six numbers ``a b c d e f`` with which a PDF writes a 3 × 3 matrix."""
    return matrix[:, :2].ravel().tolist()


def scale_and_shift(scale: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return the matrix that multiplies a point by `scale` and adds `shift`, both as (x, y)."""
    x_scale, y_scale = scale
    x_shift, y_shift = shift
    return matrix_from_numbers((x_scale, 0, 0, y_scale, x_shift, y_shift))


def transform_points(points: Any, matrix: np.ndarray) -> np.ndarray:
    """Move rows of (x, y) by a 3 × 3 matrix, and return them as (points, 2) floats."""
    return np.asarray(points, float) @ matrix[:2, :2] + matrix[2, :2]


def bounding_box(points: Any, matrix: np.ndarray) -> np.ndarray:
    """Return the least (x, y) and the greatest, as 2 × 2, of `points` once `matrix` moves them."""
    moved = transform_points(points, matrix)
    return np.array([moved.min(axis=0), moved.max(axis=0)])


def box_size(box: np.ndarray) -> np.ndarray:
    """Return the width and the height of a box that is given as its least and greatest (x, y)."""
    low, high = box
    return high - low


def rectangle_corners(edges: Iterable[Any]) -> np.ndarray:
    """Return the four corners, as rows of (x, y), of the rectangle (left, bottom, right, top)."""
    left, bottom, right, top = map(float, edges)
    return UNIT_SQUARE * (right - left, top - bottom) + (left, bottom)


def is_axis_aligned(matrix: np.ndarray) -> bool:
    """Return whether a matrix keeps an image's sides along the page's, even turned or mirrored."""
    (x_to_x, x_to_y), (y_to_x, y_to_y) = np.abs(matrix[:2, :2])
    straight = x_to_x + y_to_y
    swapped = x_to_y + y_to_x
    return bool(min(straight, swapped) < _MAX_SKEW * max(straight, swapped))
