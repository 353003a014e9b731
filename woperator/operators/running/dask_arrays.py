"""Applying a model to a Dask array, chunk by chunk, with the same result as on the whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...image.arrays import as_raster, channels_last
from ...image.binarization import Threshold
from ...image.dask_chunks import fit_lazily, map_with_halo
from ...image.preprocessing import Preprocessor
from ...image.raster import Raster
from ...support.errors import InputError
from ...support.integers import round_up
from ..model.cascade import Cascade, Model
from ..model.table_model import TableModel
from ..tasks.finders import ObjectFinder, Selection
from ..tasks.task import Form
from .mismatch import warn_of_values
from .model_input import ModelInput, normalization_of, preprocessor_for, select_channels
from .runner import Runner, finder_for, from_sums

_NAME = "a Dask image"


@dataclass(frozen=True, eq=False)
class _ChunkReader:
    """Turns a chunk, whose channels are last, into a tile with the model's channels."""

    model: Model
    has_alpha_rule: bool  # whether a second or fourth channel is alpha

    def __call__(self, chunk: np.ndarray) -> Raster:
        channel_axis = None if self.has_alpha_rule else -1
        raster = as_raster(chunk, _NAME, channel_axis, self.model.ndim)
        return select_channels(self.model, raster, _NAME, is_whole=False)


def run_lazily(model: Model, image: Any, form: Form, channel_axis: int | None) -> Any:
    """Return the prediction for a Dask array as another. Nothing is computed yet."""
    if form == "output" and model.task.numbers_objects:
        finder = finder_for(model, Selection())
        return _numbered_lazily(run_lazily(model, image, finder.form, channel_axis), finder)

    ndim = model.ndim
    image = channels_last(image, _NAME, channel_axis, ndim)
    if image.dtype.kind not in "biuf" or not image.size > 0:
        raise InputError(f"{_NAME} must hold real numbers, in chunks of known size; got {image}")
    if image.ndim > ndim:
        image = image.rechunk({ndim: -1})
    read_chunk = _ChunkReader(model, has_alpha_rule=channel_axis is None)
    one_pixel = read_chunk(np.zeros((1,) * ndim + image.shape[ndim:], image.dtype))
    preprocessor = fit_lazily(preprocessor_for(model, one_pixel, _NAME), image, read_chunk)

    if isinstance(model, TableModel) and not isinstance(model.preprocessing, Threshold):
        from ..format1.on_dask import lazy_sums

        sums = lazy_sums(model, image, read_chunk, preprocessor)
        return sums > 0 if form == "output" else sums.map_blocks(from_sums, form, dtype=np.float32)
    halos, periods = overlap_of(model)
    return map_with_halo(
        _predict_chunk,
        image,
        read_chunk,
        preprocessor,
        form,
        halo=halos,
        like=model.task.empty((0,) * ndim, form),
        period=periods,
        ndim=ndim,
    )


def overlap_of(model: Model) -> tuple[list[int], list[int]]:
    """Return for each axis how far a chunk must extend beyond its output, and its period.

    A chunk must start at a multiple of the period, to lie on the grid of the coarsest level.
    """
    if not isinstance(model, Cascade):
        return [model.halo] * model.ndim, [1] * model.ndim
    network = model.network
    last = len(network.steps) - 1
    periods = [2**times for times in network.pyramid.halvings(max(network.levels))]
    halos = [
        round_up(network.halos([last], axis=axis)[0], period) for axis, period in enumerate(periods)
    ]
    return halos[-model.ndim :], periods[-model.ndim :]


def _predict_chunk(
    chunk: np.ndarray, read_chunk: _ChunkReader, preprocessor: Preprocessor, form: Form
) -> np.ndarray:
    """Predict one chunk with its halo, given the preprocessor fitted to the whole image."""
    model, tile = read_chunk.model, read_chunk(chunk)
    normalization = normalization_of(model)
    if normalization is not None:
        warn_of_values(normalization, tile, f"a chunk of {_NAME}", is_whole=False)
    return Runner(model).predict(ModelInput.of(model, tile, preprocessor), form, threads=1)


def _numbered_lazily(scores: Any, finder: ObjectFinder) -> Any:
    """Number the objects in a Dask array of scores. That takes the image as one chunk."""
    ndim = scores.ndim - 1
    labels = scores.rechunk(-1).map_blocks(
        _labels_in, finder, drop_axis=ndim, meta=np.empty((0,) * ndim, np.int32)
    )
    return labels.rechunk(scores.chunks[:-1])


def _labels_in(scores: np.ndarray, finder: ObjectFinder) -> np.ndarray:
    return finder.objects_in(scores).labels
