"""Exchanging and mirroring the axes of a volume, so that it lies as other volumes do."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

#: Slices are thick if a voxel's longest side is this many times its median side.
_THICK_SLICE_RATIO = 1.4


class Orientation(NamedTuple):
    """A turn of a volume: its axes are transposed, and then some are mirrored."""

    axes: tuple[int, ...] = (0, 1, 2)  # for each axis of the turned volume, the one that it was
    flips: tuple[bool, ...] = (False, False, False)  # and whether it now runs the other way

    @staticmethod
    def nearest(steps: np.ndarray) -> "Orientation":
        """Return the turn that best lines a volume's axes up with three wanted axes.

        `steps` is 3 × 3. Its column ``i`` is one step along the volume's axis ``i``, in the
        coordinates of the wanted axes.

        >>> Orientation.nearest(np.array([[0.1, 0, 2], [0, -1, 0], [1, 0, 0]]))
        Orientation(axes=(2, 1, 0), flips=(False, True, False))
        """
        cosines = steps / np.linalg.norm(steps, axis=0)

        def agreement(axes: tuple[int, ...]) -> float:
            return np.abs(cosines[range(3), axes]).sum()

        axes = max(permutations(range(3)), key=agreement)
        runs_backwards = cosines[range(3), axes] < 0
        return Orientation(axes, tuple(runs_backwards.tolist()))

    @staticmethod
    def upright(steps: np.ndarray) -> "Orientation":
        """Return the turn to the Z, Y and X of space, except that thick slices stay first.

        `steps` is 3 × 3. Its column ``i`` is one step along the volume's axis ``i``, as (Z, Y, X).
        """
        turn = Orientation.nearest(steps)
        sides = np.linalg.norm(steps, axis=0)[list(turn.axes)]
        has_thick_slices = sides.max() > _THICK_SLICE_RATIO * np.median(sides)
        first = int(sides.argmax()) if has_thick_slices else 0
        order = [first, *(axis for axis in range(3) if axis != first)]
        return Orientation(
            axes=tuple(turn.axes[axis] for axis in order),
            flips=tuple(turn.flips[axis] for axis in order),
        )

    @property
    def back(self) -> "Orientation":
        """The turn that undoes this one."""
        axes = tuple(self.axes.index(axis) for axis in range(3))
        return Orientation(axes, tuple(self.flips[axis] for axis in axes))

    def of(self, array: np.ndarray) -> np.ndarray:
        """Return a view of an array with its first three axes turned. Any others stay."""
        transposed = array.transpose(*self.axes, *range(3, array.ndim))
        mirrored_axes = tuple(axis for axis in range(3) if self.flips[axis])
        return np.flip(transposed, mirrored_axes)

    def of_sides(self, sides: Sequence[float]) -> tuple[float, ...]:
        """Reorder a voxel's three sides, as the axes of its volume are reordered."""
        return tuple(sides[axis] for axis in self.axes)
