"""The cost of the paper's simulated instances, compiled."""

from collections.abc import Sequence

import numpy as np

from woperator.entropy.cost import SIGNATURE, VALUE, Cost
from woperator.kernels.jit import address_of
from woperator.kernels.scalars import Pointer, int64_at, lowest_bit


class SubsetSum(Cost):
    """How far a subset's total weight is from a target. It is U-shaped on every chain."""

    work = 8

    def __init__(self, weights: np.ndarray, target: int) -> None:
        super().__init__(len(weights))
        self.weights, self.target = weights, target
        self._state = np.array([target, *weights], np.int64)

    def value(self, subset: Sequence[int]) -> float:
        return float(abs(self._shortfall(subset)))

    def costs_of_additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        return np.abs(self._shortfall(subset) - self.weights[list(features)]).astype(float)

    def costs_of_removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        return np.abs(self._shortfall(subset) + self.weights[list(features)]).astype(float)

    def as_c_function(self) -> tuple[int, int]:
        return address_of(_serve, SIGNATURE), self._state.ctypes.data

    def _shortfall(self, subset: Sequence[int]) -> int:
        return self.target - int(self.weights[list(subset)].sum())


def _serve(address: int, request: int, subset: Pointer) -> float:
    if request != VALUE:
        return 0.0
    state = int64_at(address)
    shortfall, members = state[0], subset[0]
    while members:
        shortfall -= state[1 + lowest_bit(members)]
        members &= members - 1
    return abs(shortfall)
