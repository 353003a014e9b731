"""``woperator measure``."""

import os
from argparse import Namespace
from pathlib import Path

from ..api.file_actions import MeasureObjects
from ..api.file_batch import FileJob
from ..io.atomic import check_output
from ..io.images.converting import plan_outputs
from ..io.images.page import page_name
from ..io.measurements import write_table
from ..io.paths import FOREIGN_SUFFIXES, IMAGE_SUFFIXES, identity
from ..objects.properties import ObjectTable, concatenate_tables
from ..operators.model.cascade import Model
from ..operators.running.object_tables import selection_for
from ..support.errors import InputError
from ..support.plain import counted
from .batch_arguments import batch_of, images_of
from .console import BAD_INPUT, Console

_NOT_CSV = {".xlsx", ".xls", ".ods", ".wop", *IMAGE_SUFFIXES, *FOREIGN_SUFFIXES}


def run(args: Namespace, console: Console) -> int:
    """Write one table of the objects in all images. Return the exit status."""
    batch = batch_of(args, console)
    selection = selection_for(batch.runner.model, args.wanted, args.split, args.min_size)
    tables: list[ObjectTable] = []
    lines = []
    failed = 0
    for job, pages, error in batch.run(MeasureObjects(selection), _plan(args, batch.runner.model)):
        if error is not None:
            console.error(error)
            failed += 1
            continue
        tables += pages
        for number, table in enumerate(pages, 1):
            lines.append(f"{len(table['label']):>9}  {page_name(job.source, number)}")
    if tables:
        whole = concatenate_tables(tables)
        write_table(args.output, whole)
        total = f"{counted(len(whole['label']), 'object')} in {counted(len(tables), 'image')}"
        tail = f", {failed:,} failed" if failed else ""
        console.lines("  objects  image", *lines, f"Wrote {total} to {args.output}{tail}")
    return BAD_INPUT if failed else 0


def _plan(args: Namespace, model: Model) -> list[FileJob]:
    """Pair each image with the file for its labels, if any; or refuse before any work is done."""
    root, images = images_of(args, args.labels or args.output, model)
    check_output(args.output, [args.model, *images])
    if Path(args.output).suffix.lower() in _NOT_CSV:
        raise InputError(f"cannot write {args.output}: the table is CSV; end its name in .csv")
    if args.labels is None:
        return [FileJob(image) for image in images]
    if identity(args.labels) == identity(args.output):
        raise InputError(f"{args.output} cannot be both the table and the folder of --labels")
    folder = os.path.join(args.labels, "")  # noqa: PTH118 (a Path would drop the final slash)
    files = plan_outputs(
        images, folder, protect=[args.model], kind="objects", root=root, chunked=True
    )
    return [FileJob(source, target) for source, target in files]
