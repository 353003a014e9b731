"""A grey model of format 1 on a Dask array, whose contrast is first measured as a whole."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...image.dask_chunks import call_lazily, map_with_halo, reduce_chunks
from ...image.levels import luminance
from ...image.preprocessing import Preprocessor
from ...image.raster import Raster
from ...image.thresholds import histogram
from ..model.table_model import TableModel
from .boosted_stages import Format1Engine
from .contrasts import Contrasts, ImageContrast, calibrate_from, prepare


def lazy_sums(
    model: TableModel, image: Any, read_chunk: Callable[[np.ndarray], Raster], to_canonical: Any
) -> Any:
    """Return the last stage's int16 sums as a Dask array.

    `read_chunk` turns a chunk into a tile, and `to_canonical` is its fitted preprocessor.
    """
    contrasts = model.preprocessing
    channels = (3,) if image.ndim == 3 else ()
    prepared = map_with_halo(
        _prepared_chunk,
        image,
        contrasts,
        read_chunk,
        to_canonical,
        halo=contrasts.preparation_margin,
        like=np.empty((0, 0, *channels), np.uint16),
    )
    contrast = call_lazily(calibrate_from, contrasts, reduce_chunks(prepared, histogram, sum))
    halo = model.halo + contrasts.margin
    like = np.empty((0, 0), np.int16)
    return map_with_halo(_sums_of_chunk, prepared, model, contrast, halo=halo, like=like)


def _sums_of_chunk(chunk: np.ndarray, model: TableModel, contrast: ImageContrast) -> np.ndarray:
    return Format1Engine(model).run(chunk, contrast, sums=True, threads=1)


def _prepared_chunk(
    chunk: np.ndarray,
    contrasts: Contrasts,
    read_chunk: Callable[[np.ndarray], Raster],
    to_canonical: Preprocessor,
) -> np.ndarray:
    """Return a chunk's inverted and flattened uint16 levels: three channels if it had any."""
    prepared = prepare(contrasts, to_canonical.transform(read_chunk(chunk)))
    if prepared.ndim == 3:
        return prepared
    grey = luminance(prepared)
    return grey if chunk.ndim == 2 else np.dstack([grey] * 3)
