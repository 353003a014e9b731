"""From any array or Pillow image to one canonical array: the picture as a viewer shows it."""

from typing import Any

import numpy as np

from ..support.errors import InputError, warn
from .arrays import as_raster
from .raster import Raster, bands, first_channel, used_indices

WHITE = 65535

_WEIGHTS = (19595, 38470, 7471)  # ITU-R 601 in 65536ths, as in Pillow


def canonical(image: Any, name: str = "image") -> np.ndarray:
    """The same array for the same picture, however it is encoded.

    One or two values or colours give a 2-D bool array, true where bright. Other pictures give 2-D
    grey or HxWx3 colour: uint8 where the values are 8-bit ones, else uint16. The result may be
    `image` itself, and the true bytes of a bool array may be any but zero.

    >>> canonical([[3, 253]]).tolist(), canonical([[0.0, 0.2, 1.0]]).tolist()
    ([[False, True]], [[0, 51, 255]])
    """
    raster = first_channel(as_raster(image, name), name)
    if raster.palette is not None:
        return _through_palette(raster.values, raster.palette, name)
    array = raster.values
    if (missing := missing_pixels(raster, name)) is not None:
        usual = np.quantile(array[~missing], 0.5, axis=0, method="lower")
        array = np.where(missing[..., None] if array.ndim == 3 else missing, usual, array)
    if raster.alpha is not None:
        array = _without_alpha(np.atleast_3d(array), raster.alpha)
    if array.ndim == 3 and _is_grey(array):
        array = array[..., 0]
    if array.ndim == 2 and array.dtype == bool:
        return array
    binary = _two_valued(array)
    if binary is not None:
        return binary
    levels = _as_levels(array)
    if array.dtype.kind == "f":  # rounding errors can pass for more than two values
        binary = _two_valued(levels)
    return levels if binary is None else binary


def missing_pixels(raster: Raster, name: str) -> np.ndarray | None:
    """Where there is NaN, with a warning; or None if nowhere."""
    values = raster.values
    if values.dtype.kind != "f" or np.isfinite([values.min(), values.max()]).all():
        return None
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values")
    missing = raster.missing
    if missing is None or missing.all():
        raise InputError(f"{name} holds only NaN")
    warn(f"{name} has NaN; those pixels are missing, and were read as background", topic="NaN")
    return missing


def luminance(pixels: np.ndarray) -> np.ndarray:
    """The brightness of canonical pixels, from 0 to 65535."""
    if pixels.dtype == bool:
        return np.where(pixels, np.uint16(WHITE), np.uint16(0))
    scale = 257 if pixels.dtype == np.uint8 else 1
    if pixels.ndim == 2:
        return pixels * np.uint16(scale)
    grey = np.empty(pixels.shape[:2], np.uint16)
    for rows in bands(pixels.shape):
        red, green, blue = (pixels[rows, :, c] * np.uint32(_WEIGHTS[c] * scale) for c in range(3))
        grey[rows] = (red + green + blue + np.uint32(1 << 15)) >> 16
    return grey


def _through_palette(indices: np.ndarray, palette: np.ndarray, name: str) -> np.ndarray:
    """What a picture becomes depends only on the colours in it, so convert those alone."""
    used = used_indices(indices)
    colours = canonical(palette[None, used], name)[0]
    table = np.zeros((len(palette), *colours.shape[1:]), colours.dtype)
    table[used] = colours
    pixels = np.empty((*indices.shape, *colours.shape[1:]), colours.dtype)
    for rows in bands(indices.shape):
        pixels[rows] = table.take(indices[rows], axis=0)
    return pixels


def _is_grey(array: np.ndarray) -> bool:
    return all(
        np.array_equal(array[rows, :, 0], array[rows, :, channel])
        for rows in bands(array.shape)
        for channel in range(1, array.shape[2])
    )


def _without_alpha(colour: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Lay a picture on white; or on black, if all that it shows is white and would vanish."""
    if alpha.min() == alpha.max():
        # Some programs leave an unused alpha channel at zero.
        invisible = alpha.max() == 0 and (colour == colour[0, 0]).all()
        return np.ones(alpha.shape, bool) if invisible else colour
    colour, alpha = _as_levels(colour), _as_levels(alpha)
    shown = colour if colour.shape[2] == 3 else colour[..., 0]
    darkest = luminance(shown).min(where=alpha > 0, initial=WHITE)
    white = np.iinfo(colour.dtype).max
    paper = 0 if darkest >= 0.9 * WHITE else white
    flat = np.empty(colour.shape, colour.dtype)
    for rows in bands(colour.shape):
        cover = alpha[rows, :, None] / np.iinfo(alpha.dtype).max
        flat[rows] = np.rint(colour[rows] * cover + paper * (1 - cover))
    return flat


def _two_valued(array: np.ndarray) -> np.ndarray | None:
    """Where the brighter of at most two values is, or None if there are more."""
    first, second = array[0, 0], None
    is_first = np.empty(array.shape[:2], bool)
    for rows in bands(array.shape):
        band = array[rows]
        same = is_first[rows] = _equal(band, first)
        others = same.size - np.count_nonzero(same)
        if others == 0:
            continue
        if second is None:
            second = band[np.unravel_index(same.argmin(), same.shape)]
        if np.count_nonzero(_equal(band, second)) != others:
            return None
    if second is None:
        first_is_bright = (
            np.min(first) >= 0 and luminance(_as_levels(array[:1, :1]))[0, 0] > WHITE // 2
        )
    else:
        first_is_bright = _brightness(first) > _brightness(second)
    return is_first if first_is_bright else np.logical_not(is_first, out=is_first)


def _equal(band: np.ndarray, value: np.ndarray) -> np.ndarray:
    if band.ndim == 2:
        return band == value
    return (band[..., 0] == value[0]) & (band[..., 1] == value[1]) & (band[..., 2] == value[2])


def _brightness(value: np.ndarray) -> tuple[float, ...]:
    """A sort key, in which the channels settle a tie between colours of one luminance."""
    channels = np.atleast_1d(value).tolist()
    return (sum(w * c for w, c in zip(_WEIGHTS, channels, strict=False)), *channels)


def _as_levels(array: np.ndarray) -> np.ndarray:
    """Scale values to uint8 if that loses nothing, and otherwise to uint16."""
    if array.dtype == bool:
        return np.where(array, np.uint8(255), np.uint8(0))
    black, white = range_of(array)
    if array.dtype.kind in "iu" and (black, white) == (0, 255):
        return array.astype(np.uint8, copy=False)
    # float16 cannot hold v / 255 to within a 16-bit step.
    slack = 32 if array.dtype == np.float16 else 0
    levels = np.empty(array.shape, np.uint16)
    coarse = np.empty(array.shape, np.uint8)
    eight_bit = True
    for rows in bands(array.shape):
        # Halved first, so that the widest range of floats cannot overflow.
        fraction = (array[rows].astype(np.float64) / 2 - black / 2) / (white / 2 - black / 2)
        fine = levels[rows] = np.rint(fraction.clip(0, 1) * WHITE)
        if eight_bit:
            nearest = coarse[rows] = np.rint(fine / 257)
            eight_bit = bool(np.abs(nearest * 257 - fine).max() <= slack)
    return coarse if eight_bit else levels


def range_of(array: np.ndarray) -> tuple[float, float]:
    """The values that stand for black and for white: the smallest usual range that fits."""
    low, high = float(array.min()), float(array.max())
    if array.dtype.kind == "f" and low >= -0.25 and 0 <= high <= 1.25:
        return 0, 1  # resampling and added noise overshoot a little
    for white in (1, 255, WHITE):
        if low >= 0 and high <= white:
            return 0, white
    if low < high:
        return low, high
    return min(low, 0), max(high, 0)
