"""The folder in which an output is made, so that a run that is cut short can go on.

Passes and their blocks always come in one order, so the number that are finished says it all. It
is the length of a file, which grows by a byte once a block has been written.
"""

import errno
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ...support.errors import InputError, warn
from ...support.parallel import Mapper
from ...support.plain import duration
from ...support.progress import Progress
from ..images.ngff.zarr_arrays import ZarrArray, create_array
from ..paths import UNFINISHED, cause, is_folder, status

_MARK = "woperator-was-here"  # by which the folder is known as ours; it is locked during a run


class Workspace:
    """An `applying.blocks.work.Work`."""

    def __init__(self, folder: Path, mapper: Mapper, progress: Progress, task: str) -> None:
        self.folder, self._mapper, self._progress, self._task = folder, mapper, progress, task
        self._log = folder / "finished"
        self._log.touch()
        self._skipping = self._log.stat().st_size

    def array(self, name: str, shape: Sequence[int], chunk: Sequence[int], dtype: Any) -> ZarrArray:
        path = self.folder / "scratch" / name
        return create_array(path, "tczyx", tuple(shape), (1, shape[1], *chunk), dtype)

    def map(self, title: str, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
        return self._tracked(title, function, jobs, 0)

    def each(self, title: str, function: Callable[[Any], None], jobs: Sequence[Any]) -> None:
        first = min(self._skipping, len(jobs))
        self._skipping -= first
        with self._log.open("ab", buffering=0) as log:
            for _ in self._tracked(title, function, jobs, first):
                log.write(b".")

    def meter(self, title: str, unit: str, first: int = 0) -> Callable[[int, int], None]:
        """Takes how many things are done and how many there are, and reports the time left."""
        started = time.monotonic()

        def report(done: int, count: int) -> None:
            left = (time.monotonic() - started) / (done - first) * (count - done)
            parts = title, f"{unit} {done:,} of {count:,}", f"{duration(left)} left"
            self._progress(self._task, done / count, ", ".join(filter(None, parts)))

        return report

    def _tracked(
        self, title: str, function: Callable[[Any], Any], jobs: Sequence[Any], first: int
    ) -> Iterator[Any]:
        report = self.meter(title, "block", first)
        outcomes: Any = self._mapper(function, jobs[first:])
        try:
            for done, outcome in enumerate(outcomes, first + 1):
                yield outcome
                report(done, len(jobs))
        finally:
            if hasattr(outcomes, "close"):  # no thread may go on writing
                outcomes.close()


def is_finished(target: Path) -> bool:
    """Whether an output is there, and no later run has begun to replace it."""
    is_there = any(target.iterdir()) if is_folder(target) else target.exists()
    return is_there and not status(_unfinished(target) / _MARK)


def _unfinished(target: Path) -> Path:
    real = Path(os.path.realpath(target))
    return real.with_name(real.name + UNFINISHED)


@contextmanager
def workspace_for(
    target: Path, key: str, mapper: Mapper, progress: Progress, *, resume: bool
) -> Iterator[Workspace]:
    """It is removed unless the work fails half-way. `key` stands for all that the result is of."""
    root = _unfinished(target)
    with _writing(target), _claimed(root, target):
        # A worker that is still busy for an earlier run writes where it can do no harm.
        folder, earlier = root / key, [path for path in root.iterdir() if is_folder(path)]
        if resume and earlier and folder not in earlier:
            warn(f"{target} was begun with another model, input or option, so it was begun anew")
        for path in earlier:
            if not (resume and path == folder):
                _remove(path)
        folder.mkdir(exist_ok=True)
        work = Workspace(folder, mapper, progress, "Applying")
        try:
            yield work
        except BaseException as error:
            if not (found := status(folder / "finished")) or not found.st_size:
                _remove(root)
            elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG):
                kept = f"the finished blocks are kept in {root}"
                raise InputError(f"cannot write {target}: {cause(error)}; {kept}") from None
            raise
        _remove(root)


@contextmanager
def scratch_space(mapper: Mapper, progress: Progress, task: str) -> Iterator[Workspace]:
    """In the folder for temporary files."""
    with (
        _writing(Path(tempfile.gettempdir())),
        tempfile.TemporaryDirectory(prefix="woperator-", ignore_cleanup_errors=True) as folder,
    ):
        yield Workspace(Path(folder), mapper, progress, task)


def _remove(folder: Path) -> None:
    """With the record of what is finished first, and the mark last, in case this is cut short."""
    for log in [*folder.glob("finished"), *folder.glob("*/finished")]:
        log.unlink()
    for inner in filter(is_folder, folder.iterdir()):
        shutil.rmtree(inner, ignore_errors=True)
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _claimed(root: Path, target: Path) -> Iterator[None]:
    if status(root) and not status(root / _MARK) and (not is_folder(root) or any(root.iterdir())):
        raise InputError(f"cannot write {target}: {root} is in the way")
    root.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        mark = stack.enter_context((root / _MARK).open("ab"))
        with suppress(ImportError, OSError):  # not every system has locks
            import fcntl

            try:
                fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"cannot write {target}: another command is at it") from None
        yield


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {target}: {cause(error)}") from None
