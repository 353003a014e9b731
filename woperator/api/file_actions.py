"""What a batch can do to each file: write the model's output, or measure its objects."""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..image.output_legend import PixelKind
from ..image.raster import Raster
from ..io.images.converting import convert_file
from ..io.images.page import Dpi, Page
from ..io.images.reading import read_pages, write_pages
from ..io.images.volumes import map_volumes
from ..objects.properties import ObjectTable
from ..operators.running.object_tables import calibration_of, table_for
from ..operators.running.runner import Runner
from ..operators.tasks.finders import Selection
from ..operators.tasks.task import Form
from .file_batch import FileJob, PageReading
from .large_images import BlockRunner, reads_channels_apart


@dataclass(frozen=True)
class WriteOutput:
    """Writes each file's output, or its `scores`, to the job's target."""

    kind: PixelKind
    scores: bool = False

    def by_pages(self, job: FileJob, reading: PageReading) -> None:
        assert job.target is not None
        runner = reading.runner
        form: Form = "shades" if self.scores else "output"
        convert_file(
            job.source,
            job.target,
            partial(output_page, runner, form=form, kind=self.kind, threads=reading.threads),
            max_pixels=reading.max_pixels,
            apart=reads_channels_apart(runner.model),
            level=reading.level,
            ndim=runner.model.ndim,
            done=reading.done,
        )

    def by_blocks(self, job: FileJob, block_runner: BlockRunner) -> None:
        assert job.target is not None
        block_runner.apply(job.source, job.target, scores=self.scores)


@dataclass(frozen=True)
class MeasureObjects:
    """Gives a table for each page or volume, and writes the numbered objects to any target."""

    selection: Selection

    def by_pages(self, job: FileJob, reading: PageReading) -> list[ObjectTable]:
        runner, model = reading.runner, reading.runner.model
        tables: list[ObjectTable] = []

        def number_and_measure(page: Page) -> Page:
            raster = page.raster
            objects = runner.find_objects(
                raster, page.dpi, page.name, selection=self.selection, threads=reading.threads
            )
            calibration = calibration_of(page.scale, page.dpi)
            number = len(tables) + 1
            tables.append(table_for(model, objects, raster, calibration, str(job.source), number))
            return replace(page, image=objects.labels)

        pages = read_pages(
            job.source,
            max_pixels=reading.max_pixels,
            apart=reads_channels_apart(model),
            level=reading.level,
            done=reading.done,
        )
        if model.ndim == 2:
            pages = map(number_and_measure, pages)
        else:
            pages = map_volumes(number_and_measure, pages, job.source, reading.max_pixels)
        if job.target is None:
            deque(pages, maxlen=0)  # go through them, and hold none
        else:
            write_pages(job.target, pages)
        return tables

    def by_blocks(self, job: FileJob, block_runner: BlockRunner) -> list[ObjectTable]:
        return block_runner.measure(job.source, job.target, self.selection)


def output_page(
    runner: Runner,
    raster: Raster,
    dpi: Dpi | None,
    name: str,
    *,
    form: Form,
    kind: PixelKind,
    threads: int | None,
) -> Any:
    """Predict one page or volume, as the array or `Raster` for a file of this `kind`."""
    prediction = runner.run(raster, dpi, name, form=form, threads=threads)
    return runner.model.task.picture(prediction, raster, form, kind)
