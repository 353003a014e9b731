"""The planes that training uses for grey and colour inputs."""

import numpy as np

from ..pixels import WHITE, luminance
from ..planes import Calibration, Contrast, Contrasts

# For dark marks on a bright ground. From the whole image down to a pixel's neighbours.
_GREY = (
    Contrast("mean", 0, None, (-0.6, -0.4, -0.2, 0.0, 0.15, 0.3)),
    Contrast("mean", 0, 100, (-0.8, -0.55, -0.3)),
    Contrast("mean", 0, 25, (-0.7, -0.5, -0.35, -0.2, -0.1, 0.0)),
    Contrast("closing", 0, 15, (-1.0, -0.7, -0.5, -0.3)),
    Contrast("mean", 2, 12, (-0.2, -0.05, 0.05)),
    Contrast("mean", 0, 7, (-0.4, -0.2, -0.1, -0.03, 0.05)),
    Contrast("mean", 0, 2, (-0.08, -0.02, 0.03)),
    Contrast("deviation", 1, None, (0.06, 0.12, 0.2, 0.3)),
)
_COLOUR = tuple(
    Contrast("mean", 0, outer, cuts, channel)
    for channel in ("red-green", "blue-yellow")
    for outer, cuts in ((None, (-0.25, -0.08, 0.08, 0.25)), (25, (-0.04, 0.04)))
)
_SHADING = 0.25  # in units of the image's contrast
_SHADING_SCALE = 160  # pixels


def grey_recipe(*, dark_marks: bool, colour: bool) -> Contrasts:
    return Contrasts((_GREY if dark_marks else tuple(map(_negated, _GREY))) + _COLOUR * colour)


def _negated(contrast: Contrast) -> Contrast:
    if contrast.measure == "deviation":
        return contrast
    measure = "opening" if contrast.measure == "closing" else contrast.measure
    return Contrast(
        measure, contrast.inner, contrast.outer, tuple(0 - cut for cut in contrast.cuts)
    )


def unevenly_lit(
    pixels: np.ndarray, calibration: Calibration, rng: np.random.Generator
) -> np.ndarray:
    """The picture under a random smooth shading, as 16-bit levels.

    A few pages show few kinds of lighting; these copies keep the tables from relying on them.
    """
    from scipy import ndimage

    shape = np.array(pixels.shape[:2])
    knots = rng.normal(size=shape // _SHADING_SCALE + 2).astype(np.float32)
    shading = ndimage.zoom(knots, shape / knots.shape, order=1, mode="nearest")
    shading *= _SHADING * calibration.contrast
    if pixels.ndim == 2:
        return (luminance(pixels) + shading).clip(0, WHITE).astype(np.uint16)
    bands = [luminance(pixels[..., band]) + shading for band in range(3)]
    return np.dstack(bands).clip(0, WHITE).astype(np.uint16)
