"""Looking up every pixel of binary pictures or volumes in one table.

Seen as one long row, an image has a window's points at fixed offsets, except near its edges. Those
strips are done again from padded copies. For the output alone an entry is one bit, so a 3×3 rule
is 64 bytes and fits in registers, one of 16 points fits in the first cache, and a whole 3×3×3
cube in the last.
"""

from collections.abc import Callable

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.scalars import Pointer, ahead, prefetch, raw
from ...kernels.shuffles import look_up, single_bits
from ...kernels.vectors import (
    LANES,
    add,
    as_uint8,
    as_uint16,
    as_uint32,
    bit_and,
    bit_or,
    least,
    load,
    shift_left,
    store,
)
from ...sampling.window import padded
from ...support.parallel import thread_count, thread_each

_RUN = 16 * LANES  # pixels whose patterns are made before any is looked up
_PREFETCH = 64  # pixels ahead, at which an entry of a large table is asked for
_LEAST_SHARE = 1 << 20  # of pixels, for a thread
_KERNEL_SIZES = (9, 10, 16)  # smaller truth tables are repeated to fill one of these
_BITS = np.tile(1 << np.arange(8), 8).astype(np.uint8)


class Lookup:
    """A look-up table over a window, laid out for this processor.

    Parameters
    ----------
    points : (n, 1 + ndim) array of int
        For each point, the index of the image that it reads, and then its offset.
    entries : (2**n,) array of bool or int8
        The result for each pattern. Point ``i`` is bit ``i`` of a pattern.
    border, background
        What a point sees beyond the image; see `padded`.
    """

    def __init__(
        self, points: np.ndarray, entries: np.ndarray, *, border: str, background: bool
    ) -> None:
        self._border = border
        self._background = background
        self._sources = points[:, 0]
        self._offsets = points[:, 1:]
        self._reach = np.abs(self._offsets).max(axis=0, initial=0).tolist()
        self._dtype = entries.dtype
        if entries.dtype == bool:
            sizes = (size for size in _KERNEL_SIZES if size >= len(points))
            self._size = next(sizes, len(points))
            self._table = _as_bits(entries, self._size)
        else:
            self._size = len(points)
            self._table = entries

    def __call__(self, images: np.ndarray, threads: int | None = 1) -> np.ndarray:
        """Look up every pixel. `images` is a bool array of shape (sources, *image shape)."""
        shape = images.shape[1:]
        whole = tuple(slice(0, length) for length in shape)
        sides = list(zip(shape, self._reach, strict=True))
        is_mostly_edge = any(length <= 8 * reach for length, reach in sides)
        if is_mostly_edge:
            return np.ascontiguousarray(self._in_box(images, whole, threads))
        output = self._away_from_edges(images, threads)
        for axis, (length, reach) in enumerate(sides):
            if reach == 0:
                continue
            for start in (0, length - reach):
                strip = *whole[:axis], slice(start, start + reach), *whole[axis + 1 :]
                output[strip] = self._in_box(images, strip, threads=1)
        return output

    def _in_box(
        self, images: np.ndarray, box: tuple[slice, ...], threads: int | None
    ) -> np.ndarray:
        """Look up one box, from a copy that is padded as far as the window reaches."""
        around, padding, inner = [], [(0, 0)], []
        for side, length, reach in zip(box, images.shape[1:], self._reach, strict=True):
            around.append(slice(max(side.start - reach, 0), side.stop + reach))
            padding.append((max(reach - side.start, 0), max(side.stop + reach - length, 0)))
            inner.append(slice(reach, reach + side.stop - side.start))
        copy = padded(images[:, *around], padding, self._border, self._background)
        return self._away_from_edges(copy, threads)[*inner]

    def _away_from_edges(self, images: np.ndarray, threads: int | None) -> np.ndarray:
        """Look up every pixel. The result is right only where the window lies within the image."""
        shape, size = images.shape[1:], images[0].size
        pixels = np.ascontiguousarray(images).view(np.uint8).ravel()
        strides = np.cumprod([1, *shape[:0:-1]])[::-1]
        shifts = self._offsets @ strides
        offsets = np.zeros(self._size, np.int64)
        offsets[: len(shifts)] = self._sources * size + shifts
        first = -shifts.min(initial=0)
        end = size - shifts.max(initial=0)
        if end - first < _RUN:  # kernels do whole runs
            pixels = np.pad(pixels, (0, _RUN))
            end = first + _RUN
        table = self._table.view()
        pixels.flags.writeable = table.flags.writeable = False  # so kernels need one signature
        output = np.empty(max(size, end), np.int8)
        look_up_run = self._kernel()
        parts = max(min(thread_count(threads), (end - first) // _LEAST_SHARE), 1)
        ends = np.linspace(first, end, parts + 1).astype(np.int64).tolist()

        def run(part: int) -> None:
            scratch = np.empty(_RUN, np.uint32), np.empty(_RUN, np.uint16), np.empty((2, _RUN), "b")
            look_up_run(pixels, offsets, table, ends[part], ends[part + 1], *scratch, output)

        thread_each(run, range(parts), threads=threads)
        return output[:size].reshape(shape).view(self._dtype)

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
    """For 64 pixels, the values at up to 8 points as the bits of a byte. Any but 0 is white."""
    codes = as_uint8(0)
    for point in range(end - first):
        codes = add(add(codes, codes), least(load(pixels, offsets[end - 1 - point]), 1))
    return codes


# Each kernel fills `output` from `first` to `end`; its last run overlaps the one before.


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
    points, entry, bit = raw(offsets), raw(scratch), ahead(raw(scratch), LANES)
    for start in range(first, end, LANES):
        at = min(start, end - LANES)
        here = ahead(raw(pixels), at)
        if len(offsets) == 9:
            store(entry, 0, _codes(here, points, 0, 6))
            store(bit, 0, _codes(here, points, 6, 9))
            found = look_up(raw(table), entry, 6)
        else:
            store(entry, 0, _codes(here, points, 0, 7))
            store(bit, 0, _codes(here, points, 7, 10))
            found = look_up(raw(table), entry, 7)
        store(raw(output), at, least(bit_and(found, single_bits(raw(_BITS), bit)), 1))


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
    points, found, bits = raw(offsets), raw(scratch), ahead(raw(scratch), _RUN)
    for start in range(first, end, _RUN):
        at = min(start, end - _RUN)
        for x in range(0, _RUN, LANES):
            here = ahead(raw(pixels), at + x)
            low, high = (
                as_uint16(_codes(here, points, 0, 8)),
                as_uint16(_codes(here, points, 8, 13)),
            )
            store(raw(short), x, bit_or(low, shift_left(high, 8)))
            store(bits, x, _codes(here, points, 13, 16))
        for x in range(_RUN):
            found[x] = raw(table)[raw(short)[x]]
        for x in range(0, _RUN, LANES):
            chosen = bit_and(load(found, x), single_bits(raw(_BITS), ahead(bits, x)))
            store(raw(output), at + x, least(chosen, 1))


@inlined
def _wide_codes(pixels: Pointer, offsets: Pointer, count: int) -> Pointer:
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
    points, found, bits = raw(offsets), raw(scratch), ahead(raw(scratch), _RUN)
    count = len(offsets) - 3
    for start in range(first, end, _RUN):
        at = min(start, end - _RUN)
        for x in range(0, _RUN, LANES):
            here = ahead(raw(pixels), at + x)
            store(raw(wide), x, _wide_codes(here, points, count))
            store(bits, x, _codes(here, points, count, count + 3))
        for x in range(_RUN):
            prefetch(raw(table), raw(wide)[(x + _PREFETCH) % _RUN])
            found[x] = raw(table)[raw(wide)[x]]
        for x in range(0, _RUN, LANES):
            chosen = bit_and(load(found, x), single_bits(raw(_BITS), ahead(bits, x)))
            store(raw(output), at + x, least(chosen, 1))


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
    for start in range(first, end, _RUN):
        at = min(start, end - _RUN)
        for x in range(0, _RUN, LANES):
            store(raw(wide), x, _wide_codes(ahead(raw(pixels), at + x), raw(offsets), len(offsets)))
        target = ahead(raw(output), at)
        for x in range(_RUN):
            target[x] = raw(table)[raw(wide)[x]]
