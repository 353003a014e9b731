"""Long work: how it reports, how Ctrl-C stops it, and how it is spread over threads."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Called with what is being done, the share of it that is done (None if unknown) and a remark.
Progress = Callable[[str, float | None, str], None]

#: Like the built-in ``map``, in order, wherever the calls run.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def silent(task: str, share: float | None, remark: str) -> None:
    """The `Progress` of those who want none."""


@contextmanager
def catch_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a set event, so that work can stop with what it has."""
    pressed = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def handle(*_: Any) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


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
    if isinstance(items, list | range):
        threads = min(threads, len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    running: deque[Future[Outcome]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 4 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
