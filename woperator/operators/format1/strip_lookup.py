"""The innermost loop of format 1: adding one table's scores to the sums of a strip of pixels.

A strip is some rows of a tile, and is worked on in *blocks* of 64 pixels in a row. A pixel's *code*
is the pattern that it shows through a table's points, in which point ``i`` is bit ``i``.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined
from ...kernels.scalars import Pointer, advance, data_pointer
from ...kernels.tiles import byte_codes, wide_codes
from ...kernels.vectors import (
    LANES,
    add,
    aligned_zeros,
    as_int16,
    as_uint16,
    load,
    shift_left,
    store,
)
from ..model.table_model import Table
from .permute import permute

#: Tables are padded to these numbers of points, for which the loops over points are unrolled.
_UNROLLED_POINT_COUNTS = (7, 8, 9, 10, 16)


class StripScratch(NamedTuple):
    """Working memory for one strip. Each array has an item for each of its pixels."""

    sums: np.ndarray  # int16: a stage's sums so far
    block_starts: np.ndarray  # int64: the offset of each block that needs looking up
    codes: np.ndarray  # uint32: the codes of those blocks' pixels, for one table
    entries: np.ndarray  # int8: the table's scores for those codes


def new_strip_scratch(length: int) -> StripScratch:
    """Allocate the working memory for a strip of up to `length` pixels."""
    return StripScratch(
        sums=aligned_zeros(length, np.int16),
        block_starts=aligned_zeros(length, int),
        codes=aligned_zeros(length, np.uint32),
        entries=aligned_zeros(length, np.int8),
    )


def padded_table(table: Table) -> Table:
    """Return `table` with points added that change no score, up to the next unrolled number.

    A table of more than 16 points is returned as it is.
    """
    point_count = len(table.points)
    large_enough = [count for count in _UNROLLED_POINT_COUNTS if count >= point_count]
    added = min(large_enough, default=point_count) - point_count
    if added == 0:
        return table
    points = np.pad(table.points, ((0, added), (0, 0)))
    return Table(points, scores=np.tile(table.scores, 1 << added))


@inlined
def add_scores(
    scores: Pointer,
    offsets: Pointer,
    point_count: int,
    max_points_in_registers: int,
    strip: Pointer,
    block_count: int,
    scratch: StripScratch,
) -> None:
    """Look up the listed blocks of a strip in one table, and add its scores to ``scratch.sums``.

    Parameters
    ----------
    scores
        The table's int8 score for each code.
    offsets, point_count
        The offsets of its points from a pixel of the tile, and their number, after `padded_table`.
    max_points_in_registers
        A table of up to so many points is looked up by shuffles, and a larger one pixel by pixel.
    strip
        The strip's first pixel, in plane 0 of the tile.
    block_count, scratch
        The blocks are those at the first `block_count` offsets in ``scratch.block_starts``.
    """
    sums = data_pointer(scratch.sums)
    block_starts = data_pointer(scratch.block_starts)
    entries = data_pointer(scratch.entries)
    if point_count <= max_points_in_registers:
        for block in range(block_count):
            x = block_starts[block]
            block_scores = _look_up_in_registers(scores, offsets, point_count, advance(strip, x))
            store(sums, x, add(load(sums, x), as_int16(block_scores)))
        return

    if point_count <= 16:
        codes16 = data_pointer(scratch.codes.view(np.uint16))
        for block in range(block_count):
            pixels = advance(strip, block_starts[block])
            store(codes16, block * LANES, _uint16_codes(offsets, point_count, pixels))
        for pixel in range(block_count * LANES):
            entries[pixel] = scores[codes16[pixel]]
    else:
        codes32 = data_pointer(scratch.codes)
        for block in range(block_count):
            pixels = advance(strip, block_starts[block])
            store(codes32, block * LANES, wide_codes(pixels, offsets, point_count))
        for pixel in range(block_count * LANES):
            entries[pixel] = scores[codes32[pixel]]
    for block in range(block_count):
        x = block_starts[block]
        store(sums, x, add(load(sums, x), as_int16(load(entries, block * LANES))))


@inlined
def _look_up_in_registers(
    scores: Pointer, offsets: Pointer, point_count: int, pixels: Pointer
) -> Pointer:
    """Return the vector of a table's `scores` for the block at `pixels`, found by shuffles.

    The table has 7 to 10 points, at `offsets` from a pixel. The first seven choose an entry in each
    page of 128 scores, and the others choose the page.
    """
    index_in_page = byte_codes(pixels, offsets, first=0, end=7)
    if point_count == 7:
        return permute(scores, index_in_page, ())
    eighth = load(pixels, offsets[7])
    if point_count == 8:
        return permute(scores, index_in_page, (eighth,))
    ninth = load(pixels, offsets[8])
    if point_count == 9:
        return permute(scores, index_in_page, (eighth, ninth))
    tenth = load(pixels, offsets[9])
    return permute(scores, index_in_page, (eighth, ninth, tenth))


@inlined
def _uint16_codes(offsets: Pointer, point_count: int, pixels: Pointer) -> Pointer:
    """Return the codes of the block at `pixels`, as a vector of uint16.

    The table has 7 to 10 points, or 16, at `offsets` from a pixel. The code is made in two parts
    that each fit a byte.
    """
    if point_count == 16:
        low_bits = byte_codes(pixels, offsets, first=0, end=8)
        high_bits = byte_codes(pixels, offsets, first=8, end=16)
    else:
        low_bits = byte_codes(pixels, offsets, first=0, end=7)
        high_bits = byte_codes(pixels, offsets, first=7, end=point_count)
    low_bit_count = 8 if point_count == 16 else 7
    return add(as_uint16(low_bits), shift_left(as_uint16(high_bits), low_bit_count))
