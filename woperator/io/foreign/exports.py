"""Exporting one-table operators in the formats of ImageMagick and Pillow."""

import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...image.binarization import Threshold
from ...image.conventions import COLOURS
from ...operators.model.basis import Basis, Rule, find_basis, truth_table
from ...operators.model.cascade import Cascade, Model
from ...operators.model.table_model import TableModel
from ...support.errors import InputError
from ..atomic import atomic_write
from ..paths import PathLike

# The kernels reach ImageMagick as arguments, since its @FILE form is refused under Debian's policy.
_MAX_ARGUMENT = 128_000  # bytes; Linux takes no argument over 128 KiB
_MAX_COMMAND = 900_000  # bytes; macOS takes 1 MiB in all, with the environment

_KERNEL_SEPARATOR = ";\n"
#: ImageMagick's names for the border rules that are not a constant colour.
_VIRTUAL_PIXELS = {"reflect": "mirror", "nearest": "edge"}
#: A kernel must name a pixel, so "always" is spelled "the origin is white, or it is black".
_ALWAYS_MATCHING = (
    Rule(white=((0, 0),), black=(), pixels=None),
    Rule(white=(), black=((0, 0),), pixels=None),
)

_MRL_SIDE = 3  # of the window in Pillow's tables
_MRL_ENTRIES = 2 ** (_MRL_SIDE * _MRL_SIDE)


class _LineRange(NamedTuple):
    """Some lines of a file, as ``sed`` counts them: from 1, with both ends included."""

    first: int
    last: int


def write_kernels(path: PathLike, model: Model) -> tuple[int, str]:
    """Write a one-table operator as ImageMagick's hit-and-miss kernels, one a line.

    Return how many there are, and the shell command that applies them to an image.
    """
    model = _checked_one_table(model, target="ImageMagick's kernels")
    kernels = _format_kernels(find_basis(model, "white"))
    command = _imagemagick_command(str(path), kernels, model)
    with atomic_write(path) as file:
        file.write((_KERNEL_SEPARATOR.join(kernels) + "\n").encode())
    return len(kernels), command


def write_mrl(path: PathLike, model: Model) -> None:
    """Write a one-table operator within 3×3 as the look-up table of Pillow's ``ImageMorph``.

    The file has a byte, 0 or 1, for each of the 512 neighbourhoods. The bits of a neighbourhood's
    number are its pixels in row-major order, the first lowest.
    """
    model = _checked_one_table(model, target="a Pillow .mrl file")
    points, is_white = truth_table(model)
    neighbourhoods = np.arange(_MRL_ENTRIES)
    patterns = np.zeros(_MRL_ENTRIES, np.int64)  # what the operator's points see in each
    for pattern_bit, (dy, dx) in enumerate(points):
        if max(abs(dy), abs(dx)) > 1:
            raise InputError(
                f"a Pillow .mrl file holds a 3x3 window, but this operator reads the point "
                f"{dy},{dx}; design one with --window 3x3, or use --format imagemagick"
            )
        neighbourhood_bit = _MRL_SIDE * (dy + 1) + (dx + 1)
        point_values = (neighbourhoods >> neighbourhood_bit) & 1
        patterns |= point_values << pattern_bit
    with atomic_write(path) as file:
        file.write(is_white[patterns].astype(np.uint8).tobytes())


def _checked_one_table(model: Model, target: str) -> TableModel:
    """Return `model` if it is one table on a binary 2-D image, or raise an `InputError`.

    The error says why the export format, which it calls `target`, cannot hold the model.
    """
    if model.ndim == 3:
        raise InputError(f"{target} can hold only an operator of pictures, and this is of volumes")
    if len(model.passes) > 1:
        raise InputError(
            f"{target} can hold only one table, but this operator has {len(model.passes)} passes; "
            "use --format c, or design it without --passes"
        )
    if isinstance(model, Cascade) or model.only_table is None:
        table_count = len(model.tables)
        if model.classes is not None:
            reason = "has classes"
        elif not isinstance(model.preprocessing, Threshold):
            reason = "reads grey levels"
        elif table_count == 1:
            reason = f"has {len(model.stages)} stages"
        else:
            reason = f"has {table_count:,} tables"
        raise InputError(
            f"{target} can hold only one table on a black and white input, but this operator "
            f"{reason}; 'woperator design' makes one that can be exported"
        )
    return model


def _format_kernels(basis: Basis) -> list[str]:
    """Return an ImageMagick kernel for each rule by which the operator makes a pixel white.

    Raise an `InputError` if there is no rule, or the kernels do not fit on a command line.
    """
    if not basis.rules:
        raise InputError(
            "this operator's output is always black, and ImageMagick has no kernel that never "
            "matches"
        )
    first_rule = basis.rules[0]
    is_always_white = not first_rule.white and not first_rule.black
    rules = _ALWAYS_MATCHING if is_always_white else basis.rules
    kernels = []
    total_bytes = 0
    for rule in rules:
        kernel = _format_kernel(rule)
        kernels.append(kernel)
        total_bytes += len(kernel) + len(_KERNEL_SEPARATOR)
        if total_bytes > _MAX_COMMAND or not basis.complete:
            or_more = "" if basis.complete else " or more"
            raise InputError(
                f"this operator needs {len(rules):,} kernels{or_more}, which do not fit on "
                "ImageMagick's command line; design one with fewer points (--max-size) or a "
                "smaller window"
            )
    return kernels


def _format_kernel(rule: Rule) -> str:
    """Return the smallest ImageMagick kernel that holds a rule's points and the origin.

    Its form is ``WIDTHxHEIGHT+X+Y: rows``, with the origin at X, Y. A value is 1 for white, 0 for
    black, or - for either.

    >>> _format_kernel(Rule(white=((-1, 0),), black=((0, 1),), pixels=None))
    '2x2+0+1: 1,- -,0'
    """
    symbols = dict.fromkeys(rule.white, "1") | dict.fromkeys(rule.black, "0")
    ys, xs = zip((0, 0), *symbols, strict=True)
    rows = range(min(ys), max(ys) + 1)
    columns = range(min(xs), max(xs) + 1)
    row_texts = []
    for y in rows:
        row_texts.append(",".join(symbols.get((y, x), "-") for x in columns))
    geometry = f"{len(columns)}x{len(rows)}+{-columns.start}+{-rows.start}"
    return f"{geometry}: {' '.join(row_texts)}"


def _imagemagick_command(path: str, kernels: list[str], model: TableModel) -> str:
    """Return the shell command that applies the `kernels` in the file `path` to ``input.png``.

    Kernels that do not fit in one argument run in batches on copies, whose union is taken.
    """
    if path.startswith("-"):  # it would be taken for an option
        path = f"./{Path(path)}"
    file = shlex.quote(path)
    border = _VIRTUAL_PIXELS.get(model.border, COLOURS[model.background])
    batches = _split_into_arguments(kernels)
    if len(batches) == 1:
        steps = f'-morphology HitAndMiss "$(cat {file})"'
    else:
        batch_steps = (
            rf'\( -clone 0 -morphology HitAndMiss "$(sed -n {batch.first},{batch.last}p {file})" \)'
            for batch in batches
        )
        steps = f"{' '.join(batch_steps)} -delete 0 -evaluate-sequence max"
    return f"convert input.png -virtual-pixel {border} {steps} output.png"


def _split_into_arguments(kernels: list[str]) -> list[_LineRange]:
    """Split the kernels, one a line, into runs of lines that each fit in one shell argument."""
    batches = []
    first_line = 1
    batch_bytes = 0
    for line, kernel in enumerate(kernels, start=1):
        kernel_bytes = len(kernel) + len(_KERNEL_SEPARATOR)
        if kernel_bytes > _MAX_ARGUMENT:
            dimensions, _, _ = kernel.partition("+")
            raise InputError(
                f"this operator needs a kernel of {dimensions} pixels, which does "
                "not fit on ImageMagick's command line"
            )
        if batch_bytes + kernel_bytes > _MAX_ARGUMENT:
            batches.append(_LineRange(first_line, last=line - 1))
            first_line = line
            batch_bytes = 0
        batch_bytes += kernel_bytes
    batches.append(_LineRange(first_line, last=len(kernels)))
    return batches
