"""Choosing the threshold at which a grey or colour image becomes black and white.

`pixels` are bool, uint8 or uint16, as 2-D grey or (rows, columns, 3) RGB. A *level* is a luminance
from 0 to 65535 (`WHITE`), on which one 8-bit step is `STEP`. `counts` is a histogram with one bin
for each level. A *cut* is the level above which a pixel is white.
"""

from numbers import Real
from typing import Any

import numpy as np

from ..support.errors import InputError, option
from .levels import STEP, WHITE, luminance
from .raster import bands

# How many pixels at each end of a histogram may be outliers: a few, and a share of all, but never
# more than one in so many.
_OUTLIER_PIXELS = 2
_OUTLIER_SHARE = 1e-4
_MIN_PIXELS_PER_OUTLIER = 50

_MAX_BLANK_RANGE = 24 * STEP  # between the darkest and the brightest level of a blank page
_MAX_BLANK_BLACK = 8 * STEP  # the brightest level of a blank page that is dark

# What makes two tones. The valley is the middle third of an image's range of levels.
_MAX_EMPTY_VALLEY = 0.05  # its pixels, over those of the rarer tone, for it to count as empty
_MAX_FAINT_VALLEY = 3  # the same ratio, above which the rarer tone is only the valley's tail
_MAX_SMOOTHED_VALLEY = 0.25  # its share of all pixels, between tones that are flat
_MIN_FLAT_SHARE = 0.3  # of all pixels, at the commonest dark and bright levels of flat tones
_MIN_TONE_SHARE = 0.15  # of all pixels, for one level to be a tone

# What makes shaded areas: pixels away from black and white that are not on an edge between them.
_EDGE_WINDOW = 5  # the side of the square in which an edge spans half of the range
_MIN_SHADED_SHARE = 0.005  # of all pixels
_MIN_SHADED_SHARE_OF_MARKS = 0.25  # of all but those of the commoner tone


def histogram(pixels: np.ndarray) -> np.ndarray:
    """Count the pixels at each luminance from 0 to 65535. The counts of an image's parts add up."""
    counts = np.zeros(WHITE + 1, np.int64)
    if pixels.dtype == bool:
        counts[WHITE] = np.count_nonzero(pixels)
        counts[0] = pixels.size - counts[WHITE]
        return counts
    for rows in bands(pixels.shape):
        counts += np.bincount(luminance(pixels[rows]).ravel(), minlength=WHITE + 1)
    return counts


def is_nearly_binary(pixels: np.ndarray) -> bool:
    """Tell whether a picture has two tones, even if it went through JPEG or has smoothed edges."""
    return pixels.dtype == bool or is_two_tone_picture(histogram(pixels))


def is_two_tone_picture(counts: np.ndarray) -> bool:
    """Tell whether a histogram of luminance has two tones, apart from a few outlying pixels."""
    return _has_two_full_tones(_without_outliers(counts))


def has_shaded_areas(pixels: np.ndarray) -> bool:
    """Tell whether a picture of mostly black and white also has grey away from their edges.

    JPEG and smoothing make grey only at edges. A scan's stains and faint strokes are grey
    throughout, though its histogram may be the same.
    """
    from scipy.ndimage import morphological_gradient

    dark = bright = shaded = 0
    for rows in bands(pixels.shape):
        levels = luminance(pixels[rows])
        is_dark = levels < WHITE // 4
        is_bright = levels > WHITE - WHITE // 4
        is_on_edge = morphological_gradient(levels, size=_EDGE_WINDOW) > WHITE // 2
        dark += int(np.count_nonzero(is_dark))
        bright += int(np.count_nonzero(is_bright))
        shaded += int(np.count_nonzero(~(is_dark | is_bright | is_on_edge)))
    pixel_count = pixels.shape[0] * pixels.shape[1]
    marks = pixel_count - max(dark, bright)
    return bool(shaded > max(_MIN_SHADED_SHARE * pixel_count, _MIN_SHADED_SHARE_OF_MARKS * marks))


def check_threshold(threshold: Any) -> str | float:
    """Return the option `threshold` as ``"otsu"`` or as a fraction of white, or raise `InputError`.

    A number from 1 to 255 is an 8-bit grey level.

    >>> check_threshold(None), check_threshold("0.4"), check_threshold(51)
    ('otsu', 0.4, 0.2)
    """
    if threshold is None or (isinstance(threshold, str) and threshold.strip().lower() == "otsu"):
        return "otsu"
    if isinstance(threshold, str | Real) and not isinstance(threshold, bool):
        try:
            value = float(threshold)
        except (ValueError, OverflowError):
            value = 0.0  # which is refused below
        if 0 < value < 1:
            return value
        if 1 <= value <= 255:
            # Nothing lies above 255, and a fraction of 1 would be read again as level 1.
            return min(value, 254.5) / 255
    raise InputError(
        f"{option('threshold')} must be otsu, a fraction between 0 and 1, "
        f"or a grey level from 1 to 255; got {threshold!r}"
    )


def cut_level(counts: np.ndarray, threshold: str | float | None = "otsu") -> int:
    """Return the luminance above which a pixel is white, in an image with the histogram `counts`.

    A number as `threshold` fixes it. With ``"otsu"``, outlying pixels are ignored; then an image of
    two tones is cut midway between them, and any other by Otsu's method.
    """
    rule = check_threshold(threshold)
    if not isinstance(rule, str):
        return fixed_level(rule)
    inliers = _without_outliers(counts)
    return midway_level(inliers) if _has_two_full_tones(inliers) else otsu_level(inliers)


def format_1_cut_level(counts: np.ndarray) -> int:
    """Return the luminance above which a pixel is white for models of format 1.

    It is midway for a histogram of two tones, and otherwise Otsu's. Outlying pixels count too.
    """
    return midway_level(counts) if has_two_tones(counts) else otsu_level(counts)


def fixed_level(fraction: float) -> int:
    """Convert a fraction of white to a luminance, from 0 to 65534 so that white lies above it."""
    # The margin keeps level / 255 from being rounded to just below that level.
    return min(int(fraction * WHITE + 1e-6), WHITE - 1)


def otsu_level(counts: np.ndarray) -> int:
    """Return the threshold of Otsu's method for a histogram, as the index of a bin."""
    from skimage.filters import threshold_otsu

    levels = np.flatnonzero(counts > 0)
    return int(threshold_otsu(hist=(counts[levels], levels)))


def binarize(pixels: np.ndarray, threshold: str | float | None = "otsu") -> np.ndarray:
    """Threshold uint8 or uint16 pixels, grey or RGB, to 2-D bool. Bool is returned as it is."""
    rule = check_threshold(threshold)
    if pixels.dtype == bool:
        return pixels
    needs_histogram = isinstance(rule, str)
    counts = histogram(pixels) if needs_histogram else np.zeros(0, np.int64)
    return brighter_than(pixels, cut_level(counts, rule))


def brighter_than(pixels: np.ndarray, cut: int) -> np.ndarray:
    """Return where the luminance of grey or RGB pixels exceeds `cut` (0 to 65535), as 2-D bool."""
    if pixels.ndim == 2:
        cut_in_dtype = cut // STEP if pixels.dtype == np.uint8 else cut
        return np.greater(pixels, cut_in_dtype, order="C")
    is_bright = np.empty(pixels.shape[:2], bool)
    for rows in bands(pixels.shape):
        np.greater(luminance(pixels[rows]), cut, out=is_bright[rows])
    return is_bright


def midway_level(counts: np.ndarray) -> int:
    """Return the luminance halfway between the darkest and the brightest in a histogram.

    For a blank page it is mid-grey, so that the page's noise is not split into black and white.
    """
    levels = np.flatnonzero(counts > 0)
    if _is_blank(levels):
        return WHITE // 2
    return int(levels[0] + levels[-1]) // 2


def _is_blank(levels: np.ndarray) -> bool:
    """Tell whether an image's distinct luminances, ascending, are one tone and a little noise."""
    if len(levels) < 2:
        return True
    darkest = levels[0]
    brightest = levels[-1]
    if len(levels) == 2 or brightest - darkest > _MAX_BLANK_RANGE:
        return False
    if darkest > WHITE // 2:
        return True
    # A 10- or 12-bit picture in a 16-bit file is dark and narrow too, but far from blank.
    are_eight_bit = not (levels % STEP).any()
    return bool(brightest <= _MAX_BLANK_BLACK and are_eight_bit)


def has_two_tones(counts: np.ndarray) -> bool:
    """Tell whether a histogram of luminance is that of a black-and-white picture, or a blank one.

    The picture may have gone through JPEG, or have smoothed edges.
    """
    levels = np.flatnonzero(counts > 0)
    if len(levels) <= 2 or _is_blank(levels):
        return True
    shares = counts[levels] / counts.sum()
    positions = (levels - levels[0]) / (levels[-1] - levels[0])  # 0 is darkest, and 1 brightest
    dark_share = shares[positions < 1 / 3].sum()
    bright_share = shares[positions > 2 / 3].sum()
    valley_share = 1 - dark_share - bright_share

    # JPEG spreads each tone out but leaves the valley between them empty, unlike a scan, where
    # the edges of the strokes fill it.
    has_empty_valley = valley_share <= _MAX_EMPTY_VALLEY * min(dark_share, bright_share)
    # Smoothing fills the valley too, but leaves the tones exactly flat.
    peak_share = shares[positions < 1 / 4].max() + shares[positions > 3 / 4].max()
    has_flat_tones = peak_share >= _MIN_FLAT_SHARE and valley_share <= _MAX_SMOOTHED_VALLEY
    tone_positions = positions[shares > _MIN_TONE_SHARE]
    return bool((has_empty_valley or has_flat_tones) and not _has_third_tone(tone_positions))


def _has_third_tone(positions: np.ndarray) -> bool:
    """Tell whether an image's common levels include a grey one, besides its black and its white.

    `positions` places each common level in the image's range, from 0 (darkest) to 1 (brightest).
    Two must lie in the same half, and one away from both ends.
    """
    dark_count = (positions < 0.5).sum()
    bright_count = (positions >= 0.5).sum()
    is_grey = (positions > 1 / 8) & (positions < 7 / 8)
    return bool(max(dark_count, bright_count) > 1 and is_grey.any())


def _has_two_full_tones(counts: np.ndarray) -> bool:
    """Tell whether a histogram has two tones, neither of which is only the tail of faint strokes.

    Faint strokes on flat paper have far more pixels in the middle third of the range than at their
    end of it. A blank page passes.
    """
    levels = np.flatnonzero(counts > 0)
    if len(levels) <= 2 or _is_blank(levels):
        return True
    level_span = levels[-1] - levels[0] + 1
    third_of_level = (3 * (levels - levels[0]) // level_span).astype(int)
    dark, valley, bright = np.bincount(third_of_level, weights=counts[levels])
    return has_two_tones(counts) and bool(valley <= _MAX_FAINT_VALLEY * min(dark, bright))


def _without_outliers(counts: np.ndarray) -> np.ndarray:
    """Return a histogram without the few pixels that lie far from all the others.

    If those others are a blank page, the few are its only marks, and are kept.
    """
    cumulative = np.cumsum(counts)
    total = cumulative[-1]
    tail_pixels = min(_OUTLIER_PIXELS + _OUTLIER_SHARE * total, total // _MIN_PIXELS_PER_OUTLIER)
    low, high = np.searchsorted(cumulative, [tail_pixels, total - tail_pixels - 1], side="right")
    margin = (high - low) // 2
    inliers = counts.copy()
    inliers[: max(low - margin, 0)] = 0
    inliers[high + margin + 1 :] = 0
    return counts if _is_blank(np.flatnonzero(inliers > 0)) else inliers
