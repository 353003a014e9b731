"""Sets of features, such as patterns and subsets, packed into int64 words.

Feature ``j`` is bit ``j % 64`` of word ``j // 64``. The plain functions take NumPy arrays. The
inlined ones are for kernels: they take a pointer to a set's first word, and `width`, its number of
words.
"""

from collections.abc import Iterable

import numpy as np

from ..support.integers import ceil_div
from .jit import inlined
from .scalars import Pointer, count_bits, next_index, wrapping_multiply

#: The multiplier of Fibonacci hashing, 2**64 over the golden ratio, as a signed word.
_HASH_MULTIPLIER = 0x9E3779B97F4A7C15 - (1 << 64)


def word_count(n: int) -> int:
    """Return how many words hold a set of `n` features. It is at least one."""
    return max(1, ceil_div(n, 64))


def pack(bits: np.ndarray) -> np.ndarray:
    """Pack 0/1 values of shape (..., n) into int64 words of shape (..., word_count(n))."""
    feature_count = bits.shape[-1]
    packed = np.zeros((*bits.shape[:-1], 8 * word_count(feature_count)), np.uint8)
    packed[..., : ceil_div(feature_count, 8)] = np.packbits(bits, axis=-1, bitorder="little")
    return packed.view(np.int64)


def unpack(words: np.ndarray, n: int) -> np.ndarray:
    """Unpack int64 words of shape (..., width) into uint8 0/1 values of shape (..., n)."""
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=n, bitorder="little")


def from_indices(indices: Iterable[int], n: int) -> np.ndarray:
    """Return the words of the set that holds the features at `indices`, out of `n` features."""
    bits = np.zeros(n, bool)
    bits[list(indices)] = True
    return pack(bits)


def to_indices(words: np.ndarray) -> tuple[int, ...]:
    """Return the indices of the features in one packed set, in ascending order."""
    bits = unpack(words, n=64 * len(words))
    return tuple(np.flatnonzero(bits).tolist())


def column(words: np.ndarray, feature: int) -> np.ndarray:
    """Return one feature, as 0 or 1, of each of the packed sets in `words` (sets, width)."""
    return (words[:, feature >> 6] >> (feature & 63)) & 1


@inlined
def has(subset: Pointer, feature: int) -> int:
    """Return 1 if the packed `subset` holds the feature of that index, and 0 if not."""
    return (subset[feature >> 6] >> (feature & 63)) & 1


@inlined
def flip(subset: Pointer, feature: int) -> None:
    """Add the feature of that index to the packed `subset`, or remove it if it is there."""
    subset[feature >> 6] ^= 1 << (feature & 63)


@inlined
def discard(subset: Pointer, feature: int) -> None:
    """Remove the feature of that index from the packed `subset`, if it is there."""
    subset[feature >> 6] &= ~(1 << (feature & 63))


# Most sets are one word, so the loops over further words are kept small rather than fast:
# `next_index(word)` is `word + 1`, in a form that keeps LLVM from unrolling the loop.


@inlined
def assign(target: Pointer, source: Pointer, width: int) -> None:
    """Copy the packed set `source`, of `width` words, over `target`."""
    target[0] = source[0]
    word = 1
    while word < width:
        target[word] = source[word]
        word = next_index(word)


@inlined
def size(subset: Pointer, width: int) -> int:
    """Return the number of features in a packed set of `width` words."""
    total = count_bits(subset[0])
    word = 1
    while word < width:
        total += count_bits(subset[word])
        word = next_index(word)
    return total


@inlined
def is_within(inner: Pointer, outer: Pointer, width: int) -> bool:
    """Return whether the packed set `inner` is a subset of `outer`. Both have `width` words."""
    outside = inner[0] & ~outer[0]
    word = 1
    while word < width:
        outside |= inner[word] & ~outer[word]
        word = next_index(word)
    return outside == 0


@inlined
def is_same(left: Pointer, right: Pointer, width: int) -> bool:
    """Return whether two packed sets of `width` words are equal."""
    difference = left[0] ^ right[0]
    word = 1
    while word < width:
        difference |= left[word] ^ right[word]
        word = next_index(word)
    return difference == 0


@inlined
def hash_slot(subset: Pointer, width: int, bits: int) -> int:
    """Hash a packed set of `width` words to its slot in a table of ``2**bits`` slots."""
    hashed = wrapping_multiply(subset[0], _HASH_MULTIPLIER)
    word = 1
    while word < width:
        upper_half = (hashed >> 32) & 0xFFFFFFFF
        hashed = wrapping_multiply(hashed ^ upper_half ^ subset[word], _HASH_MULTIPLIER)
        word = next_index(word)
    # The highest bits are the best mixed. The mask drops the copies of the sign bit.
    return (hashed >> (64 - bits)) & ((1 << bits) - 1)
