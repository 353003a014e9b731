"""Where a file's voxels lie in space."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...image.orientation import Orientation
from ...image.scale import NO_SKEW, Skew
from ...support.errors import InputError, warn

_CORNER_TOLERANCE = 0.25  # voxels, by which two grids may differ at a corner
_RIGHT_ANGLE_TOLERANCE = 1e-4  # a smaller cosine comes from the rounding in a header


@dataclass(frozen=True, eq=False)
class Geometry:
    """The grid of a NIfTI or MRC file's voxels, and the header that states it."""

    format: str  # "NIfTI" or "MRC"; "" for pages that come from any other format
    header: Any  # as the format's library reads it
    shape: tuple[int, ...]  # slices, rows and columns, as they are stored
    sides: tuple[float, ...] | None  # of a voxel, along those axes
    unit: str
    affine: np.ndarray | None  # from (slice, row, column, 1) to (Z, Y, X, 1), if the file says

    @property
    def turn(self) -> Orientation:
        """The turn from how the volume is stored to how a model sees all volumes."""
        return Orientation() if self.affine is None else Orientation.upright(self.affine[:3, :3])

    @property
    def skew(self) -> Skew:
        """For the slices, the rows and the columns, the cosine of the angle between the others."""
        if self.affine is None:
            return NO_SKEW
        slices, rows, columns = (self.affine[:3, :3] / sides_of_affine(self.affine)).T
        cosines = (rows @ columns, slices @ columns, slices @ rows)
        return tuple(
            float(cosine) if abs(cosine) > _RIGHT_ANGLE_TOLERANCE else 0.0 for cosine in cosines
        )


def sides_of_affine(affine: np.ndarray) -> tuple[float, ...]:
    """Return the length of a step along each of the three axes of a 4 × 4 affine."""
    return tuple(np.linalg.norm(affine[:3, :3], axis=0).tolist())


def usable_affine(affine: np.ndarray) -> np.ndarray | None:
    """Return a 4 × 4 affine if it is finite and can be inverted, and otherwise None."""
    is_usable = np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3
    return affine if is_usable else None


def alignment(
    moving: Geometry, fixed: Geometry, moving_name: object, fixed_name: object
) -> Orientation:
    """Return the turn that lays the volume `moving` on the volume `fixed`.

    If either does not say how it lies, or their formats differ, they go as they are stored. Grids
    that do not meet get a warning; or an InputError, if their orientations differ too.
    """
    if moving.affine is None or fixed.affine is None or moving.format != fixed.format:
        return Orientation()
    moving_to_fixed = np.linalg.solve(fixed.affine, moving.affine)
    turn = Orientation.nearest(moving_to_fixed[:3, :3])
    if turn == Orientation() and moving.shape != fixed.shape:
        return turn  # the caller tells of their sizes
    gap = _largest_corner_gap(moving.shape, fixed.shape, moving_to_fixed, turn)
    if gap <= _CORNER_TOLERANCE:
        return turn
    mismatch = f"by their headers, their corners lie up to {gap:.3g} voxels apart"
    if turn != Orientation():
        raise InputError(
            f"{moving_name} and {fixed_name} are stored in different orientations, and cannot be "
            f"aligned: {mismatch}. Resample one on the other's grid, or give both the same header"
        )
    warn(f"{moving_name} was laid on {fixed_name} voxel by voxel, though {mismatch}", topic="grids")
    return turn


def _largest_corner_gap(
    moving_shape: tuple[int, ...],
    fixed_shape: tuple[int, ...],
    moving_to_fixed: np.ndarray,
    turn: Orientation,
) -> float:
    """Return how far, in voxels, the headers put a volume's corners from where `turn` puts them.

    `moving_to_fixed` is the 4 × 4 affine from the indices of one volume to those of the other.
    """
    corners = np.array(list(product((0, 1), repeat=3)))
    moving_corners = corners * np.subtract(moving_shape, 1)
    by_headers = moving_corners @ moving_to_fixed[:3, :3].T + moving_to_fixed[:3, 3]
    by_turn = (corners[:, turn.axes] ^ turn.flips) * np.subtract(fixed_shape, 1)
    return np.abs(by_headers - by_turn).max()
