"""What a solver may ask of a cost."""

import ctypes
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..kernels.bitsets import word_count
from ..support.errors import InputError

#: Compiled solvers call a cost as the C function ``f(state, request, subset)``, where the subset
#: is a row of 64-bit words with a bit for each feature.
SIGNATURE = "float64(int64, int64, CPointer(int64))"
#: The request for the subset's cost. The answer NaN means "stop".
VALUE = 0
#: A hint, which may be ignored, that the next requests lie within the subset.
NARROW = 1

_CALLBACK_TYPE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)
_BYTES_PER_WORD = 8


class Cost:
    """A function of the subsets of ``range(n)``. Subclasses define `value`; the rest is optional.

    `spread` has a whole number for each feature, such as a point's squared distance from the
    origin. Among subsets of equal cost and size, the one with the least total spread is preferred.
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
        """Return the cost of the subset that has these feature indices."""
        raise NotImplementedError

    def costs_of_additions(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """Return the cost of `subset` with each of `features` added, one at a time.

        The costs are NaN from where the search had to stop, or the cost raised an exception.
        """
        return np.array([self._value_or_nan([*subset, feature]) for feature in features])

    def costs_of_removals(self, subset: Sequence[int], features: Sequence[int]) -> np.ndarray:
        """Return the cost of `subset` with each of `features` removed, one at a time.

        The costs are NaN from where the search had to stop, or the cost raised an exception.
        """
        return np.array([self._value_or_nan(set(subset) - {feature}) for feature in features])

    def as_c_function(self) -> tuple[int, int]:
        """Return the address of the cost as a C function, and the `state` to call it with.

        The function has `SIGNATURE`. This default one calls back into Python's `value`.
        """
        subset_bytes = _BYTES_PER_WORD * word_count(self.n)

        def answer_request(state: int, request: int, subset_address: int) -> float:
            """Return the cost of the bit set at `subset_address`, and ignore hints."""
            if request != VALUE:
                return 0.0
            bits = int.from_bytes(ctypes.string_at(subset_address, subset_bytes), "little")
            subset = [feature for feature in range(self.n) if (bits >> feature) & 1]
            return self._value_or_nan(subset)

        self._callback = _CALLBACK_TYPE(answer_request)  # keeps the C function alive
        address = ctypes.cast(self._callback, ctypes.c_void_p).value
        assert address is not None
        unused_state = 0
        return address, unused_state

    def _value_or_nan(self, subset: Iterable[int]) -> float:
        """Return the subset's cost, or NaN if the search must stop or the cost has ever raised.

        An exception cannot unwind through compiled code, so it is stored in `failure`.
        """
        try:
            if self.failure is None and not self.should_stop():
                return self.value(sorted(subset))
        except BaseException as failure:
            self.failure = failure
        return math.nan


class PythonCost(Cost):
    """A cost that is given as any Python function of a tuple of indices."""

    def __init__(self, function: Callable[[tuple[int, ...]], float], n: int) -> None:
        super().__init__(n)
        self._function = function

    def value(self, subset: Sequence[int]) -> float:
        """Call the function on the subset, and raise `InputError` unless it returns a number."""
        returned = self._function(tuple(subset))
        try:
            cost = math.nan if isinstance(returned, str | bytes) else float(returned)
        except (TypeError, ValueError):
            cost = math.nan
        if math.isnan(cost):
            raise InputError(f"cost must return a number; cost({tuple(subset)}) gave {returned!r}")
        return cost


def without(subset: Iterable[int], removed: int) -> list[int]:
    """Return the features of `subset` except `removed`, in their order."""
    return [feature for feature in subset if feature != removed]
