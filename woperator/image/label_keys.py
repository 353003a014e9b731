"""The *key* of each pixel of a label image: its number or grey level, or its colour as 0xRRGGBB."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .classes import Classes, packed
from .raster import Channels, Raster, used_indices
from .voxels import option_for_volumes

GREY = 0x010101
CLEAR = np.iinfo(np.int64).min  # the key of a transparent pixel


class Census(NamedTuple):
    """The keys of one label image."""

    name: str
    keys: np.ndarray
    counts: np.ndarray  # by key: its pixels, those amid their like, those between two other keys
    is_colour: bool
    indices: Mapping[int, int] | None  # a palette's colour for each index in use


def census(raster: Raster, name: str, classes: Classes | None = None) -> Census:
    """Without `classes`, a palette's pixels have their colours as keys."""
    is_colour = raster.channels == 3 if classes is None else classes.style == "colour"
    keys, places = distinct(keys_of(raster, name, classes))
    padded = np.pad(places, 1, "edge")
    low, high = (_around(padded, choose) for choose in (np.minimum, np.maximum))
    kinds = places, places[low == high], places[(low < places) & (places < high)]
    counts = np.array([np.bincount(kind.ravel(), minlength=len(keys)) for kind in kinds]).T
    indices = None
    if raster.palette is not None and classes is None:
        used = [index for index in used_indices(raster.values) if raster.palette[index, 3] > 127]
        indices = dict(zip(map(int, used), packed(raster.palette[used]).tolist(), strict=True))
    return Census(name, keys[keys != CLEAR], counts[keys != CLEAR], is_colour, indices)


def keys_of(raster: Raster, name: str, classes: Classes | None) -> np.ndarray:
    if isinstance(raster, Channels):
        raise InputError(
            f"{name} has {raster.channels} channels; a label image has one, or colours"
            + f". If it is a volume, train with {option_for_volumes()}" * (raster.names is None)
        )
    if raster.palette is not None and classes is not None and _fits(raster.palette, classes):
        return np.where(raster.palette[raster.values, 3] > 127, raster.values.astype(int), CLEAR)
    raster = raster.without_palette()
    values = raster.values
    clear = np.zeros(raster.shape, bool)
    if values.dtype.kind == "f":
        clear |= np.atleast_3d(~np.isfinite(values)).any(axis=2)
        values = np.nan_to_num(values, posinf=0, neginf=0)
        if values.ndim == 3 and values.max() <= 1:
            values = np.rint(255 * values)
        if (values != np.rint(values)).any() or np.abs(values).max() > 2**53:
            raise InputError(f"{name} is not a label image: its values are not whole numbers")
    if raster.alpha is not None and raster.alpha.min() != raster.alpha.max():
        clear |= raster.alpha <= raster.alpha.max() / 2
    elif raster.alpha is not None and not raster.alpha.any() and (values == values[0, 0]).all():
        clear[:] = True  # a layer on which nothing was painted
    if values.ndim == 3:
        keys = packed(values >> 8 if values.dtype == np.uint16 and values.max() > 255 else values)
    else:
        keys = values.astype(np.int64)
    return np.where(clear, CLEAR, _restyled(keys, values.ndim == 3, classes))


def _fits(palette: np.ndarray, classes: Classes) -> bool:
    """Whether no class's colour has another index in this palette than it had in the examples."""
    colours = packed(palette).tolist()
    pairs = zip(classes.values, classes.colours, strict=False)
    return classes.style == "palette" and all(
        colour not in colours or colours[value : value + 1] == [colour] for value, colour in pairs
    )


def _restyled(keys: np.ndarray, is_colour: bool, classes: Classes | None) -> np.ndarray:
    """Keys in the terms of `classes`."""
    if classes is None or is_colour == (classes.style == "colour"):
        return keys
    if not is_colour:
        return keys * GREY if classes.style == "colour" else keys
    if classes.style == "grey":
        return np.where(keys % GREY == 0, keys // GREY, keys)
    named = keys.copy()
    for value, colour in zip(classes.values, classes.colours, strict=True):
        named[keys == colour] = value
    return named


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and each pixel's place among them. Labels come in long runs."""
    flat = keys.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    distinct, places = np.unique(flat[starts], return_inverse=True)
    runs = np.diff(starts, append=len(flat))
    return distinct, places.astype(np.int32).repeat(runs).reshape(keys.shape)


def _around(padded: np.ndarray, choose: np.ufunc) -> np.ndarray:
    rows = choose(choose(padded[:-2], padded[2:]), padded[1:-1])
    return choose(choose(rows[:, :-2], rows[:, 2:]), rows[:, 1:-1])
