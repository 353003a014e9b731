"""The work that ends in files: a folder's outputs, and tables of objects."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..api.batch_review import batch_review
from ..api.batch_table import batch_table
from ..api.file_actions import WriteOutput
from ..api.file_batch import FileAction, FileBatch, FileJob, Results
from ..api.measure_action import MeasureObjects
from ..api.operator import Operator
from ..api.page_reviews import Reviewing
from ..io.measurements import write_table
from ..objects.properties import row_count
from ..operators.tasks.finders import Selection
from ..support.plain import counted, printable
from ..support.progress import Progress
from .folder_outputs import FolderOutputs, FolderPlan
from .messages import Messages
from .object_counting import measure_picture
from .pictures import Picture
from .worker import JobRunner


class _Step(NamedTuple):
    """One thing that is done to every file of a folder."""

    action: FileAction
    jobs: list[FileJob]  # one for each file
    results: list[Results]  # which keep what it gives


class FolderJobs(JobRunner):
    """Runs one such job at a time, with the model that it began with, while painting goes on."""

    def __init__(self, messages: Messages, threads: int | None, max_pixels: int) -> None:
        super().__init__(messages)
        #: What the user last chose to have written for a folder.
        self.outputs = FolderOutputs()
        self._threads = threads
        self._max_pixels = max_pixels

    def apply(
        self, operator: Operator, selection: Selection | None, plan: FolderPlan, level: int
    ) -> None:
        """Start writing the files of a plan, from this level of the images' pyramids."""
        batch = FileBatch(
            operator._runner, threads=self._threads, level=level, max_pixels=self._max_pixels
        )
        self._start(partial(write_folder, batch, selection, plan))

    def measure(
        self, operator: Operator, selection: Selection, picture: Picture, path: Path
    ) -> None:
        """Start writing the table of one picture's objects."""

        def work(progress: Progress) -> list[str]:
            table = measure_picture(operator, picture, selection, self._threads, progress)
            progress("Writing the table", None, "")
            write_table(path, table)
            return [f"Wrote {counted(row_count(table), 'object')} to {path}"]

        self._start(work)

    def _start(self, work: Callable[[Progress], list[str]]) -> None:
        """Run a job off the interface's thread, and then show the lines that it returns."""
        self.start(work, lambda lines: self._messages.say(*lines), self._messages.fail)


def write_folder(
    batch: FileBatch, selection: Selection | None, plan: FolderPlan, progress: Progress
) -> list[str]:
    """Write the files of a plan, and return the lines that tell how it went.

    The images go one at a time, so that stopping waits for a page at most. The tables then have
    the rows of those that are done.
    """
    reviewing = None if plan.summary is None else Reviewing(with_pictures=False)
    steps = []
    if plan.predicting:
        kind = batch.runner.model.task.pixel_kind(scores=False)
        write_output = WriteOutput(kind, reviewing=None if plan.measuring else reviewing)
        steps.append(_Step(write_output, plan.predicting, results=[]))
    if plan.measuring:
        assert selection is not None
        steps.append(_Step(MeasureObjects(selection, reviewing), plan.measuring, results=[]))

    last_step = steps[-1]
    key = batch.key_for(last_step.action)
    table = None
    with ExitStack() as resources:
        if plan.table is not None:
            table = resources.enter_context(
                batch_table(plan.table, last_step.jobs, key, resume=False)
            )
            last_step.results.append(table)
        if plan.summary is not None:
            review = batch_review(
                last_step.jobs, key, summary=plan.summary, report=None, model_name="", resume=False
            )
            last_step.results.append(resources.enter_context(review))
        errors = _run_steps(batch, steps, plan.sources, progress)

    done_count = len(plan.sources) - len(errors)
    failed = f", {len(errors):,} failed" if errors else ""
    lines = [f"Error: {error}" for error in errors]
    if plan.predicting:
        lines.append(f"Wrote {counted(done_count, 'image')} to {plan.folder}{failed}")
    if plan.measuring and plan.measuring[0].target is not None:
        numbered = counted(done_count, "numbered image")
        lines.append(f"Wrote {numbered} to {plan.measuring[0].target.parent}{failed}")
    if table is not None and done_count:
        lines.append(f"Wrote {counted(row_count(table.whole()), 'object')} to {plan.table}")
    if plan.summary is not None and done_count:
        lines.append(f"Wrote the summary to {plan.summary}")
    return lines


def _run_steps(
    batch: FileBatch, steps: list[_Step], sources: list[Path], progress: Progress
) -> list[str]:
    """Take each file through the steps until one fails, and return the errors."""
    errors = []
    for number in range(len(sources)):
        file_batch = replace(batch, progress=partial(_report_file, progress, sources, number))
        for step in steps:
            (outcome,) = file_batch.run(step.action, [step.jobs[number]], step.results)
            if outcome.error is not None:
                errors.append(outcome.error)
                break
    return errors


def _report_file(
    progress: Progress, sources: list[Path], number: int, task: str, share: float | None, _: str
) -> None:
    """Report the progress within one of the files as that of them all."""
    remark = f"{printable(sources[number].name)}, {number + 1:,} of {len(sources):,}"
    progress(task, (number + (share or 0)) / len(sources), remark)
