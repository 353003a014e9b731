"""Pattern counts in featsel's ``.dat`` format: in each row, features and a count for each label."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...image.examples import MAX_SAMPLES
from ...image.raster import bands
from ...sampling.discretizing import may_be_rounded
from ...support.errors import InputError, option, warn
from ..atomic import atomic_write
from ..paths import PathLike, check_file
from ..text_files import error_at_line, number_blocks, read_lines
from .count_columns import guess_label_columns


def read_samples(path: PathLike, label_columns: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Read a ``.dat`` file as (rows, features) whole numbers and (rows, labels) int64 counts.

    The last `label_columns` columns are the counts. None guesses how many from the file.
    """
    path = check_file(path)
    lines = read_lines(path)
    table, line_of_row = _parse_whole_numbers(lines, path)

    if label_columns is None:
        if table.shape[1] < 2:
            problem = "a row must hold the features and then the counts"
            raise error_at_line(path, line_of_row[0], problem)
        label_columns = guess_label_columns(table, [lines[index] for index in line_of_row], path)
    else:
        _check_label_columns(table, label_columns, path)

    counts = table[:, -label_columns:].astype(np.int64)
    is_in_range = (counts >= 0) & (counts <= MAX_SAMPLES)
    rule = f"a count must be from 0 to {MAX_SAMPLES:,}"
    _check_cells(is_in_range, counts, line_of_row, path, rule)
    total = int(counts.sum())
    if not 1 <= total <= MAX_SAMPLES:
        raise InputError(f"{path} counts {total:,} samples; it must be 1 to {MAX_SAMPLES:,}")
    features = _as_small_integers(table[:, :-label_columns])
    return features, counts


def write_samples(path: PathLike, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
    """Write a ``.dat`` file from blocks of (rows, features) bits and their (rows, 2) counts."""
    with atomic_write(path) as file:
        for features, counts in blocks:
            for rows in bands(features.shape):
                file.write(_format_rows(features[rows], counts[rows]))


def _parse_whole_numbers(lines: list[str], path: Path) -> tuple[np.ndarray, list[int]]:
    """Return the (rows, columns) whole numbers in `lines`, and the index of each row's line."""
    blocks = []
    line_of_row: list[int] = []
    for line_indices, numbers in number_blocks(lines, path):
        is_whole = np.isfinite(numbers) & (numbers == np.floor(numbers))
        rule = "features and counts must be whole numbers"
        _check_cells(is_whole, numbers, line_indices, path, rule)
        is_exact = ~may_be_rounded(numbers)
        _check_cells(is_exact, numbers, line_indices, path, "a number must be below 2**53")
        line_of_row += line_indices
        blocks.append(_as_small_integers(numbers))
    return np.concatenate(blocks), line_of_row


def _check_label_columns(table: np.ndarray, label_columns: int, path: Path) -> None:
    """Refuse more `label_columns` than `table` has, and warn of rows whose counts are all 0."""
    width = table.shape[1]
    if label_columns > width:
        raise InputError(
            f"{option('label_columns')} is {label_columns}, but the rows of {path} have "
            f"only {width} numbers"
        )
    has_samples = table[:, -label_columns:].any(axis=1)
    empty_rows = int((~has_samples).sum())
    if empty_rows:
        warn(
            f"{path}: with {option('label_columns')} {label_columns}, "
            f"{empty_rows:,} of {len(table):,} rows have no sample"
        )


def _check_cells(
    is_valid: np.ndarray, values: np.ndarray, line_of_row: list[int], path: Path, rule: str
) -> None:
    """Raise an `InputError` with `rule`, and the line and value of the first invalid cell, if any.

    `is_valid` and `values` are (rows, columns), and `line_of_row` has each row's line index.
    """
    if not is_valid.all():
        row, column = np.unravel_index(is_valid.argmin(), is_valid.shape)
        raise error_at_line(path, line_of_row[row], f"{rule}; got {values[row, column]:.12g}")


def _as_small_integers(numbers: np.ndarray) -> np.ndarray:
    """Convert whole numbers to the first of uint8, int32 and int64 that holds them all."""
    lowest = numbers.min(initial=0)
    highest = numbers.max(initial=0)
    for dtype in (np.uint8, np.int32):
        limits = np.iinfo(dtype)
        if limits.min <= lowest and highest <= limits.max:
            return numbers.astype(dtype)
    return numbers.astype(np.int64)


def _format_rows(features: np.ndarray, counts: np.ndarray) -> bytes:
    r"""Return (rows, features) bits and their (rows, 2) counts as lines of ASCII text.

    All rows are laid out at once, in an array of one width. A count's leading zeros are NUL bytes
    there, and are removed at the end.

    >>> _format_rows(np.array([[0, 1], [1, 1]]), np.array([[12, 0], [3, 4]]))
    b'0 1  12 0\n1 1  3 4\n'
    """
    row_count, feature_count = features.shape
    # Each feature is a digit and then a blank.
    feature_text = np.full((row_count, 2 * feature_count), ord(" "), np.uint8)
    feature_text[:, ::2] = (features != 0) + np.uint8(ord("0"))

    # Each count is a blank and then its digits.
    digit_count = len(str(counts.max()))
    place_values = 10 ** np.arange(digit_count, dtype=np.int64)[::-1]
    quotients = counts.astype(np.int64)[:, :, None] // place_values
    is_written = (quotients > 0) | (place_values == 1)
    count_text = np.full((row_count, 2, 1 + digit_count), ord(" "), np.uint8)
    count_text[:, :, 1:] = np.where(is_written, quotients % 10 + ord("0"), 0)

    line_ends = np.full((row_count, 1), ord("\n"), np.uint8)
    text = np.hstack([feature_text, count_text.reshape(row_count, -1), line_ends])
    return text.tobytes().replace(b"\0", b"")
