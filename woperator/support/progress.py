"""Reporting the progress of long work, and stopping it by Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

#: Called with what is being done, the share of it that is done (None if unknown) and a remark.
Progress = Callable[[str, float | None, str], None]


def silent(task: str, share: float | None, remark: str) -> None:
    """Ignore a report of progress. This is the `Progress` for callers that want none."""


@contextmanager
def catch_interrupt() -> Iterator[threading.Event]:
    """Provide an event that the first Ctrl-C sets, so that work can stop with what it has.

    A second Ctrl-C raises `KeyboardInterrupt` as usual. The event is never set outside the main
    thread, or if the program has installed a handler for Ctrl-C.
    """
    pressed = threading.Event()
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def on_first_interrupt(*_: Any) -> None:
        """Set the event, and leave the next Ctrl-C to Python."""
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, on_first_interrupt)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def tracked(items: Iterable[Item], total: int, task: str, progress: Progress) -> Iterator[Item]:
    """Yield the `items`, and as each arrives tell `progress` how many of the `total` are done.

    `task` says what is being done.
    """
    progress(task, 0, "")
    for done, item in enumerate(items, start=1):
        progress(task, done / total, f"{done:,} of {total:,}")
        yield item
