"""Looking up every pixel of binary pictures or volumes in one table.

Seen as one long row, an image has a window's points at fixed offsets, except near its edges;
`chain.py` sees to those. For the output alone an entry is one bit, so a 3×3 rule is 64 bytes and
fits in registers, one of 16 points fits in the first cache, and a whole 3×3×3 cube in the last.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, advance, data_pointer, prefetch
from ...kernels.shuffles import look_up, single_bits
from ...kernels.vectors import (
    LANES,
    add,
    as_uint8,
    as_uint16,
    as_uint32,
    bit_and,
    bit_or,
    load,
    minimum,
    shift_left,
    store,
)
from ...support.parallel import thread_count, thread_each

#: Pixels whose patterns are made before any is looked up. Kernels do whole runs.
RUN = 16 * LANES
_PREFETCH = 64  # pixels ahead, at which an entry of a large table is asked for
_LEAST_SHARE = 1 << 20  # of pixels, for a thread
_KERNEL_SIZES = (9, 10, 16)  # smaller truth tables are repeated to fill one of these
_BITS = np.tile(1 << np.arange(8), 8).astype(np.uint8)


class _FlatWindow(NamedTuple):
    """A window on images of one shape, whose pixels are seen as one long row."""

    shape: tuple[int, ...]
    offsets: np.ndarray  # from a pixel of the first image to each point
    first: int  # the first pixel all of whose points lie within the row
    end: int  # one past the last such pixel


class Lookup:
    """A look-up table over a window, laid out for this processor.

    Parameters
    ----------
    points : (n, 1 + ndim) array of int
        For each point, the index of the image that it reads, and then its offset.
    entries : (2**n,) array of bool or int8
        The result for each pattern. Point ``i`` is bit ``i`` of a pattern.
    """

    def __init__(self, points: np.ndarray, entries: np.ndarray) -> None:
        self._points = points
        self._dtype = entries.dtype
        self._last_window: _FlatWindow | None = None
        #: How far the points lie from the origin, along each axis.
        self.reach: list[int] = np.abs(points[:, 1:]).max(axis=0, initial=0).tolist()
        if entries.dtype == bool:
            sizes = (size for size in _KERNEL_SIZES if size >= len(points))
            self._size = next(sizes, len(points))
            self._table = _as_bits(entries, self._size)
        else:
            self._size = len(points)
            self._table = entries

    def __call__(
        self, pixels: np.ndarray, shape: tuple[int, ...], threads: int | None
    ) -> np.ndarray:
        """Look up every pixel. The result is right only where the window lies within the image.

        `pixels` is a flat bool array that holds the source images one after another, each of the
        given `shape`. After small images it must have room for another `RUN`.
        """
        _, offsets, first, end = self._window_on(shape)
        size = math.prod(shape)
        end = max(end, first + RUN)
        values, table = pixels.view(np.uint8), self._table.view()
        values.flags.writeable = table.flags.writeable = False  # so kernels need one signature
        output = np.empty(max(size, end), np.int8)
        look_up_between = self._kernel()
        most_parts = (end - first) // _LEAST_SHARE
        parts = min(thread_count(threads), most_parts) if most_parts > 1 else 1

        def look_up_part(part: int) -> None:
            start = first + (end - first) * part // parts
            stop = first + (end - first) * (part + 1) // parts
            scratch = np.empty(RUN, np.uint32), np.empty(RUN, np.uint16), np.empty((2, RUN), "b")
            look_up_between(values, offsets, table, start, stop, *scratch, output)

        thread_each(look_up_part, range(parts), threads=parts)
        return output[:size].reshape(shape).view(self._dtype)

    def _window_on(self, shape: tuple[int, ...]) -> _FlatWindow:
        """Lay the window on images of this shape. The last result is kept, as shapes repeat."""
        window = self._last_window
        if window is None or window.shape != shape:
            strides = np.cumprod([1, *shape[:0:-1]])[::-1]
            shifts = self._points[:, 1:] @ strides
            offsets = np.zeros(self._size, np.int64)
            offsets[: len(shifts)] = self._points[:, 0] * math.prod(shape) + shifts
            first = -int(shifts.min(initial=0))
            end = math.prod(shape) - int(shifts.max(initial=0))
            window = self._last_window = _FlatWindow(shape, offsets, first, end)
        return window

    def _kernel(self) -> Callable[..., None]:
        """Choose the quickest kernel for a table of this size and type."""
        if self._dtype != np.bool_:
            return _by_bytes
        if self._size <= 10:
            return _by_shuffles
        return _by_bits if self._size <= 16 else _by_far_bits


def _as_bits(entries: np.ndarray, size: int) -> np.ndarray:
    """Pack a truth table into bytes, as one of `size` points whose last three choose the bit."""
    if len(entries) < 1 << size:
        entries = np.tile(entries, (1 << size) // len(entries))
    packed = np.zeros(len(entries) // 8, np.uint8)
    for bit, part in enumerate(entries.reshape(8, -1)):
        packed |= part * np.uint8(1 << bit)
    return packed.view(np.int8)


@inlined
def _codes(pixels: Pointer, offsets: Pointer, first: int, end: int) -> Pointer:
    """Return, for 64 pixels, the values at points `first` to `end` as the bits of a byte.

    There are at most 8 such points, and any value but 0 is white.
    """
    codes = as_uint8(0)
    for point in range(end - first):
        codes = add(add(codes, codes), minimum(load(pixels, offsets[end - 1 - point]), 1))
    return codes


# The four kernels take the same arguments. Each fills `output` from pixel `first` up to `end`, and
# its last run overlaps the one before.
#
#   pixels       the source images as one long row of bytes
#   offsets      from a pixel to each point of the window, in that row
#   table        the entries: as bytes, or as the bits that `_as_bits` packs
#   wide, short  scratch space for a run's patterns, as uint32 and as uint16
#   scratch      two more runs of bytes


@kernel
def _by_shuffles(
    pixels: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    first: int,
    end: int,
    _wide: np.ndarray,
    _short: np.ndarray,
    scratch: np.ndarray,
    output: np.ndarray,
) -> None:
    """Look up a truth table of 9 or 10 points, which fits in registers, by byte shuffles."""
    points, entry, bit = (
        data_pointer(offsets),
        data_pointer(scratch),
        advance(data_pointer(scratch), LANES),
    )
    for start in range(first, end, LANES):
        at = min(start, end - LANES)
        here = advance(data_pointer(pixels), at)
        if len(offsets) == 9:
            store(entry, 0, _codes(here, points, 0, 6))
            store(bit, 0, _codes(here, points, 6, 9))
            found = look_up(data_pointer(table), entry, 6)
        else:
            store(entry, 0, _codes(here, points, 0, 7))
            store(bit, 0, _codes(here, points, 7, 10))
            found = look_up(data_pointer(table), entry, 7)
        store(
            data_pointer(output),
            at,
            minimum(bit_and(found, single_bits(data_pointer(_BITS), bit)), 1),
        )


@kernel
def _by_bits(
    pixels: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    first: int,
    end: int,
    _wide: np.ndarray,
    short: np.ndarray,
    scratch: np.ndarray,
    output: np.ndarray,
) -> None:
    """Look up a truth table of 16 points: 13 choose a byte, and 3 its bit."""
    points, found, bits = (
        data_pointer(offsets),
        data_pointer(scratch),
        advance(data_pointer(scratch), RUN),
    )
    for start in range(first, end, RUN):
        at = min(start, end - RUN)
        for x in range(0, RUN, LANES):
            here = advance(data_pointer(pixels), at + x)
            low, high = (
                as_uint16(_codes(here, points, 0, 8)),
                as_uint16(_codes(here, points, 8, 13)),
            )
            store(data_pointer(short), x, bit_or(low, shift_left(high, 8)))
            store(bits, x, _codes(here, points, 13, 16))
        for x in range(RUN):
            found[x] = data_pointer(table)[data_pointer(short)[x]]
        for x in range(0, RUN, LANES):
            chosen = bit_and(load(found, x), single_bits(data_pointer(_BITS), advance(bits, x)))
            store(data_pointer(output), at + x, minimum(chosen, 1))


@inlined
def _wide_codes(pixels: Pointer, offsets: Pointer, count: int) -> Pointer:
    """Return, for 64 pixels, the values at the first `count` points as the bits of a uint32."""
    codes = as_uint32(0)
    for low in range(0, count, 8):
        part = _codes(pixels, offsets, low, min(low + 8, count))
        codes = bit_or(codes, shift_left(as_uint32(part), low))
    return codes


@kernel
def _by_far_bits(
    pixels: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    first: int,
    end: int,
    wide: np.ndarray,
    _short: np.ndarray,
    scratch: np.ndarray,
    output: np.ndarray,
) -> None:
    """Look up a truth table of over 16 points, whose bytes are prefetched from slower caches."""
    points, found, bits = (
        data_pointer(offsets),
        data_pointer(scratch),
        advance(data_pointer(scratch), RUN),
    )
    count = len(offsets) - 3
    for start in range(first, end, RUN):
        at = min(start, end - RUN)
        for x in range(0, RUN, LANES):
            here = advance(data_pointer(pixels), at + x)
            store(data_pointer(wide), x, _wide_codes(here, points, count))
            store(bits, x, _codes(here, points, count, count + 3))
        for x in range(RUN):
            prefetch(data_pointer(table), data_pointer(wide)[(x + _PREFETCH) % RUN])
            found[x] = data_pointer(table)[data_pointer(wide)[x]]
        for x in range(0, RUN, LANES):
            chosen = bit_and(load(found, x), single_bits(data_pointer(_BITS), advance(bits, x)))
            store(data_pointer(output), at + x, minimum(chosen, 1))


@kernel
def _by_bytes(
    pixels: np.ndarray,
    offsets: np.ndarray,
    table: np.ndarray,
    first: int,
    end: int,
    wide: np.ndarray,
    _short: np.ndarray,
    _scratch: np.ndarray,
    output: np.ndarray,
) -> None:
    """Look up a table that has a whole byte for each pattern, such as its score."""
    for start in range(first, end, RUN):
        at = min(start, end - RUN)
        for x in range(0, RUN, LANES):
            store(
                data_pointer(wide),
                x,
                _wide_codes(
                    advance(data_pointer(pixels), at + x), data_pointer(offsets), len(offsets)
                ),
            )
        target = advance(data_pointer(output), at)
        for x in range(RUN):
            target[x] = data_pointer(table)[data_pointer(wide)[x]]
