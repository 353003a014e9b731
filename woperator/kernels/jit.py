"""The decorators that compile kernels, and a clock that leaves compilation out.

Kernels are serial and release the GIL. They allocate nothing, which spares them numba's reference
counting: the caller passes in every array.
"""

import functools
import gc
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numba
from numba.core import compiler, event, sigutils, types
from numba.core.ccallback import CFunc

from .cache import cache_for

#: No reference counting, and division by zero gives NumPy's result instead of an exception.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}

#: What `address_of` has compiled. An address is valid only while its function is alive.
_c_functions: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Decorate a function that Python calls: compile it on first use, and cache it on disk."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Decorate a function that only kernels call: its machine code is copied into each caller."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=_InlinedCompiler, **options, **_OPTIONS)(function)
    template_for = compiled.get_call_template

    def template_for_any_constant(args: Any, keywords: Any) -> Any:
        """Keep numba from compiling the function again for each constant that is passed to it."""
        plain_keywords = {name: types.unliteral(kind) for name, kind in keywords.items()}
        return template_for(tuple(map(types.unliteral, args)), plain_keywords)

    compiled.get_call_template = template_for_any_constant
    return compiled


class _InlinedCompiler(compiler.Compiler):
    """Compiles a function that is optimized within each of its callers, and so not by itself."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        self.state.library = library
        return super().compile_extra(function)


@functools.cache
def address_of(function: Callable[..., Any], signature: str) -> int:
    """Compile `function` with the C calling convention, and return the address of its code.

    `signature` is in numba's notation, such as ``"void(int64)"``. The code is cached on disk.
    """
    compiled = CFunc(function, sigutils.normalize_signature(signature), {}, _OPTIONS)
    compiled._cache = cache_for(function)
    compiled.compile()
    _c_functions.append(compiled)
    return compiled.address


class _CompilerWatch(event.Listener):
    """Adds up the time for which any thread compiles a kernel or loads one from the cache.

    Garbage is not collected meanwhile, which would take a fifth of that time.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._compilations = 0  # under way now; they nest, and overlap between threads
        self._paused_at = 0.0  # when the first of those began
        self._paused_seconds = 0.0  # the length of all the pauses that have ended
        self._was_collecting = False

    def on_start(self, _: Any) -> None:
        """Note that a compilation begins, and pause the clock if it is running."""
        with self._lock:
            if self._compilations == 0:
                self._paused_at = time.perf_counter()
                self._was_collecting = gc.isenabled()
                gc.disable()
            self._compilations += 1

    def on_end(self, _: Any) -> None:
        """Note that a compilation ends, and restart the clock if no other is under way."""
        with self._lock:
            self._compilations -= 1
            if self._compilations == 0:
                self._paused_seconds += time.perf_counter() - self._paused_at
                if self._was_collecting:
                    gc.enable()

    def clock(self) -> float:
        """Return `time.perf_counter`, in seconds, less all the time spent in compiling."""
        with self._lock:
            now = self._paused_at if self._compilations else time.perf_counter()
            return now - self._paused_seconds


_watch = _CompilerWatch()
event.register("numba:compiler_lock", _watch)

#: Returns seconds, on a clock that stands still during compilation.
clock = _watch.clock


class _CompilationListener(event.Listener):
    """Calls a function whenever numba starts to compile."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback

    def on_start(self, _: Any) -> None:
        """Call the callback, since a compilation begins."""
        self._callback()

    def on_end(self, _: Any) -> None:
        """Ignore the end of a compilation. numba requires this method."""


def compilation_announced(callback: Callable[[], None]) -> AbstractContextManager[Any]:
    """Return a context in which `callback` is called whenever a kernel is not in the cache."""
    return event.install_listener("numba:compile", _CompilationListener(callback))
