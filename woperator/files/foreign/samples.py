"""Pattern counts in featsel's ``.dat`` format: a pattern's features, then its two counts."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...pixels.examples import MAX_SAMPLES
from ...pixels.raster import bands
from ...support.errors import InputError
from ..atomic import atomic_write
from ..paths import PathLike, check_file
from ..text import at_line, number_blocks, read_lines


def read_samples(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """The features (uint8, m by n) and the counts of labels 0 and 1 (int64, m by 2), row by row."""
    path = check_file(path)
    features, counts = [], []
    for indices, block in number_blocks(read_lines(path), path):
        _check_rows(block, indices, path)
        features.append(block[:, :-2].astype(np.uint8))
        counts.append(block[:, -2:].astype(np.int64))
    total = sum(int(block.sum()) for block in counts)
    if not 1 <= total <= MAX_SAMPLES:
        raise InputError(f"{path} counts {total:,} samples; it must be 1 to {MAX_SAMPLES:,}")
    return np.concatenate(features), np.concatenate(counts)


def write_samples(path: PathLike, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
    """Write ``(features, counts)`` blocks one after another."""
    with atomic_write(path) as file:
        for features, counts in blocks:
            for rows in bands(features.shape):
                file.write(_formatted(features[rows], counts[rows]))


def _check_rows(block: np.ndarray, indices: list[int], path: Path) -> None:
    if block.shape[1] < 2:
        raise at_line(path, indices[0], "a row must hold the features and then two counts")
    features, counts = block[:, :-2], block[:, -2:]
    is_count = (counts >= 0) & (counts <= MAX_SAMPLES) & (counts == np.floor(counts))
    for values, valid, rule in (
        (features, (features == 0) | (features == 1), "a feature must be 0 or 1"),
        (counts, is_count, f"a count must be a whole number from 0 to {MAX_SAMPLES:,}"),
    ):
        if not valid.all():
            row, column = np.unravel_index(valid.argmin(), valid.shape)
            raise at_line(
                path,
                indices[row],
                f"{rule}; got {values[row, column]:.12g} (the last two columns are the counts)",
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
