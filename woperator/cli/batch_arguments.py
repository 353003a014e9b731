"""From parsed arguments to a batch of files, for ``apply`` and ``measure``."""

from argparse import Namespace
from pathlib import Path

from ..api.file_batch import FileBatch
from ..api.large_images import reads_channels_apart
from ..io.images.channel_files import without_further_channels
from ..io.images.finding import find_images
from ..io.images.trees import find_tree
from ..operators.model.cascade import Model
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
