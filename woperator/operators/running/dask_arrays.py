"""Applying a model to a Dask array, chunk by chunk, with the same result as on the whole."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...image.arrays import as_raster, channels_last
from ...image.binarization import Threshold
from ...image.dask_chunks import fit_lazily, map_windows, map_with_halo
from ...image.normalization import Normalization
from ...image.preprocessing import Preprocessor
from ...image.raster import Raster
from ...image.rescaling import Rescaling
from ...image.source import Box, within
from ...support.errors import InputError
from ...support.integers import round_up
from ..engine.program import grow_box
from ..model.cascade import Cascade, Model
from ..model.table_model import TableModel
from ..tasks.finders import ObjectFinder, Selection
from ..tasks.task import Form
from .mismatch import warn_of_values
from .model_input import ModelInput, normalization_of, preprocessor_for, select_channels
from .runner import Runner, finder_for, from_sums, rescaled_back
from .zoom import zoom_for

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
    zoom = zoom_for(model, dpi=None, voxel=None, name=_NAME)
    if form == "output" and model.task.numbers_objects:
        finder = finder_for(model, Selection(), spacing=None, zoom=zoom)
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

    if zoom is not None:
        rescaling = Rescaling.by(image.shape[:ndim], zoom)
        return _rescaled_lazily(image, read_chunk, preprocessor, rescaling, form)
    if isinstance(model, TableModel) and not isinstance(model.preprocessing, Threshold):
        from ..format1.on_dask import lazy_sums

        sums = lazy_sums(model, image, read_chunk, preprocessor)
        return sums.map_blocks(from_sums, model.task, form, meta=model.task.empty((0, 0), form))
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


class _Window(NamedTuple):
    """The boxes that one chunk of the prediction of a rescaled image is made from."""

    chunk: Box  # on the image's grid
    rescaled: Box  # what the model reads, with its halo, on the rescaled grid
    source: Box  # what that is made from, on the image's grid


def _rescaled_lazily(
    image: Any, read_chunk: _ChunkReader, preprocessor: Any, rescaling: Rescaling, form: Form
) -> Any:
    """Predict each chunk of a Dask array from a window of its own, which is rescaled."""
    model = read_chunk.model
    halos, periods = overlap_of(model)
    if not isinstance(model.preprocessing, Threshold | Normalization):  # it reads whole images
        image = image.rechunk(-1)

    def window_of(chunk: Box) -> _Window:
        with_halo = grow_box(rescaling.back.source_box(chunk), halos, rescaling.shape)
        sides = zip(with_halo, periods, strict=True)
        rescaled = tuple(slice(side.start // period * period, side.stop) for side, period in sides)
        return _Window(chunk, rescaled, source=rescaling.source_box(rescaled))

    return map_windows(
        partial(_predict_window, read_chunk, rescaling, form),
        image,
        preprocessor,
        window_of=window_of,
        like=model.task.empty((0,) * model.ndim, form),
        ndim=model.ndim,
    )


def _predict_window(
    read_chunk: _ChunkReader,
    rescaling: Rescaling,
    form: Form,
    window: _Window,
    values: np.ndarray,
    preprocessor: Preprocessor,
) -> np.ndarray:
    """Predict a window's chunk from the image's `values` in the window's source box."""
    model = read_chunk.model
    model_input = ModelInput.of(model, read_chunk(values), preprocessor)
    rescaled = model_input.rescaled(rescaling, origin=window.source, part=window.rescaled)
    logits = Runner(model).predict(rescaled, "logits", threads=1)
    return rescaled_back(
        model, rescaling, lambda box: logits[within(box, window.rescaled)], window.chunk, form
    )


def _numbered_lazily(scores: Any, finder: ObjectFinder) -> Any:
    """Number the objects in a Dask array of scores. That takes the image as one chunk."""
    ndim = scores.ndim - 1
    labels = scores.rechunk(-1).map_blocks(
        _labels_in, finder, drop_axis=ndim, meta=np.empty((0,) * ndim, np.int32)
    )
    return labels.rechunk(scores.chunks[:-1])


def _labels_in(scores: np.ndarray, finder: ObjectFinder) -> np.ndarray:
    return finder.objects_in(scores).labels
