"""The sums of a model of format 1 on a Dask array, which is first calibrated as a whole."""

from typing import Any

import numpy as np

from ...image.binarization import Threshold
from ...image.canonical import luminance
from ...image.dask_chunks import canonical_chunk, histogram_of, later, map_with_halo, witnesses_of
from ..model.table_model import Preprocessing, TableModel
from .boosted_stages import Engine
from .contrasts import ImageContrast, calibrate_from, prepare


def lazy_sums(model: TableModel, image: Any) -> Any:
    preprocessing, like = model.preprocessing, np.empty((0, 0, *image.shape[2:]), np.uint16)
    image = map_with_halo(
        _prepare,
        image,
        preprocessing,
        witnesses_of(image),
        halo=preprocessing.preparation_margin,
        like=like,
    )
    calibration = later(calibrate_from, preprocessing, histogram_of(image))
    halo, like = model.halo + preprocessing.margin, np.empty((0, 0), np.int16)
    return map_with_halo(_run, image, model, calibration, halo=halo, like=like)


def _run(chunk: np.ndarray, model: TableModel, calibration: ImageContrast) -> np.ndarray:
    return Engine(model).run(chunk, calibration, sums=True, threads=1)


def _prepare(chunk: np.ndarray, preprocessing: Preprocessing, witnesses: np.ndarray) -> np.ndarray:
    prepared = prepare(preprocessing, canonical_chunk(chunk, witnesses))
    if prepared.ndim == 3 and not isinstance(preprocessing, Threshold):
        return prepared
    grey = luminance(prepared)
    return grey if chunk.ndim == 2 else np.dstack([grey] * 3)
