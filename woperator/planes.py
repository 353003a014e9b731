"""Recipes that turn an input image into the binary planes that tables look at."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .compiled.jit import kernel
from .compiled.scalars import raw
from .pixels import WHITE, cut_level, histogram, luminance

CHANNELS = ("grey", "red-green", "blue-yellow")


@dataclass(frozen=True)
class Threshold:
    """One plane: the image itself if it is binary, or else its pixels brighter than a cut."""

    rule: str | float = "otsu"  # or a fraction of white
    planes = 1
    margin = 0


@dataclass(frozen=True)
class Contrast:
    """A plane for each cut: on where the inner mean exceeds the outer by more than the cut.

    Means are over squares of the given radius. With no outer radius, grey is compared with the
    image's Otsu level and colour with zero. Grey cuts are in units of the image's contrast, the
    distance between its mean dark and mean bright pixel. Colour cuts are fractions of white.
    """

    channel: str
    inner: int
    outer: int | None
    cuts: tuple[float, ...]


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
        return max(max(contrast.inner, contrast.outer or 0) for contrast in self.contrasts)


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

    margin = recipe.margin
    top, bottom = max(first - margin, 0), min(end + margin, len(pixels))
    padding = (margin + 1 - (first - top), margin - (bottom - end)), (margin + 1, margin)
    planes = np.empty((recipe.planes, end - first, pixels.shape[1]), bool)
    values = np.empty(pixels.shape[1])
    sums: dict[str, np.ndarray] = {}
    done = 0
    for contrast in recipe.contrasts:
        if contrast.channel not in sums:
            padded = np.pad(_channel(pixels[top:bottom], contrast.channel), padding, "symmetric")
            sums[contrast.channel] = padded.cumsum(axis=1, dtype=np.int64).cumsum(axis=0)
        level, unit = calibration if contrast.channel == "grey" else (0, WHITE)
        limits = np.array(contrast.cuts) * unit + (level if contrast.outer is None else 0)
        outer = -1 if contrast.outer is None else contrast.outer
        target = planes[done : done + len(limits)]
        _compare_means(
            sums[contrast.channel], margin, contrast.inner, outer, limits, values, target
        )
        done += len(limits)
    return planes


def _channel(pixels: np.ndarray, channel: str) -> np.ndarray:
    if channel == "grey":
        return luminance(pixels)
    if pixels.ndim == 2:
        return np.zeros(pixels.shape, np.int32)
    red, green, blue = (luminance(pixels[..., band]).astype(np.int32) for band in range(3))
    return red - green if channel == "red-green" else blue - (red + green) // 2


@kernel
def _compare_means(
    sums: np.ndarray,
    margin: int,
    inner: int,
    outer: int,
    limits: np.ndarray,
    values: np.ndarray,
    planes: np.ndarray,
) -> None:
    """`sums` is a summed-area table; being integers, its differences do not depend on the band."""
    for y in range(planes.shape[1]):
        values[:] = 0
        for radius, sign in ((inner, 1), (outer, -1)):
            if radius >= 0:
                low, high = margin - radius, margin + radius + 1
                above, below = raw(sums[y + low]), raw(sums[y + high])
                area = sign * (2 * radius + 1) ** 2
                for x in range(len(values)):
                    box = below[x + high] - below[x + low] - above[x + high] + above[x + low]
                    raw(values)[x] += box / area
        for cut, limit in enumerate(limits):
            row = raw(planes[cut, y].view(np.uint8))
            for x in range(len(values)):
                row[x] = raw(values)[x] > limit
