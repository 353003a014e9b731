"""``woperator apply``."""

from argparse import Namespace
from pathlib import Path

from ..api.file_actions import WriteOutput
from ..api.file_batch import FileJob
from ..io.images.converting import names_one_image, plan_outputs
from ..io.images.own_labels import check_replaceable
from ..io.models.builtin import model_file
from ..support.plain import counted
from .batch_arguments import (
    batch_of,
    images_of,
    review_lines,
    reviewing_of,
    run_batch,
    with_review_outputs,
)
from .console import BAD_INPUT, Console

_WITHOUT_CHANNELS = (".png", ".pgm", ".bmp", ".pdf")


def run(args: Namespace, console: Console) -> int:
    """Write the model's output for each image. Return the exit status."""
    batch = batch_of(args, console)
    root, images = images_of(args, args.output, batch.runner.model)
    kind = batch.runner.model.task.pixel_kind(scores=args.scores)
    if kind == "channels" and Path(args.output).suffix.lower() in _WITHOUT_CHANNELS:
        console.note("only TIFF has a channel for each class; writing the highest score")
        kind = "shades"
    files = plan_outputs(
        images, args.output, protect=[model_file(args.model)], kind=kind, root=root, chunked=True
    )
    if kind == "objects" and not batch.resume and not names_one_image(args.output):
        check_replaceable([target for _, target in files], must_be_marked=False)
    jobs = with_review_outputs(args, [FileJob(source, target) for source, target in files], root)

    action = WriteOutput(kind, args.scores, reviewing_of(args))
    tally = run_batch(args, batch, action, jobs, console)
    if len(jobs) > 1 or not tally.failed:
        where = jobs[0].target if len(jobs) == 1 else args.output
        console.lines(f"Wrote {counted(tally.done, 'image')} to {where}{tally.remarks()}")
    if tally.failed < len(jobs):
        console.lines(*review_lines(args))
    return BAD_INPUT if tally.failed else 0
