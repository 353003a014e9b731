"""Recipes that turn an input image into the binary planes that tables look at."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .local import LocalMeasures
from .pixels import WHITE, cut_level, histogram, luminance

MEASURES = ("mean", "closing", "opening", "deviation")
CHANNELS = ("grey", "red-green", "blue-yellow")


@dataclass(frozen=True)
class Threshold:
    """One plane: the image itself if it is binary, or else its pixels brighter than a cut."""

    rule: str | float = "otsu"  # or a fraction of white
    planes = 1
    margin = 0


@dataclass(frozen=True)
class Contrast:
    """A plane for each cut, on where a local measure exceeds it.

    ``"mean"`` is the mean over a square of radius `inner`, less that over one of radius `outer`;
    with no outer radius, less the image's Otsu level (grey) or nothing (colour). ``"closing"`` and
    ``"opening"`` take the outer mean after that operation, which removes dark or bright strokes.
    ``"deviation"`` is the standard deviation over the inner square.

    Grey cuts are in units of the image's contrast, the distance between its mean dark and mean
    bright pixel. Colour cuts are fractions of white.
    """

    measure: str
    inner: int
    outer: int | None
    cuts: tuple[float, ...]
    channel: str = "grey"

    @property
    def margin(self) -> int:
        outer = self.outer or 0
        return max(self.inner, 3 * outer + 1 if self.measure in ("closing", "opening") else outer)


@dataclass(frozen=True)
class Contrasts:
    """The planes of a grey or colour image."""

    contrasts: tuple[Contrast, ...]

    @property
    def planes(self) -> int:
        return sum(len(contrast.cuts) for contrast in self.contrasts)

    @property
    def margin(self) -> int:
        """How far away a pixel of the image can affect the planes."""
        return max(contrast.margin for contrast in self.contrasts)


Recipe = Threshold | Contrasts


class Calibration(NamedTuple):
    """What a recipe needs to know of the whole image before it can work on a part."""

    level: int = WHITE // 2
    contrast: float = float(WHITE)


def calibrate(recipe: Recipe, pixels: np.ndarray) -> Calibration:
    return Calibration() if pixels.dtype == bool else calibrate_from(recipe, histogram(pixels))


def calibrate_from(recipe: Recipe, counts: np.ndarray) -> Calibration:
    """Calibrate from the histogram of the image's luminance."""
    if isinstance(recipe, Threshold):
        return Calibration(cut_level(counts, recipe.rule))
    level = cut_level(counts)
    dark, bright = counts[: level + 1], counts[level + 1 :]
    if not dark.any() or not bright.any():
        return Calibration(level)
    levels = np.arange(len(counts))
    means = dark @ levels[: level + 1] / dark.sum(), bright @ levels[level + 1 :] / bright.sum()
    return Calibration(level, float(means[1] - means[0]))


def encode(recipe: Recipe, pixels: np.ndarray) -> np.ndarray:
    """The planes of a whole canonical image."""
    return encode_rows(recipe, pixels, calibrate(recipe, pixels), 0, len(pixels))


def encode_rows(
    recipe: Recipe, pixels: np.ndarray, calibration: Calibration, first: int, end: int
) -> np.ndarray:
    """The planes of the rows from `first` to `end` of a canonical image, the same for any cut."""
    if isinstance(recipe, Threshold):
        rows = pixels[first:end]
        return (rows if rows.dtype == bool else luminance(rows) > calibration.level)[None]

    measures = LocalMeasures(pixels, first, end, recipe.margin)
    planes = np.empty((recipe.planes, end - first, pixels.shape[1]), bool)
    targets = iter(planes)
    for contrast in recipe.contrasts:
        values = measures.compute(
            contrast.measure, contrast.channel, contrast.inner, contrast.outer
        )
        level, unit = calibration if contrast.channel == "grey" else (0, WHITE)
        offset = level if contrast.measure == "mean" and contrast.outer is None else 0
        for cut in contrast.cuts:
            np.greater(values, offset + cut * unit, out=next(targets))
    return planes
