"""Everything that a command prints: results to standard output, all else to standard error."""

import io
import json
import logging
import signal
import sys
import threading
import time
import warnings
from contextlib import ExitStack
from typing import Any, Self

from ..support.errors import InputWarning
from ..support.plain import printable
from .warning_tally import WarningTally

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141  # exit statuses

_BAR_DELAY = 0.3  # seconds; quicker commands do not pay for importing rich
_LOG_INTERVAL = 5.0  # seconds between progress lines where there is no terminal
_QUIET_TASKS = ("Reading", "Applying", "Scoring")  # not worth a line unless they take long


class Console:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._said: set[str] = set()
        self._tally = WarningTally()
        self._tasks = set(_QUIET_TASKS)
        self._started = self._logged = time.monotonic()
        self._bar: Any = None
        self._bar_task: tuple[str, Any] | None = None
        self._restore = ExitStack()

    def __enter__(self) -> Self:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        # What decoders and Dask complain of reaches the user as our own messages.
        self._restore.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        self._restore.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="PIL")
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = self._show_warning
        if threading.current_thread() is threading.main_thread():
            # Unwinding, unlike dying, removes any half-written file.
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            self._restore.callback(signal.signal, signal.SIGTERM, before)
        return self

    def __exit__(self, *_: object) -> None:
        self._settle()
        self._restore.close()

    def announce_compilation(self) -> None:
        from ..kernels.jit import compilation_announced

        message = "compiling for this machine; that takes a while, but only on first use"
        self._restore.enter_context(compilation_announced(lambda: self._once(message, message)))

    def lines(self, *lines: str) -> None:
        self._settle()
        for line in lines:
            print(printable(line))

    def json(self, result: dict[str, Any]) -> None:
        self._settle()
        print(json.dumps(result))

    def error(self, message: str) -> None:
        self.note(f"error: {message}")

    def fail(self, message: str) -> None:
        """The error that ends a command, which should be its last word."""
        self._settle()
        self.error(message)

    def note(self, message: str) -> None:
        with self._lock:
            self._clear_bar()
            print(f"woperator: {printable(message)}", file=sys.stderr)

    def progress(self, task: str, share: float | None, remark: str) -> None:
        now = time.monotonic()
        with self._lock:
            if now - self._started > _LOG_INTERVAL:  # a long batch may be worth stopping
                self._show_tally(final=False)
            if sys.stderr.isatty():
                if now - self._started > _BAR_DELAY:
                    self._show_bar(task, share, remark)
            elif task not in self._tasks or now - self._logged > _LOG_INTERVAL:
                self._tasks.add(task)
                self._logged = now
                print(f"{task}: {remark}" if remark else task, file=sys.stderr)

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        topic = getattr(message, "_topic", None) or str(message)
        with self._lock:
            if file := getattr(message, "_file", None):
                self._tally.add(topic, str(message), file)
                self._said.add(topic)
            else:
                self._once(topic, f"warning: {message}")

    def _show_tally(self, *, final: bool) -> None:
        with self._lock:
            for message in self._tally.news(final=final):
                self.note(f"warning: {message}")

    def _settle(self) -> None:
        self._show_tally(final=True)
        self._clear_bar()

    def _once(self, topic: str, message: str) -> None:
        with self._lock:
            if topic not in self._said:
                self._said.add(topic)
                self.note(message)

    def _show_bar(self, task: str, share: float | None, remark: str) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(bar_width=16),
                progress.TimeElapsedColumn(),
                progress.TextColumn("{task.fields[remark]}", markup=False),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.start()
        if self._bar_task is None or self._bar_task[0] != task:
            if self._bar_task is not None:
                self._bar.remove_task(self._bar_task[1])
            self._bar_task = task, self._bar.add_task(task, total=None, remark=remark)
        total = None if share is None else 1
        self._bar.update(self._bar_task[1], total=total, completed=share, remark=remark)

    def _clear_bar(self) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.stop()
            self._bar = self._bar_task = None
