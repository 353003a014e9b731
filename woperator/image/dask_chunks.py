"""Working on a Dask array chunk by chunk, with the same result as on the whole.

With query planning on, Dask's arrays do not mix with `dask.delayed`. So any other lazy value is a
box here: an array whose one item is that value.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from .preprocessing import Preprocessor
from .raster import Raster

_AT_A_TIME = 4  # chunks along each axis


def map_with_halo(
    function: Callable[..., np.ndarray],
    image: Any,
    *more: Any,
    halo: int | Sequence[int],
    like: np.ndarray,
    period: int | Sequence[int] = 1,
    ndim: int = 2,
) -> Any:
    """Call ``function(chunk, *more)``, whose results have the type and the channels of `like`.

    With no padding at the image's edges, each chunk meets the border where the whole would. Chunks
    start at multiples of `period`, which must divide the halo. Either may differ among the `ndim`
    axes of space.
    """
    import dask.array as da

    halos, periods = (np.broadcast_to(own, ndim).tolist() for own in (halo, period))
    image = image.rechunk((*map(_sides, image.chunks, halos, periods), *image.shape[ndim:]))
    depth = {axis: halos[axis] * (image.numblocks[axis] > 1) for axis in range(ndim)}
    grown = da.overlap.overlap(image, depth, boundary="none")
    output = grown.map_blocks(
        partial(_call, function),
        *map(_as_box, more),
        chunks=(*grown.chunks[:ndim], *like.shape[ndim:]),
        drop_axis=range(like.ndim, image.ndim),
        new_axis=list(range(image.ndim, like.ndim)) or None,
        dtype=like.dtype,
        meta=np.empty((0,) * like.ndim, like.dtype),
    )
    return da.overlap.trim_internal(output, depth, boundary="none")


def later(function: Callable[..., Any], *arguments: Any) -> Any:
    """Lazily, ``function(*arguments)``. Like those of `map_with_halo`, they may be boxes."""
    first, *others = map(_as_box, arguments)
    return first.map_blocks(partial(_into_box, function), *others, **_holding_objects(1))


def fitted_lazily(
    preprocessor: Preprocessor, image: Any, read_chunk: Callable[[np.ndarray], Raster]
) -> Any:
    """Return the preprocessor fitted to a whole Dask array: in a box, unless it needs no fitting.

    `read_chunk` turns a chunk into the tile that the preprocessor takes.
    """
    fitted: Any = preprocessor
    for _ in range(preprocessor.rounds):
        total = gathered(image, partial(_statistics, read_chunk), _sum_of_some, fitted)
        fitted = later(Preprocessor.updated, fitted, total)
    return fitted


def _statistics(
    read_chunk: Callable[[np.ndarray], Raster], chunk: np.ndarray, preprocessor: Preprocessor
) -> Any:
    """Summarize a chunk; or return None if it is empty, or an earlier round was the last."""
    if preprocessor.is_fitted or chunk.size == 0:
        return None
    return preprocessor.statistics(read_chunk(chunk))


def _sum_of_some(statistics: list[Any]) -> Any:
    """Add up those that are not None."""
    present = [summary for summary in statistics if summary is not None]
    return reduce(operator.add, present) if present else None


def gathered(
    image: Any, function: Callable[..., Any], merge: Callable[..., Any], *more: Any
) -> Any:
    """Lazily, ``function(chunk, *more)`` of all chunks, merged a few at a time."""
    ndim = image.ndim
    boxes = image.map_blocks(
        partial(_found_in, function),
        *map(_as_box, more),
        chunks=(1,) * ndim,
        **_holding_objects(ndim),
    )
    while max(boxes.shape) > 1:
        boxes = boxes.rechunk((_AT_A_TIME,) * ndim).map_blocks(
            partial(_merged, merge), chunks=(1,) * ndim, **_holding_objects(ndim)
        )
    return boxes[(0,) * (ndim - 1)]


def _holding_objects(ndim: int) -> dict[str, Any]:
    return {"dtype": object, "meta": np.empty((0,) * ndim, object)}


def _as_box(value: Any) -> Any:
    import dask.array as da

    return value if isinstance(value, da.Array) else da.from_array(_boxed(value, 1), chunks=1)


def _boxed(value: Any, ndim: int) -> np.ndarray:
    box = np.empty((1,) * ndim, object)
    box[(0,) * ndim] = value
    return box


def _call(function: Callable[..., Any], chunk: np.ndarray, *boxes: np.ndarray) -> np.ndarray:
    return function(chunk, *(box.item() for box in boxes))


def _into_box(function: Callable[..., Any], *boxes: np.ndarray) -> np.ndarray:
    return _boxed(function(*(box.item() for box in boxes)), 1)


def _found_in(function: Callable[..., Any], chunk: np.ndarray, *boxes: np.ndarray) -> np.ndarray:
    return _boxed(_call(function, chunk, *boxes), chunk.ndim)


def _merged(merge: Callable[..., Any], boxes: np.ndarray) -> np.ndarray:
    return _boxed(merge(list(boxes.flat)), boxes.ndim)


def _sides(lengths: tuple[int, ...], least: int, period: int) -> tuple[int, ...]:
    total, starts = sum(lengths), [0]
    for start in np.cumsum(lengths[:-1], dtype=int) // period * period:
        if min(start - starts[-1], total - start) >= max(least, 1):
            starts.append(int(start))
    return tuple(np.diff([*starts, total]).tolist())
