"""The summary and the report of a batch, which gather the reviews of all its pages."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from ..io.atomic import atomic_write
from ..io.chunked.opening import stamp_if_any
from ..io.images.page import page_name
from ..io.kept_rows import KeptRows
from ..io.measurements import write_table
from ..io.paths import status
from ..objects.properties import concatenate_tables
from ..report.batch_page import BatchEntry, batch_html
from .file_batch import FileJob, FileResult
from .page_reviews import PICTURES, PageReview, path_of_page

_CACHED_FILES = 16


class BatchReview:
    """The reviews of a batch's files, as its `Results`. Their pictures wait on the disk."""

    def __init__(self, jobs: Sequence[FileJob], kept: KeptRows) -> None:
        self._jobs = jobs
        self._kept = kept
        self._stamps = {job: list(map(stamp_if_any, job.inputs)) for job in jobs}
        self._rows: dict[FileJob, list[PageReview]] = {}
        # A book's pages are ranked among those of a few others, and are kept in one file.
        self._pictures_of = lru_cache(maxsize=_CACHED_FILES)(self._read_pictures)
        #: The error of each file that failed, for the report.
        self.failures: list[str] = []

    def has(self, job: FileJob) -> bool:
        """Tell whether a job's file has been reviewed."""
        return job in self._rows

    def add(self, job: FileJob, result: FileResult) -> None:
        """Take the reviews of a file's pages, from any thread, and store them."""
        self._kept.save(job.source, self._stamps[job], list(result.reviews))
        self._rows[job] = list(map(_without_pictures, result.reviews))

    def load_kept_rows(self) -> None:
        """Load the reviews that earlier runs saved, for files that are unchanged."""
        for job in self._jobs:
            reviews = self._kept.load(job.source, self._stamps[job])
            if reviews is not None:
                self._rows[job] = list(map(_without_pictures, reviews))

    def sources(self) -> list[Path]:
        """List the files that have been reviewed."""
        return [job.source for job in self._jobs if self.has(job)]

    def write_summary(self, path: Path) -> None:
        """Write a table with a row for each page or volume, in the order of the jobs."""
        rows = [{"image": np.array([str(job.source)], object), **row} for job, row in self._pages()]
        write_table(path, concatenate_tables(rows))

    def write_report(self, path: Path, model_name: str) -> None:
        """Write the HTML page of all pages and volumes."""
        entries = [self._entry(job, row, path.parent) for job, row in self._pages()]
        with atomic_write(path) as file:
            file.writelines(
                text.encode() for text in batch_html(model_name, entries, self.failures)
            )

    def _pages(self) -> list[tuple[FileJob, PageReview]]:
        """List each reviewed page with its job, in the order of the jobs."""
        return [(job, row) for job in self._jobs for row in self._rows.get(job, ())]

    def _entry(self, job: FileJob, row: PageReview, folder: Path) -> BatchEntry:
        """Describe a page for a report that lies in `folder`."""
        number = int(row["page"][0])
        overlay = None
        if job.overlay is not None:
            with suppress(ValueError):  # they are on different drives
                overlay = Path(
                    os.path.relpath(path_of_page(job.overlay, number), folder)
                ).as_posix()
        return BatchEntry(
            name=page_name(job.source, number),
            confidence=float(row["confidence"][0]),
            objects=int(row["objects"][0]) if "objects" in row else None,
            overlay=overlay,
            picture=partial(self._picture, job, number),
        )

    def _picture(self, job: FileJob, number: int, is_large: bool) -> bytes | None:
        """Read the large or the small picture of a file's page, which counts from 1."""
        pictures = self._pictures_of(job)
        return pictures[number - 1][0 if is_large else 1] if pictures else None

    def _read_pictures(self, job: FileJob) -> list[list[bytes]]:
        """Read the large and the small picture of each of a file's pages."""
        reviews = self._kept.load(job.source, self._stamps[job]) or []
        return [[review[key].tobytes() for key in PICTURES] for review in reviews]


@contextmanager
def batch_review(
    jobs: Sequence[FileJob],
    key: str,
    *,
    summary: Path | None,
    report: Path | None,
    model_name: str,
    resume: bool,
) -> Iterator[BatchReview]:
    """Provide the review that the jobs fill. However the block ends, it is then written.

    At least one of `summary` and `report` is needed. `key` is a hash of the model and the options.
    With `resume`, the review starts with what earlier runs noted under the same key.
    """
    with ExitStack() as resources:
        outputs = [path for path in (summary, report) if path is not None]
        files = [path for path in outputs if not status(path) or path.is_file()]
        if not files:  # nothing can be kept beside a device or a pipe
            files = [Path(resources.enter_context(tempfile.TemporaryDirectory()), "review")]
        kept = KeptRows(files[0], key)
        review = BatchReview(jobs, kept)
        if resume:
            review.load_kept_rows()
        try:
            yield review
        finally:
            if summary is not None and review.sources():
                review.write_summary(summary)
            if report is not None and (review.sources() or review.failures):
                review.write_report(report, model_name)
        if review.sources():
            kept.forget_others(None if resume else review.sources())


def _without_pictures(review: PageReview) -> PageReview:
    return {name: column for name, column in review.items() if name not in PICTURES}
