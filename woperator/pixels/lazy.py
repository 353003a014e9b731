"""Working on a Dask array chunk by chunk, with the same result as on the whole."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .canonical import WHITE, canonical
from .thresholds import histogram


def map_with_halo(
    function: Callable[..., np.ndarray],
    image: Any,
    *more: Any,
    halo: int,
    like: np.ndarray,
    period: int = 1,
) -> Any:
    """Call ``function(chunk, *more)``, whose results have the type and the channels of `like`.

    With no padding at the image's edges, each chunk meets the border where the whole would. Chunks
    start at multiples of `period`, which must divide the halo.
    """
    import dask
    import dask.array as da

    sides = [_sides(image.chunks[axis], halo, period) for axis in (0, 1)]
    image = image.rechunk((*sides, *image.shape[2:]))
    depth = {axis: halo * (image.numblocks[axis] > 1) for axis in (0, 1)}
    grown = da.overlap.overlap(image, depth, boundary="none")
    output = grown.map_blocks(
        function,
        *(dask.delayed(argument, traverse=False) for argument in more),
        chunks=(*grown.chunks[:2], *like.shape[2:]),
        drop_axis=range(like.ndim, image.ndim),
        new_axis=list(range(image.ndim, like.ndim)) or None,
        dtype=like.dtype,
        meta=np.empty((0,) * like.ndim, like.dtype),
    )
    return da.overlap.trim_internal(output, depth, boundary="none")


def witnesses_of(image: Any) -> Any:
    """Lazily, the few pixels that decide how the values of an image are read."""
    import dask

    found = [dask.delayed(_witnesses)(chunk) for chunk in image.to_delayed().ravel()]
    return dask.delayed(np.concatenate)(found)


def canonical_chunk(chunk: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """With the witnesses beside it, a chunk is read as the whole image is."""
    row = canonical(np.concatenate([witnesses, chunk.reshape(-1, *chunk.shape[2:])])[None])[0]
    return row[len(witnesses) :].reshape(*chunk.shape[:2], *row.shape[1:])


def histogram_of(image: Any) -> Any:
    """Lazily, that of canonical pixels."""
    import dask
    import dask.array as da

    parts = (dask.delayed(histogram)(chunk) for chunk in image.to_delayed().ravel())
    return da.stack([da.from_delayed(part, (WHITE + 1,), np.int64) for part in parts]).sum(axis=0)


def _sides(lengths: tuple[int, ...], least: int, period: int) -> tuple[int, ...]:
    total, starts = sum(lengths), [0]
    for start in np.cumsum(lengths[:-1], dtype=int) // period * period:
        if min(start - starts[-1], total - start) >= max(least, 1):
            starts.append(int(start))
    return tuple(np.diff([*starts, total]).tolist())


def _witnesses(chunk: np.ndarray) -> np.ndarray:
    """The extremes, and up to three pixels that differ."""
    pixels = chunk.reshape(-1, *chunk.shape[2:])
    if len(pixels) and pixels.dtype.kind == "f":
        pixels = pixels[~np.isnan(pixels.reshape(len(pixels), -1)).any(axis=1)]
    if len(pixels) == 0:
        return pixels
    values = pixels.reshape(len(pixels), -1)
    first = values[:, 0].astype(float)
    middle = np.abs(first - (first.min() + first.max()) / 2).argmin()
    unlike_first = (values != values[0]).any(axis=1)
    second = unlike_first.argmax()
    third = (unlike_first & (values != values[second]).any(axis=1)).argmax()
    return pixels[[0, second, third, middle, *values.argmin(axis=0), *values.argmax(axis=0)]]
