"""``woperator measure``."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..api.large_images import Slides
from ..api.measuring import measure_file
from ..api.operator import Operator
from ..io.atomic import check_output
from ..io.images.converting import plan_outputs
from ..io.images.finding import find_images
from ..io.images.page import page_name
from ..io.images.trees import find_tree
from ..io.measurements import write_table
from ..io.paths import FOREIGN_SUFFIXES, IMAGE_SUFFIXES, identity
from ..objects.properties import ObjectTable, joined
from ..operators.running.object_finding import selection_for
from ..support.cluster import workers
from ..support.errors import ClusterError, InputError, check_count
from ..support.plain import counted
from ..support.progress import tracked
from .arguments import given, model_of
from .console import BAD_INPUT, Console

Job = tuple[Path, Path | None]  # an image, and where its labels go

_NOT_CSV = {".xlsx", ".xls", ".ods", ".wop", *IMAGE_SUFFIXES, *FOREIGN_SUFFIXES}


def run(args: Namespace, console: Console) -> int:
    check_count("max_pixels", args.max_pixels)
    check_count("level", args.level, least=0)
    operator = Operator(model_of(args))
    selection = selection_for(operator._model, args.wanted, args.split, args.min_size)
    jobs = _plan(args)
    if args.scheduler is not None:  # a worker has a working folder of its own
        jobs = [(source.absolute(), labels and labels.absolute()) for source, labels in jobs]
    threads = args.threads if len(jobs) == 1 else 1
    options = given(args, "max_pixels", "level")
    work = partial(measure_file, operator, selection=selection, threads=threads, **options)
    slides = Slides(operator._model, progress=console.progress, **options)

    tables: list[ObjectTable] = []
    lines, failures = [], 0
    with workers(args.scheduler, args.threads) as mapper:
        slides = replace(slides, mapper=mapper)
        in_blocks = partial(slides.measure, selection=selection)
        each = slides.map(partial(_try, work), partial(_try, in_blocks), jobs)
        outcomes = tracked(each, len(jobs), "Applying", console.progress)
        for outcome, (source, _) in zip(outcomes, jobs, strict=True):
            if isinstance(outcome, str):
                console.error(outcome)
                failures += 1
                continue
            tables += outcome
            for number, table in enumerate(outcome, 1):
                lines.append(f"{len(table['label']):>9}  {page_name(source, number)}")
    if tables:
        whole = joined(tables)
        write_table(args.output, whole)
        total = f"{counted(len(whole['label']), 'object')} in {counted(len(tables), 'image')}"
        tail = f", {failures:,} failed" if failures else ""
        console.lines("  objects  image", *lines, f"Wrote {total} to {args.output}{tail}")
    return BAD_INPUT if failures else 0


def _plan(args: Namespace) -> list[Job]:
    if args.recursive:
        root, images = find_tree(args.images, args.labels or args.output)
    else:
        root, images = None, find_images(args.images)
    check_output(args.output, [args.model, *images])
    if Path(args.output).suffix.lower() in _NOT_CSV:
        raise InputError(f"cannot write {args.output}: the table is CSV; end its name in .csv")
    if args.labels is None:
        return [(image, None) for image in images]
    if identity(args.labels) == identity(args.output):
        raise InputError(f"{args.output} cannot be both the table and the folder of --labels")
    folder = os.path.join(args.labels, "")  # noqa: PTH118
    return [
        *plan_outputs(images, folder, protect=[args.model], kind="objects", root=root, chunked=True)
    ]


def _try(work: Callable[..., list[ObjectTable]], job: Job) -> list[ObjectTable] | str:
    """A file's tables, or what went wrong."""
    try:
        return work(*job)
    except ClusterError:
        raise
    except InputError as error:
        return str(error)
    except MemoryError:
        return f"there is not enough memory for {job[0]}"
