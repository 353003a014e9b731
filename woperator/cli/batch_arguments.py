"""From parsed arguments to a batch of files, for ``apply`` and ``measure``."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from ..api.batch_review import batch_review
from ..api.file_batch import FileAction, FileBatch, FileJob, Results
from ..api.large_images import reads_channels_apart
from ..api.page_reviews import Reviewing
from ..io.atomic import check_output
from ..io.images.channel_files import without_further_channels
from ..io.images.converting import check_outputs_apart, paths_in_folder
from ..io.images.finding import find_images
from ..io.images.trees import find_tree
from ..io.models.builtin import model_file
from ..io.output_names import check_report_name, check_table_name
from ..io.paths import as_path
from ..operators.model.adjustments import Adjustments
from ..operators.model.cascade import Model, adjusted
from ..operators.running.runner import Runner
from .arguments import model_of, options_for, options_given
from .console import Console


class Tally(NamedTuple):
    """How many of a batch's files were done, skipped and failed."""

    done: int
    skipped: int
    failed: int

    def remarks(self) -> str:
        """Return the end of the batch's last line, such as ", 2 skipped, 1 failed"."""
        others = {"skipped": self.skipped, "failed": self.failed}
        return "".join(f", {count:,} {what}" for what, count in others.items() if count)


def batch_of(args: Namespace, console: Console) -> FileBatch:
    """Load the model, and set up a batch as the options say."""
    options = options_given(args, "threads", "scheduler", "level", "max_pixels")
    model = adjusted(model_of(args), Adjustments(**options_for(Adjustments, args)))
    for name in options_given(args, "summary", "overlays", "report"):
        model.task.check_option(name)
    return FileBatch(Runner(model), progress=console.progress, resume=args.skip_existing, **options)


def reviewing_of(args: Namespace) -> Reviewing | None:
    """Return how the pages are to be reviewed; None if no option needs that."""
    if not options_given(args, "summary", "overlays", "report"):
        return None
    return Reviewing(with_pictures=args.report is not None)


def with_review_outputs(
    args: Namespace,
    jobs: list[FileJob],
    root: Path | None,
    tables: Mapping[str, str | None] | None = None,
) -> list[FileJob]:
    """Give each job the path of any overlay; or refuse the batch, before any work is done.

    No two outputs may be one file, and that includes any `tables`, whose keys say what they hold.
    """
    if args.summary is not None:
        check_table_name(args.summary)
    if args.report is not None:
        check_report_name(args.report)
    given = {**(tables or {}), "the summary": args.summary, "the report": args.report}
    outputs = [(as_path(path), content) for content, path in given.items() if path is not None]
    sources = [job.source for job in jobs]
    if args.overlays is not None:
        overlays = paths_in_folder(sources, args.overlays, ".png", root)
        jobs = [job._replace(overlay=path) for job, path in zip(jobs, overlays, strict=True)]
        outputs += [(job.overlay, f"the overlay of {job.source}") for job in jobs if job.overlay]
    outputs += [(job.outlines, f"the outlines of {job.source}") for job in jobs if job.outlines]
    outputs += [(job.rois, f"the ROIs of {job.source}") for job in jobs if job.rois]
    for path, _ in outputs:
        check_output(path)
    outputs += [(job.target, f"the output for {job.source}") for job in jobs if job.target]
    inputs = [path for job in jobs for path in job.inputs]
    check_outputs_apart(outputs, inputs=[model_file(args.model), *inputs])
    return jobs


def run_batch(
    args: Namespace,
    batch: FileBatch,
    action: FileAction,
    jobs: Sequence[FileJob],
    console: Console,
    results: Sequence[Results] = (),
) -> Tally:
    """Do the jobs, print the error of each that fails, and write any summary and report.

    The `results` get those of the jobs that succeed.
    """
    done = 0
    failures: list[str] = []
    with ExitStack() as resources:
        if args.summary is not None or args.report is not None:
            making_review = batch_review(
                jobs,
                batch.key_for(action),
                summary=None if args.summary is None else as_path(args.summary),
                report=None if args.report is None else as_path(args.report),
                model_name=Path(args.model).name,
                resume=batch.resume,
            )
            review = resources.enter_context(making_review)
            results, failures = [*results, review], review.failures
        # They are closed before the review is written, so that no thread works on.
        for outcome in resources.enter_context(closing(batch.run(action, jobs, results))):
            if outcome.error is None:
                done += 1
            else:
                console.error(outcome.error)
                failures.append(outcome.error)
    return Tally(done, len(jobs) - done - len(failures), len(failures))


def review_lines(args: Namespace) -> list[str]:
    """Return a line for each output of the review, which says where it went."""
    given = options_given(args, "summary", "overlays", "report")
    return [f"Wrote the {name} to {path}" for name, path in given.items()]


def images_of(args: Namespace, output: str, model: Model) -> tuple[Path | None, list[Path]]:
    """Return the root of the input tree, and the input images.

    With ``--recursive`` the search leaves out `output` and any overlays, and the root is the folder
    whose tree the outputs mirror. Otherwise the root is None. Where the `model` reads a file for
    each channel, the first stands for the image.
    """
    if args.recursive:
        root, images = find_tree(args.images, output)
        if args.overlays is not None:
            outside_overlays = set(find_tree(args.images, args.overlays).images)
            images = [image for image in images if image in outside_overlays]
    else:
        root, images = None, find_images(args.images)
    return root, without_further_channels(images, reads_channels_apart(model))
