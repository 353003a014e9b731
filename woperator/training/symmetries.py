"""The ways to mirror an image and to exchange its axes. Each such *turn* is a number.

Its bits mirror the columns (1), the rows (2) and the slices (8). Then 4 swaps rows and columns, and
each 16 moves all three axes round by one.
"""

import numpy as np

FLIPS = {"flip-x": 1, "flip-y": 2, "flip-z": 8}
SYMMETRIC = ("turn", *FLIPS)  # the augmentations that keep every pixel as it is
SYMMETRIES = ("none", "flip-x", "flip-y", "flips", "rotations", "all")


def turns_of(symmetry: str, lag: int | None) -> tuple[int, ...]:
    """Slices only take the place of rows or columns if they lie about as close."""
    every = range(8 if lag is None else 16 if lag else 48)
    kinds = {name: [0, flip] for name, flip in FLIPS.items()} | {
        "none": [0],
        "flips": [turn for turn in every if axes_of(turn) == (0, 1, 2)],
        "rotations": [turn for turn in every if (turn % 16).bit_count() % 2 == 0],
        "all": list(every),
    }
    return tuple(kinds[symmetry])


def axes_of(turn: int) -> tuple[int, ...]:
    """For each axis of the turned image, the one that it was."""
    axes = (0, 2, 1) if turn & 4 else (0, 1, 2)
    return axes[turn // 16 :] + axes[: turn // 16]


def turned(array: np.ndarray, turn: int) -> np.ndarray:
    """A view, with the last three axes turned."""
    array = np.flip(array, tuple(axis for axis, bit in ((-3, 8), (-2, 2), (-1, 1)) if turn & bit))
    first = array.ndim - 3
    return array.transpose(*range(first), *(first + axis for axis in axes_of(turn)))
