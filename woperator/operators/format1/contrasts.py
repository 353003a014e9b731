"""How a model of format 1 turns a grey or colour image into the binary planes that it reads.

An image is first `prepare`d, then `calibrate`d as a whole, and then encoded a band at a time. The
model's `preprocessing` is a `Threshold`, which makes one plane, or `Contrasts`, which make several.
Levels are 16-bit, from 0 to `WHITE`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...image.binarization import Threshold
from ...image.levels import WHITE, luminance
from ...image.thresholds import (
    brighter_than,
    fixed_level,
    has_two_tones,
    histogram,
    midway_level,
    otsu_level,
)
from ..model.table_model import Preprocessing
from .local import PAPER, LocalMeasures, flatten, flattening_margin

MEASURES = ("mean", "deviation")
CHANNELS = ("grey", "red-green", "blue-yellow")

_LEAST_CONTRAST = PAPER / 10  # keeps the grain of a blank page from being taken for ink


@dataclass(frozen=True)
class Contrast:
    """A local measure with some cuts. Each cut makes a plane, True where the measure exceeds it.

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
    """A preprocessing by local measures. The image may first be inverted, and then flattened."""

    contrasts: tuple[Contrast, ...]
    invert: bool = False
    flatten: int = 0  # the radius at which the paper's brightness is divided out; 0 for never

    @property
    def planes(self) -> int:
        """Return how many binary planes this makes: one for each cut."""
        return sum(len(contrast.cuts) for contrast in self.contrasts)

    @property
    def margin(self) -> int:
        """Return how many pixels away a pixel of the prepared image can affect the planes."""
        radii = [contrast.inner for contrast in self.contrasts]
        radii += [contrast.outer for contrast in self.contrasts if contrast.outer is not None]
        return max(radii)

    @property
    def preparation_margin(self) -> int:
        """Return how many pixels away a pixel of the input can affect the prepared image."""
        return flattening_margin(self.flatten) if self.flatten else 0


class ImageContrast(NamedTuple):
    """What a preprocessing needs to know of the whole image before it can work on a part."""

    level: float = WHITE // 2  # the threshold between dark and bright
    contrast: float = WHITE  # the distance from the mean dark level to the mean bright level


def prepare(
    preprocessing: Preprocessing, pixels: np.ndarray, *, threads: int | None = 1
) -> np.ndarray:
    """Return a canonical image as uint16 levels, inverted and flattened if `preprocessing` says so.

    The result is (height, width), or (height, width, 3) if the image has colours and a contrast
    reads them. For a `Threshold`, the image is returned as it is.
    """
    if isinstance(preprocessing, Threshold):
        return pixels
    reads_colour = any(contrast.channel != "grey" for contrast in preprocessing.contrasts)
    if pixels.ndim == 3 and reads_colour:
        levels = np.dstack([luminance(pixels[..., colour]) for colour in range(3)])
    else:
        levels = luminance(pixels)
    if preprocessing.invert:
        np.invert(levels, out=levels)
    if preprocessing.flatten:
        return flatten(levels, radius=preprocessing.flatten, threads=threads)
    return levels


def calibrate(preprocessing: Preprocessing, prepared: np.ndarray) -> ImageContrast:
    """Return the threshold and contrast of a whole `prepared` image. A bool one gets defaults."""
    if prepared.dtype == bool:
        return ImageContrast()
    return calibrate_from(preprocessing, histogram(prepared))


def calibrate_from(preprocessing: Preprocessing, counts: np.ndarray) -> ImageContrast:
    """Return the threshold and contrast of a prepared image, from its luminance's histogram.

    `counts` has the number of pixels at each level. A `Threshold` needs no contrast, and so gets
    the default.
    """
    if isinstance(preprocessing, Threshold):
        if isinstance(preprocessing.rule, str):
            return ImageContrast(level=_automatic_level(counts))
        return ImageContrast(level=fixed_level(preprocessing.rule))

    level = _automatic_level(counts)
    dark_counts = counts[: level + 1]
    bright_counts = counts[level + 1 :]
    if not dark_counts.any() or not bright_counts.any():
        return ImageContrast(level, contrast=PAPER / 2 if preprocessing.flatten else WHITE)
    levels = np.arange(len(counts))
    paper = float(bright_counts @ levels[level + 1 :] / bright_counts.sum())
    ink = float(dark_counts @ levels[: level + 1] / dark_counts.sum())
    contrast = paper - ink
    # On a flattened page, too low a contrast is raised, and the threshold moves away from the paper
    # in proportion.
    stretch = max(_LEAST_CONTRAST / contrast, 1) if preprocessing.flatten else 1
    return ImageContrast(level=paper - stretch * (paper - level), contrast=stretch * contrast)


def _automatic_level(counts: np.ndarray) -> int:
    """Return a histogram's threshold: midway between its tones if it has two, and else Otsu's."""
    return midway_level(counts) if has_two_tones(counts) else otsu_level(counts)


def encode(preprocessing: Preprocessing, pixels: np.ndarray) -> np.ndarray:
    """Return the binary planes of a whole canonical image, as bool (planes, height, width)."""
    prepared = prepare(preprocessing, pixels)
    calibration = calibrate(preprocessing, prepared)
    return encode_rows(preprocessing, prepared, calibration, first=0, end=len(pixels))


def encode_rows(
    preprocessing: Preprocessing,
    prepared: np.ndarray,
    calibration: ImageContrast,
    first: int,
    end: int,
) -> np.ndarray:
    """Return the binary planes of the rows from `first` up to `end`, as bool (planes, rows, width).

    `prepared` and `calibration` are those of the whole image, so a row's planes are the same
    however the image is cut into bands.
    """
    if isinstance(preprocessing, Threshold):
        rows = prepared[first:end]
        plane = rows if rows.dtype == bool else brighter_than(rows, int(calibration.level))
        return plane[np.newaxis]

    measures = LocalMeasures(prepared, first, end, preprocessing.margin)
    planes = np.empty((preprocessing.planes, end - first, prepared.shape[1]), bool)
    unfilled_planes = iter(planes)
    for contrast in preprocessing.contrasts:
        values = _measure(contrast, measures)
        for threshold in _thresholds(contrast, calibration):
            np.greater(values, threshold, out=next(unfilled_planes))
    return planes


def _measure(contrast: Contrast, measures: LocalMeasures) -> np.ndarray:
    """Return what `contrast` measures at each pixel: a deviation, a mean or a difference of two."""
    if contrast.measure == "deviation":
        return measures.deviations(contrast.channel, contrast.inner)
    inner_means = measures.means(contrast.channel, contrast.inner)
    if contrast.outer is None:
        return inner_means
    return inner_means - measures.means(contrast.channel, contrast.outer)


def _thresholds(contrast: Contrast, calibration: ImageContrast) -> list[float]:
    """Return the cuts of `contrast` in 16-bit levels, for an image of this `calibration`.

    The cuts of a plain grey mean count from the image's threshold, and all others from 0.
    """
    is_grey = contrast.channel == "grey"
    is_plain_mean = contrast.measure != "deviation" and contrast.outer is None
    origin = calibration.level if is_grey and is_plain_mean else 0
    unit = calibration.contrast if is_grey else WHITE
    return [origin + cut * unit for cut in contrast.cuts]
