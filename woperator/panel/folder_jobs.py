"""The work that ends in files: a folder's outputs, and tables of objects."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..api.file_actions import MeasureObjects, WriteOutput
from ..api.file_batch import FileBatch, FileJob
from ..api.operator import Operator
from ..io.atomic import check_output
from ..io.images.converting import plan_outputs
from ..io.images.finding import find_images
from ..io.measurements import write_table
from ..io.paths import status
from ..objects.properties import ObjectTable, concatenate_tables
from ..operators.tasks.finders import Selection
from ..support.plain import counted, printable
from ..support.progress import Progress
from .messages import Messages
from .object_counting import measure_picture
from .pictures import Picture
from .worker import JobRunner

_TABLE = "objects.csv"  # among a folder's outputs


class FolderJobs(JobRunner):
    """Runs one such job at a time, with the model that it began with, while painting goes on."""

    def __init__(self, messages: Messages, threads: int | None, max_pixels: int) -> None:
        super().__init__(messages)
        self._threads = threads
        self._max_pixels = max_pixels

    def apply(
        self,
        operator: Operator,
        selection: Selection | None,
        source: Path,
        target: Path,
        keep: list[Path],
        may_replace: Callable[[list[Path]], bool],
    ) -> None:
        """Start writing the outputs of a folder of images, and a table if there is a `selection`.

        The files to `keep` are never written to, and `may_replace` is asked about any others.
        """
        kind = operator._model.task.pixel_kind(scores=False)
        images = find_images([source])
        files = plan_outputs(images, f"{target}/", protect=keep, kind=kind, chunked=True)
        outputs = [output for _, output in files]
        if selection is not None:
            check_output(target / _TABLE, keep)
            outputs.append(target / _TABLE)
        existing = [output for output in outputs if status(output)]
        if not existing or may_replace(existing):
            jobs = [FileJob(image, output) for image, output in files]
            self._start(partial(self._convert, operator, selection, jobs, target))

    def measure(
        self, operator: Operator, selection: Selection, picture: Picture, path: Path
    ) -> None:
        """Start writing the table of one picture's objects."""

        def work(progress: Progress) -> list[str]:
            table = measure_picture(operator, picture, selection, self._threads, progress)
            return [_write(path, table, progress)]

        self._start(work)

    def _start(self, work: Callable[[Progress], list[str]]) -> None:
        """Run a job off the interface's thread, and then show the lines that it returns."""
        self.start(work, lambda lines: self._messages.say(*lines), self._messages.fail)

    def _convert(
        self,
        operator: Operator,
        selection: Selection | None,
        jobs: list[FileJob],
        folder: Path,
        progress: Progress,
    ) -> list[str]:
        """Write each file's output and measure it, and return the lines that tell how it went.

        The files go one at a time, so that stopping waits for a page at most.
        """
        write_output = WriteOutput(operator._model.task.pixel_kind(scores=False))
        errors: list[str] = []
        tables: list[ObjectTable] = []
        for number, job in enumerate(jobs):
            batch = FileBatch(
                operator._runner,
                threads=self._threads,
                progress=partial(_report_file, progress, jobs, number),
                max_pixels=self._max_pixels,
            )
            (outcome,) = batch.run(write_output, [job])
            if outcome.error is None and selection is not None:
                (outcome,) = batch.run(MeasureObjects(selection), [FileJob(job.source)])
                tables += outcome.result or []
            if outcome.error is not None:
                errors.append(f"Error: {outcome.error}")
        failed = f", {len(errors):,} failed" if errors else ""
        lines = [*errors, f"Wrote {counted(len(jobs) - len(errors), 'image')} to {folder}{failed}"]
        return (
            [*lines, _write(folder / _TABLE, concatenate_tables(tables), progress)]
            if tables
            else lines
        )


def _report_file(
    progress: Progress, jobs: list[FileJob], number: int, task: str, share: float | None, _: str
) -> None:
    """Report the progress within one of the files as that of them all."""
    remark = f"{printable(jobs[number].source.name)}, {number + 1:,} of {len(jobs):,}"
    progress(task, (number + (share or 0)) / len(jobs), remark)


def _write(path: Path, table: ObjectTable, progress: Progress) -> str:
    """Write a table of objects, and return the line that says so."""
    progress("Writing the table", None, "")
    write_table(path, table)
    return f"Wrote {counted(len(table['label']), 'object')} to {path}"
