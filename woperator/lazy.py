"""Applying a model to a Dask array, chunk by chunk, with the same result as on the whole."""

from functools import partial
from typing import Any

import numpy as np

from .engine import Engine
from .errors import InputError
from .model import Model
from .pixels import canonical, histogram
from .planes import Calibration, Recipe, calibrate_from


def run_lazily(model: Model, image: Any, *, sums: bool) -> Any:
    import dask
    import dask.array as da

    if image.ndim != 2 and image.shape[2:] != (3,):
        raise InputError(
            f"a Dask image must have the shape (rows, columns) or (rows, columns, 3); "
            f"got {image.shape}"
        )
    if image.dtype.kind not in "biuf" or not image.size > 0:
        raise InputError(
            f"a Dask image must hold real numbers, in chunks of known size; got {image}"
        )

    witnesses, calibration = None, Calibration()
    if image.dtype != bool or image.ndim == 3:
        image = image.rechunk({2: -1}) if image.ndim == 3 else image
        chunks = image.to_delayed().ravel()
        witnesses = dask.delayed(np.concatenate)([dask.delayed(_witnesses)(c) for c in chunks])
        histograms = [
            da.from_delayed(dask.delayed(_histogram)(chunk, witnesses), (1 << 16,), np.int64)
            for chunk in chunks
        ]
        calibration = dask.delayed(_calibrate)(model.recipe, da.stack(histograms).sum(0), witnesses)

    # With no padding at the image's edges, each chunk meets the border where the whole would.
    reach = model.halo + model.recipe.margin
    image = image.rechunk({axis: -1 for axis in (0, 1) if image.shape[axis] <= reach})
    depth = {axis: reach * (image.numblocks[axis] > 1) for axis in (0, 1)}
    grown = da.overlap.overlap(image, depth, boundary="none")
    kind = np.int16 if sums else bool
    output = grown.map_blocks(
        partial(_run_chunk, sums=sums),
        dask.delayed(model, traverse=False),
        witnesses,
        calibration,
        drop_axis=[2] * (image.ndim == 3),
        dtype=kind,
        meta=np.empty((0, 0), kind),
    )
    return da.overlap.trim_internal(output, depth, boundary="none")


def _run_chunk(
    chunk: np.ndarray,
    model: Model,
    witnesses: np.ndarray | None,
    calibration: Calibration,
    *,
    sums: bool,
) -> np.ndarray:
    pixels = chunk if witnesses is None else _canonical_part(chunk, witnesses)
    return Engine(model).run(pixels, calibration, sums=sums, threads=1)


def _witnesses(chunk: np.ndarray) -> np.ndarray:
    """The few pixels that decide how values are read: the extremes, and up to three that differ."""
    pixels = chunk.reshape(-1, *chunk.shape[2:])
    if len(pixels) == 0:
        return pixels
    values = pixels.reshape(len(pixels), -1)
    first = values[:, 0].astype(float)
    middle = np.abs(first - (first.min() + first.max()) / 2).argmin()
    unlike_first = (values != values[0]).any(axis=1)
    second = unlike_first.argmax()
    third = (unlike_first & (values != values[second]).any(axis=1)).argmax()
    return pixels[[0, second, third, middle, *values.argmin(axis=0), *values.argmax(axis=0)]]


def _canonical_part(chunk: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """A chunk of the canonical image: with the witnesses beside it, it is read as the whole is."""
    row = canonical(np.concatenate([witnesses, chunk.reshape(-1, *chunk.shape[2:])])[None])[0]
    return row[len(witnesses) :].reshape(*chunk.shape[:2], *row.shape[1:])


def _histogram(chunk: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    return histogram(_canonical_part(chunk, witnesses))


def _calibrate(recipe: Recipe, counts: np.ndarray, witnesses: np.ndarray) -> Calibration:
    return (
        Calibration()
        if canonical(witnesses[None]).dtype == bool
        else calibrate_from(recipe, counts)
    )
