"""The planes of a grey image in format 1.

An image is first `prepare`d, then `calibrate`d as a whole, and then encoded a band at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...image.binarization import Threshold
from ...image.levels import WHITE, luminance
from ...image.thresholds import above, fixed_level, has_two_tones, histogram, midway, otsu_level
from ..model.table_model import Preprocessing
from .local import PAPER, LocalMeasures, flatten, flattening_margin

MEASURES = ("mean", "deviation")
CHANNELS = ("grey", "red-green", "blue-yellow")

_LEAST_CONTRAST = PAPER / 10  # keeps the grain of a blank page from being taken for ink


@dataclass(frozen=True)
class Contrast:
    """A plane for each cut, on where a local measure exceeds it.

    ``"mean"`` is the mean over a square of radius `inner`, less that over one of radius `outer`;
    with no outer radius, less the image's Otsu level (grey) or nothing (colour). ``"deviation"`` is
    the standard deviation over the inner square.

    Grey cuts are in units of the image's contrast, the distance between its mean dark and mean
    bright pixel. Colour cuts are fractions of white.
    """

    measure: str
    inner: int
    outer: int | None
    cuts: tuple[float, ...]
    channel: str = "grey"


@dataclass(frozen=True)
class Contrasts:
    """The planes of a grey or colour image, which may first be inverted and then flattened."""

    contrasts: tuple[Contrast, ...]
    invert: bool = False
    flatten: int = 0  # the radius at which the paper's brightness is divided out; 0 for never

    @property
    def planes(self) -> int:
        return sum(len(contrast.cuts) for contrast in self.contrasts)

    @property
    def margin(self) -> int:
        """How far away a pixel of the prepared image can affect the planes."""
        return max(max(contrast.inner, contrast.outer or 0) for contrast in self.contrasts)

    @property
    def preparation_margin(self) -> int:
        return flattening_margin(self.flatten) if self.flatten else 0


class ImageContrast(NamedTuple):
    """What a preprocessing needs to know of the whole image before it can work on a part."""

    level: float = WHITE // 2
    contrast: float = WHITE


def prepare(
    preprocessing: Preprocessing, pixels: np.ndarray, *, threads: int | None = 1
) -> np.ndarray:
    """A canonical image, inverted and flattened as the preprocessing says."""
    if isinstance(preprocessing, Threshold):
        return pixels
    if pixels.ndim == 3 and any(contrast.channel != "grey" for contrast in preprocessing.contrasts):
        levels = np.dstack([luminance(pixels[..., band]) for band in range(3)])
    else:
        levels = luminance(pixels)
    if preprocessing.invert:
        np.invert(levels, out=levels)
    return flatten(levels, preprocessing.flatten, threads) if preprocessing.flatten else levels


def calibrate(preprocessing: Preprocessing, prepared: np.ndarray) -> ImageContrast:
    return (
        ImageContrast()
        if prepared.dtype == bool
        else calibrate_from(preprocessing, histogram(prepared))
    )


def calibrate_from(preprocessing: Preprocessing, counts: np.ndarray) -> ImageContrast:
    """Calibrate from the histogram of the prepared image's luminance."""
    if isinstance(preprocessing, Threshold):
        return ImageContrast(
            _cut_level(counts)
            if isinstance(preprocessing.rule, str)
            else fixed_level(preprocessing.rule)
        )
    level = _cut_level(counts)
    dark, bright = counts[: level + 1], counts[level + 1 :]
    if not dark.any() or not bright.any():
        return ImageContrast(level, PAPER / 2 if preprocessing.flatten else WHITE)
    levels = np.arange(len(counts))
    paper = float(bright @ levels[level + 1 :] / bright.sum())
    contrast = paper - float(dark @ levels[: level + 1] / dark.sum())
    stretch = max(_LEAST_CONTRAST / contrast, 1) if preprocessing.flatten else 1
    return ImageContrast(paper - stretch * (paper - level), stretch * contrast)


def _cut_level(counts: np.ndarray) -> int:
    return midway(counts) if has_two_tones(counts) else otsu_level(counts)


def encode(preprocessing: Preprocessing, pixels: np.ndarray) -> np.ndarray:
    """The planes of a whole canonical image."""
    prepared = prepare(preprocessing, pixels)
    return encode_rows(preprocessing, prepared, calibrate(preprocessing, prepared), 0, len(pixels))


def encode_rows(
    preprocessing: Preprocessing,
    prepared: np.ndarray,
    calibration: ImageContrast,
    first: int,
    end: int,
) -> np.ndarray:
    """The planes of the rows from `first` to `end`, the same however the image is cut."""
    if isinstance(preprocessing, Threshold):
        rows = prepared[first:end]
        return (rows if rows.dtype == bool else above(rows, int(calibration.level)))[None]

    measures = LocalMeasures(prepared, first, end, preprocessing.margin)
    planes = np.empty((preprocessing.planes, end - first, prepared.shape[1]), bool)
    targets = iter(planes)
    for contrast in preprocessing.contrasts:
        level, unit = calibration if contrast.channel == "grey" else (0, WHITE)
        if contrast.measure == "deviation":
            values, level = measures.deviations(contrast.channel, contrast.inner), 0
        else:
            values = measures.means(contrast.channel, contrast.inner)
            if contrast.outer is not None:
                values, level = values - measures.means(contrast.channel, contrast.outer), 0
        for cut in contrast.cuts:
            np.greater(values, level + cut * unit, out=next(targets))
    return planes
