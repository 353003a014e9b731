"""Everything that a command prints: results to standard output, all else to standard error."""

import errno
import io
import json
import logging
import signal
import sys
import threading
import time
import warnings
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NoReturn, Self

from ..support.errors import InputWarning
from ..support.plain import printable
from .warning_tally import WarningTally

if TYPE_CHECKING:
    from .progress_bar import ProgressBar

# Exit statuses. By the shell's convention, that for a signal is 128 plus its number.
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141
_SIGNAL_STATUS_BASE = 128

_BAR_DELAY = 0.3  # seconds; quicker commands do not pay for importing rich
_LOG_INTERVAL = 5.0  # seconds between progress lines where there is no terminal
_QUIET_TASKS = ("Reading", "Applying", "Scoring")  # not worth a line unless they take long


class Console:
    """A command's results, messages, warnings and progress, which any thread may report.

    As a context manager it takes over Python's warnings, silences logging, and makes SIGTERM exit
    cleanly. It restores all three at the end.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._shown_topics: set[str] = set()  # of the messages that appear only once
        self._tally = WarningTally()
        self._announced_tasks = set(_QUIET_TASKS)
        self._start_time = time.monotonic()
        self._last_log_time = self._start_time
        self._bar: ProgressBar | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        # What decoders and Dask complain of reaches the user as our own messages.
        self._cleanup.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        self._cleanup.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="PIL")
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = self._show_warning
        if threading.current_thread() is threading.main_thread():
            previous_handler = signal.signal(signal.SIGTERM, _exit_on_signal)
            self._cleanup.callback(signal.signal, signal.SIGTERM, previous_handler)
        return self

    def __exit__(self, *_: object) -> None:
        self._finish_progress()
        self._cleanup.close()

    def announce_compilation(self) -> None:
        """Arrange for one note to the user if numba starts to compile a kernel."""
        from ..kernels.jit import compilation_announced

        def announce() -> None:
            message = "compiling for this machine; that takes a while, but only on first use"
            self._note_once(message, topic=message)

        self._cleanup.enter_context(compilation_announced(announce))

    def lines(self, *lines: str) -> None:
        """Print lines of a result to standard output, after any pending warnings."""
        self._finish_progress()
        _print_result("".join(f"{printable(line)}\n" for line in lines))

    def json(self, result: dict[str, Any]) -> None:
        """Print a result to standard output as one line of JSON, after any pending warnings."""
        self._finish_progress()
        _print_result(f"{json.dumps(result)}\n")

    def error(self, message: str) -> None:
        """Print an error to standard error. The command may go on."""
        self.note(f"error: {message}")

    def fail(self, message: str) -> None:
        """Print the error that ends a command, after any pending warnings so that it comes last."""
        self._finish_progress()
        self.error(message)

    def note(self, message: str) -> None:
        """Print a message to standard error, after the program's name."""
        with self._lock:
            self._clear_bar()
            print(f"woperator: {printable(message)}", file=sys.stderr)

    def progress(self, task: str, share: float | None, remark: str) -> None:
        """Show the `share` of `task` that is done: from 0 to 1, or None if that is unknown.

        A terminal gets a bar. A file or pipe gets a line for each new task, and then one every few
        seconds.
        """
        now = time.monotonic()
        elapsed = now - self._start_time
        with self._lock:
            if elapsed > _LOG_INTERVAL:  # warn early, since a long batch may be worth stopping
                self._show_tally(final=False)
            if sys.stderr.isatty():
                if elapsed > _BAR_DELAY:
                    self._show_bar(task, share, remark)
            elif task not in self._announced_tasks or now - self._last_log_time > _LOG_INTERVAL:
                self._announced_tasks.add(task)
                self._last_log_time = now
                print(f"{task}: {remark}" if remark else task, file=sys.stderr)

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        """Handle a warning, in the place of `warnings.showwarning`.

        One about a file of a batch is tallied, to be shown later with the others of its topic. Any
        other is printed now, unless its topic has come up before.
        """
        topic = getattr(message, "_topic", None)
        if not topic:
            topic = str(message)
        file = getattr(message, "_file", None)
        with self._lock:
            if file:
                self._tally.add(topic, str(message), file)
                self._shown_topics.add(topic)
            else:
                self._note_once(f"warning: {message}", topic=topic)

    def _show_tally(self, *, final: bool) -> None:
        """Print a batch's new warnings; if `final`, also those whose count of files has grown."""
        with self._lock:
            for message in self._tally.pending_messages(final=final):
                self.note(f"warning: {message}")

    def _finish_progress(self) -> None:
        """Print the pending warnings, and erase the progress bar."""
        self._show_tally(final=True)
        self._clear_bar()

    def _note_once(self, message: str, *, topic: str) -> None:
        """Print a message to standard error, unless one of its `topic` was shown before."""
        with self._lock:
            if topic not in self._shown_topics:
                self._shown_topics.add(topic)
                self.note(message)

    def _show_bar(self, task: str, share: float | None, remark: str) -> None:
        """Update the progress bar, and first start one if none is shown."""
        if self._bar is None:
            from .progress_bar import ProgressBar

            self._bar = ProgressBar()
            self._bar.start()
        self._bar.update(task, share, remark)

    def _clear_bar(self) -> None:
        """Erase the progress bar, if one is shown."""
        with self._lock:
            if self._bar is not None:
                self._bar.stop()
            self._bar = None


def _print_result(text: str) -> None:
    """Write to standard output at once. Raise `BrokenPipeError` if its reader has gone."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        if error.errno == errno.EINVAL and sys.platform == "win32":  # its word for a closed pipe
            raise BrokenPipeError from None
        raise


def _exit_on_signal(signal_number: int, _frame: object) -> NoReturn:
    """Exit by raising `SystemExit`. Unwinding, unlike dying, removes any half-written file."""
    sys.exit(_SIGNAL_STATUS_BASE + signal_number)
