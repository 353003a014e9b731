"""What a subset pays beside its entropy, in the fixed point of `Terms`.

With ``k`` labels, the paper charges ``log k`` for a pattern seen once. The minimum description
length (MDL) charges a pattern seen ``n`` times the *regret* ``log C(k, n)`` of the normalized
maximum likelihood, which is the same for ``n = 1``, and each feature the bits that name it.
"""

import math
from typing import Final

import numpy as np

from ..compiled.jit import inlined, kernel
from ..compiled.records import Record, Words
from .terms import Terms

_RESCALE_BITS = 500  # a sum is divided by two to this power before it can overflow


class Penalty(Record):
    is_mdl: Final[bool]
    single: Final[int]  # for a pattern seen once
    per_feature: Final[int]
    labels: Final[int]
    terms: Final[Terms]
    # By count, up to `terms.last`; 0 until it is needed. Threads can only write the same value.
    regrets: Final[Words]


def penalty_for(terms: Terms, labels: int, features: int, *, mdl: bool) -> Penalty:
    regrets = np.zeros(terms.last + 1 if mdl else 2, np.int64)
    regrets[1] = terms.log(labels)
    return Penalty(
        is_mdl=mdl,
        single=terms.log(labels),
        per_feature=terms.log(max(features, 1)) if mdl else 0,
        labels=labels,
        terms=terms,
        regrets=regrets,
    )


@inlined
def charge(count: int, penalty: Penalty) -> int:
    """For a pattern seen so many times."""
    if not penalty.is_mdl:
        return (count == 1) * penalty.single
    is_kept = count <= penalty.terms.last
    bits = penalty.regrets[count] if is_kept else 0
    if bits == 0 and count > 0:
        bits = round(regret(penalty.labels, count) * penalty.terms.one_bit)
        if is_kept:
            penalty.regrets[count] = bits
    return bits


@kernel
def regret(k: int, n: int) -> float:
    """``log2 C(k, n)``: of the sum, over all ways to label `n` samples, of their best likelihood.

    That sum equals the one over ``j`` of ``binom(k - 2 + j, j) n! / ((n - j)! n**j)``, whose terms
    rise and then fall so fast that some ``sqrt(n k)`` of them are enough.
    """
    total = term = 1.0
    j = shed = 0
    while term > total * 1e-18:
        term *= (n - j) / max(n, 1) * (k - 1 + j) / (j + 1)
        total += term
        j += 1
        if total > 2.0**_RESCALE_BITS:
            total, term = total / 2.0**_RESCALE_BITS, term / 2.0**_RESCALE_BITS
            shed += _RESCALE_BITS
    return math.log2(total) + shed
