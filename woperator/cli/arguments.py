"""From parsed arguments to what the library takes."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..api.batches import FileBatch
from ..io.atomic import check_output
from ..io.images.finding import find_images
from ..io.images.trees import find_tree
from ..io.models.archive import read_model
from ..io.pairs.pair import Pair, match_pairs, read_pair_list
from ..operators.model.cascade import Model
from ..operators.running.runner import Runner
from ..support.errors import InputError, check_count
from .console import Console

SEARCH = ("solver", "max_size", "max_evaluations", "time_limit", "seed", "threads")
READING = ("border", "foreground", "threshold", "max_window_points", "window")
COUNTING = ("max_samples", "scheduler")


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The named options that the user set. The library has the defaults."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def model_of(args: Namespace) -> Model:
    return read_model(args.model, **given(args, "max_model_bytes"))


def batch_of(args: Namespace, console: Console, *, resume: bool = False) -> FileBatch:
    """Load the model, and set up a batch as the options say."""
    options = given(args, "threads", "scheduler", "level", "max_pixels")
    return FileBatch(Runner(model_of(args)), progress=console.progress, resume=resume, **options)


def images_of(args: Namespace, output: str) -> tuple[Path | None, list[Path]]:
    """Find the input images. With --recursive, also give the folder whose tree is mirrored.

    The search then leaves out the `output`.
    """
    if args.recursive:
        root, images = find_tree(args.images, output)
        return root, images
    return None, find_images(args.images)


def pairs_of(args: Namespace, *, required: bool = True) -> list[Pair]:
    check_count("level", args.level, least=0)
    return [replace(pair, level=args.level or 0) for pair in _named_pairs(args, required)]


def _named_pairs(args: Namespace, required: bool) -> list[Pair]:
    limit = given(args, "max_pixels")
    by_name = args.input or args.ideal or args.mask
    if args.pairs is not None and by_name:
        raise InputError("give either --pairs or --input and --ideal, not both")
    if args.pairs is not None:
        return read_pair_list(args.pairs, **limit)
    if args.input and args.ideal:
        return match_pairs(args.input, args.ideal, args.mask, **limit)
    if required or by_name:
        raise InputError("give the examples with both --input and --ideal, or with --pairs")
    return []


def check_writable(output: str, args: Namespace, pairs: list[Pair]) -> None:
    """Refuse, before the work, an output that cannot be written or is one of the inputs."""
    named = (getattr(args, name, None) for name in ("pairs", "window", "model"))
    check_output(output, [*filter(None, named), *(path for pair in pairs for path in pair.paths)])


def integers(text: str, flag: str, form: str) -> list[int]:
    try:
        return [int(part) for part in text.strip("()[] ").split(",")]
    except ValueError:
        raise InputError(f"{flag} takes {form}; got {text!r}") from None
