"""What a subset pays beside its entropy, in the fixed point of `Terms`.

With ``k`` labels, the paper charges ``log k`` for a pattern seen once. The minimum description
length (MDL) charges a pattern seen ``n`` times the *regret* ``log C(k, n)`` of the normalized
maximum likelihood, which is the same for ``n = 1``, and each feature the bits that name it.
"""

import math
from typing import Final

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.records import Record, Words
from .terms import Terms

_RESCALE_BITS = 500  # a sum is divided by two to this power before it can overflow
_FACTORED, _LARGEST_FACTOR = 12, 300  # the counts whose regrets are factored, and how far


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
    for count in range(1, min(len(regrets), _FACTORED + 1)):
        regrets[count] = _factored_regret(labels, count, terms)
    return Penalty(
        is_mdl=mdl,
        single=terms.log(labels),
        per_feature=terms.log(max(features, 1)) if mdl else 0,
        labels=labels,
        terms=terms,
        regrets=regrets,
    )


def _factored_regret(k: int, n: int, terms: Terms) -> int:
    """From the logarithms of its prime factors, as in `Terms`, so that ties on paper are ties here.

    With three labels, say, a pattern of two different ones costs one bit more than two singles.
    """
    rest = sum(math.comb(k - 2 + j, j) * math.perm(n, j) * n ** (n - j) for j in range(n + 1))
    bits = -n * terms.log(n)
    for factor in range(2, _LARGEST_FACTOR):
        while rest % factor == 0:
            rest, bits = rest // factor, bits + terms.log(factor)
    return bits + terms.log(rest)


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
