"""From parsed arguments to a batch of files, for ``apply`` and ``measure``."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from ..api.file_batch import FileAction, FileBatch, FileJob, Results
from ..api.large_images import reads_channels_apart
from ..io.images.channel_files import without_further_channels
from ..io.images.finding import find_images
from ..io.images.trees import find_tree
from ..operators.model.cascade import Model
from ..operators.running.runner import Runner
from .arguments import model_of, options_given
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
    runner = Runner(model_of(args))
    return FileBatch(runner, progress=console.progress, resume=args.skip_existing, **options)


def run_batch(
    batch: FileBatch,
    action: FileAction,
    jobs: Sequence[FileJob],
    console: Console,
    results: Results | None = None,
) -> Tally:
    """Do the jobs, and print the error of each that fails. Any `results` get the others'."""
    done = failed = 0
    with closing(batch.run(action, jobs, results)) as outcomes:  # so that no thread works on
        for outcome in outcomes:
            if outcome.error is None:
                done += 1
            else:
                console.error(outcome.error)
                failed += 1
    return Tally(done, len(jobs) - done - failed, failed)


def images_of(args: Namespace, output: str, model: Model) -> tuple[Path | None, list[Path]]:
    """Return the root of the input tree, and the input images.

    With ``--recursive`` the search leaves out `output`, and the root is the folder whose tree the
    outputs mirror. Otherwise the root is None. Where the `model` reads a file for each channel,
    the first stands for the image.
    """
    if args.recursive:
        root, images = find_tree(args.images, output)
    else:
        root, images = None, find_images(args.images)
    return root, without_further_channels(images, reads_channels_apart(model))
