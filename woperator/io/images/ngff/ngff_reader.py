"""Opening an image in OME-Zarr, of version 0.5 or earlier."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....image.raster import MAX_CHANNELS, Channels, Raster
from ....image.scale import unit_named
from ....image.source import Axis, Box, ImageSource
from ....support.errors import InputError, import_extra
from ...paths import listed
from ..failures import check_level, reading
from .zarr_arrays import ZarrArray

_NO_NAME = re.compile(r"(channel[ :_]?)?\d+(:\d+)?", re.I)  # what converters make up
_COLOURS = (("r", "g", "b"), ("red", "green", "blue"))


def open_ngff(path: Path, level: int = 0) -> ImageSource:
    zarr = import_extra("zarr", extra="zarr")
    with reading(path):
        if not any((path / name).exists() for name in (".zgroup", "zarr.json")):
            raise _no_image(path)
        group, stated = _image_in(zarr.open(path.absolute(), mode="r"), path)
        pyramid = stated["multiscales"][0]
        check_level(path, level, len(pyramid["datasets"]))
        dataset = pyramid["datasets"][level]
        array = group[dataset["path"]]
        described = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
        letters = _letters(described, array.ndim, path)
        stored = ZarrArray(array, letters)
        if array.dtype.kind not in "biuf" or not array.size:
            raise InputError(f"{path} must hold real numbers; it has {array.size} of {array.dtype}")
        if stored.channels > MAX_CHANNELS:
            raise InputError(f"{path} has {stored.channels} channels, which is over {MAX_CHANNELS}")
        steps, offsets = _placement([dataset, pyramid], array.ndim)
        units = [unit_named(axis.get("unit") or "") for axis in described]
        axes = list(map(Axis, letters, array.shape, steps, units, offsets))
        names = _channel_names(stated, stored.channels)
    ordered = tuple(axis for name in "tzyx" for axis in axes if axis.name == name)
    read = partial(_read, path, stored, names)
    return ImageSource(str(path), ordered, stored.chunk, read, len(pyramid["datasets"]))


def _image_in(group: Any, path: Path) -> tuple[Any, dict[str, Any]]:
    """The group itself, or the one image that bioformats2raw has put in it."""
    stated = dict(group.attrs.get("ome", group.attrs))
    if stated.get("multiscales"):
        return group, stated
    if "plate" in stated:
        wells = [path / well["path"] / "0" for well in stated["plate"]["wells"]]
        raise InputError(f"{path} is a plate; name the images in it, such as {listed(wells, 2)}")
    inner = sorted(group.group_keys()) if hasattr(group, "group_keys") else []
    inner = [name for name in inner if name != "OME"]
    if len(inner) == 1:
        return _image_in(group[inner[0]], path / inner[0])
    if inner:
        names = listed([path / name for name in inner], 3)
        raise InputError(f"{path} holds several images; name those that you mean: {names}")
    raise _no_image(path)


def _no_image(path: Path) -> InputError:
    return InputError(f"cannot read {path}: it is no OME-Zarr image, for it lists no multiscales")


def _letters(axes: list[dict[str, Any]], ndim: int, path: Path) -> str:
    """Going by their names; or else by their types, with those of space in the usual order."""
    names = [str(axis["name"]).lower() for axis in axes]
    if not set(names) <= set("tczyx"):
        space = list("zyx")
        kinds = [axis.get("type") for axis in reversed(axes)]
        others = {"time": "t", "channel": "c"}
        names = [space.pop() if k == "space" and space else others.get(k or "", "") for k in kinds]
        names.reverse()
    letters = "".join(names)
    if not len(set(letters)) == len(axes) == ndim or not {"y", "x"} <= set(letters):
        raise InputError(
            f"cannot read {path}: its {ndim} axes must be y and x, with any of t, c and z; "
            f"they are called {', '.join(repr(axis['name']) for axis in axes)}"
        )
    return letters


def _placement(owners: list[dict[str, Any]], ndim: int) -> tuple[list[float], list[float]]:
    """The steps and the offsets, after the transformations of a level and then of the pyramid."""
    steps, offsets = np.ones(ndim), np.zeros(ndim)
    for owner in owners:
        for change in owner.get("coordinateTransformations") or ():
            if change["type"] == "scale":
                scale = _by_axis(change, ndim)
                steps, offsets = steps * scale, offsets * scale
            elif change["type"] == "translation":
                offsets = offsets + _by_axis(change, ndim)
    if not (np.isfinite([steps, offsets]).all() and steps.all()):
        raise ValueError("its scale is zero or not finite")
    return steps.tolist(), offsets.tolist()


def _by_axis(change: dict[str, Any], ndim: int) -> list[float]:
    numbers = change.get(change["type"])
    if (
        isinstance(numbers, list)
        and [type(own) in (int, float) for own in numbers] == [True] * ndim
    ):
        return numbers
    raise ValueError(f"its {change['type']} is not a number for each of its {ndim} axes")


def _channel_names(stated: dict[str, Any], count: int) -> tuple[str, ...]:
    channels = (stated.get("omero") or {}).get("channels") or ()
    labels = [str(channel.get("label") or "") for channel in channels]
    names = tuple("" if _NO_NAME.fullmatch(label) else label for label in labels)
    are_colours = tuple(name.lower() for name in names) in _COLOURS
    return names if len(names) == count and not are_colours else ("",) * count


def _read(
    path: Path, stored: ZarrArray, names: tuple[str, ...], stack: int, box: Box
) -> list[Raster]:
    """Three channels without names of their own are colours, as in an array."""
    with reading(path):
        slices = np.moveaxis(stored.read(stack, box), 0, -1)
    if len(names) == 1:
        return [Raster(values[..., 0], names=names if any(names) else None) for values in slices]
    if len(names) == 3 and not any(names):
        return [Raster(values) for values in slices]
    return [Channels(values, names=names) for values in slices]
