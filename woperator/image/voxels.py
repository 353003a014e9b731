"""The size of a volume's voxels."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError, option
from .scale import METRES, Scale

MAX_RATIO = 1e4  # of a voxel's longest side to its shortest

_TOLERANCE = 1.2  # sides that differ by a smaller factor are alike


class Voxel(NamedTuple):
    sides: tuple[float, ...]  # across the slices, the rows and the columns
    unit: str = ""  # as a `Scale` has it

    @staticmethod
    def of(scale: Scale | None) -> "Voxel | None":
        """As a file states it. A spacing without a unit or a pixel's size is in pixels."""
        if scale is None or scale.spacing is None or (scale.pixel is None and scale.unit):
            return None
        sides = scale.spacing, *(scale.pixel or (1.0, 1.0))[::-1]
        return Voxel(sides, scale.unit) if max(sides) <= MAX_RATIO * min(sides) else None

    def __str__(self) -> str:
        return f"{' × '.join(f'{side:.4g}' for side in self.sides)} {self.unit}".rstrip()

    @property
    def lag(self) -> int:
        """How often the pixels can be doubled before they are as wide as the slices lie apart."""
        return max(round(math.log2(self.sides[0] / math.sqrt(math.prod(self.sides[1:])))), 0)

    def is_like(self, other: "Voxel") -> bool:
        """In size if the units tell it, and else in shape.

        >>> own = Voxel((50, 5, 5), "nm")
        >>> own.is_like(Voxel((10, 1, 1))), own.is_like(Voxel((50, 5, 5), "µm"))
        (True, False)
        """
        ratios = np.divide(self.sides, other.sides)
        if self.unit in METRES and other.unit in METRES:
            ratios *= METRES[self.unit] / METRES[other.unit]
        else:
            ratios /= ratios[-1]
        return bool(np.abs(np.log(ratios)).max() <= math.log(_TOLERANCE))


def check_spacing(spacing: Any) -> Voxel:
    try:
        sides = np.array(spacing, float)
    except (TypeError, ValueError):
        sides = np.zeros(0)
    if sides.shape != (3,) or not 1e-30 < sides.min() <= sides.max() < 1e30:
        raise InputError(
            f"{option('spacing')} must be three positive numbers, the distances between slices, "
            f"rows and columns; got {spacing!r}"
        )
    if sides.max() > MAX_RATIO * sides.min():
        raise InputError(f"{option('spacing')} must have one unit for all three; got {spacing!r}")
    return Voxel(tuple(sides.tolist()))


def option_for_volumes() -> str:
    return "ndim=3" if option("3d") == "3d" else "--3d"
