"""From parsed arguments to what the library takes."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import Any

from ..io.atomic import check_output
from ..io.models.archive import read_model
from ..io.pairs.pair import Pair, match_pairs, read_pair_list
from ..operators.model.cascade import Model
from ..support.errors import InputError, check_count


def options_given(args: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user set, so the library's defaults apply."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def options_for(function: Callable[..., Any], args: Namespace) -> dict[str, Any]:
    """Return every option that the user set and that `function` has a parameter of that name for.

    A flag therefore reaches the library if its ``dest`` is the parameter's name, and its default
    is None. ``--pairs`` is left out: `pairs_of` reads it, together with ``--input`` and the like.
    """
    parameters = signature(function).parameters
    names = [name for name in parameters if name in args and name != "pairs"]
    return options_given(args, *names)


def model_of(args: Namespace) -> Model:
    """Read the model file that the command names."""
    return read_model(args.model, **options_given(args, "max_model_bytes"))


def pairs_of(args: Namespace, *, required: bool = True) -> list[Pair]:
    """Return the example pairs that the command names, to be read at its pyramid ``--level``.

    If it names none, that is an error unless `required` is false.
    """
    check_count("level", args.level, least=0)
    level = 0 if args.level is None else args.level
    return [replace(pair, level=level) for pair in _find_pairs(args, required=required)]


def _find_pairs(args: Namespace, *, required: bool) -> list[Pair]:
    """Read the list of ``--pairs``, or match ``--input``, ``--ideal`` and ``--mask`` by name."""
    size_limit = options_given(args, "max_pixels")
    names_images = bool(args.input or args.ideal or args.mask)
    if args.pairs is not None:
        if names_images:
            raise InputError("give either --pairs or --input and --ideal, not both")
        return read_pair_list(args.pairs, **size_limit)
    if args.input and args.ideal:
        return match_pairs(args.input, args.ideal, args.mask, **size_limit)
    if required or names_images:
        raise InputError("give the examples with both --input and --ideal, or with --pairs")
    return []


def check_writable(output: str, args: Namespace, pairs: list[Pair]) -> None:
    """Refuse, before the work, an output that cannot be written or is one of the inputs."""
    input_files = []
    for name in ("pairs", "window", "model"):  # the arguments that may name a file
        path = getattr(args, name, None)
        if path:
            input_files.append(path)
    for pair in pairs:
        input_files.extend(pair.paths)
    check_output(output, input_files)


def split_at_commas(text: str) -> list[str]:
    """Return the items of a list such as ``1,2``, which may be in brackets or parentheses."""
    return text.strip("()[] ").split(",")


def parse_integers(text: str, *, flag: str, expected: str) -> list[int]:
    """Parse integers separated by commas, or raise an error that `flag` takes `expected`."""
    try:
        return [int(item) for item in split_at_commas(text)]
    except ValueError:
        raise InputError(f"{flag} takes {expected}; got {text!r}") from None
