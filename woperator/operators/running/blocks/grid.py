"""How an image is cut into blocks. That depends on the image and the model, not on the machine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from ....image.source import Box, ImageSource

BLOCK_PIXELS = 1 << 24
#: Of what is written. Each side is a power of two, and a multiple of any network's period.
FLAT_CHUNK, DEEP_CHUNK = (1, 1024, 1024), (32, 256, 256)

_PIXEL_BYTES = 4  # larger pixels make for smaller blocks


class Block(NamedTuple):
    stack: int
    box: Box


@dataclass(frozen=True)
class Grid:
    stacks: int
    shape: tuple[int, ...]  # of a stack
    chunk: tuple[int, ...]
    block: tuple[int, ...]  # a whole number of chunks, so that no two blocks write to one

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // side) for n, side in zip(self.shape, self.block, strict=True))

    def blocks(self) -> list[Block]:
        sides = [
            [slice(start, min(start + side, length)) for start in range(0, length, side)]
            for length, side in zip(self.shape, self.block, strict=True)
        ]
        return [Block(stack, box) for stack in range(self.stacks) for box in product(*sides)]

    def grown(self, pixels: int, first: Sequence[int], spacing: float | None) -> "Grid":
        """With its block doubled until it holds the `first` shape, and then towards a cube.

        `spacing` is that of slices, in pixels; None if they have nothing to do with each other.
        """
        block, weights = list(self.block), (spacing or math.inf, 1, 1)
        while 2 * math.prod(map(min, block, self.shape)) <= pixels:
            short = [axis for axis in (2, 1, 0) if block[axis] < self.shape[axis]]
            needy = [axis for axis in short if block[axis] < first[axis]]
            if not (short := needy or [axis for axis in short if axis or spacing]):
                break
            block[min(short, key=lambda axis: block[axis] * weights[axis])] *= 2
        return replace(self, block=tuple(block))


def grid_for(
    image: ImageSource, spacing: float | None = None, *, share: int = 1, flat: bool = False
) -> Grid:
    """Blocks that decode little of the image twice, unless they must be `flat`."""
    first = (1, *image.chunk[1:]) if flat else image.chunk
    is_deep = image.shape[0] > 1 and (spacing is not None or first[0] > 1)
    chunk = DEEP_CHUNK if is_deep else FLAT_CHUNK
    pixels = BLOCK_PIXELS * _PIXEL_BYTES // max(image.pixel().values.nbytes, _PIXEL_BYTES)
    return Grid(image.stacks, image.shape, chunk, chunk).grown(pixels // share, first, spacing)
