"""Reading a label image as one integer for each pixel, and counting those.

That integer is the pixel's *key*: its number or grey level, or its colour as 0xRRGGBB.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .classes import Classes, pack_rgb
from .drawing import Drawing
from .one_hot import NamedLabels
from .raster import Channels, Raster, used_indices
from .voxels import option_for_volumes

GREY = 0x010101  # a grey level times this is its colour as 0xRRGGBB
TRANSPARENT_KEY = np.iinfo(np.int64).min  # the key of a transparent pixel

_HALF_OPAQUE = 127  # a palette's entry counts as opaque if its alpha is above this
_MAX_EXACT_INTEGER = 2**53  # in float64

# How far from a whole number a rescaled label may lie.
_ROUNDING_SHARE = 1 / 256  # of the greatest label, which covers storage in 8 bits
_MAX_ROUNDING = 0.1
_ROUNDING_IF_BLANK = 0.01  # where an image has one value, and so shows no greatest label


class KeyCounts(NamedTuple):
    """How many pixels have each key, in all and by their 3×3 neighbourhood. Each is (keys,)."""

    pixels: np.ndarray
    interior: np.ndarray  # those whose neighbours all have the same key
    between: np.ndarray  # those with both a lower and a higher key among their neighbours

    def select(self, is_kept: np.ndarray) -> "KeyCounts":
        """Return the counts of the keys for which the bool array `is_kept` is true."""
        return KeyCounts(self.pixels[is_kept], self.interior[is_kept], self.between[is_kept])


class LabelStatistics(NamedTuple):
    """The distinct keys of one label image's opaque pixels, and how many pixels have each."""

    name: str  # of the image, for messages
    keys: np.ndarray
    counts: KeyCounts
    is_colour: bool  # whether the keys are colours, as 0xRRGGBB
    palette: Mapping[int, int] | None  # the colour of each opaque index in use, if it has a palette
    class_names: tuple[str, ...] = ()  # by key, if the image names its classes
    #: Of a file of outlines, which has no keys: the names of its classes. None for an image.
    drawn_classes: tuple[str, ...] | None = None


def label_statistics(raster: Raster, name: str, classes: Classes | None = None) -> LabelStatistics:
    """List the distinct labels (keys) of a label image, and count the pixels of each.

    With `classes`, the keys are in the style of those classes' values. Without, a palette image's
    keys are its colours, and its palette is listed too. Transparent pixels are left out.
    """
    if isinstance(raster, Drawing):
        none = np.zeros(0, np.int64)
        counts, class_names = KeyCounts(none, none, none), raster.legend.class_names
        return LabelStatistics(name, none, counts, False, None, drawn_classes=class_names)
    is_colour = raster.channels == 3 if classes is None else classes.style == "colour"
    keys, key_indices = distinct_keys(keys_of(raster, name, classes))
    counts = _count_pixels(key_indices, key_count=len(keys))
    palette = None
    if raster.palette is not None and classes is None:
        palette = _colours_in_use(raster.values, raster.palette)
    is_opaque = keys != TRANSPARENT_KEY
    class_names = raster.names if isinstance(raster, NamedLabels) and raster.names else ()
    return LabelStatistics(
        name, keys[is_opaque], counts.select(is_opaque), is_colour, palette, class_names
    )


def _count_pixels(key_indices: np.ndarray, *, key_count: int) -> KeyCounts:
    """Count each key's pixels in a 2-D image of indices into the `key_count` ascending keys."""
    padded = np.pad(key_indices, pad_width=1, mode="edge")
    lowest = _filter_3x3(padded, np.minimum)
    highest = _filter_3x3(padded, np.maximum)
    is_interior = lowest == highest
    is_between = (lowest < key_indices) & (key_indices < highest)
    return KeyCounts(
        pixels=np.bincount(key_indices.ravel(), minlength=key_count),
        interior=np.bincount(key_indices[is_interior], minlength=key_count),
        between=np.bincount(key_indices[is_between], minlength=key_count),
    )


def _filter_3x3(padded: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    """Take the `extreme` (minimum or maximum) of each 3×3 window of an image padded by 1 pixel."""
    vertical = extreme(extreme(padded[:-2], padded[2:]), padded[1:-1])
    return extreme(extreme(vertical[:, :-2], vertical[:, 2:]), vertical[:, 1:-1])


def _colours_in_use(indices: np.ndarray, palette: np.ndarray) -> dict[int, int]:
    """Map each opaque index that an image uses to its colour in an RGBA `palette`, as 0xRRGGBB."""
    used = [int(index) for index in used_indices(indices) if palette[index, 3] > _HALF_OPAQUE]
    return dict(zip(used, pack_rgb(palette[used]).tolist(), strict=True))


def keys_of(raster: Raster, name: str, classes: Classes | None) -> np.ndarray:
    """Return each pixel's key as (rows, columns) int64: its number, or its colour as 0xRRGGBB.

    Pixels that are transparent or not finite get `TRANSPARENT_KEY`. With `classes`, the keys are
    converted to the style of those classes' values. Raise `InputError` if this cannot be a label
    image.
    """
    if isinstance(raster, Channels):
        message = f"{name} has {raster.channels} channels; a label image has one, or colours"
        if raster.names is None:
            message += f". If it is a volume, train with {option_for_volumes()}"
        raise InputError(message)
    palette = raster.palette
    if palette is not None and classes is not None and _indices_are_classes(palette, classes):
        is_opaque = palette[raster.values, 3] > _HALF_OPAQUE
        return np.where(is_opaque, raster.values.astype(int), TRANSPARENT_KEY)

    raster = with_rounded_labels(raster.without_palette())
    values = raster.values
    is_clear = np.zeros(raster.shape, bool)
    if values.dtype.kind == "f":
        is_clear |= np.atleast_3d(~np.isfinite(values)).any(axis=2)
        values = _as_whole_numbers(values, name)
    alpha = raster.alpha
    if alpha is not None:
        if alpha.min() != alpha.max():
            is_clear |= alpha <= alpha.max() / 2
        elif not alpha.any() and (values == values[0, 0]).all():
            is_clear[:] = True  # a layer on which nothing was painted

    is_colour = values.ndim == 3
    if is_colour:
        is_16_bit = values.dtype == np.uint16 and values.max() > 255
        keys = pack_rgb(values >> 8 if is_16_bit else values)
    else:
        keys = values.astype(np.int64)
    if classes is not None:
        keys = _in_style_of(classes, keys, is_colour=is_colour)
    return np.where(is_clear, TRANSPARENT_KEY, keys)


def with_rounded_labels(raster: Raster) -> Raster:
    """Round a grey image of floats that all lie very near whole numbers. Leave any other as it is.

    Files that store integers with a slope, as NIfTI may, turn the label 1 into such as 1.000015.
    """
    values = raster.values
    if values.dtype.kind != "f" or values.ndim != 2:
        return raster
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    tolerance = min(_ROUNDING_SHARE * np.abs(finite).max(), _MAX_ROUNDING)
    if finite.min() == finite.max():
        tolerance = _ROUNDING_IF_BLANK
    if 0 < np.abs(finite - np.rint(finite)).max() <= tolerance:
        return replace(raster, values=np.rint(values))
    return raster


def _as_whole_numbers(values: np.ndarray, name: str) -> np.ndarray:
    """Return float labels as whole numbers, still in floats, or raise `InputError`.

    NaN and infinities become 0. Colours from 0 to 1 are scaled to 255 and rounded.
    """
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if values.ndim == 3 and values.max() <= 1:
        values = np.rint(255 * values)
    if (values != np.rint(values)).any() or np.abs(values).max() > _MAX_EXACT_INTEGER:
        raise InputError(f"{name} is not a label image: its values are not whole numbers")
    return values


def _indices_are_classes(palette: np.ndarray, classes: Classes) -> bool:
    """Tell whether the indices into an image's RGBA `palette` can be taken as class values.

    They can if the classes came from a palette too, and this one has each class's colour either
    at that class's index or nowhere.
    """
    if classes.style != "palette":
        return False
    colours = pack_rgb(palette).tolist()
    for index, colour in zip(classes.values, classes.colours, strict=False):
        is_at_its_index = colours[index : index + 1] == [colour]  # the palette may be shorter
        if colour in colours and not is_at_its_index:
            return False
    return True


def _in_style_of(classes: Classes, keys: np.ndarray, *, is_colour: bool) -> np.ndarray:
    """Convert keys to the style of the classes' values: grey levels, colours or palette indices.

    `is_colour` tells whether `keys` are 0xRRGGBB. A colour with no match in that style is kept.
    """
    if classes.style == "colour":
        return keys if is_colour else keys * GREY
    if not is_colour:
        return keys
    if classes.style == "grey":
        return np.where(keys % GREY == 0, keys // GREY, keys)
    indices = keys.copy()
    for index, colour in zip(classes.values, classes.colours, strict=True):
        indices[keys == colour] = index
    return indices


def distinct_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an image's distinct keys, ascending, and each pixel's int32 index among them.

    This is `np.unique` with its inverse, but quicker for labels: they come in long runs, and only
    one key of each run is sorted.
    """
    flat = keys.ravel()
    run_starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    run_lengths = np.diff(run_starts, append=len(flat))
    unique_keys, index_of_run = np.unique(flat[run_starts], return_inverse=True)
    key_indices = index_of_run.astype(np.int32).repeat(run_lengths)
    return unique_keys, key_indices.reshape(keys.shape)
