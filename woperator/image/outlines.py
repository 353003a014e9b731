"""Areas, lines and points that were drawn on an image, and the planes that they lie on.

Coordinates are (x, y) in pixels of the full resolution, from the image's top left corner. So the
centre of the first pixel is (0.5, 0.5).
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from .axes import Axes, page_axes

#: Paths, each of the shape (vertices, 2). Those of an area are its outer ring and its holes.
Part = list[np.ndarray]


class Plane(NamedTuple):
    """A place among the pages of an image. All count from 0, and None stands for "every"."""

    time: int | None = None
    channel: int | None = None
    slice: int | None = None
    #: In place of the three: ImageJ's count through all planes, with the channels running fastest.
    position: int | None = None


class Outline(NamedTuple):
    """One area, line or point, on one plane. An area or a line may have several parts."""

    kind: Literal["area", "line", "point"]
    parts: list[Part]
    plane: Plane = Plane()
    name: str = ""
    class_name: str = ""
    number: int = 0  # of its object, which may go on in other slices; 0 if the file states none
    parent: int = 0  # the number of the region that it was found in, if any
    width: float = 1.0  # of a line


class Canvas(NamedTuple):
    """How the pages that are read of an image relate to the planes and pixels of its file."""

    #: The name ("t", "p" or "z") and length of each axis of the pages; the last runs fastest.
    axes: tuple[tuple[str, int], ...] = ()
    joined_channels: int = 1  # how many of the file's planes make one page
    pixel: tuple[float, float] = (1.0, 1.0)  # a pixel's width and height at the full resolution

    @staticmethod
    def lengths_of(axes: Axes) -> tuple[tuple[str, int], ...]:
        """Return the name and the length of each of an image's axes along which pages lie."""
        return tuple((axis.name, axis.length) for axis in page_axes(axes))

    def length(self, name: str) -> int:
        """Return the number of time points ("t"), of channels that are pages ("p"), or slices."""
        return math.prod(length for axis, length in self.axes if axis == name)

    @property
    def page_count(self) -> int:
        """The number of pages, where each slice is one."""
        return math.prod(length for _, length in self.axes)

    def plane_of_page(self, index: int) -> Plane:
        """Return the plane of the page at `index`, from 0.

        >>> Canvas((("t", 2), ("z", 3))).plane_of_page(4)
        Plane(time=1, channel=0, slice=1, position=None)
        """
        places = dict.fromkeys("tpz", 0)
        indices = np.unravel_index(index, [length for _, length in self.axes])
        for (name, length), along_axis in zip(self.axes, indices, strict=True):
            places[name] = places[name] * length + int(along_axis)
        return Plane(time=places["t"], channel=places["p"], slice=places["z"])

    def planes_of(self, index: int, ndim: int) -> list[Plane]:
        """Return the one plane of the page at `index`; or, if `ndim` is 3, those of that volume."""
        if ndim == 2:
            return [self.plane_of_page(index)]
        volumes = Canvas(tuple(axis for axis in self.axes if axis[0] != "z"))
        first = volumes.plane_of_page(index)
        return [first._replace(slice=depth) for depth in range(self.length("z"))]

    def resolved(self, plane: Plane) -> Plane:
        """Return a plane that a file of outlines states, by the axes of this image.

        Programs disagree on whether the pages of a plain stack are slices or time points. So where
        the image has only one of those axes, the other's name stands for it too.
        """
        times, channels, slices = map(self.length, "tpz")
        time, channel, depth, position = plane
        if position is not None:
            page, channel = divmod(position // self.joined_channels, channels)
            time, depth = divmod(page, slices)
        elif times == 1 and slices > 1 and time and not depth:
            time, depth = 0, time
        elif slices == 1 and times > 1 and depth and not time:
            time, depth = depth, 0
        return Plane(time, channel if channels > 1 else None, depth)


#: Writes one area, which lies on a canvas.
OutlineWriter = Callable[[Outline, Canvas], None]


def signed_area(ring: np.ndarray) -> float:
    """Return the area within a ring: positive if it runs clockwise, as an image is shown.

    >>> signed_area(np.array([(0, 0), (3, 0), (3, 2), (0, 2)]))
    6.0
    """
    x, y = (ring - ring[0]).astype(float).T
    return float(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2
