"""A sample set: its distinct patterns, and how often each was seen with either label."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from ..image.examples import MAX_SAMPLES
from ..kernels import bitsets
from ..kernels.bitsets import hash_slot, is_same, size
from ..kernels.jit import inlined, kernel
from ..kernels.records import UNSET, Record, Words
from ..kernels.scalars import after, ahead, highest_bit
from ..support.errors import InputError, option

#: A pattern's two counts share one word, its *weight*: label 0 below, label 1 above.
LOW = MAX_SAMPLES
_ROWS_BEFORE_MERGING = 1 << 20
_FEW_ROWS = 1024  # for which a call of NumPy takes longer than its work


@dataclass(frozen=True)
class PatternCounts:
    n: int  # features
    patterns: np.ndarray  # a row of words for each pattern
    weights: np.ndarray

    @staticmethod
    def from_rows(features: np.ndarray, counts: np.ndarray) -> "PatternCounts":
        """From rows of 0/1 features, which may repeat, and their two counts."""
        seen = counts.any(axis=1)
        counts = counts[seen].astype(np.int64)
        weights = counts[:, 0] | counts[:, 1] << 32
        return PatternCounts(features.shape[1], bitsets.pack(features)[seen], weights).merged()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def by_label(self) -> np.ndarray:
        """For each pattern, its counts of label 0 and label 1."""
        return self.weights.view(np.uint32).reshape(-1, 2)

    @property
    def total(self) -> int:
        return int(self.by_label.sum(dtype=np.int64))

    @property
    def rows(self) -> "Rows":
        return Rows(
            width=self.patterns.shape[1],
            patterns=np.ascontiguousarray(self.patterns),
            weights=np.ascontiguousarray(self.weights),
            length=len(self),
        )

    def merged(self, subset: Sequence[int] | None = None) -> "PatternCounts":
        """Add up the rows that agree on `subset` (by default, on all), and clear other features."""
        subset = range(self.n) if subset is None else subset
        merged = Rows(
            width=self.patterns.shape[1],
            patterns=np.empty(self.patterns.shape, np.int64),
            weights=np.empty(len(self), np.int64),
            mask=bitsets.from_indices(subset, self.n),
            slots=np.empty(slot_count(len(self)), np.int64),
        )
        project(self.rows, merged)
        kept = slice(merged.length)
        return PatternCounts(self.n, merged.patterns[kept].copy(), merged.weights[kept].copy())

    def select(self, features: Sequence[int]) -> "PatternCounts":
        """The sample set that has only `features`, renumbered in the order given."""
        merged = self.merged(features)
        starts = range(0, max(len(features), 1), 64)
        words = [merged.codes(features[start : start + 64]) for start in starts]
        return PatternCounts(len(features), np.column_stack(words), merged.weights)

    def codes(self, features: Sequence[int]) -> np.ndarray:
        """For each row, up to 64 features as the bits of a number, the first lowest."""
        if len(self) <= _FEW_ROWS:
            words, bits = np.divmod(np.array(features, np.int64), 64)
            return (self.patterns[:, words] >> bits & 1) @ (1 << np.arange(len(bits)))
        codes = np.zeros(len(self), np.int64)
        for bit, feature in enumerate(features):
            codes |= bitsets.column(self.patterns, feature) << bit
        return codes

    def wrong(self, outputs: np.ndarray) -> int:
        """Count the samples whose label is not the output, 0 or 1, for their row."""
        by_label = self.by_label
        return int(np.where(outputs, by_label[:, 0], by_label[:, 1]).sum(dtype=np.int64))

    def where(self, rows: np.ndarray) -> "PatternCounts":
        return PatternCounts(self.n, self.patterns[rows], self.weights[rows])


class RunningCounts:
    """A running sum of sample sets on `n` features, which holds at most about twice its rows."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._parts: list[PatternCounts] = []
        self._total = 0

    def add(self, part: PatternCounts) -> None:
        self._total += part.total
        check_total(self._total)
        self._parts.append(part)
        first, *later = self._parts
        if sum(map(len, later)) > max(len(first), _ROWS_BEFORE_MERGING):
            self._parts = [_join(self._parts)]

    def counts(self) -> PatternCounts:
        """Return the sum of all that was added."""
        if not self._parts:
            no_patterns = np.zeros((0, bitsets.word_count(self._n)), np.int64)
            return PatternCounts(self._n, no_patterns, np.zeros(0, np.int64))
        return self._parts[0] if len(self._parts) == 1 else _join(self._parts)


def add_up(parts: Iterable[PatternCounts]) -> PatternCounts:
    """Sum one or more sample sets."""
    tally = None
    for part in parts:
        tally = tally or RunningCounts(part.n)
        tally.add(part)
    assert tally is not None
    return tally.counts()


def check_total(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"at most {MAX_SAMPLES:,} pixels can be counted; draw some with {option('max_samples')}"
        )


def _join(parts: list[PatternCounts]) -> PatternCounts:
    patterns = np.concatenate([part.patterns for part in parts])
    return PatternCounts(
        parts[0].n, patterns, np.concatenate([part.weights for part in parts])
    ).merged()


class Rows(Record):
    """Weighted patterns as kernels see them, or the space that `project` fills with some."""

    width: Final[int]  # words in a pattern
    patterns: Words
    weights: Words
    length: int = 0
    mask: Words = UNSET  # the features that a projection keeps
    slots: Final[Words] = UNSET  # its scratch space


def slot_count(rows: int) -> int:
    """The size of the scratch space that `project` needs."""
    return 2 << max(rows, 1).bit_length()


@kernel
def project(source: Rows, target: Rows) -> None:
    """Merge the rows that agree under the target's mask.

    The slots are a hash table, at most half full, of the target's rows. Each masked pattern is
    written to the next free row, and stays there if it proves to be new.
    """
    width, mask, slots = source.width, target.mask, target.slots
    patterns, weights, keys, sums = source.patterns, source.weights, target.patterns, target.weights
    bits = min(highest_bit(source.length | 1), size(mask, width)) + 2
    for slot in range(1 << bits):
        slots[slot] = -1
    found = 0
    for row in range(source.length):
        key = ahead(keys, found * width)
        key[0] = patterns[row * width] & mask[0]
        w = 1
        while w < width:
            key[w] = patterns[row * width + w] & mask[w]
            w = after(w)
        slot = hash_slot(key, width, bits)
        while slots[slot] >= 0 and not is_same(key, ahead(keys, slots[slot] * width), width):
            slot = (slot + 1) & ((1 << bits) - 1)
        if slots[slot] < 0:
            slots[slot] = found
            sums[found] = 0
            found += 1
        sums[slots[slot]] += weights[row]
    target.length = found


@inlined
def project_directly(source: Rows, target: Rows) -> None:
    """`project` for patterns so short that each has a slot of its own, which is zero.

    One pass adds the weights to their slots, and a second collects and clears them. Neither has a
    branch to mispredict.
    """
    mask, slots = target.mask[0], target.slots
    patterns, weights, keys, sums = source.patterns, source.weights, target.patterns, target.weights
    for row in range(source.length):
        slots[patterns[row] & mask] += weights[row]
    found = 0
    for row in range(source.length):
        key = patterns[row] & mask
        weight = slots[key]
        slots[key] = 0
        keys[found], sums[found] = key, weight
        found += weight != 0
    target.length = found
