"""Spreading work over threads."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from .integers import ceil_div, round_up

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: A function like the built-in ``map``: it yields the results in order, wherever the calls run.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_THREAD_NAME_PREFIX = "woperator"
_CALLS_AHEAD_PER_THREAD = 4  # submitted before the oldest one's result is waited for


def thread_count(threads: int | None) -> int:
    """Return `threads`, or if that is None, the number of processors that this process may use."""
    if threads is not None:
        return threads
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    processors = os.cpu_count()
    return processors if processors else 1


def shares_of(length: int, multiple: int, threads: int | None) -> list[slice]:
    """Cut a `length` into a part for each thread. Each part starts at a `multiple`."""
    step = round_up(max(ceil_div(length, thread_count(threads)), 1), multiple)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def thread_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], *, threads: int | None = None
) -> Iterator[Outcome]:
    """Yield `function` of each item in order, computed on a pool of so many `threads`.

    The pool runs only a little ahead of the consumer. If the consumer stops or a call fails, the
    calls that have not started are cancelled, and the others are waited for.
    """
    threads = thread_count(threads)
    is_single_item = isinstance(items, Sized) and len(items) <= 1
    if threads == 1 or is_single_item or _is_pool_thread():
        yield from map(function, items)
        return
    pool = _shared_pool(threads, process_id=os.getpid())
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _CALLS_AHEAD_PER_THREAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        _cancel_or_wait(pending)


def thread_each(
    function: Callable[[Item], Any], items: Sequence[Item], *, threads: int | None
) -> None:
    """Call `function` on every item, in any order, on so many `threads`, and wait for the end.

    The calling thread is one of them, which matters for very short work. If a call fails, no more
    are started, and its exception is raised here.
    """
    extra_threads = 0 if _is_pool_thread() else min(thread_count(threads), len(items)) - 1
    if extra_threads < 1:
        for item in items:
            function(item)
        return
    waiting = deque(items)

    def work() -> None:
        """Call the function on waiting items until none is left."""
        try:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                function(item)
        finally:
            waiting.clear()  # after a failure, the other threads stop too

    pool = _shared_pool(thread_count(threads), process_id=os.getpid())
    futures = [pool.submit(work) for _ in range(extra_threads)]
    try:
        work()
    finally:
        finished = _cancel_or_wait(futures)
    for future in finished:
        future.result()  # raises what its thread raised


def _cancel_or_wait(futures: Iterable[Future[Outcome]]) -> list[Future[Outcome]]:
    """Cancel the futures that have not started. Wait for the others to end, and return those."""
    started = [future for future in futures if not future.cancel()]
    wait(started)
    return started


def _is_pool_thread() -> bool:
    """Return whether this thread is a pool's. If it waited for its pool, it could wait for ever."""
    return threading.current_thread().name.startswith(_THREAD_NAME_PREFIX)


@functools.cache
def _shared_pool(threads: int, *, process_id: int) -> ThreadPoolExecutor:
    """Return this process's pool of so many `threads`, which is made on first use.

    It is kept, since starting threads takes as long as filtering a page. `process_id` is only a key
    of the cache: a forked process lacks its parent's threads, and so needs a new pool.
    """
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME_PREFIX)
