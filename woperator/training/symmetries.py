"""The symmetries of a square or a cube: flips, and exchanges of axes. Each is called a *turn*.

A turn is a number from 0 to 47, and 0 changes nothing. Its bits mirror the columns (1), the rows
(2) and the slices (8). Then 4 swaps rows and columns, and each 16 cycles all three axes by one.
"""

import numpy as np

#: The turn that each flip is.
FLIPS = {"flip-x": 1, "flip-y": 2, "flip-z": 8}
#: The augmentations that move pixels without changing their values.
SYMMETRY_AUGMENTATIONS = ("turn", *FLIPS)
#: The groups of turns that a user can ask for.
SYMMETRIES = ("none", "flip-x", "flip-y", "flips", "rotations", "all")
#: The turns below this number leave the slices as the first axis.
TURNS_KEEPING_SLICES = 16

_SWAP_ROWS_AND_COLUMNS = 4
_TURNS_OF_A_SQUARE = 8
_TURNS_OF_A_CUBE = 48
_FLIP_BY_AXIS = {-3: FLIPS["flip-z"], -2: FLIPS["flip-y"], -1: FLIPS["flip-x"]}


def turns_of(symmetry: str, z_level_offset: int | None) -> tuple[int, ...]:
    """Return the flips and right-angle rotations, as turns, of the group named `symmetry`.

    `z_level_offset` is None for pictures. In a volume, the slices lie about 2 to that power pixels
    apart, and only at 0 may they take the place of rows or columns.
    """
    if z_level_offset is None:
        possible = range(_TURNS_OF_A_SQUARE)
    elif z_level_offset == 0:
        possible = range(_TURNS_OF_A_CUBE)
    else:
        possible = range(TURNS_KEEPING_SLICES)
    groups = {name: [0, flip] for name, flip in FLIPS.items()} | {
        "none": [0],
        "flips": [turn for turn in possible if not exchanges_axes(turn)],
        "rotations": [turn for turn in possible if _is_rotation(turn)],
        "all": list(possible),
    }
    return tuple(groups[symmetry])


def axes_of(turn: int) -> tuple[int, ...]:
    """Return, for each of the three axes of a turned image, which axis it was before."""
    axes = (0, 2, 1) if turn & _SWAP_ROWS_AND_COLUMNS else (0, 1, 2)
    cycles = turn // TURNS_KEEPING_SLICES
    return axes[cycles:] + axes[:cycles]


def exchanges_axes(turn: int) -> bool:
    """Return whether a turn changes the order of the axes, and so is more than flips."""
    return axes_of(turn) != (0, 1, 2)


def turned(array: np.ndarray, turn: int) -> np.ndarray:
    """Return a view of `array` with its last three axes flipped and exchanged as `turn` says."""
    flipped_axes = tuple(axis for axis, flip in _FLIP_BY_AXIS.items() if turn & flip)
    leading = array.ndim - 3
    order = [*range(leading), *(leading + axis for axis in axes_of(turn))]
    return np.flip(array, flipped_axes).transpose(order)


def _is_rotation(turn: int) -> bool:
    """Return whether a turn keeps handedness. Each flip or swap reverses it; a cycle does not."""
    reflections = (turn % TURNS_KEEPING_SLICES).bit_count()
    return reflections % 2 == 0
