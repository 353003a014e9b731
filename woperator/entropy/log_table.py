"""Logarithms in fixed point, and from them what one pattern adds to the entropy cost.

With ``t`` samples, ``t * cost`` is a sum over the patterns of a window: one bit for a pattern seen
once, and ``(a + b) log(a + b) - a log a - b log b`` for one seen with labels 0 and 1 ``a`` and
``b`` times. A sum of integers does not depend on the order of the patterns. The logarithm of a
number is the sum of the rounded logarithms of its prime factors, so costs that are equal on paper
are equal here too.
"""

import math
from typing import Final

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.records import Int64Array, Record
from .branch_free import zero_unless
from .packed_counts import count_of_label, is_single

_MAX_TABULATED_COUNT = 1 << 22  # larger counts get a plainly rounded logarithm
_SUM_BITS = 57  # one bit for each sample adds up to less than 2**57, which leaves room in a word


class LogTable(Record):
    """A table of ``k * log2(k)`` in fixed point."""

    one_bit: Final[int]  # the fixed-point number that stands for 1.0
    last_count: Final[int]  # the largest k in the table
    entries: Final[Int64Array]  # [k], from k = 0

    def log(self, k: int) -> int:
        """Return ``log2(k)`` in fixed point, for ``k >= 1``."""
        if k <= self.last_count:
            return int(self.entries[k]) // k
        return round(math.log2(k) * self.one_bit)


def new_log_table(sample_count: int) -> LogTable:
    """Return the table for `sample_count` samples, as precise as their sums allow."""
    last_count = min(sample_count, _MAX_TABULATED_COUNT)
    logs = LogTable(
        one_bit=1 << (_SUM_BITS - sample_count.bit_length()),
        last_count=last_count,
        entries=np.zeros(last_count + 1, np.int64),
    )
    _sieve_logarithms(logs)
    np.multiply(logs.entries, np.arange(last_count + 1), out=logs.entries)
    return logs


@kernel
def _sieve_logarithms(logs: LogTable) -> None:
    """Fill ``logs.entries``, which must be zeros, with ``log2(k)`` in fixed point.

    As in the sieve of Eratosthenes, an entry that is still 0 when it is reached is a prime's. Its
    rounded logarithm is added to the multiples of each of its powers.
    """
    entries = logs.entries
    for prime in range(2, logs.last_count + 1):
        if entries[prime] != 0:
            continue
        prime_log = round(math.log2(prime) * logs.one_bit)
        power = prime
        multiple = power
        while power <= logs.last_count:
            entries[multiple] += prime_log
            multiple += power
            if multiple > logs.last_count:
                power *= prime
                multiple = power


@inlined
def k_log_k(k: int, logs: LogTable) -> int:
    """Return ``k * log2(k)`` in fixed point, from the table if it reaches so far."""
    if k <= logs.last_count:
        return logs.entries[k]
    return k * round(math.log2(k) * logs.one_bit)


@inlined
def pattern_entropy(weight: int, logs: LogTable) -> int:
    """Return the entropy of a pattern's labels times its number of samples, in fixed point.

    `weight` packs the pattern's counts of label 0 and label 1.
    """
    count_0 = count_of_label(weight, label=0)
    count_1 = count_of_label(weight, label=1)
    total = count_0 + count_1
    if total <= logs.last_count:
        return logs.entries[total] - logs.entries[count_0] - logs.entries[count_1]
    return k_log_k(total, logs) - k_log_k(count_0, logs) - k_log_k(count_1, logs)


@inlined
def pattern_cost(weight: int, logs: LogTable) -> int:
    """Return a pattern's entropy, plus one bit if it was seen only once, in fixed point.

    `weight` packs the pattern's counts of label 0 and label 1.
    """
    return pattern_entropy(weight, logs) + zero_unless(is_single(weight), logs.one_bit)
