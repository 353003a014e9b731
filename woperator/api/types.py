"""What the public functions take, for editors and type checkers."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from numbers import Integral
from typing import Any, Protocol, TypeAlias

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from ..image.voxels import check_spacing, option_for_volumes
from ..io.pairs.pair import Pair, as_pairs
from ..io.paths import PathLike
from ..support.errors import InputError, option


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
#: A name such as ``"5x5"`` or ``"disk:3"``, a grid of 0 and 1, ``(dy, dx)`` points, or a file.
Window: TypeAlias = Grid | Set[tuple[int, ...]] | PathLike
#: ``(dy, dx)``, the index of a candidate, or ``"origin"``.
Point: TypeAlias = Sequence[int] | NDArray[np.integer[Any]] | int | np.integer[Any] | str
Points: TypeAlias = Iterable[Point] | int


def sources_of(
    pairs: Pairs,
    max_pixels: int,
    scheduler: str | None,
    channel_axis: int | None = None,
    ndim: int = 2,
    spacing: Sequence[float] | None = None,
) -> list[Pair]:
    if not isinstance(ndim, Integral) or ndim not in (2, 3):
        raise InputError(f"ndim must be 2 or 3; got {ndim!r}")
    if spacing is not None and ndim == 2:
        raise InputError(f"{option('spacing')} is for volumes; add {option_for_volumes()}")
    voxel = None if spacing is None else check_spacing(spacing)
    found = as_pairs(pairs, max_pixels=max_pixels)
    sources = [replace(p, channel_axis=channel_axis, ndim=int(ndim), voxel=voxel) for p in found]
    # A worker has a working folder of its own.
    return sources if scheduler is None else [source.absolute() for source in sources]


def check_labels(classes: object, unlabelled: object, objects: object = False) -> None:
    for name, value in (("classes", classes), ("objects", objects)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {value!r}")
    if classes and objects:
        raise InputError(f"give either {option('classes')} or {option('objects')}, not both")
    if unlabelled is not None and (
        isinstance(unlabelled, bool) or not isinstance(unlabelled, Integral)
    ):
        raise InputError(f"{option('unlabelled')} must be a whole number; got {unlabelled!r}")
