"""Checking that the files of a Zarr array's chunks are whole, where its decoders do not.

Blosc takes a chunk's length from its header, and reads past the end of a shorter one. A chunk that
has been cut off its shard is taken for one that was never written. All other compressions fail by
themselves, or give too few pixels, which zarr refuses.
"""

import math
import os
from collections.abc import Callable, Iterator
from functools import partial
from io import FileIO
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

_BLOSC_HEADER_BYTES = 16
_BLOSC_LENGTH_FIELD = slice(12, 16)  # of the header: the chunk's length, with the header
_INDEX_ENTRY_BYTES = 16  # in a shard's index: a chunk's offset and its length
_CHECKSUM_BYTES = 4
_ABSENT = 2**64 - 1  # the offset of a chunk that was never written


class ChunkFiles:
    """The files of an array on a disk, each with a chunk or a shard of chunks."""

    def __init__(self, array: Any) -> None:
        self._folder = folder_of(array)
        self._key_of = array.metadata.encode_chunk_key
        self._shape = array.shape
        self._file_shape = array.shards or array.chunks
        self._is_whole = _test_of_wholeness(array.metadata.to_dict(), self._file_shape)

    def check(self, index: tuple[int | slice, ...]) -> None:
        """Raise ValueError if a file that holds a part of ``array[index]`` has been cut short."""
        if self._is_whole is None:
            return
        for key in self._keys(index):
            try:
                with FileIO(f"{self._folder}/{key}") as file:
                    is_whole = self._is_whole(file, os.fstat(file.fileno()).st_size)
            except FileNotFoundError:  # which stands for the array's fill value
                continue
            if not is_whole:
                raise ValueError(f"its chunk {self._folder.name}/{key} ends too soon")

    def _keys(self, index: tuple[int | slice, ...]) -> Iterator[str]:
        """Return the names, within the array's folder, of the files that ``array[index]`` needs."""
        ranges = []
        for part, length, side in zip(index, self._shape, self._file_shape, strict=True):
            start, stop, _ = (
                part.indices(length) if isinstance(part, slice) else (part, part + 1, 1)
            )
            ranges.append(range(start // side, (stop - 1) // side + 1))
        return map(self._key_of, product(*ranges))


def folder_of(array: Any) -> Path:
    """Return the folder of a Zarr array that is on a disk."""
    return Path(array.store.root, array.path)


def holds_bytes(folder: Path, least: int) -> bool:
    """Tell whether the files in and below a folder have at least so many bytes together."""
    total = 0
    for subfolder, _, names in os.walk(folder):
        for name in names:
            total += Path(subfolder, name).stat().st_size
            if total >= least:
                return True
    return False


def _test_of_wholeness(
    metadata: dict[str, Any], file_shape: tuple[int, ...]
) -> Callable[[FileIO, int], bool] | None:
    """Return the test of an open file and its size that an array's last codec needs, if any."""
    if metadata["zarr_format"] == 2:
        codecs = [*(metadata["filters"] or ()), metadata["compressor"]]
        names = [codec["id"] for codec in codecs if codec]
        return _is_whole_blosc if names[-1:] == ["blosc"] else None
    codec = metadata["codecs"][-1]
    if codec["name"] == "sharding_indexed":
        sharding = codec["configuration"]
        chunk_count = math.prod(file_shape) // math.prod(sharding["chunk_shape"])
        return partial(_is_whole_shard, sharding, chunk_count)
    return _is_whole_blosc if codec["name"] in ("blosc", "numcodecs.blosc") else None


def _is_whole_blosc(file: FileIO, size: int) -> bool:
    """Tell whether a file of `size` bytes is as long as its Blosc header says."""
    header = file.read(_BLOSC_HEADER_BYTES)
    return size >= max(_BLOSC_HEADER_BYTES, int.from_bytes(header[_BLOSC_LENGTH_FIELD], "little"))


def _is_whole_shard(sharding: dict[str, Any], chunk_count: int, file: FileIO, size: int) -> bool:
    """Tell whether a shard of `size` bytes has its index, and every chunk that the index lists.

    `sharding` is the configuration of its codec.
    """
    to_bytes, *checksums = sharding["index_codecs"]
    entries_size = chunk_count * _INDEX_ENTRY_BYTES
    index_size = entries_size + len(checksums) * _CHECKSUM_BYTES
    if size < index_size:
        return False
    is_index_last = sharding["index_location"] == "end"
    if is_index_last and checksums:
        return True  # any cut spoils the checksum, which zarr tests
    end_of_chunks = size - index_size if is_index_last else size
    file.seek(end_of_chunks if is_index_last else 0)
    byte_order = ">" if to_bytes.get("configuration", {}).get("endian") == "big" else "<"
    entries = np.frombuffer(file.read(entries_size), f"{byte_order}u8").reshape(chunk_count, 2)
    written = entries[entries[:, 0] != _ABSENT]
    last_end = written.sum(axis=1, dtype=float).max(initial=0)
    # After a cut, pixels stand in for a last index. Only the true one leads up to where it starts.
    return last_end == end_of_chunks if is_index_last else last_end <= end_of_chunks
