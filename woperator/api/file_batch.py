"""The one driver of a batch of files, for the commands, the panel and `measure` alike.

It sends each file page by page or block by block, shares the work out, skips what an earlier run
has finished, and lets the rest go on when one file fails.
"""

import hashlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..io.images.page import MAX_PIXELS
from ..io.models.archive import model_bytes
from ..io.unfinished import is_finished
from ..operators.running.runner import Runner
from ..support.cluster import workers
from ..support.errors import ClusterError, InputError, check_count
from ..support.progress import Progress, silent, tracked
from ..support.version import __version__
from .large_images import BlockRunner

#: Is told how many pages of a file are done, and how many there are.
PageProgress = Callable[[int, int], None]


class FileJob(NamedTuple):
    """An image file, and where its output goes, if anywhere."""

    source: Path
    target: Path | None = None


class FileOutcome(NamedTuple):
    """What became of one file: the action's result, or else what went wrong."""

    job: FileJob
    result: Any = None
    error: str | None = None


@dataclass(frozen=True)
class PageReading:
    """What an action needs to go through a file in memory."""

    runner: Runner
    threads: int | None
    level: int
    max_pixels: int
    done: PageProgress | None = None


class FileAction(Protocol):
    """What is done to each file of a batch. Both ways must give the same result."""

    def by_pages(self, job: FileJob, reading: PageReading) -> Any:
        """Do it with a page or a volume in memory at a time, perhaps in another process."""

    def by_blocks(self, job: FileJob, block_runner: BlockRunner) -> Any:
        """Do it from disk to disk, with the workers sharing the blocks."""


class Results(Protocol):
    """Where a batch's results are kept, if they are more than the files that it writes."""

    def has(self, job: FileJob) -> bool:
        """Tell whether a job's result is there already."""

    def add(self, job: FileJob, result: Any) -> None:
        """Keep a job's result. Any thread may call this, in any order; an error ends the batch."""


@dataclass(frozen=True)
class FileBatch:
    """A model, and how it is to work through files."""

    runner: Runner
    threads: int | None = None
    scheduler: str | None = None  # the address of a Dask cluster
    progress: Progress = silent
    level: int = 0  # of a pyramid
    max_pixels: int = MAX_PIXELS
    resume: bool = False  # whether to keep finished outputs, and go on with unfinished ones

    def __post_init__(self) -> None:
        check_count("max_pixels", self.max_pixels, optional=False)
        check_count("level", self.level, least=0, optional=False)

    def run(
        self, action: FileAction, jobs: Sequence[FileJob], results: Results | None = None
    ) -> Generator[FileOutcome, None, None]:
        """Yield the outcome of each job that is not skipped, in order.

        The workers share out small files, which keeps them busy with decoding and encoding too,
        and then the blocks of each large one. A lone file has all the threads. Any `results` get
        each file's as soon as this process has it, and decide which jobs are skipped.
        """
        jobs = [job for job in jobs if not self._is_finished(job, results)]
        is_alone = len(jobs) == 1
        reading = PageReading(
            self.runner,
            threads=self.threads if is_alone else 1,
            level=self.level,
            max_pixels=self.max_pixels,
            done=self._show_pages if is_alone and self.scheduler is None else None,
        )
        with workers(self.scheduler, self.threads) as mapper:
            block_runner = BlockRunner(
                self.runner.model, mapper, self.progress, self.level, self.max_pixels, self.resume
            )
            # A cluster's worker has a working folder of its own.
            attempt = partial(_attempt, start=None if self.scheduler is None else Path.cwd())
            by_pages = partial(attempt, partial(action.by_pages, reading=reading))
            by_blocks = partial(attempt, partial(action.by_blocks, block_runner=block_runner))
            keep = partial(_keep, results)

            def outcomes_of(run: list[FileJob], *, are_large: bool) -> Iterator[FileOutcome]:
                """Do some jobs that all go the same way."""
                if are_large:
                    return map(keep, map(by_blocks, run))
                if self.scheduler is not None:
                    return map(keep, mapper(by_pages, run))
                return mapper(lambda job: keep(by_pages(job)), run)  # waits for no slower file

            outcomes = (
                outcome
                for are_large, run in groupby(jobs, lambda job: block_runner.takes(*job))
                for outcome in outcomes_of(list(run), are_large=are_large)
            )
            yield from tracked(outcomes, len(jobs), "Applying", self.progress)

    def key_for(self, action: FileAction, *options: object) -> str:
        """Return a hash of all that an action's results depend on, but for the files themselves."""
        digest = hashlib.sha256(model_bytes(self.runner.model))
        digest.update(ascii((__version__, self.level, action, options)).encode())
        return digest.hexdigest()

    def _is_finished(self, job: FileJob, results: Results | None) -> bool:
        """Tell whether a job is to be skipped, since an earlier run did it."""
        if results is not None:
            return results.has(job)
        return self.resume and job.target is not None and is_finished(job.target)

    def _show_pages(self, done: int, count: int) -> None:
        self.progress("Applying", done / count, f"page {done:,} of {count:,}")


def _keep(results: Results | None, outcome: FileOutcome) -> FileOutcome:
    """Add an outcome's result, if it has one, to any `results`. Return the outcome."""
    if results is not None and outcome.error is None:
        results.add(outcome.job, outcome.result)
    return outcome


def _attempt(work: Callable[[FileJob], Any], job: FileJob, *, start: Path | None) -> FileOutcome:
    """Do one job. Bad input fails only this file, but a lost cluster ends the batch.

    `start` is the folder from which the job's paths lead, if it may not be the working folder.
    """
    placed = job
    if start is not None:
        placed = FileJob(start / job.source, None if job.target is None else start / job.target)
    try:
        return FileOutcome(job, work(placed))
    except ClusterError:
        raise
    except InputError as error:
        return FileOutcome(job, error=str(error))
    except MemoryError:
        return FileOutcome(job, error=f"there is not enough memory for {job.source}")
