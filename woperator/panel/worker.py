"""Running jobs off the interface's thread.

The thread never calls back. It leaves its progress and outcome in the `Job`, where the interface
looks for them; so nothing comes of a job that was replaced, or whose window is gone.
"""

import threading
from collections.abc import Callable
from typing import Any

from ..kernels.jit import compilation_announced
from ..support.errors import InputWarning, collected_warnings
from ..support.progress import Progress
from .messages import Messages

News = tuple[str, float | None, str]  # what a `Progress` was last called with

_COMPILING = "Compiling for this machine", None, "that takes a while, but only on first use"


class _Cancelled(BaseException):
    """Raised from the progress callback. No handler of errors is to catch it."""


class Job:
    def __init__(self, work: Callable[[Progress], Any], after: "Job | None" = None) -> None:
        """Start `work`, as soon as the job that it comes `after` has let go of the processor."""
        self.progress: News = "Starting", None, ""
        self.result: Any = None
        self.error: Exception | None = None
        self.warnings: list[InputWarning] = []
        self._cancelled = threading.Event()
        # A name that began with "woperator" would mark it as a pool's thread, which works alone.
        self._thread = threading.Thread(target=self._run, args=(work, after), name="panel")
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def cancel(self) -> None:
        """Return at once. The work ends at its next report of progress."""
        self._cancelled.set()

    def wait(self) -> None:
        self._thread.join()

    def _run(self, work: Callable[[Progress], Any], after: "Job | None") -> None:
        if after is not None:
            after.wait()
            del after  # with its result
        try:
            self._report(*self.progress)
            with collected_warnings() as self.warnings, compilation_announced(self._compiling):
                self.result = work(self._report)
        except _Cancelled:
            pass
        except Exception as error:
            self.error = error

    def _report(self, task: str, share: float | None, remark: str) -> None:
        # A program that is ending waits for this thread, which must not keep it.
        if self._cancelled.is_set() or not threading.main_thread().is_alive():
            raise _Cancelled
        self.progress = task, share, remark

    def _compiling(self) -> None:
        self.progress = _COMPILING


class Lane:
    """One job at a time. A new one takes the place of the one before."""

    def __init__(self, messages: Messages) -> None:
        self._messages = messages
        self._job: Job | None = None  # the latest, even if it was cancelled
        self._takers: tuple[Callable[[Any], None], Callable[[Exception], None]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._takers is not None

    @property
    def progress(self) -> News | None:
        return self._job.progress if self._job and self.is_busy else None

    def start(
        self,
        work: Callable[[Progress], Any],
        then: Callable[[Any], None],
        failed: Callable[[Exception], None],
    ) -> None:
        self.stop()
        self._job, self._takers = Job(work, after=self._job), (then, failed)

    def stop(self) -> None:
        if self._job is not None:
            self._job.cancel()
        self._takers = None

    def poll(self) -> None:
        """Hand over the outcome, if the job has ended."""
        job = self._job
        if job is None or self._takers is None or job.is_running:
            return
        (then, failed), self._takers, self._job = self._takers, None, None
        self._messages.warn(job.warnings)
        if job.error is None:
            then(job.result)
        else:
            failed(job.error)
