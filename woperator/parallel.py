"""Spreading work over threads."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Like the built-in ``map``, in order, wherever the calls run.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_WORKER = "woperator"


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return threads
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], *, threads: int | None = None
) -> Iterator[Outcome]:
    """Map in order on a pool, running only a little ahead of the consumer."""
    threads = thread_count(threads)
    alone = isinstance(items, Sized) and len(items) <= 1
    if threads == 1 or alone or threading.current_thread().name.startswith(_WORKER):
        yield from map(function, items)
        return
    pool = _pool(threads, os.getpid())
    running: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 4 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        wait([future for future in running if not future.cancel()])


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, since starting threads takes as long as filtering a page. A fork needs its own."""
    return ThreadPoolExecutor(threads, _WORKER)
