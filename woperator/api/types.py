"""The arguments that several public functions take: their types, and their checks."""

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
    """A NumPy array, or any object that converts to one."""

    def __array__(self) -> NDArray[Any]: ...


class LazyImage(Protocol):
    """A Dask array, described without importing Dask."""

    def map_overlap(self, *args: Any, **kwargs: Any) -> Any:
        """Apply a function to each chunk, with a halo from its neighbours."""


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


def checked_pairs(
    pairs: Pairs,
    max_pixels: int,
    scheduler: str | None,
    channel_axis: int | None = None,
    ndim: int = 2,
    spacing: Sequence[float] | None = None,
) -> list[Pair]:
    """Check a caller's examples, and return them as `Pair` objects that read their images later.

    `max_pixels` limits the size of an image file. With a `scheduler`, the address of a Dask
    cluster, paths are made absolute. `channel_axis` is the axis of the channels of arrays. `ndim`
    is 2 for pictures and 3 for volumes, whose `spacing` is the (z, y, x) size of a voxel.
    """
    if not isinstance(ndim, Integral) or ndim not in (2, 3):
        raise InputError(f"ndim must be 2 or 3; got {ndim!r}")
    if spacing is not None and ndim == 2:
        raise InputError(f"{option('spacing')} is for volumes; add {option_for_volumes()}")
    voxel = None if spacing is None else check_spacing(spacing)
    sources = [
        replace(pair, channel_axis=channel_axis, ndim=int(ndim), voxel=voxel)
        for pair in as_pairs(pairs, max_pixels=max_pixels)
    ]
    if scheduler is None:
        return sources
    return [source.absolute() for source in sources]  # a worker's working folder may differ


def check_label_options(
    *,
    classes: object = False,
    objects: object = False,
    unlabelled: object = None,
    background: object = None,
) -> None:
    """Raise `InputError` if the options that say how to read the ideal images are invalid.

    `classes` and `objects` must be bools, and not both true. `unlabelled`, the value of pixels
    that do not count, must be a whole number or None. So must `background`, which is for
    `objects` alone.
    """
    _check_bool("classes", classes)
    _check_bool("objects", objects)
    if classes and objects:
        raise InputError(f"give either {option('classes')} or {option('objects')}, not both")
    for name, value in (("unlabelled", unlabelled), ("background", background)):
        is_whole_number = isinstance(value, Integral) and not isinstance(value, bool)
        if value is not None and not is_whole_number:
            raise InputError(f"{option(name)} must be a whole number; got {value!r}")
    if background is not None and not objects:
        raise InputError(f"{option('background')} is for marked objects; add {option('objects')}")
    if background is not None and background == unlabelled:
        raise InputError(
            f"{option('background')} and {option('unlabelled')} must differ; both are {background}"
        )


def check_restore_option(restore: object, **label_options: object) -> None:
    """Raise `InputError` unless `restore` is a bool, and if true, no option for labels is given."""
    _check_bool("restore", restore)
    for name, value in label_options.items():
        is_given = bool(value) if isinstance(value, bool | np.bool_) else value is not None
        if restore and is_given:
            raise InputError(f"give either {option('restore')} or {option(name)}, not both")


def _check_bool(name: str, value: object) -> None:
    """Raise `InputError` unless the `value` of the option `name` is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}")
