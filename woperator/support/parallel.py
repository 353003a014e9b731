"""Spreading work over threads."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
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
    if threads == 1 or alone or _is_worker():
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


def thread_each(
    function: Callable[[Item], Any], items: Sequence[Item], *, threads: int | None
) -> None:
    """Call `function` on every item. This thread joins in, which matters for very short work."""
    helpers = 0 if _is_worker() else min(thread_count(threads), len(items)) - 1
    if helpers < 1:
        for item in items:
            function(item)
        return
    waiting = deque(items)

    def work() -> None:
        try:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                function(item)
        finally:
            waiting.clear()  # after a failure, the others stop too

    futures = [_pool(thread_count(threads), os.getpid()).submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()


def _is_worker() -> bool:
    """A worker that waited for its own pool could wait for ever."""
    return threading.current_thread().name.startswith(_WORKER)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, since starting threads takes as long as filtering a page. A fork needs its own."""
    return ThreadPoolExecutor(threads, _WORKER)
