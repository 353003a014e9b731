"""Warnings for an image that is unlike those a model was made from."""

from collections.abc import Sequence

import numpy as np

from ...image.binarization import Threshold
from ...image.levels import WHITE
from ...image.normalization import (
    Normalization,
    fractions_of,
    kind_of,
    sampled,
    scale_of,
    without_unused_alpha,
)
from ...image.raster import Channels, Raster
from ...image.scale import METRES, Resolution, readable
from ...image.thresholds import binarize
from ...image.voxels import Voxel
from ...support.errors import option, option_with_value, warn
from ..model.cascade import Model
from .model_input import ModelInput, normalization_of
from .recorded import recorded_numbers
from .zoom import Dpi, is_stated, usual_dpi

_SAMPLED_ROWS = 48
_DPI_FACTOR = 1.2  # resolutions that differ by less are alike
_EXPOSURE_FACTOR = 2.5  # images of one set often differ by less
_MIN_SKEWNESS = 0.4  # sets of images with less lean either way
_MIN_CONTRAST_SHARE = 0.25  # of the examples' range; an empty field's noise may lean either way
_OUTLYING_SHARE = 0.001  # of the values at either end, which do not count for the range
_FADING_FACTOR = 2.0  # by which a volume must fade more than any example
_FADING_STEPS = (1.05, 3.0)  # the least and the most that a steady fading loses in a quarter
_BRIGHT_QUANTILE = 0.995


def warn_of_mismatch(
    model: Model,
    model_input: ModelInput,
    name: str,
    *,
    dpi: Dpi | None,
    voxel: Voxel | None,
    is_whole: bool = True,
) -> None:
    """Warn of another spacing, colour, range of values, polarity or resolution.

    `model_input` is the whole image, or else a sample of it. Its rows run through a volume's depth.
    """
    is_rescaled = model.adjustments.rescale is not None  # then the user has seen to the size
    if not is_rescaled:
        _warn_of_spacing(model, voxel, name)
    normalization, grey = normalization_of(model), None
    if normalization is not None:
        grey = warn_of_values(normalization, model_input.raster, name, is_whole=is_whole)
    if grey is not None and isinstance(model.preprocessing, Normalization):
        has_warned = _warn_of_polarity(model, grey.clip(0, 1), name)
        is_picture = not isinstance(model_input.raster, Channels)
        if is_picture and not has_warned:
            _warn_of_skew(model, model.preprocessing, grey, name)
        _warn_of_fading(model, grey, name)
    else:
        pixels = model_input.pixels
        if isinstance(model.preprocessing, Threshold):
            pixels = pixels.reshape(-1, pixels.shape[-1])
        elif pixels.dtype == bool:
            _warn_of_binary(name)
        _warn_of_polarity(model, pixels, name)
    if model.ndim == 2 and dpi and not is_rescaled:
        _warn_of_resolution(model, dpi, name)


def white_share(pixels: np.ndarray, rule: str | float) -> float:
    """Estimate how much of an image is white once thresholded, from a few of its rows.

    `pixels` are canonical, or grey as fractions of white.
    """
    rows = _some_rows(pixels)
    if rows.dtype.kind == "f":
        rows = (rows * WHITE).astype(np.uint16)
    is_white = binarize(rows, rule)
    return int(np.count_nonzero(is_white)) / is_white.size


def skewness(values: np.ndarray) -> float:
    """Return the skewness of values: above 0 if they have a bright tail, and below for a dark one.

    A few outliers, such as hot pixels, do not count.
    """
    inliers = _sorted_inliers(values).astype(float)
    deviations = inliers - inliers.mean()
    squares = deviations * deviations
    variance = squares.mean()
    return float((squares * deviations).mean() / variance**1.5) if variance > 0 else 0.0


def fading(rows: np.ndarray) -> float:
    """Return by what factor the contrast falls steadily through a volume, either way; or else 1.

    `rows` are those of all its slices, in order. Contrast is how far the brightest values lie above
    the median, in each quarter of the depth. An empty quarter is no steady fall.
    """
    if len(rows) < 4:
        return 1.0
    quarters = np.array_split(rows, 4)
    contrasts = np.array([np.ptp(np.quantile(part, (0.5, _BRIGHT_QUANTILE))) for part in quarters])
    if not contrasts.min() > 0:
        return 1.0
    if contrasts[0] < contrasts[-1]:
        contrasts = contrasts[::-1]
    steps = contrasts[:-1] / contrasts[1:]
    least, most = _FADING_STEPS
    is_steady = least <= steps.min() and steps.max() <= most
    return float(contrasts[0] / contrasts[-1]) if is_steady else 1.0


def looks_reversed(share: float, low: float, high: float) -> bool:
    """Tell whether a share lies far outside a range that its complement would be near."""
    is_far = not low - 0.4 <= share <= high + 0.4
    return is_far and low - 0.2 <= 1 - share <= high + 0.2


def warn_of_values(
    normalization: Normalization, raster: Raster, name: str, *, is_whole: bool = True
) -> np.ndarray:
    """Warn of a lack of shades or of colour, and of another range of values.

    A mere part of an image may well be dark or colourless, so it is judged more leniently. Return
    a sample of the image's grey, as fractions of white.
    """
    sample = without_unused_alpha(sampled(raster))
    scale = scale_of(normalization, sample)
    fractions = fractions_of(normalization, sample, scale)
    # Of channels that are not colours, the examples' record describes the first.
    grey = fractions.mean(axis=0) if normalization.coloured else fractions[0]
    if raster.values.dtype == bool:
        _warn_of_binary(name)
        return grey
    if normalization.coloured:
        is_colourless = is_whole and (fractions == fractions[0]).all()
        if raster.channels == 1 or is_colourless:
            warn(
                f"{name} is grey, but the model was trained on colour and needs it", topic="colour"
            )

    inliers = _sorted_inliers(fractions)
    low, high = float(inliers[0]), float(inliers[-1])
    if _has_another_range(normalization, raster.values, low, high, is_whole=is_whole):
        actual = _values_between(low, high, scale)
        expected = _values_between(normalization.low, normalization.high, scale)
        warn(
            f"{name} has a range of values unlike the examples': {actual}, where theirs, as "
            f"{raster.values.dtype}, would be {expected}; scale its values, or train on "
            "images like it",
            topic="range",
        )
    return grey


def _has_another_range(
    examples: Normalization, values: np.ndarray, low: float, high: float, *, is_whole: bool
) -> bool:
    """Tell whether fractions from `low` to `high` are far brighter or darker than the examples'.

    An empty field is as dark as the examples' ground, and no cause for a warning.
    """
    zero = min(examples.low, 0)
    brightest = high - zero
    if brightest > _EXPOSURE_FACTOR * (examples.high - zero):
        return True
    is_another_type = kind_of(values) != examples.kind
    if high == 0 or not (is_whole or is_another_type):
        return False
    ground = max(min(examples.background), examples.low) - zero
    is_flat = 0 < high - low < (examples.high - examples.low) / 100
    # Such as 12 bits that are stored in 16.
    lacks_bits = (
        is_another_type
        and values.dtype.kind != "f"
        and brightest < (examples.high - zero) / _EXPOSURE_FACTOR**2
    )
    return brightest < ground / _EXPOSURE_FACTOR or is_flat or lacks_bits


def _warn_of_binary(name: str) -> None:
    warn(f"{name} is black and white, but the model was trained on grey", topic="binary")


def _warn_of_polarity(model: Model, pixels: np.ndarray, name: str) -> bool:
    """Warn if far more or far less is white than in the examples. Return whether that is so."""
    of_examples = recorded_numbers(model.info, "input_white", count=2)
    if of_examples is None:
        return False
    if pixels.dtype != bool and not _leans_away(pixels, *of_examples):
        return False
    share = white_share(pixels, "otsu")
    if not looks_reversed(share, *of_examples):
        return False
    warn(
        f"{name} is {share:.0%} white, but the training inputs were "
        f"{_span(of_examples, '.0%')} white; is its polarity reversed?",
        topic="polarity",
    )
    return True


def _warn_of_skew(model: Model, examples: Normalization, grey: np.ndarray, name: str) -> None:
    """Warn if what stands out is bright where in all examples it was dark, or the reverse.

    That shows in a noisy image, of which a threshold makes about half white either way.
    """
    of_examples = recorded_numbers(model.info, "input_skewness", count=2)
    if of_examples is None or of_examples[0] * of_examples[1] <= 0:  # they lean both ways
        return
    weakest = min(of_examples, key=abs)
    has_contrast = np.ptp(grey) > _MIN_CONTRAST_SHARE * (examples.high - examples.low)
    if abs(weakest) >= _MIN_SKEWNESS and has_contrast and skewness(grey) / weakest < -0.5:
        found, expected = ("dark", "bright") if weakest > 0 else ("bright", "dark")
        warn(
            f"what stands out in {name} is {found}, but in the training inputs it was {expected}; "
            "is its polarity reversed?",
            topic="polarity",
        )


def _warn_of_fading(model: Model, grey: np.ndarray, name: str) -> None:
    """Warn if a volume grows dimmer with depth, far more than any example did."""
    of_examples = recorded_numbers(model.info, "input_fading", count=2)
    if of_examples is None:
        return
    factor = fading(grey)
    if factor > _FADING_FACTOR * of_examples[1]:
        warn(
            f"the contrast of {name} falls {factor:.1f}-fold through its slices, unlike that of "
            "the training volumes, so things in its dim slices may come out too small; correct "
            "the attenuation, or add such a volume to the examples",
            topic="fading",
        )


def _leans_away(pixels: np.ndarray, low: float, high: float) -> bool:
    """Tell whether a grey image could look reversed beside shares of white from `low` to `high`.

    This first glance is far quicker than Otsu's method.
    """
    if low <= 0.4 and high >= 0.6:  # the examples lean both ways
        return False
    rows = _some_rows(pixels)
    is_mostly_bright = 2 * np.count_nonzero(rows > rows.sum() / rows.size) > rows.size
    return high < 0.6 if is_mostly_bright else low > 0.4


def _warn_of_resolution(model: Model, dpi: Dpi, name: str) -> None:
    of_examples = recorded_numbers(model.info, "input_dpi", count=2)
    is_known = usual_dpi(model) is not None
    if of_examples is None or (is_known and not is_stated(dpi)):
        return
    lowest, highest = of_examples
    if min(dpi) < lowest / _DPI_FACTOR or max(dpi) > highest * _DPI_FACTOR:
        unit = dpi.unit if isinstance(dpi, Resolution) else readable(1 / max(dpi), "inch")
        warn(
            f"{name} has {_fineness(dpi, unit)}, but the training inputs had "
            f"{_fineness(of_examples, unit)}; an operator suits the resolution it was learned at"
            + _advice_to_rescale(is_known),
            topic="dpi",
        )


def _warn_of_spacing(model: Model, voxel: Voxel | None, name: str) -> None:
    """Warn of other voxels. A model of volumes that had no spacing took theirs for cubes."""
    if voxel is None or model.ndim != 3:
        return
    of_examples = model.voxel or Voxel((1.0, 1.0, 1.0))
    if not voxel.is_like(of_examples):
        warn(
            f"{name} has a spacing of {voxel}, but the training volumes had {of_examples}; "
            "an operator suits the spacing it was learned at"
            + _advice_to_rescale(voxel.unit in METRES and of_examples.unit in METRES),
            topic="spacing",
        )


def _advice_to_rescale(are_sizes_known: bool) -> str:
    """Return the end of a warning of another pixel size, which names the option that mends it."""
    return (
        f", so try {option_with_value('rescale', 'auto') if are_sizes_known else option('rescale')}"
    )


def _sorted_inliers(values: np.ndarray) -> np.ndarray:
    """Return the values in ascending order, without the few at either end."""
    ordered = np.sort(values, axis=None)
    outlying = round(_OUTLYING_SHARE * (ordered.size - 1))
    return ordered[outlying : ordered.size - outlying]


def _some_rows(pixels: np.ndarray) -> np.ndarray:
    """Return about 48 evenly spread rows. An odd distance avoids periodic marks."""
    return pixels[:: len(pixels) // _SAMPLED_ROWS | 1]


def _values_between(low: float, high: float, scale: tuple[float, float]) -> str:
    """Spell a range of fractions of white as the values that they are on this `scale`."""
    black, white = scale
    ends = [black + fraction * (white - black) for fraction in (low, high)]
    return _span(ends, ".4g" if white < 255 else ".0f")


def _fineness(dpi: Sequence[float], unit: str) -> str:
    """Spell resolutions as dots an inch for scans, and as the size of a pixel for micrographs."""
    if unit in ("inch", "cm"):
        return f"{_span(sorted(dpi), '.0f')} dpi"
    sizes = sorted(METRES["inch"] / METRES[unit] / max(end, 1e-300) for end in dpi)
    return f"pixels of {_span(sizes, '.4g')} {unit}"


def _span(ends: Sequence[float], style: str) -> str:
    """Spell two numbers as "a to b" in a format's `style`, or just one if they look the same."""
    return " to ".join(dict.fromkeys(format(end, style) for end in ends))
