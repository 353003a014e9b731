"""The work that ends in files: a folder's outputs, and tables of objects."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..api.large_images import Slides
from ..api.measuring import measure_file
from ..api.operator import Operator
from ..api.output_files import kind_of, output_page, reads_channels_apart
from ..io.atomic import check_output
from ..io.images.converting import convert_file, plan_outputs
from ..io.images.finding import find_images
from ..io.measurements import write_table
from ..io.paths import status
from ..objects.properties import ObjectTable, joined
from ..operators.running.object_finding import Selection
from ..support.errors import InputError
from ..support.parallel import thread_map
from ..support.plain import counted, printable
from ..support.progress import Progress
from .messages import Messages
from .object_counting import measure_picture
from .pictures import Picture
from .worker import Lane

_TABLE = "objects.csv"  # among a folder's outputs


class FolderJobs(Lane):
    """It keeps the model that it began with, and painting goes on beside it.

    Each job returns what is to be said of it.
    """

    def __init__(self, messages: Messages, threads: int | None, max_pixels: int) -> None:
        super().__init__(messages)
        self._threads, self._max_pixels = threads, max_pixels

    def apply(
        self,
        operator: Operator,
        selection: Selection | None,
        source: Path,
        target: Path,
        keep: list[Path],
        may_replace: Callable[[list[Path]], bool],
    ) -> None:
        """With a table, if there is a `selection`. The files to `keep` are never written to."""
        kind = kind_of(operator._model, False)
        files = plan_outputs(
            find_images([source]), f"{target}/", protect=keep, kind=kind, chunked=True
        )
        outputs = [output for _, output in files]
        if selection is not None:
            check_output(target / _TABLE, keep)
            outputs.append(target / _TABLE)
        there = list(filter(status, outputs))
        if not there or may_replace(there):
            self._start(partial(self._convert, operator, selection, files, target))

    def measure(
        self, operator: Operator, selection: Selection, picture: Picture, path: Path
    ) -> None:
        def work(progress: Progress) -> list[str]:
            table = measure_picture(operator, picture, selection, self._threads, progress)
            return [_write(path, table, progress)]

        self._start(work)

    def _start(self, work: Callable[[Progress], list[str]]) -> None:
        self.start(work, lambda said: self._messages.say(*said), self._messages.fail)

    def _convert(
        self,
        operator: Operator,
        selection: Selection | None,
        files: list[tuple[Path, Path]],
        folder: Path,
        progress: Progress,
    ) -> list[str]:
        threads, limit = self._threads, self._max_pixels
        kind, apart = kind_of(operator._model, False), reads_channels_apart(operator._model)
        transform = partial(output_page, operator, form="output", kind=kind, threads=threads)

        def report(number: int, pages_done: int, pages: int) -> None:
            remark = f"{printable(files[number][0].name)}, {number + 1:,} of {len(files):,}"
            progress("Applying", (number + pages_done / pages) / len(files), remark)

        slides = Slides(
            operator._model, partial(thread_map, threads=threads), progress, max_pixels=limit
        )
        said, tables = [], []
        for number, (source, target) in enumerate(files):
            done = partial(report, number)
            done(0, 1)
            try:
                if slides.takes(source, target):
                    slides.apply(source, target)
                else:
                    convert_file(
                        source,
                        target,
                        transform,
                        max_pixels=limit,
                        apart=apart,
                        ndim=operator.ndim,
                        done=done,
                    )
                if selection is not None and slides.takes(source, None):
                    tables += slides.measure(source, None, selection)
                elif selection is not None:
                    tables += measure_file(operator, source, None, selection, threads, limit)
            except InputError as error:
                said.append(f"Error: {error}")
        failed = f", {len(said):,} failed" if said else ""
        said.append(f"Wrote {counted(len(files) - len(said), 'image')} to {folder}{failed}")
        return [*said, _write(folder / _TABLE, joined(tables), progress)] if tables else said


def _write(path: Path, table: ObjectTable, progress: Progress) -> str:
    progress("Writing the table", None, "")
    write_table(path, table)
    return f"Wrote {counted(len(table['label']), 'object')} to {path}"
