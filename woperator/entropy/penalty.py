"""What a subset pays beside its entropy, in the fixed point of a `LogTable`.

With ``k`` labels, the paper charges ``log k`` for a pattern seen once. The minimum description
length (MDL) charges a pattern seen ``n`` times the *regret* ``log C(k, n)`` of the normalized
maximum likelihood, which is the same for ``n = 1``, and each feature the bits that name it.
"""

import math
from typing import Final

import numpy as np

from ..kernels.jit import inlined, kernel
from ..kernels.records import Int64Array, Record
from .branch_free import zero_unless
from .log_table import LogTable

_RESCALE_BITS = 500  # a sum is divided by two to this power before it can overflow
_NEGLIGIBLE_SHARE = 1e-18  # a term this small beside the sum ends the series
_MAX_FACTORED_COUNT = 12  # regrets up to this count are computed from their prime factors
_FACTOR_LIMIT = 300  # trial division stops here


class Penalty(Record):
    """The penalty's rates, in fixed point: the paper's, or those of the description length."""

    is_mdl: Final[bool]
    per_single: Final[int]  # for a pattern seen once
    per_feature: Final[int]  # for naming a feature; 0 under the paper's cost
    label_count: Final[int]
    logs: Final[LogTable]
    # [count], up to `logs.last_count`; 0 until it is needed. Threads can only write the same value.
    regrets: Final[Int64Array]


def new_penalty(logs: LogTable, *, label_count: int, feature_count: int, mdl: bool) -> Penalty:
    """Return the penalty of the description length if `mdl`, and otherwise the paper's."""
    last_count = logs.last_count if mdl else 1
    regrets = np.zeros(last_count + 1, np.int64)
    for count in range(1, min(last_count, _MAX_FACTORED_COUNT) + 1):
        regrets[count] = _factored_regret(k=label_count, n=count, logs=logs)
    return Penalty(
        is_mdl=mdl,
        per_single=logs.log(label_count),
        per_feature=logs.log(max(feature_count, 1)) if mdl else 0,
        label_count=label_count,
        logs=logs,
        regrets=regrets,
    )


def _factored_regret(k: int, n: int, logs: LogTable) -> int:
    """Return the regret ``log2 C(k, n)`` of `n` samples with `k` labels, in fixed point.

    ``C(k, n)`` is a whole number over ``n**n``. The logarithms of its prime factors are added up,
    as in `LogTable`, so that ties on paper are ties here. With three labels, say, a pattern of two
    different ones costs one bit more than two singles.
    """
    numerator = sum(math.comb(k - 2 + j, j) * math.perm(n, j) * n ** (n - j) for j in range(n + 1))
    bits = -n * logs.log(n)
    for factor in range(2, _FACTOR_LIMIT):
        while numerator % factor == 0:
            numerator //= factor
            bits += logs.log(factor)
    return bits + logs.log(numerator)


@inlined
def pattern_penalty(count: int, penalty: Penalty) -> int:
    """Return the penalty, in fixed point, for a pattern that was seen `count` times.

    The paper charges only for a count of 1. The description length charges the count's regret,
    which is computed on first use and then remembered.
    """
    if not penalty.is_mdl:
        return zero_unless(count == 1, penalty.per_single)
    fits_table = count <= penalty.logs.last_count
    bits = penalty.regrets[count] if fits_table else 0
    if bits == 0 and count > 0:
        bits = round(regret(penalty.label_count, count) * penalty.logs.one_bit)
        if fits_table:
            penalty.regrets[count] = bits
    return bits


@kernel
def regret(k: int, n: int) -> float:
    """Return the regret ``log2 C(k, n)``, in bits, of `n` samples with `k` possible labels.

    ``C(k, n)`` is the sum, over all ways to label the samples, of their best likelihood. It equals
    the sum over ``j`` of ``binom(k - 2 + j, j) n! / ((n - j)! n**j)``, whose terms rise and then
    fall so fast that some ``sqrt(n k)`` of them are enough.
    """
    j = 0
    term = 1.0
    total = 1.0
    bits_divided_out = 0
    while term > total * _NEGLIGIBLE_SHARE:
        term *= (n - j) / max(n, 1) * (k - 1 + j) / (j + 1)
        total += term
        j += 1
        if total > 2.0**_RESCALE_BITS:
            total /= 2.0**_RESCALE_BITS
            term /= 2.0**_RESCALE_BITS
            bits_divided_out += _RESCALE_BITS
    return math.log2(total) + bits_divided_out
