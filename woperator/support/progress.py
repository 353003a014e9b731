"""How long work reports, and how Ctrl-C stops it."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

#: Called with what is being done, the share of it that is done (None if unknown) and a remark.
Progress = Callable[[str, float | None, str], None]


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


def tracked(items: Iterable[Item], total: int, task: str, progress: Progress) -> Iterator[Item]:
    progress(task, 0, "")
    for done, item in enumerate(items, 1):
        progress(task, done / total, f"{done:,} of {total:,}")
        yield item
