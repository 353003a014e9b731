"""What one pattern adds to the entropy cost, in fixed point.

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
from ..kernels.records import Record, Words
from ..sampling.counts import LOW

_TABULATED = 1 << 22  # larger counts get a plainly rounded logarithm


class Terms(Record):
    one_bit: Final[int]
    last: Final[int]  # the last count in the table
    table: Final[Words]  # k log k, for k = 0, 1, ...

    def log(self, k: int) -> int:
        return int(self.table[k]) // k if k <= self.last else round(math.log2(k) * self.one_bit)


def terms_for(samples: int) -> Terms:
    last = min(samples, _TABULATED)
    one_bit = 1 << (57 - samples.bit_length())
    terms = Terms(one_bit=one_bit, last=last, table=np.zeros(last + 1, np.int64))
    _sieve_logarithms(terms)
    np.multiply(terms.table, np.arange(last + 1), out=terms.table)
    return terms


@kernel
def _sieve_logarithms(terms: Terms) -> None:
    """Add each prime's logarithm to the multiples of each of its powers."""
    logs = terms.table
    for prime in range(2, terms.last + 1):
        if logs[prime] == 0:
            log = round(math.log2(prime) * terms.one_bit)
            power = multiple = prime
            while power <= terms.last:
                logs[multiple] += log
                multiple += power
                if multiple > terms.last:
                    power = multiple = power * prime


@inlined
def k_log_k(k: int, terms: Terms) -> int:
    return terms.table[k] if k <= terms.last else k * round(math.log2(k) * terms.one_bit)


@inlined
def pattern_entropy(weight: int, terms: Terms) -> int:
    a, b = weight & LOW, weight >> 32 & LOW
    if a + b <= terms.last:
        return terms.table[a + b] - terms.table[a] - terms.table[b]
    return k_log_k(a + b, terms) - k_log_k(a, terms) - k_log_k(b, terms)


@inlined
def is_single(weight: int) -> bool:
    return (weight & LOW) + (weight >> 32 & LOW) == 1


@inlined
def pattern_cost(weight: int, terms: Terms) -> int:
    return pattern_entropy(weight, terms) + is_single(weight) * terms.one_bit
