"""``woperator measure``."""

import os
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from ..api.batch_table import BatchTable, batch_table
from ..api.file_batch import FileJob
from ..api.measure_action import MeasureObjects
from ..io.atomic import check_output
from ..io.images.converting import paths_in_folder, plan_outputs
from ..io.images.own_labels import check_replaceable
from ..io.images.page import page_name
from ..io.outlines.outline_files import check_outlines_replaceable
from ..io.output_names import check_folder_name, check_table_name
from ..io.pairs.pairing import match_regions
from ..io.paths import as_path, identity
from ..operators.model.cascade import Model
from ..operators.running.object_tables import selection_for
from ..support.errors import InputError
from ..support.plain import counted
from .arguments import options_given
from .batch_arguments import (
    batch_of,
    images_of,
    review_lines,
    reviewing_of,
    run_batch,
    with_review_outputs,
)
from .console import BAD_INPUT, Console

#: What each further output holds, by its option.
_CONTENTS = {"parents": "the table of regions", "outlines": "the outlines", "rois": "the ROIs"}


def run(args: Namespace, console: Console) -> int:
    """Write one table of the objects in all images. Return the exit status."""
    batch = batch_of(args, console)
    selection = selection_for(batch.runner.model, args.wanted, args.split, args.min_size)
    action = MeasureObjects(selection, reviewing_of(args), with_parents=args.parents is not None)
    jobs = _plan(args, batch.runner.model)
    key = batch.key_for(selection, args.labels is not None)
    with ExitStack() as resources:
        making = batch_table(as_path(args.output), jobs, key, resume=batch.resume)
        tables = [resources.enter_context(making)]
        if args.parents is not None:
            path, key = as_path(args.parents), batch.key_for(selection, "parents")
            making = batch_table(path, jobs, key, resume=batch.resume, of_parents=True)
            tables.append(resources.enter_context(making))
        tally = run_batch(args, batch, action, jobs, console, tables)
    if tables[0].files():
        _print_counts(tables[0], f"{args.output}{tally.remarks()}", console)
        written = options_given(args, "parents", "outlines", "rois")
        console.lines(
            *(f"Wrote {_CONTENTS[name]} to {path}" for name, path in written.items()),
            *review_lines(args),
        )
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
    """Give each image any regions, and the paths of its outputs; or refuse before any work."""
    if args.parents is not None and args.within is None:
        raise InputError("--parents counts the objects in regions; name those with --within")
    root, images = images_of(args, args.labels or args.output, model)
    jobs = list(map(FileJob, images))
    if args.within is not None:
        matches = match_regions(images, args.within, root)
        jobs = [FileJob(image, regions=regions) for image, regions in matches]
    inputs = [path for job in jobs for path in job.inputs]
    check_output(args.output, [args.model, *inputs])
    tables = {"the table": args.output, _CONTENTS["parents"]: args.parents}
    for content, path in tables.items():
        if path is not None:
            _check_table(path, content, args)
    if args.labels is not None:
        jobs = _with_labels(args, jobs, root)
    jobs = with_review_outputs(args, _with_outlines(args, jobs, root), root, tables)
    check_replaceable([job.target for job in jobs if job.target], must_be_marked=True)
    check_outlines_replaceable(path for job in jobs for path in (job.outlines, job.rois) if path)
    return jobs


def _check_table(path: str, content: str, args: Namespace) -> None:
    """Refuse a table's name that is no CSV file's, or is also that of an output folder."""
    check_table_name(path)
    for name, folder in options_given(args, "labels", "outlines", "rois").items():
        if identity(folder) == identity(path):
            raise InputError(f"{path} cannot be both {content} and the folder of --{name}")


def _with_labels(args: Namespace, jobs: list[FileJob], root: Path | None) -> list[FileJob]:
    """Give each job the file for its numbered objects."""
    check_folder_name(args.labels)
    folder = os.path.join(args.labels, "")  # noqa: PTH118 (a Path would drop the final slash)
    images = [job.source for job in jobs]
    files = plan_outputs(
        images, folder, protect=[args.model], kind="objects", root=root, chunked=True
    )
    return [job._replace(target=target) for job, (_, target) in zip(jobs, files, strict=True)]


def _with_outlines(args: Namespace, jobs: list[FileJob], root: Path | None) -> list[FileJob]:
    """Give each job the files for its outlines, in the formats that are asked for."""
    images = [job.source for job in jobs]
    if args.outlines is not None:
        paths = paths_in_folder(images, args.outlines, ".geojson", root)
        jobs = [job._replace(outlines=path) for job, path in zip(jobs, paths, strict=True)]
    if args.rois is not None:
        paths = paths_in_folder(images, args.rois, ".zip", root)
        jobs = [job._replace(rois=path) for job, path in zip(jobs, paths, strict=True)]
    return jobs
