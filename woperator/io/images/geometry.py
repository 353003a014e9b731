"""Where a file's voxels lie in space."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...image.orientation import Orientation
from ...support.errors import InputError, warn

_SLACK = 0.25  # voxels, by which two grids may differ at a corner


@dataclass(frozen=True, eq=False)
class Geometry:
    format: str  # "NIfTI" or "MRC"
    header: Any  # as its library reads it
    shape: tuple[int, ...]  # slices, rows and columns, as they are stored
    sides: tuple[float, ...] | None  # of a voxel, along those
    unit: str
    affine: np.ndarray | None  # from (slice, row, column, 1) to (Z, Y, X, 1), if the file says

    @property
    def turn(self) -> Orientation:
        """To the way in which a model sees volumes, however they are stored."""
        return Orientation() if self.affine is None else Orientation.upright(self.affine[:3, :3])


class Stored(NamedTuple):
    """A file whose header has been read."""

    geometry: Geometry
    load: Callable[[], np.ndarray]  # as (slices, rows, columns, time points, channels)
    times: int
    is_colour: bool = False


def usable(affine: np.ndarray) -> np.ndarray | None:
    is_usable = np.isfinite(affine).all() and np.linalg.matrix_rank(affine[:3, :3]) == 3
    return affine if is_usable else None


def alignment(own: Geometry, other: Geometry, name: object, other_name: object) -> Orientation:
    """What lays a volume on another. If either does not say how it lies, they go as stored."""
    if own.affine is None or other.affine is None or own.format != other.format:
        return Orientation()
    relative = np.linalg.solve(other.affine, own.affine)
    turn = Orientation.nearest(relative[:3, :3])
    if turn == Orientation() and own.shape != other.shape:
        return turn  # the caller tells of their sizes
    ends, corners = np.subtract(own.shape, 1), np.array(list(product((0, 1), repeat=3)))
    found = (corners * ends) @ relative[:3, :3].T + relative[:3, 3]
    wanted = (corners[:, turn.axes] ^ turn.flips) * np.subtract(other.shape, 1)
    if (gap := np.abs(found - wanted).max()) <= _SLACK:
        return turn
    apart = f"by their headers, their corners lie up to {gap:.3g} voxels apart"
    if turn != Orientation():
        raise InputError(
            f"{name} and {other_name} are stored in different orientations, and cannot be aligned: "
            f"{apart}. Resample one on the other's grid, or give both the same header"
        )
    warn(f"{name} was laid on {other_name} voxel by voxel, though {apart}", topic="grids")
    return turn
