"""Warnings for an image that is unlike those a model was made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.tables import Model
from ..pixels.thresholds import is_nearly_binary
from ..planes.recipes import Recipe, Threshold, encode
from ..support.errors import option, warn

_SAMPLED_ROWS = 48
_DPI_FACTOR = 1.2


def white_share(pixels: np.ndarray, recipe: Recipe) -> float:
    """About how much of an image is bright, judged from a few of its rows."""
    rows = pixels[:: len(pixels) // _SAMPLED_ROWS | 1]
    bright = encode(recipe if isinstance(recipe, Threshold) else Threshold(), rows)
    return int(np.count_nonzero(bright)) / bright.size


def looks_reversed(share: float, low: float, high: float) -> bool:
    """Whether a share lies far outside a range that its complement would be near."""
    return not low - 0.4 <= share <= high + 0.4 and low - 0.2 <= 1 - share <= high + 0.2


def warn_if_unlike(
    model: Model,
    pixels: np.ndarray,
    dpi: tuple[float, float] | None,
    name: str,
) -> None:
    share = white_share(pixels, model.recipe)
    if (known := _range(model.info.get("input_white"))) and looks_reversed(share, *known):
        warn(
            f"{name} is {share:.0%} white, but the training inputs were {_span(known, '.0%')} "
            "white; is its polarity reversed?",
            topic="polarity",
        )
    if dpi and (known := _range(model.info.get("input_dpi"))):  # noqa: SIM102
        if min(dpi) < known[0] / _DPI_FACTOR or max(dpi) > known[1] * _DPI_FACTOR:
            warn(
                f"{name} has {_span(sorted(dpi), '.0f')} dpi, but the training inputs had "
                f"{_span(known, '.0f')} dpi; an operator suits the resolution it was learned at",
                topic="dpi",
            )
    if not isinstance(model.recipe, Threshold):
        if pixels.dtype == bool:
            warn(f"{name} is black and white, but the model was trained on grey", topic="binary")
    elif pixels.dtype != bool and not model.info.get("grey_input"):
        warn_of_threshold(name, model.recipe.rule, nearly_binary=is_nearly_binary(pixels))


def warn_of_threshold(name: str, rule: str | float, *, nearly_binary: bool) -> None:
    if not isinstance(rule, str):
        how = f"at {rule:.3g} of white"
    elif nearly_binary:
        how = "midway (JPEG or smoothed edges?)"
    else:
        how = f"by Otsu's method; a model made with {option('threshold')} uses that level instead"
    warn(f"{name} is not purely black and white, so it was thresholded {how}", topic="threshold")


def _range(value: Any) -> Sequence[float] | None:
    """A pair of numbers from a model's record, which may hold anything."""
    is_pair = isinstance(value, list) and len(value) == 2
    return value if is_pair and all(isinstance(end, float) for end in value) else None


def _span(ends: Sequence[float], style: str) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in ends))
