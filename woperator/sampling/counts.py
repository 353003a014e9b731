"""A binary sample set: its distinct patterns, and how often each was seen with either label.

A *pattern* is packed into 64-bit words, with feature ``j`` as bit ``j % 64`` of word ``j // 64``.
Its two counts are packed into one word, its *weight*: that of label 0 in the low half, and that of
label 1 in the high half. Adding two weights thus adds both counts at once.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from ..image.examples import MAX_SAMPLES
from ..kernels import bitsets
from ..kernels.bitsets import hash_slot, is_same, size
from ..kernels.jit import inlined, kernel
from ..kernels.records import UNSET, Int64Array, Record
from ..kernels.scalars import advance, highest_bit, next_index
from ..support.errors import InputError, option

#: The width of each of the two counts in a weight.
COUNT_BITS = 32
#: The mask of a weight's low half, which is the count of label 0.
COUNT_MASK = MAX_SAMPLES

_WORD_BITS = 64
_EMPTY_SLOT = -1
_ROWS_BEFORE_MERGING = 1 << 20
_FEW_ROWS = 1024  # up to here, a call of NumPy takes longer than the work that it does


@dataclass(frozen=True)
class PatternCounts:
    """Bit-packed binary patterns, one a row, and how often each had label 0 and label 1."""

    n: int  # the number of features
    patterns: np.ndarray  # (rows, words) int64
    weights: np.ndarray  # (rows,) int64: count of label 0 | count of label 1 << COUNT_BITS

    @staticmethod
    def from_rows(features: np.ndarray, counts: np.ndarray) -> "PatternCounts":
        """Pack (rows, n) features of 0 and 1, and their (rows, 2) counts by label.

        Rows that repeat are added up, and rows whose counts are both 0 are left out.
        """
        is_seen = counts.any(axis=1)
        counts = counts[is_seen].astype(np.int64)
        weights = counts[:, 0] | (counts[:, 1] << COUNT_BITS)
        patterns = bitsets.pack(features)[is_seen]
        return PatternCounts(features.shape[1], patterns, weights).merged()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def by_label(self) -> np.ndarray:
        """The counts of label 0 and label 1, as a (rows, 2) uint32 view of the weights."""
        return self.weights.view(np.uint32).reshape(-1, 2)

    @property
    def total(self) -> int:
        """The number of samples, over all rows and both labels."""
        return int(self.by_label.sum(dtype=np.int64))

    @property
    def rows(self) -> "PatternRows":
        """The patterns and weights as a record that can be passed to a kernel."""
        return PatternRows(
            width=self.patterns.shape[1],
            patterns=np.ascontiguousarray(self.patterns),
            weights=np.ascontiguousarray(self.weights),
            length=len(self),
        )

    def merged(self, subset: Sequence[int] | None = None) -> "PatternCounts":
        """Add up the rows that agree on the features in `subset`, which by default is all.

        The features keep their numbers, and those outside `subset` become 0.
        """
        if subset is None:
            subset = range(self.n)
        projection = PatternRows(
            width=self.patterns.shape[1],
            patterns=np.empty(self.patterns.shape, np.int64),
            weights=np.empty(len(self), np.int64),
            mask=bitsets.from_indices(subset, self.n),
            slots=np.empty(slot_count(len(self)), np.int64),
        )
        project(self.rows, projection)
        patterns = projection.patterns[: projection.length].copy()
        weights = projection.weights[: projection.length].copy()
        return PatternCounts(self.n, patterns, weights)

    def select(self, features: Sequence[int]) -> "PatternCounts":
        """Return the sample set that has only `features`, renumbered from 0 in the order given.

        Rows that agree on those features are added up.
        """
        merged = self.merged(features)
        # A pattern has one word even if it has no features.
        word_starts = range(0, max(len(features), 1), _WORD_BITS)
        words = [merged.codes(features[start : start + _WORD_BITS]) for start in word_starts]
        return PatternCounts(len(features), np.column_stack(words), merged.weights)

    def codes(self, features: Sequence[int]) -> np.ndarray:
        """Return an int64 for each row, whose bit ``i`` is the row's value of ``features[i]``.

        There may be up to 64 features.
        """
        if len(self) <= _FEW_ROWS:
            words, bits = np.divmod(np.array(features, np.int64), _WORD_BITS)
            values = (self.patterns[:, words] >> bits) & 1
            powers_of_two = 1 << np.arange(len(bits))
            return values @ powers_of_two
        codes = np.zeros(len(self), np.int64)
        for bit, feature in enumerate(features):
            codes |= bitsets.column(self.patterns, feature) << bit
        return codes

    def wrong(self, outputs: np.ndarray) -> int:
        """Count the samples that are misclassified if each row gets its 0 or 1 in `outputs`."""
        by_label = self.by_label
        errors = np.where(outputs, by_label[:, 0], by_label[:, 1])
        return int(errors.sum(dtype=np.int64))

    def where(self, rows: np.ndarray) -> "PatternCounts":
        """Return the sample set with only `rows`, which are indices or a boolean mask."""
        return PatternCounts(self.n, self.patterns[rows], self.weights[rows])


class RunningCounts:
    """A running sum of sample sets on `n` features.

    What is added waits unmerged until it has more rows than the merged sum. So merging is rare,
    and a large sum takes at most about twice the memory of its distinct patterns.
    """

    def __init__(self, n: int) -> None:
        self._n = n
        self._parts: list[PatternCounts] = []
        self._total = 0

    def add(self, part: PatternCounts) -> None:
        """Add a sample set. Raise an `InputError` if the sum would have too many samples."""
        self._total += part.total
        check_total(self._total)
        self._parts.append(part)
        merged, *waiting = self._parts
        waiting_rows = sum(map(len, waiting))
        if waiting_rows > max(len(merged), _ROWS_BEFORE_MERGING):
            self._parts = [_merge_parts(self._parts)]

    def counts(self) -> PatternCounts:
        """Return the sum of all that was added."""
        if not self._parts:
            no_patterns = np.zeros((0, bitsets.word_count(self._n)), np.int64)
            return PatternCounts(self._n, no_patterns, np.zeros(0, np.int64))
        if len(self._parts) == 1:
            return self._parts[0]
        return _merge_parts(self._parts)


def add_up(parts: Iterable[PatternCounts]) -> PatternCounts:
    """Sum one or more sample sets on the same features, taking them one at a time."""
    running_sum = None
    for part in parts:
        if running_sum is None:
            running_sum = RunningCounts(part.n)
        running_sum.add(part)
    assert running_sum is not None
    return running_sum.counts()


def check_total(samples: int) -> None:
    """Raise an `InputError` if so many samples could overflow a 32-bit count."""
    if samples > MAX_SAMPLES:
        raise InputError(
            f"at most {MAX_SAMPLES:,} pixels can be counted; draw some with {option('max_samples')}"
        )


def _merge_parts(parts: list[PatternCounts]) -> PatternCounts:
    """Concatenate sample sets on the same features, and add up the rows of equal patterns."""
    patterns = np.concatenate([part.patterns for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    return PatternCounts(parts[0].n, patterns, weights).merged()


class PatternRows(Record):
    """Weighted patterns as kernels see them. Only the target of `project` needs the last fields."""

    width: Final[int]  # the number of words in a pattern
    patterns: Int64Array  # row after row
    weights: Int64Array  # one for each row
    length: int = 0  # the number of rows in use
    mask: Int64Array = (
        UNSET  # `width` words, with a bit set for each feature that a projection keeps
    )
    slots: Final[Int64Array] = UNSET  # the projection's scratch space


def slot_count(rows: int) -> int:
    """Return how many hash slots `project` needs for so many rows: a power of two, over double."""
    return 2 << max(rows, 1).bit_length()


@kernel
def project(source: PatternRows, target: PatternRows) -> None:
    """Clear the features outside ``target.mask``, and add up the rows that are then equal.

    `source` is only read. `target` gets the distinct masked patterns in order of first appearance,
    their summed weights, and their number as its `length`. It needs room for as many rows as
    `source` has, and ``slot_count(source.length)`` slots.

    The slots are a hash table of the target's row numbers, with linear probing, and at most half
    full. Each masked pattern is written to the next free row, and stays there if it is new.
    """
    width = source.width
    mask = target.mask
    slots = target.slots
    patterns = source.patterns
    weights = source.weights
    merged_patterns = target.patterns
    merged_weights = target.weights

    # There are no more distinct patterns than rows, nor than 2 ** (the features kept).
    hash_bits = min(highest_bit(source.length | 1), size(mask, width)) + 2
    last_slot = (1 << hash_bits) - 1
    for slot in range(1 << hash_bits):
        slots[slot] = _EMPTY_SLOT

    merged_rows = 0
    for row in range(source.length):
        key = advance(merged_patterns, merged_rows * width)  # a pointer to the next free row
        key[0] = patterns[row * width] & mask[0]
        word = 1
        while word < width:
            key[word] = patterns[row * width + word] & mask[word]
            word = next_index(word)  # word + 1, but LLVM does not unroll the loop

        slot = hash_slot(key, width, hash_bits)
        while slots[slot] >= 0:
            occupant = advance(merged_patterns, slots[slot] * width)
            if is_same(key, occupant, width):
                break
            slot = (slot + 1) & last_slot
        if slots[slot] < 0:
            slots[slot] = merged_rows
            merged_weights[merged_rows] = 0
            merged_rows += 1
        merged_weights[slots[slot]] += weights[row]
    target.length = merged_rows


@inlined
def project_without_hashing(source: PatternRows, target: PatternRows) -> None:
    """Mask one-word patterns by ``target.mask``, and add up equal ones without hashing.

    `source` is only read. `target` gets the distinct masked patterns, their summed weights, and
    their number as its `length`. A masked pattern is its slot's index, so ``target.slots`` needs
    an entry for every possible one. The slots must be zero, and are left zero.

    One pass adds the weights to their slots, and a second collects and clears them. Neither has a
    branch to mispredict.
    """
    mask = target.mask[0]
    slots = target.slots
    patterns = source.patterns
    weights = source.weights
    merged_patterns = target.patterns
    merged_weights = target.weights

    for row in range(source.length):
        slots[patterns[row] & mask] += weights[row]

    merged_rows = 0
    for row in range(source.length):
        key = patterns[row] & mask
        weight = slots[key]
        slots[key] = 0
        merged_patterns[merged_rows] = key
        merged_weights[merged_rows] = weight
        # A pattern that was collected before finds its slot cleared, and is written over next.
        is_new = weight != 0
        merged_rows += is_new
    target.length = merged_rows
