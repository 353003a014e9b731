"""An image as a browser can show it, with the outlines of a model's output drawn on it."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageColor

from ..image.canonical import canonical
from ..image.raster import Channels, Raster
from ..support.errors import collected_warnings
from ..support.integers import ceil_div

_WHITE_QUANTILE = 0.999  # of a dim image's values; it is shown as white
_QUANTILE_STEP = 4  # that quantile is taken from one row and column in this many
_DIM_BYTE = 160  # an 8-bit image is stretched if that quantile is lower
_MAX_GAIN_OF_BYTES = 6  # so that an empty field still looks empty
_JPEG_QUALITY = 70


def displayable(raster: Raster) -> np.ndarray:
    """Return a 2-D image as bool or uint8 pixels that a browser can show.

    Channels that are not colours are averaged. A dim image is stretched, as one of 16 bits usually
    needs to be.
    """
    if isinstance(raster, Channels):
        raster = Raster(raster.values.mean(axis=2))
    with collected_warnings():  # applying the model has given these warnings already
        pixels = canonical(raster)
    if pixels.dtype == bool:
        return pixels
    sample = pixels[::_QUANTILE_STEP, ::_QUANTILE_STEP]
    white = max(float(np.quantile(sample, _WHITE_QUANTILE)), 1)
    if pixels.dtype == np.uint8:
        if white >= _DIM_BYTE:
            return pixels
        white = max(white, 255 / _MAX_GAIN_OF_BYTES)
    return (pixels * np.float32(255 / white)).clip(0, 255).astype(np.uint8)


def with_outlines(image: np.ndarray, regions: np.ndarray, colours: Sequence[str]) -> np.ndarray:
    """Return a `displayable` image as RGB, with a line round each of the `regions`.

    The regions are numbered from 1, on a background of 0, and get the "#rrggbb" `colours` by turns.
    """
    levels = np.where(image, np.uint8(255), np.uint8(0)) if image.dtype == bool else image
    picture = np.dstack([levels] * 3) if levels.ndim == 2 else levels.copy()
    indices = outline_indices(regions, len(colours))
    is_line = indices > 0
    palette = np.array([ImageColor.getrgb(colour) for colour in colours], np.uint8)
    picture[is_line] = palette[indices[is_line] - 1]
    return picture


def outline_indices(regions: np.ndarray, colours: int) -> np.ndarray:
    """Return a uint8 image that is 0, but for lines with their regions' colours, from 1 by turns.

    A line lies just outside its region, so that thin strokes still show.

    >>> outline_indices(np.array([[0, 0, 3, 3, 4, 0]]), colours=2).tolist()
    [[0, 1, 0, 2, 0, 2]]
    """
    highest_neighbour = regions.copy()
    for before, after in (np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:]):
        np.maximum(highest_neighbour[before], regions[after], out=highest_neighbour[before])
        np.maximum(highest_neighbour[after], regions[before], out=highest_neighbour[after])
    is_line = highest_neighbour > regions
    indices = np.zeros(regions.shape, np.uint8)
    indices[is_line] = (highest_neighbour[is_line] - 1) % colours + 1
    return indices


def small_jpeg(image: np.ndarray, regions: np.ndarray, colours: Sequence[str], side: int) -> bytes:
    """Draw as `with_outlines` does, at a size that fits in a square of `side` pixels, as a JPEG.

    The lines are drawn after shrinking, so that they stay visible.
    """
    step = ceil_div(max(regions.shape), side)
    whole = Image.fromarray(image)
    shrunk = np.asarray((whole.convert("L") if image.dtype == bool else whole).reduce(step))
    height, width = regions.shape
    rows, columns = (np.arange(0, length, step) + step // 2 for length in regions.shape)
    centres = np.ix_(rows.clip(max=height - 1), columns.clip(max=width - 1))
    encoded = io.BytesIO()
    picture = Image.fromarray(with_outlines(shrunk, regions[centres], colours))
    picture.save(encoded, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
    return encoded.getvalue()
