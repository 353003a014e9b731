"""What work on blocks needs of the disk and of the workers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from ....image.source import Box


class Store(Protocol):
    """An array on the disk, whose boxes are (channels, slices, rows, columns)."""

    def read(self, stack: int, box: Box) -> np.ndarray: ...

    def write(self, stack: int, box: Box, values: np.ndarray) -> None: ...


class Work(Protocol):
    """Functions may run in other processes, and more than once."""

    def array(self, name: str, shape: Sequence[int], chunk: Sequence[int], dtype: Any) -> Store:
        """Scratch space. `shape` has the numbers of stacks and of channels before the rest."""

    def map(self, title: str, function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
        """The function's results, in order."""

    def each(self, title: str, function: Callable[[Any], None], jobs: Sequence[Any]) -> None:
        """For a function that writes its results, so that what an earlier run finished stands."""
