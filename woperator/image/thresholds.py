"""Pixels as the rest of the package sees them, and how grey becomes black and white."""

from numbers import Real
from typing import Any

import numpy as np

from ..support.errors import InputError, option
from .levels import STEP, WHITE, luminance
from .raster import bands

_OUTLYING_SHARE = 1e-4


def histogram(pixels: np.ndarray) -> np.ndarray:
    """How many pixels have each luminance. The histograms of an image's parts add up."""
    counts = np.zeros(WHITE + 1, np.int64)
    if pixels.dtype == bool:
        counts[WHITE] = np.count_nonzero(pixels)
        counts[0] = pixels.size - counts[WHITE]
        return counts
    for rows in bands(pixels.shape):
        counts += np.bincount(luminance(pixels[rows]).ravel(), minlength=WHITE + 1)
    return counts


def is_nearly_binary(pixels: np.ndarray) -> bool:
    """Whether this is a two-tone picture, if one that went through JPEG or has smoothed edges."""
    return pixels.dtype == bool or is_two_tone_picture(histogram(pixels))


def is_two_tone_picture(counts: np.ndarray) -> bool:
    """Tell whether a histogram of luminance has two tones, apart from a few outlying pixels."""
    return is_two_tone(_without_outliers(counts))


def check_threshold(threshold: Any) -> str | float:
    """Spell a threshold as ``"otsu"`` or as a fraction of white.

    >>> check_threshold(None), check_threshold("0.4"), check_threshold(51)
    ('otsu', 0.4, 0.2)
    """
    if threshold is None or (isinstance(threshold, str) and threshold.strip().lower() == "otsu"):
        return "otsu"
    if isinstance(threshold, str | Real) and not isinstance(threshold, bool):
        try:
            value = float(threshold)
        except (ValueError, OverflowError):
            value = 0.0
        if 0 < value < 1:
            return value
        if 1 <= value <= 255:
            # Nothing lies above 255, and a fraction of 1 would be read again as level 1.
            return min(value, 254.5) / 255
    raise InputError(
        f"{option('threshold')} must be otsu, a fraction between 0 and 1, "
        f"or a grey level from 1 to 255; got {threshold!r}"
    )


def cut_level(histogram: np.ndarray, threshold: str | float | None = "otsu") -> int:
    """The luminance above which a pixel is bright, in an image with this histogram."""
    rule = check_threshold(threshold)
    if not isinstance(rule, str):
        return fixed_level(rule)
    usual = _without_outliers(histogram)
    return midway(usual) if is_two_tone(usual) else otsu_level(usual)


def format_1_cut_level(histogram: np.ndarray) -> int:
    """Return the cut that models of format 1 choose, which takes no care of outlying pixels."""
    return midway(histogram) if has_two_tones(histogram) else otsu_level(histogram)


def fixed_level(fraction: float) -> int:
    # The margin keeps level / 255 from being rounded to just below that level.
    return min(int(fraction * WHITE + 1e-6), WHITE - 1)


def otsu_level(histogram: np.ndarray) -> int:
    from skimage.filters import threshold_otsu

    levels = np.flatnonzero(histogram > 0)
    return int(threshold_otsu(hist=(histogram[levels], levels)))


def binarize(pixels: np.ndarray, threshold: str | float | None = "otsu") -> np.ndarray:
    """Threshold canonical pixels. A binary image is returned as it is."""
    rule = check_threshold(threshold)
    if pixels.dtype == bool:
        return pixels
    counts = histogram(pixels) if isinstance(rule, str) else np.zeros(0, np.int64)
    return above(pixels, cut_level(counts, rule))


def above(pixels: np.ndarray, cut: int) -> np.ndarray:
    """Where the luminance of grey or colour pixels exceeds `cut`."""
    if pixels.ndim == 2:
        return np.greater(pixels, cut // STEP if pixels.dtype == np.uint8 else cut, order="C")
    bright = np.empty(pixels.shape[:2], bool)
    for rows in bands(pixels.shape):
        np.greater(luminance(pixels[rows]), cut, out=bright[rows])
    return bright


def midway(counts: np.ndarray) -> int:
    levels = np.flatnonzero(counts > 0)
    return WHITE // 2 if _is_blank(levels) else int(levels[0] + levels[-1]) // 2


def _is_blank(levels: np.ndarray) -> bool:
    """Whether these luminances are one tone and a little noise."""
    if len(levels) < 2:
        return True
    if len(levels) == 2 or levels[-1] - levels[0] > 24 * STEP:
        return False
    # A 10- or 12-bit picture in a 16-bit file is dark and narrow too, but far from blank.
    return bool(levels[0] > WHITE // 2 or (levels[-1] <= 8 * STEP and not (levels % STEP).any()))


def has_two_tones(counts: np.ndarray) -> bool:
    levels = np.flatnonzero(counts > 0)
    if len(levels) <= 2 or _is_blank(levels):
        return True
    share = counts[levels] / counts.sum()
    place = (levels - levels[0]) / (levels[-1] - levels[0])
    dark, bright = share[place < 1 / 3], share[place > 2 / 3]
    between = 1 - dark.sum() - bright.sum()

    # JPEG spreads each tone out but leaves the valley between them empty, unlike a scan, where
    # the edges of the strokes fill it. Smoothing fills it too, but leaves the tones exactly flat.
    empty_valley = between <= 0.05 * min(dark.sum(), bright.sum())
    flat_tones = share[place < 1 / 4].max() + share[place > 3 / 4].max() >= 0.3 and between <= 0.25
    common = place[share > 0.15]
    third_tone = max((common < 0.5).sum(), (common >= 0.5).sum()) > 1 and np.any(
        (common > 1 / 8) & (common < 7 / 8)
    )
    return bool((empty_valley or flat_tones) and not third_tone)


def is_two_tone(counts: np.ndarray) -> bool:
    """`has_two_tones`, unless one tone is only the tail of faint strokes on flat paper."""
    levels = np.flatnonzero(counts > 0)
    if len(levels) <= 2 or _is_blank(levels):
        return True
    thirds = (3 * (levels - levels[0]) // (levels[-1] - levels[0] + 1)).astype(int)
    dark, between, bright = np.bincount(thirds, counts[levels])
    return has_two_tones(counts) and bool(between <= 3 * min(dark, bright))


def _without_outliers(counts: np.ndarray) -> np.ndarray:
    """Leave out a few pixels that lie far from all others, unless those others are blank."""
    running = np.cumsum(counts)
    few = min(2 + _OUTLYING_SHARE * running[-1], running[-1] // 50)
    low, high = np.searchsorted(running, [few, running[-1] - few - 1], "right")
    usual, slack = counts.copy(), (high - low) // 2
    usual[: max(low - slack, 0)] = usual[high + slack + 1 :] = 0
    return counts if _is_blank(np.flatnonzero(usual > 0)) else usual
