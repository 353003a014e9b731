"""Applying a model to a Dask array, chunk by chunk, with the same result as on the whole."""

from functools import partial
from typing import Any

import numpy as np

from ..model.tables import Model
from ..pixels.thresholds import WHITE, canonical, histogram, luminance
from ..planes.recipes import Calibration, Recipe, Threshold, calibrate_from, prepare
from ..support.errors import InputError
from .engine import Engine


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

    recipe, calibration = model.recipe, Calibration()
    if image.dtype != bool or image.ndim == 3 or not isinstance(recipe, Threshold):
        image = image.rechunk({2: -1}) if image.ndim == 3 else image
        found = [dask.delayed(_witnesses)(chunk) for chunk in image.to_delayed().ravel()]
        witnesses = dask.delayed(np.concatenate)(found)
        image = _map_with_halo(
            _prepare, image, recipe.preparation_margin, np.uint16, image.ndim, recipe, witnesses
        )
        histograms = [
            da.from_delayed(dask.delayed(histogram)(chunk), (WHITE + 1,), np.int64)
            for chunk in image.to_delayed().ravel()
        ]
        calibration = dask.delayed(calibrate_from)(recipe, da.stack(histograms).sum(axis=0))
    kind, halo = np.int16 if sums else bool, model.halo + recipe.margin
    return _map_with_halo(partial(_run, sums=sums), image, halo, kind, 2, model, calibration)


def _map_with_halo(function: Any, image: Any, halo: int, kind: Any, ndim: int, *more: Any) -> Any:
    """With no padding at the image's edges, each chunk meets the border where the whole would."""
    import dask
    import dask.array as da

    image = image.rechunk({axis: -1 for axis in (0, 1) if image.shape[axis] <= halo})
    depth = {axis: halo * (image.numblocks[axis] > 1) for axis in (0, 1)}
    output = da.overlap.overlap(image, depth, boundary="none").map_blocks(
        function,
        *(dask.delayed(argument, traverse=False) for argument in more),
        drop_axis=range(ndim, image.ndim),
        dtype=kind,
        meta=np.empty((0,) * ndim, kind),
    )
    return da.overlap.trim_internal(output, depth, boundary="none")


def _run(chunk: np.ndarray, model: Model, calibration: Calibration, *, sums: bool) -> np.ndarray:
    return Engine(model).run(chunk, calibration, sums=sums, threads=1)


def _prepare(chunk: np.ndarray, recipe: Recipe, witnesses: np.ndarray) -> np.ndarray:
    """With the witnesses beside it, a chunk is read as the whole image is."""
    row = canonical(np.concatenate([witnesses, chunk.reshape(-1, *chunk.shape[2:])])[None])[0]
    prepared = prepare(recipe, row[len(witnesses) :].reshape(*chunk.shape[:2], *row.shape[1:]))
    if prepared.ndim == 3 and not isinstance(recipe, Threshold):
        return prepared
    grey = luminance(prepared)
    return grey if chunk.ndim == 2 else np.dstack([grey] * 3)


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
