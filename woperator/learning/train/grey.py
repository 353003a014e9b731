"""The planes that training tries for grey and colour inputs."""

import numpy as np

from ...pixels.thresholds import WHITE
from ...planes.recipes import Calibration, Contrast, Contrasts
from ..survey import Survey

# For dark marks on a bright ground; from the whole image down to a pixel's neighbours.
_GREY = (
    Contrast("mean", 0, None, (-0.6, -0.4, -0.2, 0.0, 0.15, 0.3)),
    Contrast("mean", 0, 25, (-0.7, -0.5, -0.35, -0.2, -0.1, 0.0)),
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
_FLATTENING_RADIUS = 20
_GRAIN = 0.15  # in units of the image's contrast
_GRAIN_PATCH = 200  # pixels over which its strength varies


def grey_recipes(survey: Survey) -> list[Contrasts]:
    """One for strokes on a page, and one for shapes so large that flattening would erase them."""
    summaries = survey.summaries
    contrasts = _GREY + _COLOUR * all(summary.kind == "colour" for summary in summaries)
    # The marks are bright if the ideal's rarer colour goes with bright input.
    changes = survey.changes / np.maximum(survey.changes.sum(axis=0), 1)
    marks = int(survey.changes.sum(axis=0).argmin())
    invert = bool(changes[1, marks] > changes[1, 1 - marks])
    return [Contrasts(contrasts, invert, radius) for radius in (_FLATTENING_RADIUS, 0)]


def with_grain(
    prepared: np.ndarray, calibration: Calibration, rng: np.random.Generator
) -> np.ndarray:
    """The page on rougher paper. A few pages show few papers; such copies stand in for the rest."""
    from scipy import ndimage

    shape = np.array(prepared.shape[:2])
    grain = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), rng.uniform(0.4, 1.5))
    knots = rng.standard_normal(shape // _GRAIN_PATCH + 2, np.float32)
    strength = np.abs(ndimage.zoom(knots, shape / knots.shape, order=1, mode="nearest"))
    grain *= strength * (_GRAIN * calibration.contrast / max(grain.std(), 1e-3))
    return (prepared.T + grain.T).T.clip(0, WHITE).astype(np.uint16)
