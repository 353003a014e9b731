"""Tiles: a piece of some planes with a halo round it, small enough to stay in the cache.

In a tile every pixel is one byte, 0 or 1, and the halo holds real neighbours or, beyond the image,
what the border rule says. A window's points are then fixed offsets, whatever the pixel.
"""

from typing import NamedTuple

import numpy as np

from .jit import inlined, kernel
from .scalars import Pointer, ahead, raw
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

_BORDER_CODES = {"reflect": 2, "nearest": 3}  # 0 and 1 are constant borders of that value
_REFLECT = _BORDER_CODES["reflect"]


class Tile(NamedTuple):
    pixels: np.ndarray  # [plane, row, column], with slack for a vector past the end of each row
    height: int  # of the core
    width: int
    halo: int
    border: int


def new_tile(
    planes: int,
    shape: tuple[int, ...],
    halo: int,
    border: str,
    background: bool,
    *,
    whole_rows: bool = False,
) -> Tile:
    """A tile for images of `shape`, large enough that the halo is a small part of it."""
    tiles = max(shape[0] // max(8, 10 * halo), 1)
    height = -(-shape[0] // tiles)
    width = shape[1] if whole_rows else min(shape[1], max(4096, 10 * halo))
    stride = -(-(width + 2 * halo) // LANES) * LANES + LANES
    pixels = aligned_zeros(planes * (height + 2 * halo) * stride, np.uint8, lead=halo)
    pixels = pixels.reshape(planes, -1, stride)
    return Tile(pixels, height, width, halo, _BORDER_CODES.get(border, int(background)))


def offsets_in(tile: Tile, points: np.ndarray) -> np.ndarray:
    """Where ``(plane, dy, dx)`` points lie, relative to a pixel of plane 0."""
    return points @ np.array(tile.pixels.strides)


def as_source(planes: np.ndarray) -> np.ndarray:
    """A boolean array as kernels read it. Always read-only, so that they need one signature."""
    source = np.ascontiguousarray(planes).view(np.uint8)
    source.flags.writeable = False
    return source


@inlined
def place(tile: Tile, y: int, x: int) -> int:
    """The offset in plane 0 of a pixel, counted from the corner of the core."""
    return (y + tile.halo) * tile.pixels.shape[2] + x + tile.halo


@kernel
def fill(tile: Tile, plane: int, image: np.ndarray, top: int, left: int) -> None:
    """Copy in an image, with the core's corner at (`top`, `left`). Any non-zero byte becomes 1."""
    height, width = image.shape
    first, end = max(left - tile.halo, 0), min(left + tile.width + tile.halo, width)
    for y in range(max(top - tile.halo, 0), min(top + tile.height + tile.halo, height)):
        source = ahead(raw(image), y * width + first)
        target = ahead(raw(tile.pixels[plane]), place(tile, y - top, first - left))
        if end - first >= LANES:
            last = end - first - LANES
            store(target, 0, unequal(load(source, 0), 0))
            for x in range((left - first) % LANES, last, LANES):  # these stores are aligned
                store(target, x, unequal(load(source, x), 0))
            store(target, last, unequal(load(source, last), 0))
        else:
            for x in range(end - first):
                target[x] = source[x] != 0
    extend(tile, plane, top, left, height, width)


@kernel
def extend(tile: Tile, plane: int, top: int, left: int, height: int, width: int) -> None:
    """Fill in the part of a plane that lies beyond an image of `height` by `width`."""
    halo, border, pixels = tile.halo, tile.border, raw(tile.pixels[plane])
    reflect = border == _REFLECT
    y0, y1 = top - halo, min(top + tile.height, height) + halo
    x0, x1 = left - halo, min(left + tile.width, width) + halo
    for y in range(max(y0, 0), min(y1, height)):
        row = ahead(pixels, place(tile, y - top, -left))
        for x in range(x0, 0):
            row[x] = border if border < _REFLECT else row[mirrored(x, width, reflect)]
        for x in range(width, x1):
            row[x] = border if border < _REFLECT else row[mirrored(x, width, reflect)]
    for y in range(y0, y1):
        if not 0 <= y < height:
            row = ahead(pixels, place(tile, y - top, -halo))
            model = ahead(pixels, place(tile, mirrored(y, height, reflect) - top, -halo))
            for x in range(0, x1 - x0, LANES):
                store(row, x, as_uint8(border) if border < _REFLECT else load(model, x))


@inlined
def mirrored(index: int, length: int, reflect: bool) -> int:
    """The pixel that stands for one outside, as in SciPy's modes "reflect" and "nearest"."""
    if not reflect:
        return min(max(index, 0), length - 1)
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@inlined
def byte_codes(pixels: Pointer, offsets: Pointer, first: int, end: int) -> Pointer:
    """For 64 pixels in a row, the values at up to 8 points as the bits of a byte, first lowest."""
    codes = as_uint8(0)
    for point in range(end - 1, first - 1, -1):
        codes = add(add(codes, codes), load(pixels, offsets[point]))
    return codes


@inlined
def wide_codes(pixels: Pointer, offsets: Pointer, size: int) -> Pointer:
    """The same for up to 32 points."""
    codes = as_uint32(byte_codes(pixels, offsets, 0, min(size, 8)))
    for start in range(8, size, 8):
        part = as_uint32(byte_codes(pixels, offsets, start, min(start + 8, size)))
        codes = add(codes, shift_left(part, start))
    return codes
