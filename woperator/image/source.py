"""An image that stays on its disk, and is read a box at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..support.errors import InputError
from .raster import Raster
from .scale import Resolution, Scale, converted
from .voxels import Voxel

#: Slices, rows and columns.
Box = tuple[slice, ...]


class Axis(NamedTuple):
    name: str  # "t", "p", "z", "y" or "x"; "p" is for channels that are taken as pages
    length: int
    step: float = 1.0
    unit: str = ""  # of space, as `METRES` spells it
    offset: float = 0.0  # of the first pixel's centre


@dataclass(frozen=True, eq=False)
class ImageSource:
    """One or more *stacks* of slices, as of several times. It can be sent to other processes."""

    name: str
    axes: tuple[Axis, ...]  # in the order of their names above; the channels are not among them
    chunk: tuple[int, ...]  # the slices, rows and columns that are decoded together
    read: Callable[[int, Box], list[Raster]]  # each slice of a box in a stack
    levels: int = 1  # of the pyramid that it is a level of

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a stack: its slices, rows and columns."""
        return tuple(self.axis(name).length for name in "zyx")

    @property
    def stacks(self) -> int:
        return math.prod(self.axis(name).length for name in "tp")

    @property
    def scale(self) -> Scale | None:
        z, y, x = map(self.axis, "zyx")
        if not x.unit and x.step == y.step == z.step == 1:
            return None
        height = converted(y.step, y.unit, x.unit)
        spacing = converted(z.step, z.unit, x.unit) if z in self.axes else None
        return Scale(x.unit, (x.step, height) if height else None, spacing)

    @property
    def dpi(self) -> Resolution | None:
        return None if self.scale is None else self.scale.dpi

    @property
    def voxel(self) -> Voxel | None:
        return Voxel.of(self.scale)

    def as_volumes(self) -> "ImageSource":
        """Channels that are taken as pages are slices, if there are no others."""
        if self.shape[0] > 1:
            return self
        if (depth := self.axis("p").length) == 1:
            raise InputError(f"{self.name} has no slices, but a volume is needed")
        axes = tuple(a._replace(name=a.name.replace("p", "z")) for a in self.axes if a.name != "z")
        return replace(self, axes=axes, read=partial(_pages_as_slices, self.read, depth))

    def axis(self, name: str) -> Axis:
        return next((axis for axis in self.axes if axis.name == name), Axis(name, 1))

    def pixel(self) -> Raster:
        """The first, which shows the type and the channels."""
        return self.read(0, (slice(0, 1),) * 3)[0]


def _pages_as_slices(
    read: Callable[[int, Box], list[Raster]], depth: int, stack: int, box: Box
) -> list[Raster]:
    pages = range(stack * depth, (stack + 1) * depth)[box[0]]
    return [read(page, (slice(0, 1), *box[1:]))[0] for page in pages]


def sides_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def within(inner: Box, outer: Box) -> Box:
    """Where a box lies in the array of a larger one."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
