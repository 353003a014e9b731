"""What one pattern adds to the entropy cost, in fixed point.

With ``t`` samples, ``t * cost`` is a sum over the patterns of a window: one bit for a pattern seen
once, and ``(a + b) log(a + b) - a log a - b log b`` for one seen with labels 0 and 1 ``a`` and
``b`` times. A sum of integers does not depend on the order of the patterns. The logarithm of a
number is the sum of the rounded logarithms of its prime factors, so costs that are equal on paper
are equal here too.
"""

import math

import numpy as np

from ..compiled.jit import inlined, kernel
from ..compiled.scalars import Pointer
from ..patterns.counts import LOW

_TABULATED = 1 << 22  # larger counts get a plainly rounded logarithm


def terms_for(samples: int) -> np.ndarray:
    """The value of one bit, the last count tabulated, then ``k log k`` for ``k = 0, 1, ...``."""
    terms = np.zeros(min(samples, _TABULATED) + 3, np.int64)
    _tabulate(terms, 1 << (57 - samples.bit_length()))
    return terms


@kernel
def _tabulate(terms: np.ndarray, one_bit: int) -> None:
    last = len(terms) - 3
    terms[0], terms[1] = one_bit, last
    logs = terms[2:]
    for prime in range(2, last + 1):
        if logs[prime] == 0:
            log = round(math.log2(prime) * one_bit)
            power = prime
            while power <= last:
                for multiple in range(power, last + 1, power):
                    logs[multiple] += log
                power *= prime
    for k in range(last + 1):
        logs[k] *= k


@inlined
def _k_log_k(k: int, terms: Pointer) -> int:
    return terms[k + 2] if k <= terms[1] else k * round(math.log2(k) * terms[0])


@inlined
def pattern_entropy(weight: int, terms: Pointer) -> int:
    a, b = weight & LOW, weight >> 32 & LOW
    if a + b <= terms[1]:
        return terms[a + b + 2] - terms[a + 2] - terms[b + 2]
    return _k_log_k(a + b, terms) - _k_log_k(a, terms) - _k_log_k(b, terms)


@inlined
def is_single(weight: int) -> bool:
    return (weight & LOW) + (weight >> 32 & LOW) == 1


@inlined
def pattern_cost(weight: int, terms: Pointer) -> int:
    return pattern_entropy(weight, terms) + is_single(weight) * terms[0]
