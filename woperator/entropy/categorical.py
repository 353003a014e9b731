"""The entropy cost for features of any number of values, and any number of labels.

With ``k`` labels the entropy is in base ``k``, as in featsel, and a pattern seen once still costs
``1 / t``. In bits, that is a penalty of ``log k``, with the whole divided by ``t log k``. The
description length differs only in its `Penalty`, and is divided likewise.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np

from ..kernels.bitsets import has
from ..kernels.jit import address_of, inlined, kernel
from ..kernels.records import Int64Array, Record, record_at, record_from_address
from ..kernels.scalars import Pointer
from ..sampling.categorical_table import CategoricalTable
from .cost import SIGNATURE, VALUE, without
from .log_table import new_log_table
from .partitions import PartitionStack, new_partition_stack, refine
from .penalized import BinaryEntropy, PenalizedEntropy
from .penalty import new_penalty

_READS_PER_ROW = 4  # roughly how often one evaluation reads each row


def entropy_cost(table: CategoricalTable, *, mdl: bool = False) -> PenalizedEntropy:
    """Return the cost of a table's subsets: the description length if `mdl`, or else the paper's.

    The paper's cost has a quicker implementation for binary tables.
    """
    if table.is_binary and not mdl:
        return BinaryEntropy(table.as_counts())
    return CategoricalEntropy(table, mdl=mdl)


class _PrefixCache(Record):
    """The partitions of each prefix of the subset last asked for. The next reuses what it can."""

    stack: Final[PartitionStack]
    n: Final[int]  # features in the table
    divisor: Final[int]  # turns a fixed-point sum into a cost
    features: Final[Int64Array]  # [depth]: the feature that leads from each partition to the next
    depth: int = 0  # how many of `features` are valid
    # The outcome of the last call of `_evaluate_in_order`, in fixed point.
    cost: int = 0
    penalty: int = 0


_cache_at_address = record_from_address(_PrefixCache)


class CategoricalEntropy(PenalizedEntropy):
    """The paper's cost, or with `mdl` the description length, of the subsets of any table."""

    def __init__(
        self, table: CategoricalTable, spread: np.ndarray | None = None, *, mdl: bool = False
    ) -> None:
        sample_count = int(table.weights.sum())
        label_count = max(table.label_count, 2)
        super().__init__(len(table.values), spread, rows=len(table), samples=sample_count)
        self.table = table
        self.work = _READS_PER_ROW * len(table) + self.n
        self.is_mdl = mdl
        # The sums need room for the bits that name every feature.
        naming_bits = self.n * self.n.bit_length() if mdl else 0
        self.logs = new_log_table(max(sample_count + naming_bits, label_count))
        self.penalty = new_penalty(
            self.logs, label_count=label_count, feature_count=self.n, mdl=mdl
        )
        self.divisor = sample_count * self.penalty.per_single
        self._cache = _PrefixCache(
            stack=new_partition_stack(table, self.penalty),
            n=self.n,
            divisor=self.divisor,
            features=np.zeros(self.n, np.int64),
        )

    def costs_of_additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """Return the cost of `subset` with each of `features` added; NaN once told to stop."""
        return np.array([self._value_unless_stopped([*subset, feature]) for feature in features])

    def costs_of_removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """Return the cost of `subset` with each of `features` removed; NaN once told to stop."""
        smaller_subsets = (without(subset, feature) for feature in features)
        return np.array([self._value_unless_stopped(smaller) for smaller in smaller_subsets])

    def as_c_function(self) -> tuple[int, int]:
        """Return the address of the compiled cost, and that of the partitions to call it with."""
        return address_of(_answer_request, SIGNATURE), self._cache.address

    def _value_unless_stopped(self, subset: Sequence[int]) -> float:
        """Return the subset's cost, or NaN if the search must stop.

        The features are not sorted, so that subsets which start alike share their partitions.
        """
        return np.nan if self.should_stop() else self.value(subset)

    def _fixed_point_parts(self, subset: Sequence[int]) -> tuple[int, int]:
        """Return the subset's entropy and its penalty, each times `divisor`."""
        _evaluate_in_order(self._cache, np.array(subset, np.int64))
        penalty = self._cache.penalty
        return self._cache.cost - penalty, penalty


@inlined
def _extend_prefix(cache: _PrefixCache, depth: int, feature: int) -> None:
    """Make `feature` follow the first `depth` cached features, and refine unless it already did."""
    if depth >= cache.depth or cache.features[depth] != feature:
        refine(cache.stack, depth, feature)
        cache.features[depth] = feature
        cache.depth = depth + 1


@kernel
def _evaluate_in_order(cache: _PrefixCache, subset: np.ndarray) -> None:
    """Set the `cost` and `penalty` of `cache` to those of `subset`, an int64 array of features.

    The features are added in the order given, reusing the prefix that the last subset shares.
    """
    for depth in range(len(subset)):
        _extend_prefix(cache, depth, subset[depth])
    partition = record_at(cache.stack.partitions, len(subset))
    cache.cost = partition.cost
    cache.penalty = partition.penalty


def _answer_request(cache_address: int, request: int, subset: Pointer) -> float:
    """Answer a compiled solver with the cost of `subset`, which points to a bit set.

    `cache_address` is that of a `_PrefixCache`. Any `request` but `VALUE` is ignored.
    """
    if request != VALUE:
        return 0.0
    cache = _cache_at_address(cache_address)
    depth = 0
    for feature in range(cache.n):
        if has(subset, feature):
            _extend_prefix(cache, depth, feature)
            depth += 1
    return record_at(cache.stack.partitions, depth).cost / cache.divisor
