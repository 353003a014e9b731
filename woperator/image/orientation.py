"""Exchanging and mirroring the axes of a volume, so that it lies as others do."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

_THICK = 1.4  # times its other sides, from which a voxel's longest one runs across the slices


class Orientation(NamedTuple):
    axes: tuple[int, ...] = (0, 1, 2)  # for each axis of the turned volume, the one that it was
    flips: tuple[bool, ...] = (False, False, False)  # and whether it now runs the other way

    @staticmethod
    def nearest(steps: np.ndarray) -> "Orientation":
        """Column ``i`` of `steps` is one step along axis ``i``, in terms of the wanted axes.

        >>> Orientation.nearest(np.array([[0.1, 0, 2], [0, -1, 0], [1, 0, 0]]))
        Orientation(axes=(2, 1, 0), flips=(False, True, False))
        """
        cosines = steps / np.linalg.norm(steps, axis=0)
        axes = max(permutations(range(3)), key=lambda own: np.abs(cosines[range(3), own]).sum())
        return Orientation(axes, tuple((cosines[range(3), axes] < 0).tolist()))

    @staticmethod
    def upright(steps: np.ndarray) -> "Orientation":
        """To the Z, Y and X of space, except that thick slices stay the slices."""
        turn = Orientation.nearest(steps)
        sides = np.linalg.norm(steps, axis=0)[list(turn.axes)]
        first = int(sides.argmax()) if sides.max() > _THICK * np.median(sides) else 0
        order = sorted(range(3), key=lambda axis: axis != first)
        return Orientation(tuple(turn.axes[i] for i in order), tuple(turn.flips[i] for i in order))

    @property
    def back(self) -> "Orientation":
        axes = tuple(map(self.axes.index, range(3)))
        return Orientation(axes, tuple(self.flips[axis] for axis in axes))

    def of(self, array: np.ndarray) -> np.ndarray:
        """A view, with the first three axes turned."""
        mirrored = tuple(axis for axis in range(3) if self.flips[axis])
        return np.flip(array.transpose(*self.axes, *range(3, array.ndim)), mirrored)

    def of_sides(self, sides: Sequence[float]) -> tuple[float, ...]:
        return tuple(sides[axis] for axis in self.axes)
