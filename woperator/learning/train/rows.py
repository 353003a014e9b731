"""Sampled pixels as boosting reads them: their patterns by row, and again by feature."""

from dataclasses import dataclass

import numpy as np

from ...compiled.jit import kernel
from ...compiled.scalars import raw
from ...compiled.vectors import (
    LANES,
    add,
    as_uint16,
    load,
    shift_left,
    shift_right,
    store,
    to_bits,
    where,
)


@dataclass(frozen=True)
class Rows:
    """Padded with weightless rows to a multiple of 64."""

    patterns: np.ndarray  # a row of bytes for each pixel
    columns: np.ndarray  # the same bits, as a row of words for each feature
    signs: np.ndarray  # 1 where the ideal is white, else -1
    weights: np.ndarray  # how many pixels each stands for

    @staticmethod
    def from_patterns(patterns: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> "Rows":
        padding = 0, -len(labels) % LANES
        as_bytes = np.pad(patterns.view(np.uint8), (padding, (0, 0)))
        columns = np.empty((8 * as_bytes.shape[1], len(as_bytes) // LANES), np.int64)
        _transpose(as_bytes, np.empty(LANES, np.uint8), columns)
        signs = np.where(np.pad(labels, padding), 1, -1).astype(np.int8)
        return Rows(as_bytes, columns, signs, np.pad(weights.astype(np.float32), padding))

    def look_through(self, features: list[int], codes: np.ndarray) -> None:
        """Fill `codes` with each row's pattern on up to 16 features."""
        _codes(self.columns, np.array(features, np.int64), codes)


@kernel
def _transpose(patterns: np.ndarray, scratch: np.ndarray, columns: np.ndarray) -> None:
    for block in range(columns.shape[1]):
        for byte in range(patterns.shape[1]):
            for lane in range(LANES):
                scratch[lane] = patterns[LANES * block + lane, byte]
            lanes = load(raw(scratch), 0)
            for bit in range(8):
                columns[8 * byte + bit, block] = to_bits(shift_right(shift_left(lanes, 7 - bit), 7))


@kernel
def _codes(columns: np.ndarray, features: np.ndarray, codes: np.ndarray) -> None:
    blocks = columns.shape[1]
    for block in range(blocks):
        lanes = as_uint16(0)
        for bit, feature in enumerate(features):
            lanes = where(raw(columns)[feature * blocks + block], add(lanes, 1 << bit), lanes)
        store(raw(codes), LANES * block, lanes)
