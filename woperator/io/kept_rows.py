"""The hidden folder beside a table, which keeps each file's rows for a later run to take up.

The table itself could not serve. It does not say which model made it, nor which files had no
objects, nor which columns each had; and its owner may have edited it.
"""

import gzip
import hashlib
import json
import os
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.lib.format import read_array, write_array

from ..objects.properties import ObjectTable
from .atomic import atomic_write

_SUFFIX = ".rows"
_NAME_DIGITS = 24


class KeptRows:
    """The rows that were measured for a table, in one file for each image.

    `key` is a hash of the model and the options. Rows that were kept under another are never read.
    """

    def __init__(self, table: Path, key: str) -> None:
        real_table = Path(os.path.realpath(table))
        self._folder = real_table.with_name(f".{real_table.name}{_SUFFIX}")
        self._key = key

    def save(self, source: Path, stamps: list[str], pages: list[ObjectTable]) -> None:
        """Keep the tables of an image's pages, and the `stamps` of the files that they describe."""
        header = {"stamps": stamps, "columns": [list(page) for page in pages]}
        with (
            atomic_write(self._file_for(source)) as file,
            gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream,
        ):
            stream.write(json.dumps(header).encode() + b"\n")
            for page in pages:
                for column in page.values():
                    is_text = column.dtype == object
                    write_array(stream, column.astype(str) if is_text else column)

    def load(self, source: Path, stamps: list[str]) -> list[ObjectTable] | None:
        """Return the tables of an image's pages, if they were kept whole under these `stamps`."""
        try:
            with gzip.open(self._file_for(source)) as stream:
                header = json.loads(stream.readline())
                if header["stamps"] != stamps:
                    return None
                pages = [
                    {name: _read_column(stream) for name in page} for page in header["columns"]
                ]
                stream.read()  # to the end, where the checksum is compared
        except (OSError, EOFError, ValueError, LookupError, TypeError, zlib.error):
            return None
        return pages

    def has(self, source: Path) -> bool:
        """Tell whether rows of an image were kept, whether or not it has changed since."""
        return self._file_for(source).exists()

    def count(self) -> int:
        """Return the number of the images whose rows were kept."""
        return len(self._own_files())

    def forget_others(self, sources: Iterable[Path] | None) -> None:
        """Delete the rows of other keys, and, if `sources` are given, those of other images."""
        wanted = set(self._own_files() if sources is None else map(self._file_for, sources))
        for file in [*self._folder.glob(f"*{_SUFFIX}"), *self._folder.glob(".*.part")]:
            if file not in wanted:
                with suppress(OSError):
                    file.unlink()

    def _own_files(self) -> list[Path]:
        """List the files that have rows under this key."""
        return list(self._folder.glob(f"{self._key[:_NAME_DIGITS]}-*{_SUFFIX}"))

    def _file_for(self, source: Path) -> Path:
        """Return the file for an image's rows. It stays if the table and the image move as one."""
        place = os.path.join(os.path.realpath(source.parent), source.name)  # noqa: PTH118
        with suppress(ValueError):  # they are on different drives
            place = os.path.relpath(place, self._folder)
        digest = hashlib.sha256(os.fsencode(place)).hexdigest()
        return self._folder / f"{self._key[:_NAME_DIGITS]}-{digest[:_NAME_DIGITS]}{_SUFFIX}"


def _read_column(stream: gzip.GzipFile) -> np.ndarray:
    """Read the next column, with any text as Python's strings."""
    column = read_array(stream, allow_pickle=False)
    return column.astype(object) if column.dtype.kind == "U" else column
