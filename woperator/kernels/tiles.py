"""Tiles of binary planes: a *core* with a *halo* round it, small enough to stay in the cache.

In a tile every pixel is one byte, 0 or 1, and the halo holds real neighbours or, beyond the image,
what the border rule says. A window's points are then fixed offsets, whatever the pixel.
"""

from typing import NamedTuple

import numpy as np

from ..support.integers import ceil_div, round_up
from .jit import inlined, kernel
from .scalars import Pointer, Vector, advance, data_pointer
from .vectors import (
    LANES,
    add,
    aligned_zeros,
    as_uint8,
    as_uint32,
    load,
    shift_left,
    store,
    unequal,
)

# The values of `BinaryTile.border`. Those below `_REFLECT`, 0 and 1, are constant borders of that
# value.
_REFLECT = 2
_NEAREST = 3
_BORDER_CODES = {"reflect": _REFLECT, "nearest": _NEAREST}

# The size of a core, unless the image is smaller.
_MIN_CORE_HEIGHT = 8
_CORE_WIDTH = 4096
_MIN_HALOS_PER_SIDE = 10


class BinaryTile(NamedTuple):
    """A buffer for one tile of some binary planes, which is filled again for each position."""

    pixels: np.ndarray  # uint8 (planes, rows, columns), with room for a vector past each row's end
    height: int  # of the core
    width: int  # of the core
    halo: int  # in pixels, on each side of the core
    border: int  # what lies beyond the image: 0, 1, `_REFLECT` or `_NEAREST`


def new_tile(
    planes: int,
    shape: tuple[int, ...],
    halo: int,
    border: str,
    background: bool,
    *,
    whole_rows: bool = False,
) -> BinaryTile:
    """Allocate a tile of so many `planes`, large enough that its `halo` is a small part of it.

    `shape` is the (height, width) of the image. `border` is "reflect" or "nearest"; with any other,
    the constant `background` lies beyond the image. With `whole_rows`, the core is as wide as the
    image. Each row of the core starts a cache line.
    """
    image_height, image_width = shape[:2]
    min_side = _MIN_HALOS_PER_SIDE * halo
    tiles_down = max(image_height // max(_MIN_CORE_HEIGHT, min_side), 1)
    height = ceil_div(image_height, tiles_down)
    width = image_width if whole_rows else min(image_width, max(_CORE_WIDTH, min_side))
    row_stride = round_up(width + 2 * halo, LANES) + LANES
    pixels = aligned_zeros(planes * (height + 2 * halo) * row_stride, np.uint8, lead=halo)
    return BinaryTile(
        pixels=pixels.reshape(planes, -1, row_stride),
        height=height,
        width=width,
        halo=halo,
        border=_BORDER_CODES.get(border, int(background)),
    )


def offsets_in(tile: BinaryTile, points: np.ndarray) -> np.ndarray:
    """Return the offset in bytes of each ``(plane, dy, dx)`` of `points` from a plane 0 pixel."""
    return points @ np.array(tile.pixels.strides)


def as_source(planes: np.ndarray) -> np.ndarray:
    """Return a bool array as contiguous uint8, which is how kernels read it.

    The result is always read-only, so that numba compiles those kernels for one type only.
    """
    source = np.ascontiguousarray(planes).view(np.uint8)
    source.flags.writeable = False
    return source


@inlined
def offset_in_tile(tile: BinaryTile, y: int, x: int) -> int:
    """Return the offset within a plane of `tile` of pixel (y, x), where the core starts at 0, 0."""
    row_stride = tile.pixels.shape[2]
    return (y + tile.halo) * row_stride + x + tile.halo


@kernel
def fill_tile(tile: BinaryTile, plane: int, image: np.ndarray, top: int, left: int) -> None:
    """Copy a part of `image` into the `plane` of that index in `tile`, halo and border included.

    `image` is contiguous uint8 (height, width), in which any non-zero byte counts as 1. Its pixel
    (`top`, `left`) becomes the first of the core.
    """
    height, width = image.shape
    first_x = max(left - tile.halo, 0)
    end_x = min(left + tile.width + tile.halo, width)
    length = end_x - first_x
    for y in range(max(top - tile.halo, 0), min(top + tile.height + tile.halo, height)):
        source = advance(data_pointer(image), y * width + first_x)
        target = advance(
            data_pointer(tile.pixels[plane]), offset_in_tile(tile, y - top, first_x - left)
        )
        if length >= LANES:
            # The first and the last vector overlap those between, whose stores are aligned.
            last_vector = length - LANES
            store(target, 0, unequal(load(source, 0), 0))
            for x in range((left - first_x) % LANES, last_vector, LANES):
                store(target, x, unequal(load(source, x), 0))
            store(target, last_vector, unequal(load(source, last_vector), 0))
        else:
            for x in range(length):
                target[x] = source[x] != 0
    fill_border(tile, plane, top, left, height, width)


@kernel
def fill_border(tile: BinaryTile, plane: int, top: int, left: int, height: int, width: int) -> None:
    """Apply the tile's border rule to the part of one of its planes that lies beyond the image.

    `plane` is the plane's index; its pixels within the image must be in place. The image has
    `height` by `width` pixels, and the core starts at its pixel (`top`, `left`).
    """
    halo = tile.halo
    border = tile.border
    pixels = data_pointer(tile.pixels[plane])
    is_constant = border < _REFLECT
    reflect = border == _REFLECT
    # What the tile covers, in the image's coordinates.
    first_y = top - halo
    end_y = min(top + tile.height, height) + halo
    first_x = left - halo
    end_x = min(left + tile.width, width) + halo

    # To the left and the right of the image.
    for y in range(max(first_y, 0), min(end_y, height)):
        row = advance(pixels, offset_in_tile(tile, y - top, -left))
        for x in range(first_x, 0):
            row[x] = border if is_constant else row[border_index(x, width, reflect)]
        for x in range(width, end_x):
            row[x] = border if is_constant else row[border_index(x, width, reflect)]

    # Above and below it, in whole rows.
    for y in range(first_y, end_y):
        if not 0 <= y < height:
            row = advance(pixels, offset_in_tile(tile, y - top, -halo))
            source_y = border_index(y, height, reflect)
            source = advance(pixels, offset_in_tile(tile, source_y - top, -halo))
            for x in range(0, end_x - first_x, LANES):
                store(row, x, as_uint8(border) if is_constant else load(source, x))


@inlined
def border_index(index: int, length: int, reflect: bool) -> int:
    """Return the index below `length` whose pixel stands for an `index` that may lie outside.

    The rule is that of SciPy's mode "reflect" if `reflect` is true, and otherwise of "nearest".
    """
    if not reflect:
        return min(max(index, 0), length - 1)
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@inlined
def byte_codes(pixels: Pointer, offsets: Pointer, first: int, end: int) -> Vector:
    """Return the patterns that 64 pixels in a row show at up to 8 points, as a vector of bytes.

    `pixels` points to the first of those pixels in a tile. The points lie at
    ``offsets[first:end]`` from a pixel, and the first of them gives the lowest bit.
    """
    codes = as_uint8(0)
    for point in range(end - 1, first - 1, -1):
        doubled = add(codes, codes)
        codes = add(doubled, load(pixels, offsets[point]))
    return codes


@inlined
def wide_codes(pixels: Pointer, offsets: Pointer, size: int) -> Vector:
    """Return the patterns that 64 pixels in a row show at up to 32 points, as a vector of uint32.

    `pixels` points to the first of those pixels in a tile. The points lie at ``offsets[:size]``
    from a pixel, and point ``i`` gives bit ``i``.
    """
    codes = as_uint32(byte_codes(pixels, offsets, first=0, end=min(size, 8)))
    for start in range(8, size, 8):
        next_byte = as_uint32(byte_codes(pixels, offsets, first=start, end=min(start + 8, size)))
        codes = add(codes, shift_left(next_byte, start))
    return codes
