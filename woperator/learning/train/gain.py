"""The cost by which boosting picks a window: minus the second-order gain of a table on it."""

from collections.abc import Sequence

import numpy as np

from ...compiled.jit import kernel
from ...compiled.scalars import raw
from ...costs.cells import Cells, sum_by_feature
from ...costs.cost import Cost
from ...patterns.counts import LOW


class Gain(Cost):
    """Each row's weight holds its gradient above its hessian, as 32-bit fixed-point numbers."""

    def __init__(self, patterns: np.ndarray, weights: np.ndarray, ridge: float) -> None:
        super().__init__(64 * patterns.shape[1])
        self._cells, self._ridge = Cells(patterns, weights), ridge

    def value(self, subset: Sequence[int]) -> float:
        self._cells.group_by(subset)
        sums = np.add.reduceat(self._cells.weights, self._cells.starts[:-1])
        return -float(((sums >> 32) ** 2.0 / ((sums & LOW) + self._ridge)).sum())

    def additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        cells = self._cells
        cells.group_by(subset)
        gains, scratch = np.zeros(self.n, np.float32), np.empty(64, np.int64)
        _add_gains(cells.patterns, cells.weights, cells.starts, self._ridge, scratch, gains)
        return -gains[features]


@kernel
def _add_gains(
    patterns: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    ridge: float,
    scratch: np.ndarray,
    gains: np.ndarray,
) -> None:
    sums, real = raw(scratch), np.float32
    for cell in range(len(starts) - 1):
        for word in range(patterns.shape[1]):
            total = sum_by_feature(patterns, weights, starts[cell], starts[cell + 1], word, sums)
            for lane in range(64):
                on, off = sums[lane], total - sums[lane]
                g_on, h_on = real(np.int32(on >> 32)), real(np.int32(on)) + real(ridge)
                g_off, h_off = real(np.int32(off >> 32)), real(np.int32(off)) + real(ridge)
                raw(gains)[64 * word + lane] += g_on * g_on / h_on + g_off * g_off / h_off
