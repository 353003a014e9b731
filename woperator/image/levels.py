"""Grey levels: values of any type as 8 or 16 bits from black to white, and their luminance."""

import numpy as np

from .preprocessing import Extremes
from .raster import bands

WHITE = 65535
STEP = 257  # one 8-bit level on the 16-bit scale
LUMA_WEIGHTS = (19595, 38470, 7471)  # of red, green and blue: ITU-R 601 in 65536ths, as in Pillow
MAX_TINY_FLOAT = 1 / 1024  # smaller floats are measurements in their own unit, not fractions
# Fill values, which stand for "no data", lie far beyond any measured one: by convention, from 1e20.
MIN_FILL_VALUE = 1e19

_OVERSHOOT = 0.25  # how far resampling and added noise take fractions beyond 0 and 1


def luminance(pixels: np.ndarray) -> np.ndarray:
    """Return the brightness of bool, uint8 or uint16 pixels, grey or RGB, as 0 to 65535."""
    if pixels.dtype == bool:
        return np.where(pixels, np.uint16(WHITE), np.uint16(0))
    scale = STEP if pixels.dtype == np.uint8 else 1
    if pixels.ndim == 2:
        return pixels * np.uint16(scale)
    grey = np.empty(pixels.shape[:2], np.uint16)
    for rows in bands(pixels.shape):
        red, green, blue = (
            pixels[rows, :, channel] * np.uint32(weight * scale)
            for channel, weight in enumerate(LUMA_WEIGHTS)
        )
        grey[rows] = (red + green + blue + np.uint32(1 << 15)) >> 16
    return grey


def usual_range(extremes: Extremes, *, is_float: bool) -> tuple[float, float]:
    """Return the values that stand for black and white: the smallest usual range that fits.

    >>> usual_range(Extremes(3, 200), is_float=False), usual_range(Extremes(-5, 9), is_float=False)
    ((0, 255), (-5, 9))
    """
    low, high = extremes.low, extremes.high
    if is_float and low >= -_OVERSHOOT and 0 <= high <= 1 + _OVERSHOOT:
        return 0, 1
    for white in (1, 255, WHITE):
        if low >= 0 and high <= white:
            return 0, white
    if low < high:
        return low, high
    return min(low, 0), max(high, 0)


def as_levels(values: np.ndarray, extremes: Extremes) -> np.ndarray:
    """Scale values by the `usual_range` of an image that has these extremes.

    Bool, and whole numbers whose range is 0 to 255, give uint8. All others give uint16.
    """
    if values.dtype == bool:
        return np.where(values, np.uint8(255), np.uint8(0))
    is_float = values.dtype.kind == "f"
    black, white = usual_range(extremes, is_float=is_float)
    if not is_float and black == 0 and white in (255, WHITE):
        return values.astype(np.uint8 if white == 255 else np.uint16, copy=False)
    levels = np.empty(values.shape, np.uint16)
    for rows in bands(values.shape):
        # Halved first, so that the widest range of floats cannot overflow.
        fraction = (values[rows].astype(np.float64) / 2 - black / 2) / (white / 2 - black / 2)
        levels[rows] = np.rint(fraction.clip(0, 1) * WHITE)
    return levels


def as_eight_bit(levels: np.ndarray) -> np.ndarray:
    """Round uint16 levels to the nearest uint8 ones."""
    rounded = np.empty(levels.shape, np.uint8)
    for rows in bands(levels.shape):
        rounded[rows] = (levels[rows] + np.uint32(STEP // 2)) // STEP
    return rounded


def are_eight_bit(levels: np.ndarray, *, tolerance: int) -> bool:
    """Tell whether every uint16 level lies within `tolerance` of an 8-bit one."""
    return all(
        ((levels[rows] + np.uint32(tolerance)) % STEP).max(initial=0) <= 2 * tolerance
        for rows in bands(levels.shape)
    )
