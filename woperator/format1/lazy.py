"""The sums of a model of format 1 on a Dask array, which is first calibrated as a whole."""

from typing import Any

import numpy as np

from ..model.tables import Model, Recipe
from ..pixels.canonical import luminance
from ..pixels.lazy import canonical_chunk, histogram_of, later, map_with_halo, witnesses_of
from ..planes.threshold import Threshold
from .contrasts import Calibration, calibrate_from, prepare
from .engine import Engine


def lazy_sums(model: Model, image: Any) -> Any:
    recipe, like = model.recipe, np.empty((0, 0, *image.shape[2:]), np.uint16)
    image = map_with_halo(
        _prepare, image, recipe, witnesses_of(image), halo=recipe.preparation_margin, like=like
    )
    calibration = later(calibrate_from, recipe, histogram_of(image))
    halo, like = model.halo + recipe.margin, np.empty((0, 0), np.int16)
    return map_with_halo(_run, image, model, calibration, halo=halo, like=like)


def _run(chunk: np.ndarray, model: Model, calibration: Calibration) -> np.ndarray:
    return Engine(model).run(chunk, calibration, sums=True, threads=1)


def _prepare(chunk: np.ndarray, recipe: Recipe, witnesses: np.ndarray) -> np.ndarray:
    prepared = prepare(recipe, canonical_chunk(chunk, witnesses))
    if prepared.ndim == 3 and not isinstance(recipe, Threshold):
        return prepared
    grey = luminance(prepared)
    return grey if chunk.ndim == 2 else np.dstack([grey] * 3)
