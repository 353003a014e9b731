"""Patterns and subsets as rows of words: feature ``j`` is bit ``j % 64`` of word ``j // 64``."""

from collections.abc import Iterable

import numpy as np

from .jit import inlined
from .scalars import Pointer, after, count_bits, times

_GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)


def word_count(n: int) -> int:
    return max(1, -(-n // 64))


def pack(bits: np.ndarray) -> np.ndarray:
    """Rows of 0/1 values as rows of words."""
    packed = np.zeros((*bits.shape[:-1], 8 * word_count(bits.shape[-1])), np.uint8)
    packed[..., : -(-bits.shape[-1] // 8)] = np.packbits(bits, axis=-1, bitorder="little")
    return packed.view(np.int64)


def unpack(words: np.ndarray, n: int) -> np.ndarray:
    """Rows of words as rows of `n` 0/1 values."""
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=n, bitorder="little")


def from_indices(indices: Iterable[int], n: int) -> np.ndarray:
    bits = np.zeros(n, bool)
    bits[list(indices)] = True
    return pack(bits)


def to_indices(words: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(unpack(words, 64 * len(words))).tolist())


def column(words: np.ndarray, feature: int) -> np.ndarray:
    """One feature of every row, as 0 or 1."""
    return words[:, feature >> 6] >> (feature & 63) & 1


@inlined
def has(subset: Pointer, feature: int) -> int:
    return subset[feature >> 6] >> (feature & 63) & 1


@inlined
def flip(subset: Pointer, feature: int) -> None:
    subset[feature >> 6] ^= 1 << (feature & 63)


@inlined
def discard(subset: Pointer, feature: int) -> None:
    subset[feature >> 6] &= ~(1 << (feature & 63))


# Most sets are one word, so the loops over further words are kept small rather than fast.


@inlined
def assign(target: Pointer, source: Pointer, width: int) -> None:
    target[0], w = source[0], 1
    while w < width:
        target[w] = source[w]
        w = after(w)


@inlined
def size(subset: Pointer, width: int) -> int:
    total, w = count_bits(subset[0]), 1
    while w < width:
        total += count_bits(subset[w])
        w = after(w)
    return total


@inlined
def is_within(inner: Pointer, outer: Pointer, width: int) -> bool:
    outside, w = inner[0] & ~outer[0], 1
    while w < width:
        outside |= inner[w] & ~outer[w]
        w = after(w)
    return outside == 0


@inlined
def is_same(left: Pointer, right: Pointer, width: int) -> bool:
    difference, w = left[0] ^ right[0], 1
    while w < width:
        difference |= left[w] ^ right[w]
        w = after(w)
    return difference == 0


@inlined
def hash_slot(subset: Pointer, width: int, bits: int) -> int:
    """A well-mixed number below ``2**bits``."""
    mixed, w = times(subset[0], _GOLDEN), 1
    while w < width:
        mixed = times(mixed ^ (mixed >> 32 & 0xFFFFFFFF) ^ subset[w], _GOLDEN)
        w = after(w)
    return mixed >> (64 - bits) & ((1 << bits) - 1)
