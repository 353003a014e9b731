"""Keeping arrays in memory while there is room, and after that in a temporary file."""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import IO

import numpy as np

from ..support.errors import InputError
from . import settings


class ArraySpool:
    """Holds arrays: up to `settings.MAX_BYTES` in memory, and the rest in a file without a name."""

    def __init__(self) -> None:
        self._free_bytes = settings.MAX_BYTES
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None

    def store(self, array: np.ndarray) -> Callable[[], np.ndarray]:
        """Keep `array` in memory or on disk, and return a function that gives it back."""
        self._free_bytes -= array.nbytes
        if self._free_bytes >= 0:
            return lambda: array
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            file = self._file
            with self._lock:  # mapping moves the file's position, on Windows to its start
                offset = file.seek(0, os.SEEK_END)
                array.tofile(file)
        except OSError as error:
            raise InputError(
                f"the examples do not fit in memory, nor in {tempfile.gettempdir()} ({error}); "
                "name a folder with more room in the environment variable TMPDIR"
            ) from error
        # The function must not refer to the array, or that would stay in memory.
        dtype = array.dtype
        shape = array.shape
        return lambda: self._map(file, offset, dtype, shape)

    def _map(
        self, file: IO[bytes], offset: int, dtype: np.dtype, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Return the array at byte `offset` of `file`, mapped into memory as copy-on-write."""
        with self._lock:  # mapping moves the file's position
            return np.asarray(np.memmap(file, dtype, mode="c", offset=offset, shape=shape))
