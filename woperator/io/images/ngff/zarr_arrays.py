"""A Zarr array as stacks of (channels, slices, rows, columns), whatever axes it has."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....image.source import Box, sides_of
from ....support.errors import import_extra
from .chunk_files import ChunkFiles

_STACK_AXES = "czyx"  # the axes within a stack, in the order in which boxes have them
_BLOSC = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}


@dataclass(frozen=True)
class ZarrArray:
    """A Zarr array with a letter for each of its axes.

    "t" (time) and "p" (channels that are taken as pages) tell the stacks apart, which are numbered
    with "p" running fastest. "c", "z", "y" and "x" lie within a stack. Any but the last two may be
    absent.
    """

    array: Any
    axes: str

    def read(self, stack: int, box: Box, channel: int | None = None) -> np.ndarray:
        """Read a box of a stack as (channels, slices, rows, columns): all channels, or just one."""
        channels = slice(None) if channel is None else slice(channel, channel + 1)
        index = self._index(stack, channels, box)
        self._files.check(index)
        values = self.array[index]
        stored_order = [name for name in self.axes if name in _STACK_AXES]
        order = [stored_order.index(name) for name in _STACK_AXES if name in stored_order]
        values = values.transpose(order).reshape(-1, *sides_of(box))
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def write(self, stack: int, box: Box, values: np.ndarray) -> None:
        """Write (channels, slices, rows, columns) to a box of a stack.

        The array's axes must be in that order. Writers that run at once must not share a chunk.
        """
        lengths = dict(zip(_STACK_AXES, (-1, *sides_of(box)), strict=True))
        shape = [lengths[name] for name in self.axes if name in _STACK_AXES]
        self.array[self._index(stack, slice(None), box)] = values.reshape(shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of slices, rows and columns in a stack."""
        return tuple(self._length(name) for name in "zyx")

    @property
    def chunk(self) -> tuple[int, ...]:
        """The numbers of slices, rows and columns in a chunk."""
        sides = dict(zip(self.axes, self.array.chunks, strict=True))
        return tuple(sides.get(name, 1) for name in "zyx")

    @property
    def channels(self) -> int:
        """The number of channels in a stack."""
        return self._length("c")

    @property
    def stacks(self) -> int:
        """The number of stacks."""
        return self._length("t") * self._length("p")

    @cached_property
    def _files(self) -> ChunkFiles:
        """The files of the array's chunks."""
        return ChunkFiles(self.array)

    def _length(self, name: str) -> int:
        """Return the length of the axis with this letter, or 1 if the array has none."""
        return self.array.shape[self.axes.index(name)] if name in self.axes else 1

    def _index(self, stack: int, channels: slice, box: Box) -> tuple[Any, ...]:
        """Return the index into the array for some channels of a box in a stack."""
        time_point, page_channel = divmod(stack, self._length("p"))
        index = dict(zip("tpczyx", (time_point, page_channel, channels, *box), strict=True))
        return tuple(index[name] for name in self.axes)


def create_array(
    path: Path, axes: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any
) -> ZarrArray:
    """Create an array of zeros in Zarr's format 2, with a letter in `axes` for each axis.

    If an earlier run has created it, it is opened, with the chunks that have been written.
    """
    zarr = import_extra("zarr", extra="zarr")
    if (path / ".zarray").exists():
        return ZarrArray(zarr.open_array(path.absolute(), mode="r+", zarr_format=2), axes)
    # Floats hardly compress and are seldom all zero, so looking for savings only costs time.
    is_dense = np.dtype(dtype).kind == "f"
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
