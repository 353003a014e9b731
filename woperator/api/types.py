"""What the public functions take, for editors and type checkers."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from ..files.pairs.sources import Pair, as_pairs
from ..files.paths import PathLike


class HasArray(Protocol):
    """A NumPy array, or whatever can become one."""

    def __array__(self) -> NDArray[Any]: ...


class LazyImage(Protocol):
    """A Dask array."""

    def map_overlap(self, *args: Any, **kwargs: Any) -> Any: ...


#: Rows of values, or rows of colours.
Grid: TypeAlias = HasArray | Sequence[Sequence[float | Sequence[float]] | HasArray]
Image: TypeAlias = Grid | PIL.Image.Image | PathLike
#: ``(input, ideal)`` or ``(input, ideal, mask)`` for each example; or the path of a list.
Pairs: TypeAlias = Iterable[Sequence[Image | None] | Pair] | PathLike
#: A name such as ``"5x5"`` or ``"disk:3"``, a grid of 0 and 1, or a file.
Window: TypeAlias = Grid | PathLike
#: ``(dy, dx)``, the index of a candidate, or ``"origin"``.
Point: TypeAlias = Sequence[int] | NDArray[np.integer[Any]] | int | np.integer[Any] | str
Points: TypeAlias = Iterable[Point] | int


def sources_of(pairs: Pairs, max_pixels: int, scheduler: str | None) -> list[Pair]:
    sources = as_pairs(pairs, max_pixels=max_pixels)
    # A worker has a working folder of its own.
    return sources if scheduler is None else [source.absolute() for source in sources]
