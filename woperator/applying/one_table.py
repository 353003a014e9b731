"""Running one table on a binary picture or volume, straight from its pixels.

Seen as one long row, an image has a window's points at fixed offsets, except near its edges. Those
strips are done again from padded copies. For the output alone an entry is one bit, so a 3×3 rule
is 64 bytes and fits in registers, one of 16 points fits in the first cache, and a whole 3×3×3
cube in the last.
"""

import numpy as np

from ..compiled.jit import inlined, kernel
from ..compiled.scalars import Pointer, ahead, prefetch, raw
from ..compiled.shuffles import look_up, single_bits
from ..compiled.vectors import (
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
from ..model.tables import MAX_SUM, Model
from ..patterns.window import padded
from ..support.parallel import thread_count, thread_each

_RUN = 16 * LANES  # pixels whose patterns are made before any is looked up
_PREFETCH = 64  # pixels ahead, at which an entry of a large table is asked for
_LEAST_SHARE = 1 << 20  # of pixels, for a thread
_BITS = np.tile(1 << np.arange(8), 8).astype(np.uint8)


class OneTable:
    def __init__(self, model: Model) -> None:
        stage = model.stages[0]
        self._model, self._points = model, stage.tables[0].points[:, 1:]
        self._scores, self._bias = stage.tables[0].scores, stage.bias
        size = len(self._points)
        self._size = next((padded for padded in (9, 10, 16) if padded >= size), size)
        self._reach = np.abs(self._points).max(axis=0, initial=0).tolist()
        scores = np.tile(self._scores, 1 << self._size - size) if size < 16 else self._scores
        white = np.zeros(len(scores) // 8, np.uint8)
        for bit, part in enumerate(scores.reshape(8, -1)):  # the last three points choose the bit
            white |= (part > -stage.bias) * np.uint8(1 << bit)
        self._white = white.view(np.int8)

    def run(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        output = self._everywhere(image, self._white, self._size, threads).view(bool)
        if "black" in self._model.passthrough:
            np.logical_and(output, image, out=output)
        if "white" in self._model.passthrough:
            np.logical_or(output, image, out=output)
        return output

    def sums(self, image: np.ndarray, threads: int | None) -> np.ndarray:
        sums = self._everywhere(image, self._scores, None, threads) + np.int16(self._bias)
        if "black" in self._model.passthrough:
            sums[np.logical_not(image)] = -MAX_SUM - 1
        if "white" in self._model.passthrough:
            sums[image] = MAX_SUM + 1
        return sums

    def _everywhere(
        self, image: np.ndarray, table: np.ndarray, size: int | None, threads: int | None
    ) -> np.ndarray:
        """`table` has a bit for each pattern of `size` points; without a size, a byte."""
        whole = tuple(slice(0, length) for length in image.shape)
        sides = list(zip(image.shape, self._reach, strict=True))
        if any(length <= 8 * reach for length, reach in sides):
            return np.ascontiguousarray(self._in_box(image, whole, table, size, threads))
        output = self._inside(image, table, size, threads)
        for axis, (length, reach) in enumerate(sides):
            for start in (0, length - reach) if reach else ():
                strip = *whole[:axis], slice(start, start + reach), *whole[axis + 1 :]
                output[strip] = self._in_box(image, strip, table, size, 1)
        return output

    def _in_box(
        self,
        image: np.ndarray,
        box: tuple[slice, ...],
        table: np.ndarray,
        size: int | None,
        threads: int | None,
    ) -> np.ndarray:
        """From a copy that has the pixels round the box, as far as the window reaches."""
        around, lacking, inner = [], [], []
        for side, length, reach in zip(box, image.shape, self._reach, strict=True):
            around.append(slice(max(side.start - reach, 0), side.stop + reach))
            lacking.append((max(reach - side.start, 0), max(side.stop + reach - length, 0)))
            inner.append(slice(reach, reach + side.stop - side.start))
        copy = padded(image[*around], lacking, self._model.border, self._model.background)
        return self._inside(copy, table, size, threads)[*inner]

    def _inside(
        self, image: np.ndarray, table: np.ndarray, size: int | None, threads: int | None
    ) -> np.ndarray:
        """Right wherever the window lies within the image."""
        pixels = np.ascontiguousarray(image).view(np.uint8).ravel()
        offsets = self._points @ np.cumprod([1, *image.shape[:0:-1]])[::-1]
        offsets = np.pad(offsets, (0, (size or len(offsets)) - len(offsets)))
        first, end = -offsets.min(initial=0), image.size - offsets.max(initial=0)
        if end - first < _RUN:  # kernels do whole runs
            pixels, end = np.pad(pixels, (0, _RUN)), first + _RUN
        pixels.flags.writeable = False  # so that kernels need one signature
        table = table.view()
        table.flags.writeable = False
        output = np.empty(len(pixels), np.int8)
        kinds = _by_shuffles, _by_bits, _by_far_bits
        look = _by_bytes if size is None else kinds[(size > 10) + (size > 16)]
        parts = max(min(thread_count(threads), (end - first) // _LEAST_SHARE), 1)
        ends = np.linspace(first, end, parts + 1).astype(np.int64).tolist()

        def run(part: int) -> None:
            scratch = np.empty(_RUN, np.uint32), np.empty(_RUN, np.uint16), np.empty((2, _RUN), "b")
            look(pixels, offsets, table, ends[part], ends[part + 1], *scratch, output)

        thread_each(run, range(parts), threads=threads)
        return output[: image.size].reshape(image.shape)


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
