"""An image with named axes that stays on its disk, and is read a box at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from .axes import Axes, Axis, axis_named, scale_of_axes, volume_axes
from .raster import Raster
from .scale import Resolution, Scale
from .voxels import Voxel

Item = TypeVar("Item")

#: A range of slices, of rows and of columns, each with its start and its stop.
Box = tuple[slice, ...]
#: Takes the number of a stack and a box in it, and returns a raster for each slice of the box.
BoxReader = Callable[[int, Box], list[Raster]]


@dataclass(frozen=True, eq=False)
class ImageSource:
    """An image as *stacks* of slices, one for each time point and each channel taken as a page.

    The stacks are numbered from 0, with the channels running fastest. A source can be sent to
    other processes.
    """

    name: str  # for messages
    axes: Axes  # in the order t, p, z, y, x; any of the first three may be absent
    chunk: tuple[int, ...]  # how many slices, rows and columns are decoded together
    read: BoxReader
    levels: int = 1  # of the pyramid that this image is one level of
    #: For each slice of each stack, its page's number in the file; empty if that is their order.
    file_pages: Sequence[int] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of slices, rows and columns in a stack."""
        return tuple(self.axis(name).length for name in "zyx")

    @property
    def stacks(self) -> int:
        """The number of stacks."""
        return self.axis("t").length * self.axis("p").length

    @property
    def scale(self) -> Scale | None:
        """The size of a pixel and the distance between slices, if the file states either."""
        return scale_of_axes(self.axes)

    @property
    def dpi(self) -> Resolution | None:
        """The horizontal and vertical dots per inch, if the size of a pixel is known."""
        scale = self.scale
        return None if scale is None else scale.dpi

    @property
    def voxel(self) -> Voxel | None:
        """The size of a voxel, if the distance between slices is known."""
        return Voxel.of(self.scale)

    def axis(self, name: str) -> Axis:
        """Return the axis of this name, or one of length 1 if the image has none."""
        return axis_named(self.axes, name)

    def as_volumes(self) -> "ImageSource":
        """Return the image with a volume in each stack, or raise InputError if it has none.

        If there are no slices, the channels that are taken as pages become the slices.
        """
        if self.axis("z").length > 1:
            return self
        axes = volume_axes(self.axes, self.name)
        read = partial(_read_stacks_as_slices, self.read, self.axis("p").length)
        return replace(self, axes=axes, read=read)

    def in_file_order(self, results: Sequence[Item]) -> list[Item]:
        """Sort the results of each slice, or else of each volume, as the file has their pages."""
        if not self.file_pages:
            return list(results)
        first_pages = self.file_pages[:: len(self.file_pages) // len(results)]
        return [
            results[place] for place in sorted(range(len(results)), key=first_pages.__getitem__)
        ]

    def in_standard_order(self, results: Sequence[Item]) -> list[Item]:
        """Undo `in_file_order`: sort results by their stack, and then by their slice."""
        places = self.in_file_order(range(len(results)))
        return [results[index] for index in sorted(range(len(results)), key=places.__getitem__)]

    def pixel(self) -> Raster:
        """Read the first pixel, which shows the image's type and its channels."""
        first = slice(0, 1)
        return self.read(0, (first, first, first))[0]


def sides_of(box: Box) -> tuple[int, ...]:
    """Return the shape of a box."""
    return tuple(side.stop - side.start for side in box)


def within(inner: Box, outer: Box) -> Box:
    """Return the index of the box `inner` in an array that holds the box `outer`.

    >>> within((slice(5, 7),), (slice(4, 9),))
    (slice(1, 3, None),)
    """
    return tuple(
        slice(side.start - outer_side.start, side.stop - outer_side.start)
        for side, outer_side in zip(inner, outer, strict=True)
    )


def moved_by(inner: Box, outer: Box) -> Box:
    """Return the box that lies at the index `inner` of an array that holds the box `outer`.

    >>> moved_by((slice(1, 3),), (slice(4, 9),))
    (slice(5, 7, None),)
    """
    return tuple(
        slice(side.start + outer_side.start, side.stop + outer_side.start)
        for side, outer_side in zip(inner, outer, strict=True)
    )


def _read_stacks_as_slices(read: BoxReader, depth: int, volume: int, box: Box) -> list[Raster]:
    """Read a box of a volume that is made of `depth` consecutive stacks of one slice each."""
    slices, rows, columns = box
    stacks = range(volume * depth, (volume + 1) * depth)[slices]
    return [read(stack, (slice(0, 1), rows, columns))[0] for stack in stacks]
