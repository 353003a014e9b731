"""The one plane of an operator for black and white input."""

from dataclasses import dataclass

import numpy as np

from .canonical import WHITE, canonical, missing_pixels
from .normalization import Normalization, levels, scale_of, with_channels, without_unused_alpha
from .raster import Raster, bands
from .thresholds import binarize, fixed_level


@dataclass(frozen=True)
class Threshold:
    """The image itself if it is binary, or else its pixels brighter than a cut."""

    rule: str | float = "otsu"  # or a fraction of white
    shades: Normalization | None = (
        None  # if a fraction was set for grey examples: how they were read
    )

    planes = 1
    margin = 0
    preparation_margin = 0


def plane_of(preprocessing: Threshold, raster: Raster, name: str) -> np.ndarray:
    """It has the shape of the raster's `grid`."""
    if (
        preprocessing.shades is None
        or isinstance(preprocessing.rule, str)
        or raster.values.dtype == bool
    ):
        return raster.on_grid(binarize(canonical(raster, name), preprocessing.rule))
    raster = without_unused_alpha(with_channels(preprocessing.shades, raster, name))
    missing_pixels(raster, name)
    return cut_by_fraction(preprocessing.shades, preprocessing.rule, raster)


def cut_by_fraction(
    shades: Normalization, fraction: float, raster: Raster, scale: tuple[float, float] | None = None
) -> np.ndarray:
    """A part of an image needs the `scale` of the whole."""
    scale, cut = scale or scale_of(shades, raster), (fixed_level(fraction) + 0.5) / WHITE
    plane = np.empty(raster.shape, bool)
    for rows in bands(raster.shape):
        np.greater(levels(shades, raster.part(np.s_[rows, :]), scale)[0], cut, out=plane[rows])
    return raster.on_grid(plane)
