"""What *Apply to a folder* writes, and where each file goes."""

from dataclasses import dataclass
from pathlib import Path

from ..api.file_batch import FileJob
from ..image.output_legend import PixelKind
from ..io.atomic import check_output
from ..io.images.converting import check_outputs_apart, plan_outputs
from ..io.images.finding import find_images
from ..io.images.own_labels import check_replaceable
from ..operators.model.cascade import Model
from ..support.errors import InputError

# Among the results.
TABLE = "objects.csv"
SUMMARY = "summary.csv"
NUMBERED_FOLDER = "objects"  # keeps numbered images apart from predictions of the same names


@dataclass(frozen=True)
class FolderOutputs:
    """Which outputs the user wants. The last two are written only while objects are counted."""

    predictions: bool = True
    summary: bool = True
    table: bool = True
    numbered: bool = True


@dataclass(frozen=True)
class FolderPlan:
    """The images of a folder, and the files to write for them."""

    folder: Path  # of the results
    sources: list[Path]
    predicting: list[FileJob]  # one for each source; or none, if no predictions are written
    measuring: list[FileJob]  # one for each source; or none, if no objects are needed
    table: Path | None
    summary: Path | None

    @property
    def image_outputs(self) -> list[Path]:
        """The predictions and the numbered images."""
        return [path for job in self.predicting + self.measuring for path in job.outputs]

    @property
    def tables(self) -> list[Path]:
        """The table of objects and the summary, as far as they are written."""
        return [path for path in (self.table, self.summary) if path is not None]


def plan_folder(
    model: Model,
    wanted: FolderOutputs,
    source: Path,
    target: Path,
    *,
    is_counting: bool,
    keep: list[Path],
) -> FolderPlan:
    """Name the files in the folder `target` for the images in `source`, or refuse. Write nothing.

    No output may replace an input or a file to `keep`.
    """
    sources = find_images([source])

    def jobs_into(folder: Path, kind: PixelKind) -> list[FileJob]:
        """Pair each image with its output of this kind in a folder."""
        files = plan_outputs(sources, f"{folder}/", protect=keep, kind=kind, chunked=True)
        if kind == "objects":
            check_replaceable([output for _, output in files], must_be_marked=False)
        return [FileJob(image, output) for image, output in files]

    predicting = []
    measuring = []
    has_predictions = has_own_predictions(model, is_counting=is_counting)
    if wanted.predictions and has_predictions:
        predicting = jobs_into(target, model.task.pixel_kind(scores=False))
    if is_counting and wanted.numbered:
        measuring = jobs_into(target / NUMBERED_FOLDER if has_predictions else target, "objects")
    elif is_counting and (wanted.table or wanted.summary):
        measuring = list(map(FileJob, sources))
    if not predicting and not measuring:
        raise InputError("there is nothing to write; tick the predictions, or count objects")
    table = target / TABLE if is_counting and wanted.table else None
    summary = target / SUMMARY if wanted.summary else None
    plan = FolderPlan(target, sources, predicting, measuring, table, summary)
    for path in plan.tables:
        check_output(path)
    outputs = plan.image_outputs + plan.tables
    check_outputs_apart([(path, path.name) for path in outputs], inputs=[*keep, *sources])
    return plan


def has_own_predictions(model: Model, *, is_counting: bool) -> bool:
    """Tell whether a model's predictions are anything else than the numbered objects."""
    return not (is_counting and model.task.numbers_objects)
