"""Running jobs off the interface's thread.

A job's thread never calls back. It leaves its progress and outcome in the `BackgroundJob`, where
the interface polls for them. So nothing comes of a job that was replaced, or whose window is gone.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from ..kernels.jit import compilation_announced
from ..support.errors import InputWarning, collected_warnings
from ..support.progress import Progress
from .messages import Messages


class JobProgress(NamedTuple):
    """The arguments of a job's latest call of its progress callback."""

    task: str
    share: float | None = None  # of the task that is done, from 0 to 1; None if it is not known
    remark: str = ""


class _OutcomeHandlers(NamedTuple):
    """What to call on the interface's thread when a job has ended."""

    on_result: Callable[[Any], None]
    on_error: Callable[[Exception], None]


_COMPILING = JobProgress(
    "Compiling for this machine", remark="that takes a while, but only on first use"
)


class _Cancelled(BaseException):
    """Raised from the progress callback to end a job. No `except Exception` is to catch it."""


class BackgroundJob:
    """A function that runs on a new thread, with its progress, result, error and warnings."""

    def __init__(
        self, work: Callable[[Progress], Any], after: "BackgroundJob | None" = None
    ) -> None:
        """Start a thread that waits for the job `after` to end, and then calls `work(progress)`."""
        self.progress = JobProgress("Starting")
        self.result: Any = None
        self.error: Exception | None = None
        self.warnings: list[InputWarning] = []
        self._cancelled = threading.Event()
        # A name that began with "woperator" would mark it as a pool's thread, which works alone.
        self._thread = threading.Thread(target=self._run, args=(work, after), name="panel")
        self._thread.start()

    @property
    def is_running(self) -> bool:
        """Return whether the job's thread has not yet ended."""
        return self._thread.is_alive()

    def cancel(self) -> None:
        """Ask the job to end at its next report of progress, and return without waiting."""
        self._cancelled.set()

    def wait(self) -> None:
        """Block until the job's thread has ended."""
        self._thread.join()

    def _run(self, work: Callable[[Progress], Any], after: "BackgroundJob | None") -> None:
        """Wait for the earlier job, call `work`, and store its result or error and its warnings."""
        if after is not None:
            after.wait()
            del after  # drop this reference to it, and to its result
        try:
            self._report(*self.progress)  # ends here if it was cancelled while it waited
            with collected_warnings() as self.warnings, compilation_announced(self._on_compiling):
                self.result = work(self._report)
        except _Cancelled:
            pass
        except Exception as error:
            self.error = error

    def _report(self, task: str, share: float | None, remark: str) -> None:
        """Store the work's progress, or end the work if it is cancelled or the program exits."""
        # A program that is ending waits for this thread, which must not hold it up.
        if self._cancelled.is_set() or not threading.main_thread().is_alive():
            raise _Cancelled
        self.progress = JobProgress(task, share, remark)

    def _on_compiling(self) -> None:
        """Show that kernels are being compiled, until the next report of progress."""
        self.progress = _COMPILING


class JobRunner:
    """Runs one background job at a time. A new job cancels the one before, and takes its place."""

    def __init__(self, messages: Messages) -> None:
        self._messages = messages
        self._job: BackgroundJob | None = None  # the latest, even if it was cancelled
        self._handlers: _OutcomeHandlers | None = None  # None if no outcome is awaited

    @property
    def is_busy(self) -> bool:
        """Return whether a job has started, and was neither stopped nor collected by `poll`."""
        return self._handlers is not None

    @property
    def progress(self) -> JobProgress | None:
        """Return the latest progress of the current job, or None if there is no such job."""
        if self._job is None or not self.is_busy:
            return None
        return self._job.progress

    def start(
        self,
        work: Callable[[Progress], Any],
        on_result: Callable[[Any], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        """Cancel the current job, and run `work(progress)` in the background once that has ended.

        A later `poll` calls `on_result` with what it returned, or `on_error` with what it raised.
        """
        self.stop()
        self._job = BackgroundJob(work, after=self._job)
        self._handlers = _OutcomeHandlers(on_result, on_error)

    def stop(self) -> None:
        """Cancel the current job without waiting for it. Its outcome will be ignored."""
        if self._job is not None:
            self._job.cancel()
        self._handlers = None

    def poll(self) -> None:
        """If the job has ended, show its warnings, and pass its result or error to its handler."""
        job = self._job
        handlers = self._handlers
        if job is None or handlers is None or job.is_running:
            return
        self._job = None
        self._handlers = None
        self._messages.warn(job.warnings)
        if job.error is None:
            handlers.on_result(job.result)
        else:
            handlers.on_error(job.error)
