"""A sample set: its distinct patterns, and how often each was seen with either label."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..compiled import bitsets
from ..compiled.bitsets import hash_slot, is_same
from ..compiled.jit import inlined, kernel
from ..compiled.scalars import Pointer, ahead, highest_bit, raw
from ..pixels.examples import MAX_SAMPLES
from ..support.errors import InputError, option

#: A pattern's two counts share one word, its *weight*: label 0 below, label 1 above.
LOW = MAX_SAMPLES


@dataclass(frozen=True)
class Counts:
    n: int  # features
    patterns: np.ndarray  # a row of words for each pattern
    weights: np.ndarray

    @staticmethod
    def from_rows(features: np.ndarray, counts: np.ndarray) -> "Counts":
        """From rows of 0/1 features, which may repeat, and their two counts."""
        seen = counts.any(axis=1)
        counts = counts[seen].astype(np.int64)
        weights = counts[:, 0] | counts[:, 1] << 32
        return Counts(features.shape[1], bitsets.pack(features)[seen], weights).merged()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def by_label(self) -> np.ndarray:
        """For each pattern, its counts of label 0 and label 1."""
        return self.weights.view(np.uint32).reshape(-1, 2)

    @property
    def total(self) -> int:
        return int(self.by_label.sum(dtype=np.int64))

    def merged(self, subset: Sequence[int] | None = None) -> "Counts":
        """Add up the rows that agree on `subset` (by default, on all), and clear other features."""
        subset = range(self.n) if subset is None else subset
        patterns, weights = np.empty_like(self.patterns), np.empty_like(self.weights)
        mask = bitsets.from_indices(subset, self.n)
        slots = np.empty(slot_count(len(self)), np.int64)
        rows = _merge(self.patterns, self.weights, mask, len(subset), slots, patterns, weights)
        return Counts(self.n, patterns[:rows].copy(), weights[:rows].copy())

    def select(self, features: Sequence[int]) -> "Counts":
        """The sample set that has only `features`, renumbered in the order given."""
        merged = self.merged(features)
        starts = range(0, max(len(features), 1), 64)
        words = [merged.codes(features[start : start + 64]) for start in starts]
        return Counts(len(features), np.column_stack(words), merged.weights)

    def codes(self, features: Sequence[int]) -> np.ndarray:
        """For each row, up to 64 features as the bits of a number, the first lowest."""
        codes = np.zeros(len(self), np.int64)
        for bit, feature in enumerate(features):
            codes |= bitsets.column(self.patterns, feature) << bit
        return codes

    def where(self, rows: np.ndarray) -> "Counts":
        return Counts(self.n, self.patterns[rows], self.weights[rows])


def add_up(parts: Iterable[Counts]) -> Counts:
    """Sum one or more sample sets, holding at most about twice the rows of the result."""
    held: list[Counts] = []
    total = 0
    for part in parts:
        total += part.total
        check_total(total)
        held.append(part)
        if sum(map(len, held[1:])) > max(len(held[0]), 1 << 20):
            held = [_join(held)]
    return held[0] if len(held) == 1 else _join(held)


def check_total(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"at most {MAX_SAMPLES:,} pixels can be counted; draw some with {option('max_samples')}"
        )


def _join(parts: list[Counts]) -> Counts:
    patterns = np.concatenate([part.patterns for part in parts])
    return Counts(parts[0].n, patterns, np.concatenate([part.weights for part in parts])).merged()


def slot_count(rows: int) -> int:
    """The size of the scratch space that `project` needs."""
    return 2 << max(rows, 1).bit_length()


@inlined
def project(
    patterns: Pointer,
    weights: Pointer,
    rows: int,
    width: int,
    mask: Pointer,
    mask_size: int,
    slots: Pointer,
    new_patterns: Pointer,
    new_weights: Pointer,
) -> int:
    """Merge the rows that agree under `mask`, through a hash table; return how many are left."""
    bits = min(highest_bit(rows | 1) + 2, mask_size + 2)
    for slot in range(1 << bits):
        slots[slot] = -1
    found = 0
    for row in range(rows):
        key = ahead(new_patterns, found * width)
        for w in range(width):
            key[w] = patterns[row * width + w] & mask[w]
        slot = hash_slot(key, width, bits)
        while slots[slot] >= 0 and not is_same(
            key, ahead(new_patterns, slots[slot] * width), width
        ):
            slot = (slot + 1) & ((1 << bits) - 1)
        if slots[slot] < 0:
            slots[slot] = found
            new_weights[found] = 0
            found += 1
        new_weights[slots[slot]] += weights[row]
    return found


@kernel
def _merge(
    patterns: np.ndarray,
    weights: np.ndarray,
    mask: np.ndarray,
    mask_size: int,
    slots: np.ndarray,
    new_patterns: np.ndarray,
    new_weights: np.ndarray,
) -> int:
    rows, width = patterns.shape
    return project(
        raw(patterns),
        raw(weights),
        rows,
        width,
        raw(mask),
        mask_size,
        raw(slots),
        raw(new_patterns),
        raw(new_weights),
    )


@inlined
def project_directly(
    patterns: Pointer,
    weights: Pointer,
    rows: int,
    mask: int,
    slots: Pointer,
    new_patterns: Pointer,
    new_weights: Pointer,
) -> int:
    """`project` for short patterns, with no branch to mispredict. Leaves the slots zero."""
    for row in range(rows):
        slots[patterns[row] & mask] += weights[row]
    found = 0
    for row in range(rows):
        key = patterns[row] & mask
        weight = slots[key]
        slots[key] = 0
        new_patterns[found], new_weights[found] = key, weight
        found += weight != 0
    return found


def merge_directly(
    codes: np.ndarray, weights: np.ndarray, mask: int, slots: np.ndarray
) -> np.ndarray:
    """The weights left by merging short patterns under `mask`, given a zero slot for each."""
    keys, sums = np.empty((2, len(codes)), np.int64)
    return sums[: _project_arrays(codes, weights, mask, slots, keys, sums)]


@kernel
def _project_arrays(
    codes: np.ndarray,
    weights: np.ndarray,
    mask: int,
    slots: np.ndarray,
    keys: np.ndarray,
    sums: np.ndarray,
) -> int:
    return project_directly(
        raw(codes), raw(weights), len(codes), mask, raw(slots), raw(keys), raw(sums)
    )
