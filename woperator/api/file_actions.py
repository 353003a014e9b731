"""What `apply` does to each file of a batch: write the model's output."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..image.output_legend import PixelKind
from ..image.raster import Raster
from ..io.images.converting import convert_file
from ..io.images.page import Dpi
from ..operators.running.rated_pages import RatedPage
from ..operators.running.runner import Runner
from ..operators.tasks.task import Form
from .file_batch import FileJob, FileResult, PageReading
from .large_images import BlockRunner, reads_channels_apart
from .page_reviews import FileReviewer, Reviewing, reviewer_for


@dataclass(frozen=True)
class WriteOutput:
    """Writes each file's output, or its `scores`, to the job's target."""

    kind: PixelKind
    scores: bool = False
    reviewing: Reviewing | None = None

    def by_pages(self, job: FileJob, reading: PageReading) -> FileResult:
        assert job.target is not None
        runner = reading.runner
        form: Form = "shades" if self.scores else "output"
        reviewer = reviewer_for(runner.model, self.reviewing, job.overlay)
        convert_file(
            job.source,
            job.target,
            partial(
                output_page,
                runner,
                form=form,
                kind=self.kind,
                threads=reading.threads,
                reviewer=reviewer,
            ),
            max_pixels=reading.max_pixels,
            apart=reads_channels_apart(runner.model),
            level=reading.level,
            ndim=runner.model.ndim,
            done=reading.done,
        )
        return _result(reviewer)

    def by_blocks(self, job: FileJob, block_runner: BlockRunner) -> FileResult:
        assert job.target is not None
        reviewer = reviewer_for(block_runner.model, self.reviewing, job.overlay)
        block_runner.apply(job.source, job.target, scores=self.scores, review=reviewer)
        return _result(reviewer)


def output_page(
    runner: Runner,
    raster: Raster,
    dpi: Dpi | None,
    name: str,
    *,
    form: Form,
    kind: PixelKind,
    threads: int | None,
    reviewer: FileReviewer | None = None,
) -> Any:
    """Predict one page or volume, as the array or `Raster` for a file of this `kind`.

    The raster may also be several pages of a stack. Any `reviewer` gets each.
    """
    task = runner.model.task
    if reviewer is None:
        prediction = runner.run(raster, dpi, name, form=form, threads=threads)
        return task.picture(prediction, raster, form, kind)

    def reviewed(page: Raster) -> np.ndarray:
        result = runner.rated(page, dpi, name, threads=threads)
        reviewer([RatedPage.of(page, result)])
        is_decoded = form == "output" and (task.numbers_objects or kind == "binary")
        return result.output if is_decoded else task.from_logits(result.logits, form)

    is_one = len(raster.grid) <= runner.model.ndim
    prediction = reviewed(raster) if is_one else np.stack(list(map(reviewed, raster.split())))
    return task.picture(prediction, raster, form, kind)


def _result(reviewer: FileReviewer | None) -> FileResult:
    """Gather a file's result."""
    return FileResult(reviews=[] if reviewer is None else reviewer.reviews)
