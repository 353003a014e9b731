"""What a solver may ask of a cost."""

import ctypes
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..kernels.bitsets import word_count
from ..support.errors import InputError

#: Compiled solvers call a cost as the C function ``f(state, request, subset)``. The request `VALUE`
#: asks for the subset's cost, where NaN means "stop". `NARROW` is a hint, which may be ignored,
#: that the next requests lie within the subset.
SIGNATURE = "float64(int64, int64, CPointer(int64))"
VALUE, NARROW = 0, 1

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)


class Cost:
    """A function of the subsets of ``range(n)``. Subclasses define `value`; the rest is optional.

    Among subsets of equal cost and size, the one with the least total `spread` is preferred.
    """

    #: Roughly the table rows that one evaluation reads; sets how often solvers return to Python.
    work = 1 << 14
    #: SFFS stops this many features past the size of its best subset; None lets it reach all.
    patience: int | None = None

    def __init__(self, n: int, spread: np.ndarray | None = None) -> None:
        self.n = n
        self.spread = np.zeros(n, np.int64) if spread is None else spread
        #: Set by the search; a slow cost asks it before each evaluation.
        self.should_stop: Callable[[], bool] = lambda: False
        #: What `value` raised when compiled code called it.
        self.failure: BaseException | None = None

    def value(self, subset: Sequence[int]) -> float:
        raise NotImplementedError

    def additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """The cost of `subset` with each of `features` in turn; NaN from where it had to stop."""
        return np.array([self._attempt([*subset, feature]) for feature in features])

    def removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """The cost of `subset` without each of `features` in turn."""
        return np.array([self._attempt(set(subset) - {feature}) for feature in features])

    def native(self) -> tuple[int, int]:
        """The address of a function with `SIGNATURE`, and the state to call it with."""
        length = 8 * word_count(self.n)

        def serve(state: int, request: int, address: int) -> float:
            if request != VALUE:
                return 0.0
            bits = int.from_bytes(ctypes.string_at(address, length), "little")
            return self._attempt([i for i in range(self.n) if bits >> i & 1])

        self._callback = _CALLBACK(serve)
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0, 0

    def _attempt(self, subset: Any) -> float:
        try:
            if self.failure is None and not self.should_stop():
                return self.value(sorted(subset))
        except BaseException as failure:  # it cannot unwind through compiled code
            self.failure = failure
        return math.nan


class PythonCost(Cost):
    """Any function of a tuple of indices."""

    def __init__(self, function: Callable[[tuple[int, ...]], float], n: int) -> None:
        super().__init__(n)
        self._function = function

    def value(self, subset: Sequence[int]) -> float:
        returned = self._function(tuple(subset))
        try:
            cost = math.nan if isinstance(returned, str | bytes) else float(returned)
        except (TypeError, ValueError):
            cost = math.nan
        if math.isnan(cost):
            raise InputError(f"cost must return a number; cost({tuple(subset)}) gave {returned!r}")
        return cost
