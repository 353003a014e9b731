"""The one table of a batch of files, which holds each file's rows as soon as they are measured."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..io.atomic import write_errors_named
from ..io.chunked.opening import stamp_if_any
from ..io.kept_rows import KeptRows
from ..io.measurements import GrowingTable, write_table
from ..io.paths import listed, status
from ..io.unfinished import is_finished, unfinished_folder
from ..objects.channel_columns import ChannelAligner
from ..objects.properties import ObjectTable, concatenate_tables
from ..support.errors import warn
from ..support.plain import counted
from .file_batch import FileJob, FileResult


class BatchTable:
    """The tables of a batch's files in memory, as the `Results` of a `FileBatch`."""

    def __init__(self, jobs: Sequence[FileJob], *, of_parents: bool = False) -> None:
        self._jobs = jobs
        self._of_parents = of_parents  # whether the rows are regions, rather than objects
        self._pages: dict[FileJob, list[ObjectTable]] = {}
        self._aligner = ChannelAligner()  # it numbers channels as the latest whole table did

    def has(self, job: FileJob) -> bool:
        """Tell whether a job's file has been measured."""
        return job in self._pages

    def add(self, job: FileJob, result: FileResult) -> None:
        """Take the tables of a file's pages."""
        self._hold(job, self._tables_in(result))

    def files(self) -> list[tuple[Path, list[ObjectTable]]]:
        """List each measured file with the tables of its pages, in the order of the jobs."""
        return [(job.source, self._pages[job]) for job in self._jobs if self.has(job)]

    def whole(self) -> ObjectTable:
        """Join the tables of all measured files, in the order of the jobs."""
        self._aligner = ChannelAligner()
        every_page = [page for _, pages in self.files() for page in pages]
        return concatenate_tables(self._aligned(every_page))

    def has_rows(self) -> bool:
        """Tell whether any measured file has an object."""
        return any(len(page["label"]) for _, pages in self.files() for page in pages)

    def _tables_in(self, result: FileResult) -> Sequence[ObjectTable]:
        """Return those of a file's tables that this one is made of."""
        return result.parents if self._of_parents else result.tables

    def _hold(self, job: FileJob, pages: Sequence[ObjectTable]) -> None:
        """Hold the tables of a file's pages, and name the file in them as the job spells it."""
        name = str(job.source)
        self._pages[job] = [
            {"image": np.full(len(page["label"]), name, object), **_without_image(page)}
            for page in pages
        ]

    def _aligned(self, pages: list[ObjectTable]) -> list[ObjectTable]:
        """Return the tables of pages with one dye in each column."""
        return [self._aligner.aligned(page) for page in pages]


class _StoredTable(BatchTable):
    """A `BatchTable` that puts each file's rows on the disk at once: in `kept`, and in the CSV."""

    def __init__(
        self, jobs: Sequence[FileJob], csv: GrowingTable, kept: KeptRows, *, of_parents: bool
    ) -> None:
        super().__init__(jobs, of_parents=of_parents)
        self._csv = csv
        self._kept = kept
        # Taken before any work, so that a file that changes while it is read counts as changed.
        self._input_stamps = {job: list(map(stamp_if_any, job.inputs)) for job in jobs}
        self._lock = threading.Lock()
        self._is_closed = False

    def add(self, job: FileJob, result: FileResult) -> None:
        """Take the tables of a file's pages, from any thread, and store them."""
        pages = list(map(_without_image, self._tables_in(result)))
        self._kept.save(job.source, self._stamps(job), pages)
        with self._lock:
            if not self._is_closed:
                super().add(job, result)
                self._csv.extend(self._aligned(self._pages[job]), self.whole)

    def load_kept_rows(self) -> None:
        """Load the rows that earlier runs saved, for files that are unchanged. Warn of the rest."""
        path = self._csv.path
        known = [job for job in self._jobs if self._kept.has(job.source)]
        for job in known:
            are_labels_ready = job.target is None or is_finished(job.target)
            pages = self._kept.load(job.source, self._stamps(job)) if are_labels_ready else None
            if pages is not None:
                self._hold(job, pages)
        changed = [job.source for job in known if not self.has(job)]
        left_out = self._kept.count() - len(known)
        if changed:
            warn(f"measured again, since an input or its results have changed: {listed(changed)}")
        if left_out:
            warn(
                f"{path} leaves out {counted(left_out, 'file')} that only an earlier run was given"
            )
        if status(path) and not known and not left_out:
            warn(f"{path} is not known to be of this model and these options, so it was begun anew")

    def close(self, *, is_complete: bool) -> None:
        """Put the CSV in order. Without rows, it is written only if the batch `is_complete`."""
        with self._lock:
            self._is_closed = True
            if self.has_rows() or (is_complete and self.files()):
                self._csv.finish(self.whole)

    def _stamps(self, job: FileJob) -> list[str]:
        """Return the stamps of a job's inputs, and of any files of labels and of outlines."""
        outputs = filter(None, (job.target, job.outlines, job.rois))
        return [*self._input_stamps[job], *map(stamp_if_any, outputs)]


@contextmanager
def batch_table(
    path: Path, jobs: Sequence[FileJob], key: str, *, resume: bool, of_parents: bool = False
) -> Iterator[BatchTable]:
    """Provide the table that the jobs fill. However the block ends, `path` then has their rows.

    `key` is a hash of the model and the options. With `resume`, the table starts with the rows that
    earlier runs measured under the same key, from files that have not changed since. With
    `of_parents`, the rows are the regions that objects were measured within.
    """
    if status(path) and not path.is_file():  # a device or a pipe can be written only once
        in_memory = BatchTable(jobs, of_parents=of_parents)
        try:
            yield in_memory
        finally:
            if in_memory.files():
                write_table(path, in_memory.whole())
        return

    if path.is_symlink():  # such as /dev/stdout, which would not lead to a file that was replaced
        path = Path(os.path.realpath(path))
    was_partial = path.exists() and not is_finished(path)
    csv, kept = GrowingTable(path), KeptRows(path, key)
    table = _StoredTable(jobs, csv, kept, of_parents=of_parents)
    with (
        write_errors_named(path),
        unfinished_folder(path, is_worth_keeping=lambda _: was_partial or table.has_rows()) as work,
    ):
        csv.through = work / "table.part"
        if resume:
            table.load_kept_rows()
        try:
            yield table
        except BaseException:
            table.close(is_complete=False)
            raise
        table.close(is_complete=True)
        if table.files():
            kept.forget_others(None if resume else [source for source, _ in table.files()])


def _without_image(table: ObjectTable) -> ObjectTable:
    """Return a table without the column that names its file, which another run may spell anew."""
    return {name: column for name, column in table.items() if name != "image"}
