"""Pattern counts in featsel's ``.dat`` format: features, then a count for each label."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...image.examples import MAX_SAMPLES
from ...image.raster import bands
from ...sampling.discretizing import is_rounded
from ...support.errors import InputError, option, warn
from ..atomic import atomic_write
from ..paths import PathLike, check_file
from ..text_files import at_line, number_blocks, read_lines
from .count_columns import label_columns_of


def read_samples(path: PathLike, label_columns: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Row by row, the features (m by n, whole numbers) and the counts (m by k, int64)."""
    path = check_file(path)
    lines = read_lines(path)
    indices: list[int] = []
    blocks = []
    for block_indices, block in number_blocks(lines, path):
        is_whole = np.isfinite(block) & (block == np.floor(block))
        _check(is_whole, block, block_indices, path, "features and counts must be whole numbers")
        _check(~is_rounded(block), block, block_indices, path, "a number must be below 2**53")
        indices += block_indices
        blocks.append(_compact(block))
    table = np.concatenate(blocks)

    width = table.shape[1]
    if label_columns is None:
        if width < 2:
            raise at_line(path, indices[0], "a row must hold the features and then the counts")
        label_columns = label_columns_of(table, [lines[index] for index in indices], path)
    elif label_columns > width:
        raise InputError(
            f"{option('label_columns')} is {label_columns}, but the rows of {path} have "
            f"only {width} numbers"
        )
    elif empty := int((~table[:, -label_columns:].any(axis=1)).sum()):
        warn(
            f"{path}: with {option('label_columns')} {label_columns}, "
            f"{empty:,} of {len(table):,} rows have no sample"
        )
    counts = table[:, -label_columns:].astype(np.int64)
    rule = f"a count must be from 0 to {MAX_SAMPLES:,}"
    _check((counts >= 0) & (counts <= MAX_SAMPLES), counts, indices, path, rule)
    if not 1 <= (total := int(counts.sum())) <= MAX_SAMPLES:
        raise InputError(f"{path} counts {total:,} samples; it must be 1 to {MAX_SAMPLES:,}")
    return _compact(table[:, :-label_columns]), counts


def write_samples(path: PathLike, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
    """Write ``(features, counts)`` blocks one after another."""
    with atomic_write(path) as file:
        for features, counts in blocks:
            for rows in bands(features.shape):
                file.write(_formatted(features[rows], counts[rows]))


def _check(valid: np.ndarray, values: np.ndarray, lines: list[int], path: Path, rule: str) -> None:
    if not valid.all():
        row, column = np.unravel_index(valid.argmin(), valid.shape)
        raise at_line(path, lines[row], f"{rule}; got {values[row, column]:.12g}")


def _compact(numbers: np.ndarray) -> np.ndarray:
    """Whole numbers in a small type that holds them."""
    low, high = numbers.min(initial=0), numbers.max(initial=0)
    kinds = (np.iinfo(kind) for kind in (np.uint8, np.int32, np.int64))
    return numbers.astype(
        next(kind.dtype for kind in kinds if kind.min <= low and high <= kind.max)
    )


def _formatted(features: np.ndarray, counts: np.ndarray) -> bytes:
    """Rows as text. They are laid out at one width, with zero bytes where digits are not needed."""
    left = np.full((len(features), 2 * features.shape[1]), ord(" "), np.uint8)
    left[:, ::2] = (features != 0) + np.uint8(ord("0"))
    powers = 10 ** np.arange(len(str(counts.max())), dtype=np.int64)[::-1]
    leading = counts.astype(np.int64)[:, :, None] // powers
    right = np.full((len(counts), 2, 1 + len(powers)), ord(" "), np.uint8)
    right[:, :, 1:] = np.where((leading > 0) | (powers == 1), leading % 10 + ord("0"), 0)
    ends = np.full((len(counts), 1), ord("\n"), np.uint8)
    return np.hstack([left, right.reshape(len(counts), -1), ends]).tobytes().replace(b"\0", b"")
