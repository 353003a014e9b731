"""From parsed arguments to a batch of files, for ``apply`` and ``measure``."""

from argparse import Namespace
from pathlib import Path

from ..api.file_batch import FileBatch
from ..io.images.finding import find_images
from ..io.images.trees import find_tree
from ..operators.running.runner import Runner
from .arguments import model_of, options_given
from .console import Console


def batch_of(args: Namespace, console: Console, *, resume: bool = False) -> FileBatch:
    """Load the model, and set up a batch as the options say.

    With `resume`, the batch keeps finished outputs and goes on with unfinished ones.
    """
    options = options_given(args, "threads", "scheduler", "level", "max_pixels")
    runner = Runner(model_of(args))
    return FileBatch(runner, progress=console.progress, resume=resume, **options)


def images_of(args: Namespace, output: str) -> tuple[Path | None, list[Path]]:
    """Return the root of the input tree, and the input images.

    With ``--recursive`` the search leaves out `output`, and the root is the folder whose tree the
    outputs mirror. Otherwise the root is None.
    """
    if args.recursive:
        root, images = find_tree(args.images, output)
        return root, images
    return None, find_images(args.images)
