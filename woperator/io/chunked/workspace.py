"""The folder in which an output is made, so that a run that is cut short can go on.

Passes and their blocks always come in one order, so the number of finished blocks says all that a
later run needs. It is the length of a log file, which grows by a byte for each written block.
"""

import errno
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...support.errors import InputError, warn
from ...support.parallel import Mapper
from ...support.plain import duration
from ...support.progress import Progress
from ..atomic import write_errors_named
from ..images.ngff.zarr_arrays import ZarrArray, create_array
from ..paths import cause, is_folder, status
from ..unfinished import unfinished_folder
from .array_tuples import Result, load_arrays, save_arrays

_LOG_FILE = "finished"
_OUT_OF_ROOM = (errno.ENOSPC, errno.EFBIG)


class Workspace:
    """Scratch arrays on the disk, and workers to fill them: the `Work` that blocks need.

    `mapper` shares jobs out among threads or processes. `progress` hears of them under `task`.
    """

    def __init__(self, folder: Path, mapper: Mapper, progress: Progress, task: str) -> None:
        self.folder = folder
        self._mapper = mapper
        self._progress = progress
        self._task = task
        self._log = folder / _LOG_FILE
        self._log.touch()
        self._collections = 0
        self._jobs_to_skip = self._log.stat().st_size  # since an earlier run finished them

    def array(self, name: str, shape: Sequence[int], chunk: Sequence[int], dtype: Any) -> ZarrArray:
        """Create a scratch array, or open the one of this name that an earlier run left.

        `shape` is (stacks, channels, slices, rows, columns), and `chunk` has only the last three.
        """
        channels = shape[1]
        path = self.folder / "scratch" / name
        return create_array(path, "tczyx", tuple(shape), (1, channels, *chunk), dtype)

    def map(self, title: str, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
        """Yield the function's result for each job in order, and report progress under `title`."""
        return self._run(title, function, jobs, skipped=0)

    def each(self, title: str, function: Callable[[Any], None], jobs: Sequence[Any]) -> None:
        """Run a function that writes its results, for each job that no earlier run finished."""
        skipped = min(self._jobs_to_skip, len(jobs))
        self._jobs_to_skip -= skipped
        with self._log.open("ab", buffering=0) as log:
            for _ in self._run(title, function, jobs, skipped):
                log.write(b".")

    def collect(
        self, title: str, function: Callable[[Any], Result], jobs: Sequence[Any], kind: type[Result]
    ) -> Iterator[Result]:
        """Yield the function's result for each job in order, from the disk if a run has left it.

        The results must all be taken before the next pass begins. Their `kind` is a named tuple of
        arrays, and of other such tuples.
        """
        skipped = min(self._jobs_to_skip, len(jobs))
        self._jobs_to_skip -= skipped
        self._collections += 1
        folder = self.folder / "scratch" / f"results-{self._collections}"
        folder.mkdir(parents=True, exist_ok=True)
        for number in range(skipped):
            yield load_arrays(folder / f"{number}.npz", kind)
        with self._log.open("ab", buffering=0) as log:
            for number, result in enumerate(self._run(title, function, jobs, skipped), skipped):
                save_arrays(folder / f"{number}.npz", result)
                log.write(b".")
                yield result

    def meter(self, title: str, unit: str, skipped: int = 0) -> Callable[[int, int], None]:
        """Return a function that reports progress, with the time left, under `title`.

        It takes how many of `unit`, such as "block", are done and how many there are. The first
        `skipped` took no time.
        """
        started = time.monotonic()

        def report(done: int, count: int) -> None:
            seconds_left = (time.monotonic() - started) / (done - skipped) * (count - done)
            detail = f"{unit} {done:,} of {count:,}, {duration(seconds_left)} left"
            self._progress(self._task, done / count, f"{title}, {detail}" if title else detail)

        return report

    def forget_progress(self) -> None:
        """Delete the record of finished jobs, so that a later run starts from the beginning."""
        self._log.unlink()

    def _run(
        self, title: str, function: Callable[[Any], Any], jobs: Sequence[Any], skipped: int
    ) -> Iterator[Any]:
        """Yield the function's result for each job after the first `skipped`, with progress."""
        report = self.meter(title, "block", skipped)
        results: Any = self._mapper(function, jobs[skipped:])
        try:
            for done, result in enumerate(results, start=skipped + 1):
                yield result
                report(done, len(jobs))
        finally:
            if hasattr(results, "close"):  # no thread may go on writing
                results.close()


@contextmanager
def workspace_for(
    target: Path, key: str, mapper: Mapper, progress: Progress, *, resume: bool
) -> Iterator[Workspace]:
    """Provide the workspace for an output, in the folder "NAME.unfinished" beside `target`.

    `key` is a hash of all that the output depends on. With `resume`, the blocks that an earlier run
    finished under the same key are kept. The folder is removed afterwards, unless the work fails
    after finishing some blocks.
    """
    with (
        write_errors_named(target),
        unfinished_folder(target, is_worth_keeping=_has_finished_blocks) as root,
    ):
        # Each key has a folder, so a worker that is still busy for an earlier run can do no harm.
        folder = root / key
        earlier_folders = [path for path in root.iterdir() if is_folder(path)]
        if resume and earlier_folders and folder not in earlier_folders:
            warn(f"{target} was begun with another model, input or option, so it was begun anew")
        for earlier in earlier_folders:
            if not (resume and earlier == folder):
                _remove(earlier)
        folder.mkdir(exist_ok=True)
        work = Workspace(folder, mapper, progress, task="Applying")
        try:
            yield work
        except OSError as error:
            if error.errno in _OUT_OF_ROOM and _has_finished_blocks(root):
                raise InputError(
                    f"cannot write {target}: {cause(error)}; the finished blocks are kept in {root}"
                ) from None
            raise
        _remove(folder)


@contextmanager
def scratch_space(mapper: Mapper, progress: Progress, task: str) -> Iterator[Workspace]:
    """Provide a workspace among the system's temporary files, for work that writes no image."""
    with (
        write_errors_named(Path(tempfile.gettempdir())),
        tempfile.TemporaryDirectory(prefix="woperator-", ignore_cleanup_errors=True) as folder,
    ):
        yield Workspace(Path(folder), mapper, progress, task)


def _has_finished_blocks(root: Path) -> bool:
    """Tell whether the log of a workspace in the folder `root` records any finished block."""
    logs = map(status, root.glob(f"*/{_LOG_FILE}"))
    return any(log is not None and log.st_size > 0 for log in logs)


def _remove(folder: Path) -> None:
    """Delete a workspace's folder. Its log goes first, which would mislead if this is cut short."""
    (folder / _LOG_FILE).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
