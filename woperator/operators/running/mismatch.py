"""Warnings for an image that is unlike those a model was made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...image.binarization import Threshold
from ...image.canonical import WHITE
from ...image.normalization import Normalization, kind_of, levels, sampled, scale_of
from ...image.raster import Raster
from ...image.scale import METRES, Resolution, readable
from ...image.thresholds import binarize, is_nearly_binary
from ...image.voxels import Voxel
from ...support.errors import option, warn
from ..model.cascade import Model

Dpi = tuple[float, float]

_SAMPLED_ROWS = 48
_DPI_FACTOR = 1.2
_EXPOSURE_FACTOR = 2.5  # images of one set often differ by less


def white_share(pixels: np.ndarray, rule: str | float) -> float:
    """About how much of an image is bright, judged from a few of its rows."""
    rows = pixels[:: len(pixels) // _SAMPLED_ROWS | 1]
    if rows.dtype.kind == "f":
        rows = (rows * WHITE).astype(np.uint16)
    bright = binarize(rows, rule)
    return int(np.count_nonzero(bright)) / bright.size


def looks_reversed(share: float, low: float, high: float) -> bool:
    """Whether a share lies far outside a range that its complement would be near."""
    return not low - 0.4 <= share <= high + 0.4 and low - 0.2 <= 1 - share <= high + 0.2


def _leans_away(pixels: np.ndarray, low: float, high: float) -> bool:
    """Whether an image could look reversed: a first glance, far quicker than Otsu's method."""
    if low <= 0.4 and high >= 0.6:  # the examples lean both ways
        return False
    rows = pixels[:: len(pixels) // _SAMPLED_ROWS | 1]
    is_bright = 2 * np.count_nonzero(rows > rows.sum() / rows.size) > rows.size
    return high < 0.6 if is_bright else low > 0.4


def warn_if_unlike(model: Model, pixels: np.ndarray, dpi: Dpi | None, name: str) -> None:
    """Of polarity and resolution. `pixels` are canonical or grey fractions, and may be a sample."""
    rule = model.preprocessing.rule if isinstance(model.preprocessing, Threshold) else "otsu"
    known = _range(model.info.get("input_white"))
    is_quick = rule != "otsu" or pixels.dtype == bool
    may_be_reversed = known and (is_quick or _leans_away(pixels, *known))
    if known and may_be_reversed and looks_reversed(share := white_share(pixels, rule), *known):
        warn(
            f"{name} is {share:.0%} white, but the training inputs were {_span(known, '.0%')} "
            "white; is its polarity reversed?",
            topic="polarity",
        )
    if dpi and (known := _range(model.info.get("input_dpi"))):  # noqa: SIM102
        if min(dpi) < known[0] / _DPI_FACTOR or max(dpi) > known[1] * _DPI_FACTOR:
            unit = dpi.unit if isinstance(dpi, Resolution) else readable(1 / max(dpi), "inch")
            warn(
                f"{name} has {_fineness(dpi, unit)}, but the training inputs had "
                f"{_fineness(known, unit)}; an operator suits the resolution it was learned at",
                topic="dpi",
            )


def warn_of_voxel(model: Model, voxel: Voxel | None, name: str) -> None:
    """A model of volumes that had no spacing took their voxels for cubes."""
    known = model.voxel or Voxel((1.0, 1.0, 1.0))
    if voxel is not None and model.ndim == 3 and not voxel.is_like(known):
        warn(
            f"{name} has a spacing of {voxel}, but the training volumes had {known}; "
            "an operator suits the spacing it was learned at",
            topic="spacing",
        )


def warn_of_pixels(model: Model, pixels: np.ndarray, name: str) -> None:
    """Of binary pixels for a grey model, and the reverse."""
    if not isinstance(model.preprocessing, Threshold):
        if pixels.dtype == bool:
            warn(f"{name} is black and white, but the model was trained on grey", topic="binary")
    elif pixels.dtype != bool and not model.info.get("grey_input"):
        warn_of_threshold(name, model.preprocessing.rule, nearly_binary=is_nearly_binary(pixels))


def warn_of_shades(
    shades: Normalization, raster: Raster, name: str, *, whole: bool = True
) -> np.ndarray:
    """Of colour and of the range of values. A part of an image may well be dark or colourless.

    It returns a sample of the image's grey, from 0 to 1, for judging its polarity.
    """
    black, white = scale_of(shades, raster)
    sample = levels(shades, sampled(raster), (black, white))
    grey = (sample[0] if len(sample) == 1 else sample.mean(axis=0)).clip(0, 1)
    if raster.values.dtype == bool:
        warn(f"{name} is black and white, but the model was trained on grey", topic="binary")
        return grey
    if shades.coloured and (raster.channels == 1 or (whole and (sample == sample[0]).all())):
        warn(f"{name} is grey, but the model was trained on colour and needs it", topic="colour")
    ordered, few = np.sort(sample, axis=None), round(0.001 * (sample.size - 1))
    low, high = float(ordered[few]), float(ordered[-1 - few])
    # An empty field is as dark as the examples' ground, and no cause for a warning.
    span, floor = shades.high - shades.low, min(shades.low, 0)
    too_dark = high - floor < (min(shades.background) - floor) / _EXPOSURE_FACTOR
    too_dark |= (
        high - floor < (shades.low - floor) / _EXPOSURE_FACTOR or 0 < high - low < span / 100
    )
    too_bright = high - floor > _EXPOSURE_FACTOR * (shades.high - floor)
    other_kind = kind_of(raster.values) != shades.kind
    if other_kind and raster.values.dtype.kind != "f":  # as when 12 bits are stored in 16
        too_dark |= high - floor < (shades.high - floor) / _EXPOSURE_FACTOR**2
    if too_bright or (too_dark and (whole or other_kind) and high != 0):
        found, expected = (
            _span([black + end * (white - black) for end in ends], ".4g" if white < 255 else ".0f")
            for ends in ((low, high), (shades.low, shades.high))
        )
        warn(
            f"{name} has a range of values unlike the examples': {found}, where theirs, as "
            f"{raster.values.dtype}, would be {expected}; rescale it, or train on images like it",
            topic="range",
        )
    return grey


def warn_of_threshold(name: str, rule: str | float, *, nearly_binary: bool) -> None:
    if not isinstance(rule, str):
        how = f"at {rule:.3g} of white"
    elif nearly_binary:
        how = "midway (JPEG or smoothed edges?)"
    else:
        how = f"by Otsu's method; a model made with {option('threshold')} uses that level instead"
    warn(f"{name} is not purely black and white, so it was thresholded {how}", topic="threshold")


def _fineness(dpi: Sequence[float], unit: str) -> str:
    if unit in ("inch", "cm"):
        return f"{_span(sorted(dpi), '.0f')} dpi"
    sizes = sorted(METRES["inch"] / METRES[unit] / max(end, 1e-300) for end in dpi)
    return f"pixels of {_span(sizes, '.4g')} {unit}"


def _range(value: Any) -> Sequence[float] | None:
    """A pair of numbers from a model's record, which may hold anything."""
    is_pair = isinstance(value, list) and len(value) == 2
    return value if is_pair and all(isinstance(end, float) for end in value) else None


def _span(ends: Sequence[float], style: str) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in ends))
