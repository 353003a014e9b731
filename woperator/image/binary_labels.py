"""Reading ideal images and masks as black and white.

A value means the same in every ideal image of a set, so a page that is all one value is read as
the other pages show that it should be.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..support.errors import option, warn
from .arrays import as_raster
from .canonical import canonical
from .drawing import Drawing
from .examples import EncodedIdeal
from .label_keys import with_rounded_labels
from .levels import STEP, luminance
from .raster import Raster, bands
from .thresholds import brighter_than, has_two_tones, histogram, midway_level

_MAX_LABEL = 32  # whole values up to here are label numbers rather than shades
_MAX_FEW_VALUES = 16
_USUAL_WHITES = (1, 255, 65535)
_MIN_FLAT_SHARE = 0.45  # of the pixels between black and the brightest, in numbered objects
_BLACK_DIVISOR = 8  # paint is black up to an eighth of the full brightness


def few_values(raster: Raster) -> tuple[float, ...]:
    """Return the distinct values of an opaque grey image, ascending, if there are at most 16.

    The result is empty for more values, for any that is not finite, and for an image that is bool,
    coloured, partly transparent or drawn from outlines.
    """
    grey = None if isinstance(raster, Drawing) else _grey_values(raster)
    if grey is None:
        return ()
    distinct = np.empty(0)
    for rows in bands(raster.shape):
        band = grey[rows].ravel()
        # One value of each run is enough, and far quicker to sort.
        ends_a_run = band[:-1] != band[1:]
        run_values = np.append(band[:-1][ends_a_run], band[-1])
        distinct = np.union1d(distinct, run_values)
        if len(distinct) > _MAX_FEW_VALUES or not np.isfinite(distinct).all():
            return ()
    return tuple(distinct.tolist())


@dataclass(frozen=True)
class BinaryEncoder:
    """Reads the ideal images of a set as black and white, with one meaning for each value."""

    #: Whether each stored value is white. An image with any other value is thresholded alone.
    white: Mapping[float, bool] = field(default_factory=dict)
    are_labels: bool = False  # whether more than two values are in use together
    foreground: str = "white"  # the colour within outlines

    @staticmethod
    def of_set(images: Iterable[tuple[float, ...]]) -> "BinaryEncoder":
        """Decide which values are white, from the distinct values of each image of a set.

        Each item of `images` is ascending, or empty if that image has many values.
        """
        value_sets = set(images)
        two_valued = [values for values in value_sets if len(values) == 2]
        dark = {low for low, _ in two_valued}
        bright = {high for _, high in two_valued}
        if dark.isdisjoint(bright) and all(len(values) <= 2 for values in value_sets):
            return BinaryEncoder(dict.fromkeys(dark, False) | dict.fromkeys(bright, True))

        used = sorted({value for values in value_sets for value in values})
        label_numbers = {value for value in used if _is_label_number(value)}
        has_label_image = any(
            len(values) > 2 and label_numbers.issuperset(values) for values in value_sets
        )
        if has_label_image or len(label_numbers) == len(used):
            cut = used[0]  # the lowest label is the background
        elif len(used) <= _MAX_FEW_VALUES and used[-1] in _USUAL_WHITES:
            cut = (used[0] + used[-1]) / 2
        else:
            # Other shades are labels only if they fill flat areas, which each image must show.
            return BinaryEncoder()
        return BinaryEncoder({value: value > cut for value in used}, are_labels=True)

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Return True where an ideal image is white. Every pixel is labelled."""
        if isinstance(raster, Drawing):
            raster.warn_of_samples(name)
            return EncodedIdeal((raster.objects() != 0) == (self.foreground == "white"))
        return EncodedIdeal(raster.on_grid(self._white_pixels(raster, name)))

    def _white_pixels(self, raster: Raster, name: str) -> np.ndarray:
        """Return where an image is white: by the set's values, or else by a threshold for it."""
        values = few_values(raster) if self.white else ()
        if not values or not set(values) <= set(self.white):
            return as_binary(raster, name)
        if self.are_labels and len(values) > 2:
            lowest_white = min(value for value, is_white in self.white.items() if is_white)
            outcome = f"those from {lowest_white:g} up were taken as white"
            _warn_of_labels(name, len(values), outcome)
        white_values = [value for value in values if self.white[value]]
        return np.isin(_grey_values(raster), white_values)  # type: ignore[arg-type]


def as_binary(image: Any, name: str = "image") -> np.ndarray:
    """Return where one image is white, as 2-D bool. Warn if it has more than two values.

    Numbered objects are white wherever they are not 0. Shades are thresholded midway between the
    darkest and the brightest.
    """
    raster = replace(as_raster(image, name), gaps=None)  # a label image leaves out what is blank
    raster = with_rounded_labels(raster)
    pixels = canonical(raster, name)
    if pixels.dtype == bool:
        return pixels
    counts = histogram(pixels)
    levels = np.flatnonzero(counts)
    if _are_numbered_objects(pixels, levels):
        grey = _grey_values(raster)
        _warn_of_labels(name, len(levels), "every label but 0 was taken as white")
        return brighter_than(pixels, cut=0) if grey is None else grey != 0
    cut = midway_level(counts)
    if has_two_tones(counts):
        warn(
            f"{name} is not purely black and white (JPEG or smoothed edges?); "
            f"it was thresholded midway. To keep its shades, train with {option('restore')}",
            topic="midway",
        )
    else:
        warn(
            f"{name} should be black and white but has {len(levels):,} shades; those above "
            f"{cut // STEP} of 255, midway, were taken as white. Is it the right image, or are "
            f"they classes, for train with {_flag_in_words('classes')}? To learn the shades "
            f"themselves, as to denoise, train with {_flag_in_words('restore')}",
            topic="grey-ideal",
        )
    return brighter_than(pixels, cut)


def as_mask(raster: Raster, name: str) -> np.ndarray:
    """Return the pixels of a mask that count, as 2-D bool.

    In an opaque mask they are the white ones. In paint on transparency they are those painted in
    any colour but black; or, if all the paint is black, those left unpainted. Of outlines, they are
    those within any.
    """
    if isinstance(raster, Drawing):
        return raster.regions().reshape(raster.shape) != 0
    if _has_transparent_palette(raster):
        raster = raster.without_palette()
    if raster.alpha is None or raster.alpha.min() == raster.alpha.max():
        return as_binary(raster, name)
    full_alpha = raster.alpha.max()
    is_painted = raster.alpha > full_alpha / 2
    brightness = np.atleast_3d(raster.values).max(axis=2)
    brightest_paint = brightness[is_painted].max()
    is_coloured = is_painted & (brightness > brightest_paint / _BLACK_DIVISOR)
    # Alpha has the type of the values, so it shows what their full brightness is.
    if is_coloured.any() and brightest_paint > full_alpha / _BLACK_DIVISOR:
        return is_coloured
    warn(f"{name} is black paint on transparency; the unpainted pixels count", topic="black-mask")
    return ~is_painted


def _is_label_number(value: float) -> bool:
    """Tell whether a value is a small whole number, as labels are and shades seldom are."""
    return 0 <= value <= _MAX_LABEL and value == int(value)


def _has_transparent_palette(raster: Raster) -> bool:
    """Tell whether an image has a palette in which some entry is not fully opaque."""
    return raster.palette is not None and bool(raster.palette[:, 3].min() < 255)


def _grey_values(raster: Raster) -> np.ndarray | None:
    """Return an image's 2-D grey values; None if it is bool, coloured or partly transparent."""
    if raster.values.dtype == bool or _has_transparent_palette(raster):
        return None
    if raster.alpha is not None and raster.alpha.min() != raster.alpha.max():
        return None
    values = with_rounded_labels(raster.without_palette()).values
    if values.ndim == 2:
        return values
    are_channels_equal = (values == values[..., :1]).all()
    return values[..., 0] if are_channels_equal else None


def _are_numbered_objects(pixels: np.ndarray, levels: np.ndarray) -> bool:
    """Tell whether an image's values number objects on a background of 0, rather than being shades.

    `pixels` is uint8 or uint16, grey or RGB. `levels` holds its distinct luminances, ascending, on
    the scale of 0 to 65535.
    """
    if levels[0] != 0:
        return False
    if pixels.ndim == 2 and levels[-1] <= _MAX_LABEL * STEP:
        return True
    if len(levels) <= _MAX_FEW_VALUES and levels[-1] == 255 * STEP:
        return False

    # The shades between black and white change from pixel to pixel; objects are flat.
    grey = luminance(pixels)
    here = grey[:-1, :-1]
    below = grey[1:, :-1]
    to_the_right = grey[:-1, 1:]
    is_intermediate = (here > 0) & (here < levels[-1])
    is_flat = (here == below) & (here == to_the_right)
    flat_count = np.count_nonzero(is_flat & is_intermediate)
    are_flat = flat_count > _MIN_FLAT_SHARE * np.count_nonzero(is_intermediate)
    rises_from_background = (grey[:, :-1] == 0) & (grey[:, 1:] > 0)
    return bool(rises_from_background.any() and are_flat)


def _flag_in_words(name: str) -> str:
    """Spell an option of `train` in a message: as a flag in a shell, and both ways in Python."""
    spelling = option(name)
    return f"{name}=True (--{name})" if spelling == name else spelling


def _warn_of_labels(name: str, value_count: int, outcome: str) -> None:
    """Warn that a label image was read as black and white. `outcome` says which became white."""
    warn(
        f"{name} looks like a label image with {value_count} values; {outcome}. "
        f"To keep classes apart, train with {_flag_in_words('classes')}; "
        f"for numbered objects, with {option('objects')}; for shades, with {option('restore')}",
        topic="labels",
    )
