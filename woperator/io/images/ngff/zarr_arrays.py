"""A Zarr array as stacks of (channels, slices, rows, columns), whatever axes it has."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....image.source import Box, sides_of
from ....support.errors import import_extra

_USUAL = "czyx"
_BLOSC = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}


@dataclass(frozen=True)
class ZarrArray:
    array: Any
    axes: str  # a letter for each; those that are not in "czyx" tell the stacks apart

    def read(self, stack: int, box: Box, channel: int | None = None) -> np.ndarray:
        channels = slice(None) if channel is None else slice(channel, channel + 1)
        values = self.array[self._index(stack, (channels, *box))]
        own = [name for name in self.axes if name in _USUAL]
        values = values.transpose([own.index(name) for name in _USUAL if name in own])
        return values.reshape(-1, *sides_of(box)).astype(values.dtype.newbyteorder("="), copy=False)

    def write(self, stack: int, box: Box, values: np.ndarray) -> None:
        """Only for axes in the usual order. Writers must not share a chunk."""
        sides = dict(zip(_USUAL, (-1, *sides_of(box)), strict=True))
        shape = [sides[name] for name in self.axes if name in _USUAL]
        self.array[self._index(stack, (slice(None), *box))] = values.reshape(shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._along("zyx", self.array.shape)

    @property
    def chunk(self) -> tuple[int, ...]:
        return self._along("zyx", self.array.chunks)

    @property
    def channels(self) -> int:
        return self._along("c", self.array.shape)[0]

    @property
    def stacks(self) -> int:
        return math.prod(self._along("tp", self.array.shape))

    def _along(self, names: str, lengths: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(lengths[self.axes.index(name)] if name in self.axes else 1 for name in names)

    def _index(self, stack: int, box: Box) -> tuple[Any, ...]:
        places = divmod(stack, self._along("p", self.array.shape)[0])
        index = dict(zip("tpczyx", (*places, *box), strict=True))
        return tuple(index[name] for name in self.axes)


def create_array(
    path: Path, axes: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any
) -> ZarrArray:
    """In Zarr's format 2. If it is there already, it keeps its chunks."""
    zarr = import_extra("zarr", extra="zarr")
    is_dense = np.dtype(dtype).kind == "f"  # so that looking for savings only costs time
    if (path / ".zarray").exists():
        return ZarrArray(zarr.open_array(path.absolute(), mode="r+", zarr_format=2), axes)
    array = zarr.create_array(
        path.absolute(),
        shape=shape,
        chunks=tuple(map(min, chunks, shape)),
        dtype=dtype,
        fill_value=0,
        zarr_format=2,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        compressors=None if is_dense else _BLOSC,
        config={"write_empty_chunks": is_dense},
        overwrite=True,
    )
    return ZarrArray(array, axes)
