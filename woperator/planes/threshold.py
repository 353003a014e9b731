"""The one plane of an operator for black and white input."""

from dataclasses import dataclass

import numpy as np

from ..pixels.canonical import WHITE, canonical, missing_pixels
from ..pixels.raster import Raster, bands
from ..pixels.thresholds import binarize, fixed_level
from .shades import Shades, levels, scale_of, with_channels, without_unused_alpha


@dataclass(frozen=True)
class Threshold:
    """The image itself if it is binary, or else its pixels brighter than a cut."""

    rule: str | float = "otsu"  # or a fraction of white
    shades: Shades | None = None  # if a fraction was set for grey examples: how they were read

    planes = 1
    margin = 0
    preparation_margin = 0


def plane_of(recipe: Threshold, raster: Raster, name: str) -> np.ndarray:
    """It has the shape of the raster's `grid`."""
    if recipe.shades is None or isinstance(recipe.rule, str) or raster.values.dtype == bool:
        return raster.on_grid(binarize(canonical(raster, name), recipe.rule))
    raster = without_unused_alpha(with_channels(recipe.shades, raster, name))
    missing_pixels(raster, name)
    return cut_by_fraction(recipe.shades, recipe.rule, raster)


def cut_by_fraction(
    shades: Shades, fraction: float, raster: Raster, scale: tuple[float, float] | None = None
) -> np.ndarray:
    """A part of an image needs the `scale` of the whole."""
    scale, cut = scale or scale_of(shades, raster), (fixed_level(fraction) + 0.5) / WHITE
    plane = np.empty(raster.shape, bool)
    for rows in bands(raster.shape):
        np.greater(levels(shades, raster.part(np.s_[rows, :]), scale)[0], cut, out=plane[rows])
    return raster.on_grid(plane)
