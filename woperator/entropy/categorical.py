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
from ..kernels.records import Record, Words, finder, nth
from ..kernels.scalars import Pointer
from ..sampling.categorical_table import CategoricalTable
from .cost import SIGNATURE, VALUE
from .partitions import Partitions, new_partitions, split
from .penalized import Entropy, PenalizedEntropy
from .penalty import penalty_for
from .terms import terms_for


def entropy_cost(table: CategoricalTable, *, mdl: bool = False) -> PenalizedEntropy:
    """The cost of a table's subsets. The paper's has a quicker route for binary tables."""
    if table.is_binary and not mdl:
        return Entropy(table.as_counts())
    return CategoricalEntropy(table, mdl=mdl)


class _Chain(Record):
    """The partitions of each prefix of the subset last asked for. The next reuses what it can."""

    partitions: Final[Partitions]
    n: Final[int]
    divisor: Final[int]
    features: Final[Words]
    depth: int = 0
    # The outcome of the last request.
    cost: int = 0
    penalty: int = 0


_chain_at = finder(_Chain)


class CategoricalEntropy(PenalizedEntropy):
    def __init__(
        self, table: CategoricalTable, spread: np.ndarray | None = None, *, mdl: bool = False
    ) -> None:
        samples, base = int(table.weights.sum()), max(table.label_count, 2)
        super().__init__(len(table.values), spread, rows=len(table), samples=samples)
        self.table, self.work = table, 4 * len(table) + self.n
        self.is_mdl = mdl
        naming = self.n * self.n.bit_length() if mdl else 0  # bits that the sums need room for
        self.terms = terms_for(max(samples + naming, base))
        self.penalty = penalty_for(self.terms, base, self.n, mdl=mdl)
        self.divisor = samples * self.penalty.single
        self._chain = _Chain(
            partitions=new_partitions(table, self.penalty),
            n=self.n,
            divisor=self.divisor,
            features=np.zeros(self.n, np.int64),
        )

    def additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        return np.array([self._attempt_in_order([*subset, feature]) for feature in features])

    def removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        rests = ([other for other in subset if other != feature] for feature in features)
        return np.array([self._attempt_in_order(rest) for rest in rests])

    def native(self) -> tuple[int, int]:
        return address_of(_serve, SIGNATURE), self._chain.address

    def _attempt_in_order(self, subset: Sequence[int]) -> float:
        return np.nan if self.should_stop() else self.value(subset)

    def _sums(self, subset: Sequence[int]) -> tuple[int, int]:
        _follow(self._chain, np.array(subset, np.int64))
        return self._chain.cost - self._chain.penalty, self._chain.penalty


@inlined
def _extend(chain: _Chain, depth: int, feature: int) -> None:
    """Make `feature` the one that follows the chain's first `depth`."""
    if depth >= chain.depth or chain.features[depth] != feature:
        split(chain.partitions, depth, feature)
        chain.features[depth], chain.depth = feature, depth + 1


@kernel
def _follow(chain: _Chain, subset: np.ndarray) -> None:
    for depth in range(len(subset)):
        _extend(chain, depth, subset[depth])
    last = nth(chain.partitions.stack, len(subset))
    chain.cost, chain.penalty = last.cost, last.penalty


def _serve(address: int, request: int, subset: Pointer) -> float:
    if request != VALUE:
        return 0.0
    chain, depth = _chain_at(address), 0
    for feature in range(chain.n):
        if has(subset, feature):
            _extend(chain, depth, feature)
            depth += 1
    return nth(chain.partitions.stack, depth).cost / chain.divisor
