"""The one driver of a batch of files, for the commands, the panel and `measure` alike.

It sends each file page by page or block by block, shares the work out, skips what an earlier run
has finished, and lets the rest go on when one file fails.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ..io.images.page import MAX_PIXELS
from ..io.unfinished import is_finished
from ..operators.running.runner import Runner
from ..support.cluster import workers
from ..support.errors import ClusterError, InputError, check_count
from ..support.progress import Progress, silent, tracked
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

    def run(self, action: FileAction, jobs: Sequence[FileJob]) -> Iterator[FileOutcome]:
        """Yield the outcome of each job that is not skipped, in order.

        The workers share out small files, which keeps them busy with decoding and encoding too,
        and then the blocks of each large one. A lone file has all the threads.
        """
        jobs = [job for job in jobs if not self._is_finished(job)]
        if self.scheduler is not None:  # a worker has a working folder of its own
            jobs = [_absolute(job) for job in jobs]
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
            by_pages = partial(_attempt, partial(action.by_pages, reading=reading))
            by_blocks = partial(_attempt, partial(action.by_blocks, block_runner=block_runner))
            outcomes = (
                outcome
                for are_large, run in groupby(jobs, lambda job: block_runner.takes(*job))
                for outcome in (map(by_blocks, run) if are_large else mapper(by_pages, list(run)))
            )
            yield from tracked(outcomes, len(jobs), "Applying", self.progress)

    def _is_finished(self, job: FileJob) -> bool:
        return self.resume and job.target is not None and is_finished(job.target)

    def _show_pages(self, done: int, count: int) -> None:
        self.progress("Applying", done / count, f"page {done:,} of {count:,}")


def _absolute(job: FileJob) -> FileJob:
    return FileJob(job.source.absolute(), None if job.target is None else job.target.absolute())


def _attempt(work: Callable[[FileJob], Any], job: FileJob) -> FileOutcome:
    """Do one job. Bad input fails only this file, but a lost cluster ends the batch."""
    try:
        return FileOutcome(job, work(job))
    except ClusterError:
        raise
    except InputError as error:
        return FileOutcome(job, error=str(error))
    except MemoryError:
        return FileOutcome(job, error=f"there is not enough memory for {job.source}")
