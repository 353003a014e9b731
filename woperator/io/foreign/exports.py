"""One-table operators in the formats of ImageMagick and Pillow."""

import shlex
from pathlib import Path

import numpy as np

from ...image.binarization import Threshold
from ...image.conventions import COLOURS
from ...operators.model.basis import Rule, find_basis, truth_table
from ...operators.model.cascade import Cascade, Model
from ...operators.model.table_model import TableModel
from ...support.errors import InputError
from ..atomic import atomic_write
from ..paths import PathLike

# The kernels reach ImageMagick as arguments, since its @FILE form is refused under Debian's policy.
_MAX_ARGUMENT = 128_000  # bytes; Linux takes no argument over 128 KiB
_MAX_COMMAND = 900_000  # macOS takes 1 MiB in all, with the environment

_VIRTUAL_PIXELS = {"reflect": "mirror", "nearest": "edge"}


def write_kernels(path: PathLike, model: Model) -> tuple[int, str]:
    """Write hit-and-miss kernels, one a line. Return how many, and the command that runs them."""
    model = _one_table(model, "ImageMagick's kernels")
    basis = find_basis(model, "white")
    if not basis.rules:
        raise InputError(
            "this operator's output is always black, and ImageMagick has no kernel that never "
            "matches"
        )
    # A kernel must name a pixel, so "always" is spelled "white or black".
    always = Rule(((0, 0),), (), None), Rule((), ((0, 0),), None)
    rules = basis.rules if basis.rules[0].white or basis.rules[0].black else always
    kernels, size = [], 0
    for rule in rules:
        kernels.append(_kernel(rule))
        size += len(kernels[-1]) + 2
        if size > _MAX_COMMAND or not basis.complete:
            raise InputError(
                f"this operator needs {len(rules):,} kernels{'' if basis.complete else ' or more'}"
                ", which do not fit on ImageMagick's command line; design one with fewer points "
                "(--max-size) or a smaller window"
            )
    command = _command(str(path), kernels, model)
    with atomic_write(path) as file:
        file.write((";\n".join(kernels) + "\n").encode())
    return len(kernels), command


def write_mrl(path: PathLike, model: Model) -> None:
    """Write the look-up table of Pillow's ``ImageMorph``."""
    model = _one_table(model, "a Pillow .mrl file")
    points, white = truth_table(model)
    neighbourhoods, patterns = np.arange(512), np.zeros(512, np.int64)
    for bit, (dy, dx) in enumerate(points):
        if max(abs(dy), abs(dx)) > 1:
            raise InputError(
                f"a Pillow .mrl file holds a 3x3 window, but this operator reads the point "
                f"{dy},{dx}; design one with --window 3x3, or use --format imagemagick"
            )
        patterns |= (neighbourhoods >> (3 * (dy + 1) + dx + 1) & 1) << bit
    with atomic_write(path) as file:
        file.write(white[patterns].astype(np.uint8).tobytes())


def _one_table(model: Model, target: str) -> TableModel:
    if model.ndim == 3:
        raise InputError(f"{target} can hold only an operator of pictures, and this is of volumes")
    if len(model.passes) > 1:
        raise InputError(
            f"{target} can hold only one table, but this operator has {len(model.passes)} passes; "
            "use --format c, or design it without --passes"
        )
    if isinstance(model, Cascade) or model.only_table is None:
        tables = len(model.tables)
        if model.classes is not None:
            reason = "has classes"
        elif not isinstance(model.preprocessing, Threshold):
            reason = "reads grey levels"
        elif tables == 1:
            reason = f"has {len(model.stages)} stages"
        else:
            reason = f"has {tables:,} tables"
        raise InputError(
            f"{target} can hold only one table on a black and white input, but this operator "
            f"{reason}; 'woperator design' makes one that can be exported"
        )
    return model


def _kernel(rule: Rule) -> str:
    """The smallest kernel that has the rule's points and the origin.

    >>> _kernel(Rule(white=((-1, 0),), black=((0, 1),), pixels=None))
    '2x2+0+1: 1,- -,0'
    """
    marks = dict.fromkeys(rule.white, "1") | dict.fromkeys(rule.black, "0")
    rows, columns = (range(min(axis), max(axis) + 1) for axis in zip((0, 0), *marks, strict=True))
    values = " ".join(",".join(marks.get((y, x), "-") for x in columns) for y in rows)
    return f"{len(columns)}x{len(rows)}+{-columns.start}+{-rows.start}: {values}"


def _command(path: str, kernels: list[str], model: TableModel) -> str:
    file = shlex.quote(f"./{Path(path)}" if path.startswith("-") else path)
    border = _VIRTUAL_PIXELS.get(model.border, COLOURS[model.background])
    batches = _batches(kernels)
    if len(batches) == 1:
        steps = f'-morphology HitAndMiss "$(cat {file})"'
    else:
        each = (
            rf'\( -clone 0 -morphology HitAndMiss "$(sed -n {first},{last}p {file})" \)'
            for first, last in batches
        )
        steps = f"{' '.join(each)} -delete 0 -evaluate-sequence max"
    return f"convert input.png -virtual-pixel {border} {steps} output.png"


def _batches(kernels: list[str]) -> list[tuple[int, int]]:
    """The first and last line of each run of kernels that fits in one argument."""
    batches, first, size = [], 1, 0
    for line, kernel in enumerate(kernels, 1):
        if len(kernel) + 2 > _MAX_ARGUMENT:
            raise InputError(
                f"this operator needs a kernel of {kernel.partition('+')[0]} pixels, which does "
                "not fit on ImageMagick's command line"
            )
        if size + len(kernel) + 2 > _MAX_ARGUMENT:
            batches.append((first, line - 1))
            first, size = line, 0
        size += len(kernel) + 2
    return [*batches, (first, len(kernels))]
