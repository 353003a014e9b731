"""Working on a Dask array chunk by chunk, with the same result as on the whole.

With query planning on, Dask's arrays do not mix with `dask.delayed`. So any other value that is
yet to be computed is held as a *lazy value*: a Dask array of objects whose one item is that value.
In a task it arrives as a *cell*: a NumPy array of objects with that one item.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from .preprocessing import Preprocessor
from .raster import Raster

_MERGED_PER_AXIS = 4  # how many chunks' results are merged in one task, along each axis


def map_with_halo(
    function: Callable[..., np.ndarray],
    image: Any,
    *arguments: Any,
    halo: int | Sequence[int],
    like: np.ndarray,
    period: int | Sequence[int] = 1,
    ndim: int = 2,
) -> Any:
    """Lazily call ``function(chunk, *arguments)`` on overlapping chunks, and join the results.

    Each chunk of the Dask array `image` is extended by `halo` pixels, which are cut off its result
    again. With no padding at the image's edges, each chunk meets the border where the whole would.
    Chunks start at multiples of `period`, which must divide the halo. Either may differ among the
    `ndim` axes of space.

    `function` returns arrays with the dtype and the channels of `like`. Any of the `arguments` may
    be a lazy value (a Dask array of one object), and is then computed first.
    """
    import dask.array as da

    halos = np.broadcast_to(halo, ndim).tolist()
    periods = np.broadcast_to(period, ndim).tolist()
    space_chunks = [
        _aligned_chunk_lengths(image.chunks[axis], min_length=halos[axis], period=periods[axis])
        for axis in range(ndim)
    ]
    all_channels = image.shape[ndim:]
    image = image.rechunk((*space_chunks, *all_channels))

    depth = {axis: halos[axis] if image.numblocks[axis] > 1 else 0 for axis in range(ndim)}
    overlapping = da.overlap.overlap(image, depth, boundary="none")
    output = overlapping.map_blocks(
        partial(_call_on_chunk, function),
        *map(_as_lazy_value, arguments),
        chunks=(*overlapping.chunks[:ndim], *like.shape[ndim:]),
        **_changed_axes(image, like),
    )
    return da.overlap.trim_internal(output, depth, boundary="none")


def map_windows(
    function: Callable[..., np.ndarray],
    image: Any,
    *arguments: Any,
    window_of: Callable[[tuple[slice, ...]], Any],
    like: np.ndarray,
    ndim: int,
) -> Any:
    """Lazily make each chunk of a result by ``function(window, values, *arguments)``.

    `window_of` takes the box of a chunk of the Dask array `image`, and returns its `window`. The
    `values` are the image's in the box ``window.source``. The rest is as for `map_with_halo`.
    """
    import dask.array as da

    def result_in(box: tuple[slice, ...]) -> Any:
        """Return one chunk; or, if `box` lacks some axes, all the chunks along those."""
        axis = len(box)
        if axis < ndim:
            edges = np.cumsum([0, *image.chunks[axis]]).tolist()
            sides = [slice(start, stop) for start, stop in pairwise(edges) if stop > start]
            return da.concatenate([result_in((*box, side)) for side in sides], axis=axis)
        window = window_of(box)
        return (
            image[window.source]
            .rechunk(-1)
            .map_blocks(
                partial(_call_on_chunk, partial(function, window)),
                *lazy_arguments,
                chunks=(*(side.stop - side.start for side in box), *like.shape[ndim:]),
                **_changed_axes(image, like),
            )
        )

    lazy_arguments = list(map(_as_lazy_value, arguments))
    return result_in(())


def _changed_axes(image: Any, like: np.ndarray) -> dict[str, Any]:
    """Return the keywords that tell `map_blocks` of a result with the type and axes of `like`."""
    return {
        "drop_axis": range(like.ndim, image.ndim),
        "new_axis": list(range(image.ndim, like.ndim)) or None,
        "dtype": like.dtype,
        "meta": np.empty((0,) * like.ndim, like.dtype),
    }


def call_lazily(function: Callable[..., Any], *arguments: Any) -> Any:
    """Put off ``function(*arguments)`` until it is computed, as `dask.delayed` would.

    The result is a lazy value: a Dask array of one object. Any of the `arguments` may be one too.
    """
    first, *rest = map(_as_lazy_value, arguments)
    return first.map_blocks(partial(_call_on_cells, function), *rest, **_object_output(ndim=1))


def fit_lazily(
    preprocessor: Preprocessor, image: Any, read_chunk: Callable[[np.ndarray], Raster]
) -> Any:
    """Fit a preprocessor to the whole of a Dask array, without computing anything yet.

    Return a lazy value (a Dask array of one object) that holds the fitted preprocessor; or the
    preprocessor itself, if it needs no fitting. `read_chunk` turns a chunk into the tile it takes.
    """
    fitted: Any = preprocessor
    for _ in range(preprocessor.rounds):
        total = reduce_chunks(
            image, partial(_chunk_statistics, read_chunk), _sum_statistics, fitted
        )
        fitted = call_lazily(Preprocessor.updated, fitted, total)
    return fitted


def _chunk_statistics(
    read_chunk: Callable[[np.ndarray], Raster], chunk: np.ndarray, preprocessor: Preprocessor
) -> Any:
    """Return what the preprocessor needs to know of a chunk for its next round of fitting.

    Return None if the chunk is empty, or an earlier round was the last.
    """
    if preprocessor.is_fitted or chunk.size == 0:
        return None
    return preprocessor.statistics(read_chunk(chunk))


def _sum_statistics(statistics: list[Any]) -> Any:
    """Add up the chunks' statistics, skipping any that is None. Return None if all are."""
    present = [summary for summary in statistics if summary is not None]
    return reduce(operator.add, present) if present else None


def reduce_chunks(
    image: Any, function: Callable[..., Any], merge: Callable[..., Any], *arguments: Any
) -> Any:
    """Lazily reduce a Dask array: call ``function(chunk, *arguments)`` on each chunk, and merge.

    `merge` turns a list of a few results into one, and is applied in a tree until one is left.
    That is returned as a lazy value: a Dask array of one object. The `arguments` may be such too.
    """
    ndim = image.ndim
    one_item = (1,) * ndim
    results = image.map_blocks(
        partial(_summarize_chunk, function),
        *map(_as_lazy_value, arguments),
        chunks=one_item,
        **_object_output(ndim),
    )
    while max(results.shape) > 1:
        groups = results.rechunk((_MERGED_PER_AXIS,) * ndim)
        results = groups.map_blocks(
            partial(_merge_results, merge), chunks=one_item, **_object_output(ndim)
        )
    all_axes_but_last = (0,) * (ndim - 1)
    return results[all_axes_but_last]


def _object_output(ndim: int) -> dict[str, Any]:
    """Return the keywords which tell `map_blocks` that it makes `ndim`-D arrays of objects."""
    return {"dtype": object, "meta": np.empty((0,) * ndim, object)}


def _as_lazy_value(value: Any) -> Any:
    """Wrap a value as the one item of a Dask array, unless it is a Dask array already."""
    import dask.array as da

    if isinstance(value, da.Array):
        return value
    return da.from_array(_as_cell(value, ndim=1), chunks=1)


def _as_cell(value: Any, ndim: int) -> np.ndarray:
    """Wrap a value as the one item of a NumPy array of objects that has `ndim` axes."""
    cell = np.empty((1,) * ndim, object)
    cell[(0,) * ndim] = value
    return cell


def _call_on_chunk(function: Callable[..., Any], chunk: np.ndarray, *cells: np.ndarray) -> Any:
    """Call `function` on a chunk, and on the one item of each of the arrays `cells`."""
    return function(chunk, *(cell.item() for cell in cells))


def _call_on_cells(function: Callable[..., Any], *cells: np.ndarray) -> np.ndarray:
    """Call `function` on the one item of each array, and wrap its result as such an array."""
    return _as_cell(function(*(cell.item() for cell in cells)), ndim=1)


def _summarize_chunk(
    function: Callable[..., Any], chunk: np.ndarray, *cells: np.ndarray
) -> np.ndarray:
    """Call `function` on a chunk and the cells' items, and wrap its result as an array of one."""
    return _as_cell(_call_on_chunk(function, chunk, *cells), chunk.ndim)


def _merge_results(merge: Callable[..., Any], results: np.ndarray) -> np.ndarray:
    """Call `merge` on a list of an object array's items, and wrap its result as an array of one."""
    return _as_cell(merge(list(results.flat)), results.ndim)


def _aligned_chunk_lengths(
    lengths: tuple[int, ...], *, min_length: int, period: int
) -> tuple[int, ...]:
    """Adjust the chunks' `lengths` along an axis, so that each starts at a multiple of `period`.

    A chunk that would be empty or shorter than `min_length` is joined to a neighbour.

    >>> _aligned_chunk_lengths((10, 10, 1), min_length=4, period=4)
    (8, 13)
    """
    total = sum(lengths)
    min_length = max(min_length, 1)
    aligned_starts = np.cumsum(lengths[:-1], dtype=int) // period * period
    starts = [0]
    for start in aligned_starts:
        if start - starts[-1] >= min_length and total - start >= min_length:
            starts.append(int(start))
    return tuple(np.diff([*starts, total]).tolist())
