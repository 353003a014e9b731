"""How an image is cut into blocks. That depends on the image and the model, not on the machine.

A *block* is what one task works on, and a *chunk* is what is written or decoded at once. All shapes
are (slices, rows, columns). An image has one *stack* of slices, or several, as of several times.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from ....image.source import Box, ImageSource
from ....support.integers import ceil_div

BLOCK_PIXELS = 1 << 24  # the most in a block
# The chunks that are written. Each side is a power of two, and a multiple of any network's period.
FLAT_CHUNK = (1, 1024, 1024)
DEEP_CHUNK = (32, 256, 256)

_USUAL_PIXEL_BYTES = 4  # larger pixels make for smaller blocks
_SLICES, _ROWS, _COLUMNS = range(3)


class Block(NamedTuple):
    """Where one block lies in an image."""

    stack: int  # the index of its stack
    box: Box  # its ranges of slices, rows and columns in that stack


@dataclass(frozen=True)
class Grid:
    """The division of an image into blocks. Each shape is (slices, rows, columns)."""

    stacks: int  # how many the image has
    shape: tuple[int, ...]  # of a stack
    chunk: tuple[int, ...]  # of the output, as it is written
    block: tuple[int, ...]  # a whole number of chunks, so that no two blocks write to one

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of blocks along each axis of a stack."""
        return tuple(
            ceil_div(length, side) for length, side in zip(self.shape, self.block, strict=True)
        )

    def blocks(self) -> list[Block]:
        """List all blocks, stack by stack in row-major order. They stop at the image's edges."""
        ranges_by_axis = map(_cut_axis, self.shape, self.block)
        boxes = list(product(*ranges_by_axis))
        return [Block(stack, box) for stack in range(self.stacks) for box in boxes]

    def grown(self, max_pixels: int, cover: Sequence[int], spacing: float | None) -> "Grid":
        """Return this grid with larger blocks, of up to `max_pixels` pixels within the image.

        One side is doubled at a time: first until a block is as large as the shape `cover`, and
        then towards a cube. `spacing` is the distance between slices, in pixels. It is None if they
        have nothing to do with each other, and then blocks grow no deeper than `cover` needs.
        """
        block = list(self.block)
        pixel_size = (spacing if spacing else math.inf, 1, 1)
        while 2 * math.prod(map(min, block, self.shape)) <= max_pixels:
            axes = self._axes_to_grow(block, cover, are_slices_related=bool(spacing))
            if not axes:
                break
            shortest_axis = min(axes, key=lambda axis: block[axis] * pixel_size[axis])
            block[shortest_axis] *= 2
        return replace(self, block=tuple(block))

    def _axes_to_grow(
        self, block: Sequence[int], cover: Sequence[int], *, are_slices_related: bool
    ) -> list[int]:
        """List the axes along which a `block` shape may be doubled next, columns first.

        They are those on which it is shorter than the image. If it is also shorter than the shape
        `cover` on some, only those are listed.
        """
        axes = [axis for axis in (_COLUMNS, _ROWS, _SLICES) if block[axis] < self.shape[axis]]
        uncovered_axes = [axis for axis in axes if block[axis] < cover[axis]]
        if uncovered_axes:
            return uncovered_axes
        if are_slices_related:
            return axes
        return [axis for axis in axes if axis != _SLICES]


def _cut_axis(length: int, side: int) -> list[slice]:
    """Cut `length` pixels into consecutive ranges of `side` pixels. The last may be shorter."""
    return [slice(start, min(start + side, length)) for start in range(0, length, side)]


def grid_for(
    image: ImageSource, spacing: float | None = None, *, share: int = 1, flat: bool = False
) -> Grid:
    """Cut an image into blocks that cover its stored chunks, so that little is decoded twice.

    `spacing` is the distance between slices, in pixels, or None if they are separate pictures.
    With `flat`, blocks are not deepened to cover chunks of several slices. `share` divides the
    number of pixels that a block may hold.
    """
    cover = (1, *image.chunk[1:]) if flat else image.chunk
    has_slices = image.shape[_SLICES] > 1
    is_deep = has_slices and (spacing is not None or cover[_SLICES] > 1)
    chunk = DEEP_CHUNK if is_deep else FLAT_CHUNK
    pixel_bytes = max(image.pixel().values.nbytes, _USUAL_PIXEL_BYTES)
    max_pixels = BLOCK_PIXELS * _USUAL_PIXEL_BYTES // pixel_bytes
    smallest_blocks = Grid(image.stacks, image.shape, chunk=chunk, block=chunk)
    return smallest_blocks.grown(max_pixels // share, cover, spacing)
