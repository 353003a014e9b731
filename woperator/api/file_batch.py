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
from typing import NamedTuple, Protocol

from ..io.images.page import MAX_PIXELS
from ..io.models.archive import model_bytes
from ..io.unfinished import is_finished
from ..objects.properties import ObjectTable
from ..operators.running.runner import Runner
from ..support.cluster import workers
from ..support.errors import ClusterError, InputError, check_count
from ..support.progress import Progress, silent, tracked
from ..support.version import __version__
from .large_images import BlockRunner
from .page_reviews import PageReview

#: Is told how many pages of a file are done, and how many there are.
PageProgress = Callable[[int, int], None]


class FileJob(NamedTuple):
    """An image file, and where each of its outputs goes, if anywhere."""

    source: Path
    target: Path | None = None  # the model's output, or the numbered objects
    overlay: Path | None = None  # of its first page
    outlines: Path | None = None  # of the objects, as GeoJSON
    rois: Path | None = None  # the same, for ImageJ
    regions: Path | None = None  # a further input, within which objects are measured

    @property
    def inputs(self) -> list[Path]:
        """The files that the job reads."""
        return [self.source] if self.regions is None else [self.source, self.regions]

    @property
    def outputs(self) -> list[Path]:
        """The files that the job writes."""
        paths = self.target, self.overlay, self.outlines, self.rois
        return [path for path in paths if path is not None]


class FileResult(NamedTuple):
    """What is kept of one file, for each of its pages or volumes."""

    tables: Sequence[ObjectTable] = ()
    reviews: Sequence[PageReview] = ()
    parents: Sequence[ObjectTable] = ()  # tables of the regions that objects were measured within


class FileOutcome(NamedTuple):
    """What became of one file: the action's result, or else what went wrong."""

    job: FileJob
    result: FileResult = FileResult()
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

    def by_pages(self, job: FileJob, reading: PageReading) -> FileResult:
        """Do it with a page or a volume in memory at a time, perhaps in another process."""

    def by_blocks(self, job: FileJob, block_runner: BlockRunner) -> FileResult:
        """Do it from disk to disk, with the workers sharing the blocks."""


class Results(Protocol):
    """Where a batch's results are kept, if they are more than the files that it writes."""

    def has(self, job: FileJob) -> bool:
        """Tell whether a job's result is there already."""

    def add(self, job: FileJob, result: FileResult) -> None:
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
        self, action: FileAction, jobs: Sequence[FileJob], results: Sequence[Results] = ()
    ) -> Generator[FileOutcome, None, None]:
        """Yield the outcome of each job that is not skipped, in order.

        The workers share out small files, which keeps them busy with decoding and encoding too,
        and then the blocks of each large one. A lone file has all the threads. All `results` get
        each file's as soon as this process has it. Only a job that they all have can be skipped.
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
                for are_large, run in groupby(
                    jobs, lambda job: block_runner.takes(job.source, job.target)
                )
                for outcome in outcomes_of(list(run), are_large=are_large)
            )
            yield from tracked(outcomes, len(jobs), "Applying", self.progress)

    def key_for(self, *options: object) -> str:
        """Return a hash of the `options` and all else that results depend on, but for the files."""
        digest = hashlib.sha256(model_bytes(self.runner.model))
        settings = self.level, self.runner.model.adjustments, options
        digest.update(ascii((__version__, settings)).encode())
        return digest.hexdigest()

    def _is_finished(self, job: FileJob, results: Sequence[Results]) -> bool:
        """Tell whether a job is to be skipped, since an earlier run did it."""
        is_kept = self.resume and all(kept.has(job) for kept in results)
        return is_kept and bool(results or job.outputs) and all(map(is_finished, job.outputs))

    def _show_pages(self, done: int, count: int) -> None:
        self.progress("Applying", done / count, f"page {done:,} of {count:,}")


def _keep(results: Sequence[Results], outcome: FileOutcome) -> FileOutcome:
    """Add an outcome's result, if it has one, to all the `results`. Return the outcome."""
    if outcome.error is None:
        for kept in results:
            kept.add(outcome.job, outcome.result)
    return outcome


def _attempt(
    work: Callable[[FileJob], FileResult], job: FileJob, *, start: Path | None
) -> FileOutcome:
    """Do one job. Bad input fails only this file, but a lost cluster ends the batch.

    `start` is the folder from which the job's paths lead, if it may not be the working folder.
    """
    placed = job
    if start is not None:
        placed = FileJob._make(None if path is None else start / path for path in job)
    try:
        return FileOutcome(job, work(placed))
    except ClusterError:
        raise
    except InputError as error:
        return FileOutcome(job, error=str(error))
    except MemoryError:
        return FileOutcome(job, error=f"there is not enough memory for {job.source}")
