"""``woperator apply``."""

from argparse import Namespace
from pathlib import Path

from ..api.file_actions import WriteOutput
from ..api.file_batch import FileJob
from ..io.images.converting import plan_outputs
from ..support.plain import counted
from .batch_arguments import batch_of, images_of
from .console import BAD_INPUT, Console

_WITHOUT_CHANNELS = (".png", ".pgm", ".bmp", ".pdf")


def run(args: Namespace, console: Console) -> int:
    """Write the model's output for each image. Return the exit status."""
    batch = batch_of(args, console, resume=args.skip_existing)
    root, images = images_of(args, args.output, batch.runner.model)
    kind = batch.runner.model.task.pixel_kind(scores=args.scores)
    if kind == "channels" and Path(args.output).suffix.lower() in _WITHOUT_CHANNELS:
        console.note("only TIFF has a channel for each class; writing the highest score")
        kind = "shades"
    files = plan_outputs(
        images, args.output, protect=[args.model], kind=kind, root=root, chunked=True
    )
    jobs = [FileJob(source, target) for source, target in files]

    written = failed = 0
    for outcome in batch.run(WriteOutput(kind, args.scores), jobs):
        if outcome.error is None:
            written += 1
        else:
            console.error(outcome.error)
            failed += 1

    if len(jobs) > 1 or not failed:
        others = {"skipped": len(jobs) - written - failed, "failed": failed}
        tail = "".join(f", {count:,} {what}" for what, count in others.items() if count)
        where = jobs[0].target if len(jobs) == 1 else args.output
        console.lines(f"Wrote {counted(written, 'image')} to {where}{tail}")
    return BAD_INPUT if failed else 0
