"""``woperator measure``."""

import os
from argparse import Namespace

from ..api.batch_table import BatchTable, batch_table
from ..api.file_actions import MeasureObjects
from ..api.file_batch import FileJob
from ..io.atomic import check_output
from ..io.images.converting import plan_outputs
from ..io.images.own_labels import check_replaceable
from ..io.images.page import page_name
from ..io.output_names import check_folder_name, check_table_name
from ..io.paths import as_path, identity
from ..operators.model.cascade import Model
from ..operators.running.object_tables import selection_for
from ..support.errors import InputError
from ..support.plain import counted
from .batch_arguments import batch_of, images_of, run_batch
from .console import BAD_INPUT, Console


def run(args: Namespace, console: Console) -> int:
    """Write one table of the objects in all images. Return the exit status."""
    batch = batch_of(args, console)
    selection = selection_for(batch.runner.model, args.wanted, args.split, args.min_size)
    action = MeasureObjects(selection)
    jobs = _plan(args, batch.runner.model)
    key = batch.key_for(action, args.labels is not None)
    with batch_table(as_path(args.output), jobs, key, resume=batch.resume) as table:
        tally = run_batch(batch, action, jobs, console, table)
    if table.files():
        _print_counts(table, f"{args.output}{tally.remarks()}", console)
    return BAD_INPUT if tally.failed else 0


def _print_counts(table: BatchTable, where: str, console: Console) -> None:
    """Print the number of objects in each image, and then their total and `where` it went."""
    counts = [
        (len(page["label"]), page_name(source, number))
        for source, pages in table.files()
        for number, page in enumerate(pages, 1)
    ]
    objects = counted(sum(count for count, _ in counts), "object")
    console.lines(
        "  objects  image",
        *(f"{count:>9}  {name}" for count, name in counts),
        f"Wrote {objects} in {counted(len(counts), 'image')} to {where}",
    )


def _plan(args: Namespace, model: Model) -> list[FileJob]:
    """Pair each image with the file for its labels, if any; or refuse before any work is done."""
    root, images = images_of(args, args.labels or args.output, model)
    check_output(args.output, [args.model, *images])
    check_table_name(args.output)
    if args.labels is None:
        return [FileJob(image) for image in images]
    if identity(args.labels) == identity(args.output):
        raise InputError(f"{args.output} cannot be both the table and the folder of --labels")
    check_folder_name(args.labels)
    folder = os.path.join(args.labels, "")  # noqa: PTH118 (a Path would drop the final slash)
    files = plan_outputs(
        images, folder, protect=[args.model], kind="objects", root=root, chunked=True
    )
    check_replaceable([target for _, target in files], must_be_marked=True)
    return [FileJob(source, target) for source, target in files]
