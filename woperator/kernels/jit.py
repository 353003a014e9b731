"""The decorators that compile kernels, and a clock that leaves compilation out.

Kernels are serial and release the GIL. They allocate nothing, which spares them numba's reference
counting: the caller passes in every array.
"""

import functools
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numba
from numba.core import event, sigutils
from numba.core.ccallback import CFunc

from .cache import cache_for

_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )


@functools.cache
def address_of(function: Callable[..., Any], signature: str) -> int:
    """Compile a function with the C calling convention, and return where it is."""
    compiled = CFunc(function, sigutils.normalize_signature(signature), {}, _OPTIONS)
    compiled._cache = cache_for(function)
    compiled.compile()
    _keep_alive.append(compiled)
    return compiled.address


_keep_alive: list[Any] = []


class _CompilerWatch(event.Listener):
    """Adds up the time for which any thread compiles a kernel or loads one from the cache."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = self._total = 0.0

    def on_start(self, _: Any) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._total += time.perf_counter() - self._since

    def clock(self) -> float:
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self._total


_watch = _CompilerWatch()
event.register("numba:compiler_lock", _watch)

#: Seconds, on a clock that stands still during compilation.
clock = _watch.clock


def compilation_announced(callback: Callable[[], None]) -> AbstractContextManager[Any]:
    """In this context, call `callback` whenever a kernel is not in the cache."""

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            callback()

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())
