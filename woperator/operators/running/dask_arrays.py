"""Applying a model to a Dask array, chunk by chunk, with the same result as on the whole."""

from typing import Any

import numpy as np

from ...image.arrays import as_raster, channels_last
from ...image.binarization import Threshold, cut_by_fraction
from ...image.canonical import WHITE, luminance
from ...image.dask_chunks import (
    as_picture,
    canonical_chunk,
    gathered,
    later,
    map_with_halo,
    witnesses_of,
)
from ...image.normalization import Normalization, with_channels
from ...image.raster import Raster
from ...image.thresholds import above, cut_level, histogram
from ...support.errors import InputError
from ..model.cascade import Cascade, Model
from ..model.table_model import TableModel
from .mismatch import warn_of_shades
from .predictions import Form, empty_output, from_sums
from .runner import Runner

_NAME = "a Dask image"


def run_lazily(model: Model, image: Any, form: Form, channel_axis: int | None) -> Any:
    ndim = model.ndim
    image = channels_last(image, _NAME, channel_axis, ndim)
    if image.dtype.kind not in "biuf" or not image.size > 0:
        raise InputError(f"{_NAME} must hold real numbers, in chunks of known size; got {image}")
    image = image.rechunk({ndim: -1}) if image.ndim > ndim else image
    axis = None if channel_axis is None else -1
    preprocessing = model.preprocessing
    shades = preprocessing.shades if isinstance(preprocessing, Threshold) else preprocessing
    if isinstance(shades, Normalization):
        blank = as_raster(np.zeros((1, 1, *image.shape[ndim:]), image.dtype), _NAME, axis)
        with_channels(shades, blank, _NAME)
    elif image.shape[ndim:] not in ((), (3,)):
        axes = "rows, columns" if ndim == 2 else "slices, rows, columns"
        raise InputError(
            f"for this model, {_NAME} must have the shape ({axes}) or ({axes}, 3); "
            f"got {image.shape}"
        )
    elif image.dtype != bool or image.ndim > ndim or not isinstance(preprocessing, Threshold):
        if isinstance(model, TableModel) and model.version == 1:
            return _run_format_1(model, image, form)
        image = _thresholded(model, image)
    halo, period = overlap_of(model)
    like = empty_output(model, (0,) * ndim, form)
    return map_with_halo(
        _run, image, model, form, axis, halo=halo, like=like, period=period, ndim=ndim
    )


def overlap_of(model: Model) -> tuple[list[int], list[int]]:
    """For each axis, how far a block must extend beyond its output, and the grid it starts on."""
    if not isinstance(model, Cascade):
        return [model.halo] * model.ndim, [1] * model.ndim
    network = model.network
    periods = [1 << times for times in network.pyramid.halvings(max(network.levels))]
    halos = [network.halos([len(network.steps) - 1], axis=axis)[0] for axis in range(3)]
    halos = [-(-halo // period) * period for halo, period in zip(halos, periods, strict=True)]
    return halos[-model.ndim :], periods[-model.ndim :]


def _run(chunk: np.ndarray, model: Model, form: Form, channel_axis: int | None) -> np.ndarray:
    preprocessing, runner = model.preprocessing, Runner(model)
    shades = preprocessing.shades if isinstance(preprocessing, Threshold) else preprocessing
    if shades is None:
        return runner.run_plane(chunk, form, 1)
    raster = with_channels(shades, as_raster(chunk, _NAME, channel_axis, model.ndim), _NAME)
    warn_of_shades(shades, raster, f"a chunk of {_NAME}", whole=False)
    if isinstance(preprocessing, Threshold):
        return runner.run_plane(cut_by_fraction(shades, float(preprocessing.rule), raster), form, 1)
    return runner.run_shades(raster, form, 1)


def _thresholded(model: Model, image: Any) -> Any:
    """Only the whole of an image tells which of its values are black, and which white."""
    assert isinstance(model.preprocessing, Threshold)
    ndim, witnesses = model.ndim, witnesses_of(image, model.ndim)
    counts = gathered(image, as_picture(brightness_counts, ndim), sum, witnesses)
    cut, like = later(cut_of_counts, counts, model.preprocessing.rule), np.empty((0,) * ndim, bool)
    return map_with_halo(_cut_chunk, image, model, witnesses, cut, halo=0, like=like, ndim=ndim)


def _cut_chunk(chunk: np.ndarray, model: Model, witnesses: np.ndarray, cut: Any) -> np.ndarray:
    plane = as_picture(plane_above, model.ndim)(chunk, witnesses, cut, model.background)
    return plane.reshape(chunk.shape[: model.ndim])


def brightness_counts(chunk: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """The histogram of the pixels that are there, and then the number of those that are not."""
    grey, missing = _luminance(chunk, witnesses), Raster(chunk).missing
    if missing is None:
        return np.append(histogram(grey), 0)
    return np.append(np.bincount(grey[~missing], minlength=WHITE + 1), missing.sum())


def cut_of_counts(counts: np.ndarray, rule: str | float) -> Any:
    """As in memory, missing pixels count as the median."""
    known = counts[:-1].copy()
    known[np.searchsorted(known.cumsum(), known.sum() / 2)] += counts[-1]
    return cut_level(known, rule)


def plane_above(chunk: np.ndarray, witnesses: np.ndarray, cut: Any, background: bool) -> np.ndarray:
    plane = above(_luminance(chunk, witnesses), cut)
    if (missing := Raster(chunk).missing) is not None:
        plane[missing] = background
    return plane


def _luminance(chunk: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    return luminance(canonical_chunk(chunk, witnesses))


def _run_format_1(model: TableModel, image: Any, form: Form) -> Any:
    from ..format1.on_dask import lazy_sums

    sums = lazy_sums(model, image)
    return sums > 0 if form == "output" else sums.map_blocks(from_sums, form, dtype=np.float32)
