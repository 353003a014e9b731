"""The size of a volume's voxels."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError, option
from .scale import METRES, NO_SKEW, Scale

MAX_RATIO = 1e4  # of a voxel's longest side to its shortest

_SAME_SIZE_FACTOR = 1.2  # sides that differ by a smaller factor count as equal
_SHORTEST_SIDE = 1e-30
_LONGEST_SIDE = 1e30


class Voxel(NamedTuple):
    """The physical size of a voxel."""

    sides: tuple[float, ...]  # the distances between slices, between rows and between columns
    unit: str = ""  # a key of `METRES`; any other word that the file has; or "" for none

    @staticmethod
    def of(scale: Scale | None) -> "Voxel | None":
        """Return the voxel that a file's scale states, or None if it states no plausible one.

        A distance between slices that comes with neither a unit nor a pixel's size is in pixels.
        """
        if scale is None or scale.spacing is None:
            return None
        if scale.pixel is None and scale.unit:
            return None
        width, height = (1.0, 1.0) if scale.pixel is None else scale.pixel
        sides = (scale.spacing, height, width)
        if not max(sides) <= MAX_RATIO * min(sides):
            return None
        if scale.skew == NO_SKEW:
            return Voxel(sides, scale.unit)
        voxel = SkewedVoxel(sides, scale.unit)
        voxel.skew = scale.skew
        return voxel

    def __str__(self) -> str:
        sides = " × ".join(f"{side:.4g}" for side in self.sides)
        return f"{sides} {self.unit}".rstrip()

    @property
    def z_level_offset(self) -> int:
        """How often the pixels must be doubled in size to be as wide as the slices are apart.

        A model's pyramid halves only the rows and columns in that many levels.

        >>> Voxel((2.0, 0.5, 0.5)).z_level_offset
        2
        """
        spacing, height, width = self.sides
        return max(round(math.log2(spacing / math.sqrt(height * width))), 0)

    def is_like(self, other: "Voxel") -> bool:
        """Tell whether two voxels have about the same size; or shape, if a unit is unknown.

        >>> voxel = Voxel((50, 5, 5), "nm")
        >>> voxel.is_like(Voxel((10, 1, 1))), voxel.is_like(Voxel((50, 5, 5), "µm"))
        (True, False)
        """
        ratios = np.divide(self.sides, other.sides)
        if self.unit in METRES and other.unit in METRES:
            ratios *= METRES[self.unit] / METRES[other.unit]
        else:
            ratios /= ratios[-1]
        return bool(np.abs(np.log(ratios)).max() <= math.log(_SAME_SIZE_FACTOR))


class SkewedVoxel(Voxel):
    """A voxel whose sides are not at right angles. That matters to measures, but not to models."""

    skew = NO_SKEW


def check_spacing(spacing: Any) -> Voxel:
    """Return the voxel for a user's `spacing` of three numbers, or raise InputError."""
    try:
        sides = np.array(spacing, float)
    except (TypeError, ValueError):
        sides = np.zeros(0)
    if sides.shape != (3,) or not _SHORTEST_SIDE < sides.min() <= sides.max() < _LONGEST_SIDE:
        raise InputError(
            f"{option('spacing')} must be three positive numbers, the distances between slices, "
            f"rows and columns; got {spacing!r}"
        )
    if sides.max() > MAX_RATIO * sides.min():
        raise InputError(f"{option('spacing')} must have one unit for all three; got {spacing!r}")
    return Voxel(tuple(sides.tolist()))


def option_for_volumes() -> str:
    """Return, for a message, the option that asks for a model of volumes: a flag or a keyword."""
    is_command_line = option("3d") != "3d"
    return "--3d" if is_command_line else "ndim=3"
