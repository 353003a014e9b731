"""Rectangles on the pages of a slide, and where an array of one lies on the slide."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Region(NamedTuple):
    """A rectangle on one page, in the pixels of some level. Bottom and right are exclusive."""

    page: int  # from 0
    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.bottom - self.top, self.right - self.left

    def contains(self, inner: "Region") -> bool:
        """Return whether `inner` is on the same page, and lies wholly within this rectangle."""
        return self.overlap(inner) == inner

    def overlap(self, other: "Region") -> "Region | None":
        """Return the rectangle that the two have in common, or None if there is none."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        if self.page != other.page or top >= bottom or left >= right:
            return None
        return Region(self.page, top, left, bottom, right)

    def joined(self, other: "Region") -> "Region":
        """Return the smallest rectangle that holds this one and another on its page."""
        top, left = min(self.top, other.top), min(self.left, other.left)
        bottom, right = max(self.bottom, other.bottom), max(self.right, other.right)
        return Region(self.page, top, left, bottom, right)

    def within(self, outer: "Region") -> tuple[slice, slice]:
        """Return the index of this rectangle in an array that holds `outer`."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        columns = slice(self.left - outer.left, self.right - outer.left)
        return rows, columns

    def around(self, mask: np.ndarray) -> "Region":
        """Return the part of this rectangle around the true pixels of a mask of its shape."""
        rows = self.top + np.flatnonzero(mask.any(axis=1))
        columns = self.left + np.flatnonzero(mask.any(axis=0))
        return Region(
            self.page, int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1
        )

    def scaled_down(self, row_factor: float, column_factor: float) -> "Region":
        """Return the pixels that this rectangle touches on a grid of so much larger pixels."""
        return Region(
            self.page,
            top=math.floor(self.top / row_factor),
            left=math.floor(self.left / column_factor),
            bottom=math.ceil(self.bottom / row_factor),
            right=math.ceil(self.right / column_factor),
        )

    def scaled_up(self, factor: int) -> "Region":
        """Return this rectangle on a grid of so much smaller pixels."""
        return Region(self.page, *(factor * edge for edge in self[1:]))

    def grid_squares(self, side: int) -> Iterator["Region"]:
        """Yield the squares that this rectangle touches, of a grid that starts at the corner."""
        squares = self.scaled_down(side, side)
        for row in range(squares.top, squares.bottom):
            for column in range(squares.left, squares.right):
                yield Region(self.page, row, column, row + 1, column + 1).scaled_up(side)


class Footprint(NamedTuple):
    """Where an array lies on its image, in the image's full-size pixels along each axis."""

    origin: tuple[float, ...]  # the centre of the array's first pixel
    steps: tuple[float, ...]  # from one of its pixels to the next
