"""The innermost loop of applying: adding one table's scores to the sums of a strip of pixels."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined
from ...kernels.scalars import Pointer, ahead, raw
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

# Tables are padded to these numbers of points, for which the loops over points are unrolled.
_UNROLLED = (7, 8, 9, 10, 16)


class Scratch(NamedTuple):
    """Room for a strip of a tile."""

    sums: np.ndarray
    blocks: np.ndarray  # where each run of 64 pixels that needs looking up starts
    codes: np.ndarray
    found: np.ndarray


def new_scratch(length: int) -> Scratch:
    return Scratch(*(aligned_zeros(length, kind) for kind in (np.int16, int, np.uint32, np.int8)))


def padded(table: Table) -> Table:
    """The same function on the next unrolled number of points. The added ones change nothing."""
    size = len(table.points)
    more = next((bigger - size for bigger in _UNROLLED if bigger >= size), 0)
    if more == 0:
        return table
    return Table(np.pad(table.points, ((0, more), (0, 0))), np.tile(table.scores, 1 << more))


@inlined
def add_scores(
    scores: Pointer,
    offsets: Pointer,
    size: int,
    permute_bits: int,
    row: Pointer,
    count: int,
    scratch: Scratch,
) -> None:
    """Add a padded table of `size` points to the sums of the first `count` blocks of a row."""
    sums, blocks, found = raw(scratch.sums), raw(scratch.blocks), raw(scratch.found)
    if size <= permute_bits:
        for block in range(count):
            x = blocks[block]
            part = _look_up_in_registers(scores, offsets, size, ahead(row, x))
            store(sums, x, add(load(sums, x), as_int16(part)))
        return

    if size <= 16:
        short = raw(scratch.codes.view(np.uint16))
        for block in range(count):
            store(short, block * LANES, _short_codes(offsets, size, ahead(row, blocks[block])))
        for lane in range(count * LANES):
            found[lane] = scores[short[lane]]
    else:
        wide = raw(scratch.codes)
        for block in range(count):
            store(wide, block * LANES, wide_codes(ahead(row, blocks[block]), offsets, size))
        for lane in range(count * LANES):
            found[lane] = scores[wide[lane]]
    for block in range(count):
        x = blocks[block]
        store(sums, x, add(load(sums, x), as_int16(load(found, block * LANES))))


@inlined
def _look_up_in_registers(scores: Pointer, offsets: Pointer, size: int, here: Pointer) -> Pointer:
    """The first seven points choose an entry in each page of 128, and the others the page."""
    entry = byte_codes(here, offsets, 0, 7)
    if size == 7:
        return permute(scores, entry, ())
    eighth = load(here, offsets[7])
    if size == 8:
        return permute(scores, entry, (eighth,))
    ninth = load(here, offsets[8])
    if size == 9:
        return permute(scores, entry, (eighth, ninth))
    return permute(scores, entry, (eighth, ninth, load(here, offsets[9])))


@inlined
def _short_codes(offsets: Pointer, size: int, here: Pointer) -> Pointer:
    if size == 16:
        low, high = byte_codes(here, offsets, 0, 8), byte_codes(here, offsets, 8, 16)
    else:
        low, high = byte_codes(here, offsets, 0, 7), byte_codes(here, offsets, 7, size)
    return add(as_uint16(low), shift_left(as_uint16(high), 8 if size == 16 else 7))
