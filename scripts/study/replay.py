"""The time that a search spends inside the cost function.

A clock around each call would take longer than a cheap cost does. So the search is run again with
its requests recorded, and the cost is timed as it answers those requests alone.
"""

import numpy as np

from woperator.entropy.cost import SIGNATURE, Cost
from woperator.kernels.jit import address_of, clock, kernel
from woperator.kernels.scalars import Pointer, advance, call_cost, data_pointer, int64_at

from .instances import Instance
from .protocols import run

_FUNCTION, _STATE, _LOG, _LOGGED = range(4)
_SLICE_WORK = 1 << 26  # table rows between returns to Python, which is where Ctrl-C is heard


class Recorder(Cost):
    """A compiled cost of at most 64 features that logs each request and passes it on."""

    def __init__(self, inner: Cost) -> None:
        super().__init__(inner.n)
        self.work, self._inner = inner.work, inner
        # A solver asks for a subset's value at most once, with at most one hint before it.
        self._log = np.empty((2 << inner.n, 2), np.int64)
        self._state = np.array([*inner.as_c_function(), self._log.ctypes.data, 0], np.int64)

    @property
    def requests(self) -> np.ndarray:
        """Rows of (request, subset)."""
        return self._log[: self._state[_LOGGED]]

    def as_c_function(self) -> tuple[int, int]:
        return address_of(_record, SIGNATURE), self._state.ctypes.data


def seconds_in_cost(instance: Instance, solver: str) -> float:
    recorder = Recorder(instance.cost())
    run(recorder, solver, instance.seed)
    cost = instance.cost()
    started = clock()
    replay(cost, recorder.requests)
    return clock() - started


def replay(cost: Cost, requests: np.ndarray) -> np.ndarray:
    """The cost's answer to each row of (request, subset)."""
    function, state = cost.as_c_function()
    answers = np.empty(len(requests))
    step = max(1, _SLICE_WORK // cost.work)
    for start in range(0, len(requests), step):
        _answer(function, state, requests[start : start + step], answers[start : start + step])
    return answers


def _record(address: int, request: int, subset: Pointer) -> float:
    state = int64_at(address)
    row = advance(int64_at(state[_LOG]), 2 * state[_LOGGED])
    row[0], row[1] = request, subset[0]
    state[_LOGGED] += 1
    return call_cost(state[_FUNCTION], state[_STATE], request, subset)


@kernel
def _answer(function: int, state: int, requests: np.ndarray, answers: np.ndarray) -> None:
    for row in range(len(requests)):
        answers[row] = call_cost(
            function, state, requests[row, 0], advance(data_pointer(requests), 2 * row + 1)
        )
