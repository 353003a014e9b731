"""Running one table on a binary image, straight from its pixels.

Seen as one long row, an image has a window's points at fixed offsets, except near its edges. Those
strips are done again from padded copies. For the output alone an entry is one bit, so a 3×3 rule
is 64 bytes and fits in registers, and one of 16 points fits in the first cache.
"""

import numpy as np

from ..compiled.jit import inlined, kernel
from ..compiled.scalars import Pointer, ahead, raw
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
from ..support.parallel import thread_count, thread_each

_RUN = 16 * LANES  # pixels whose patterns are made before any is looked up
_LEAST_SHARE = 1 << 20  # of pixels, for a thread
_BITS = np.tile(1 << np.arange(8), 8).astype(np.uint8)
_PADDING = {"reflect": "symmetric", "nearest": "edge"}


class OneTable:
    def __init__(self, model: Model) -> None:
        stage = model.stages[0]
        self._model, self._points = model, stage.tables[0].points[:, 1:]
        self._scores, self._bias = stage.tables[0].scores, stage.bias
        size = len(self._points)
        self._size = next((padded for padded in (9, 10, 16) if padded >= size), size)
        white = np.tile(self._scores > -stage.bias, 1 << self._size - size)
        if self._size <= 16:  # the last three points choose the bit
            white = np.packbits(white.reshape(8, -1), axis=0, bitorder="little")[0]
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
        """`table` has a bit an entry if `size` is 16 or less, and else a byte."""
        (height, width), reach = image.shape, self._model.halo
        if not reach:
            return self._inside(image, table, size, threads)
        if min(height, width) <= 8 * reach:
            strips = [np.s_[0:height, 0:width]]
            output = np.empty(image.shape, np.int8)
        else:
            strips = [np.s_[top : top + reach, 0:width] for top in (0, height - reach)]
            strips += [np.s_[0:height, left : left + reach] for left in (0, width - reach)]
            output = self._inside(image, table, size, threads)
        for strip in strips:
            found = self._inside(self._padded(image, strip), table, size, 1)
            output[strip] = found[reach:-reach, reach:-reach]
        return output

    def _padded(self, image: np.ndarray, box: tuple[slice, slice]) -> np.ndarray:
        """A box with the pixels round it, as far as the window reaches."""
        model, reach = self._model, self._model.halo
        around = tuple(slice(max(side.start - reach, 0), side.stop + reach) for side in box)
        lacking = [
            (max(reach - side.start, 0), max(side.stop + reach - length, 0))
            for side, length in zip(box, image.shape, strict=True)
        ]
        if model.border in _PADDING:
            return np.pad(image[around], lacking, _PADDING[model.border])  # type: ignore[call-overload]
        return np.pad(image[around], lacking, constant_values=model.background)

    def _inside(
        self, image: np.ndarray, table: np.ndarray, size: int | None, threads: int | None
    ) -> np.ndarray:
        """Right wherever the window lies within the image."""
        pixels = np.ascontiguousarray(image).view(np.uint8).ravel()
        offsets = self._points @ np.array([image.shape[1], 1])
        offsets = np.pad(offsets, (0, (size or len(offsets)) - len(offsets)))
        first, end = -offsets.min(initial=0), image.size - offsets.max(initial=0)
        if end - first < _RUN:  # kernels do whole runs
            pixels, end = np.pad(pixels, (0, _RUN)), first + _RUN
        pixels.flags.writeable = False  # so that kernels need one signature
        table = table.view()
        table.flags.writeable = False
        output = np.empty(len(pixels), np.int8)
        look = _by_bytes if size is None or size > 16 else _by_bits if size > 10 else _by_shuffles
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
            here, codes = ahead(raw(pixels), at + x), as_uint32(0)
            for low in range(0, len(offsets), 8):
                part = _codes(here, raw(offsets), low, min(low + 8, len(offsets)))
                codes = bit_or(codes, shift_left(as_uint32(part), low))
            store(raw(wide), x, codes)
        target = ahead(raw(output), at)
        for x in range(_RUN):
            target[x] = raw(table)[raw(wide)[x]]
