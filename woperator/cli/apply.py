"""``woperator apply``."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..api.large_images import Slides
from ..api.operator import Operator
from ..api.output_files import kind_of, output_page, reads_channels_apart
from ..io.chunked.workspace import is_finished
from ..io.images.converting import convert_file, plan_outputs
from ..io.images.finding import find_images
from ..io.images.trees import find_tree
from ..operators.running.predictions import Form
from ..support.cluster import workers
from ..support.errors import ClusterError, InputError, check_count
from ..support.plain import counted
from ..support.progress import tracked
from .arguments import given, model_of
from .console import BAD_INPUT, Console


def run(args: Namespace, console: Console) -> int:
    check_count("max_pixels", args.max_pixels)
    check_count("level", args.level, least=0)
    operator = Operator(model_of(args))
    if args.recursive:
        root, images = find_tree(args.images, args.output)
    else:
        root, images = None, find_images(args.images)
    kind = kind_of(operator._model, args.scores)
    if kind == "channels" and Path(args.output).suffix.lower() in (".png", ".pgm", ".bmp", ".pdf"):
        console.note("only TIFF has a channel for each class; writing the highest score")
        kind = "shades"
    planned = plan_outputs(
        images,
        args.output,
        protect=[args.model],
        kind=kind,
        root=root,
        chunked=True,
    )
    jobs = [job for job in planned if not (args.skip_existing and is_finished(job[1]))]
    if args.scheduler is not None:  # a worker has a working folder of its own
        jobs = [(source.absolute(), target.absolute()) for source, target in jobs]

    # A batch keeps the cores busy with whole files, decoding and encoding too.
    form: Form = "shades" if args.scores else "output"
    threads = args.threads if len(jobs) == 1 else 1
    transform = partial(output_page, operator, form=form, kind=kind, threads=threads)
    options = given(args, "max_pixels", "level")
    slides = Slides(
        operator._model, progress=console.progress, resume=args.skip_existing, **options
    )
    options |= {"apart": reads_channels_apart(operator._model), "ndim": operator.ndim}
    if len(jobs) == 1 and args.scheduler is None:
        options["done"] = partial(_show_pages, console)
    failures = 0
    with workers(args.scheduler, args.threads) as mapper:
        slides = replace(slides, mapper=mapper)
        in_blocks = partial(slides.apply, scores=args.scores)
        convert = partial(convert_file, transform=transform, **options)
        outcomes = slides.map(partial(_try, convert), partial(_try, in_blocks), jobs)
        for problem in tracked(outcomes, len(jobs), "Applying", console.progress):
            if problem:
                console.error(problem)
                failures += 1

    if len(planned) > 1 or not failures:
        notes = {"skipped": len(planned) - len(jobs), "failed": failures}
        tail = "".join(f", {count:,} {what}" for what, count in notes.items() if count)
        where = planned[0][1] if len(planned) == 1 else args.output
        console.lines(f"Wrote {counted(len(jobs) - failures, 'image')} to {where}{tail}")
    return BAD_INPUT if failures else 0


def _show_pages(console: Console, done: int, count: int) -> None:
    console.progress("Applying", done / count, f"page {done:,} of {count:,}")


def _try(convert: Callable[[Path, Path], None], job: tuple[Path, Path]) -> str | None:
    """Convert one file, and return what went wrong, if anything."""
    try:
        convert(*job)
    except ClusterError:
        raise
    except InputError as error:
        return str(error)
    return None
