"""Opening an image in OME-Zarr, of version 0.6 or earlier."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....image.axes import Axes, Axis, in_standard_order
from ....image.raster import MAX_CHANNELS, Channels, Raster
from ....image.scale import time_unit_named, unit_named
from ....image.source import Box, ImageSource
from ....support.errors import InputError, import_extra
from ...paths import listed
from ..failures import check_level, reading
from ..page import Apart, UnsupportedError
from .chunk_files import folder_of, holds_bytes
from .zarr_arrays import ZarrArray

_AXIS_LETTERS = "tczyx"  # in this order, they are the axes of a version that does not list them
_LETTERS_BY_TYPE = {"time": "t", "channel": "c"}
_MADE_UP_NAME = re.compile(r"(channel[ :_]?)?\d+(:\d+)?", re.IGNORECASE)  # by converters
_COLOUR_NAMES = (("r", "g", "b"), ("red", "green", "blue"))
_NEWEST_VERSION = (0, 6)
# Chunks may be left out, so a few bytes can claim an array whose blocks would not fit in a list.
_MOST_UNCHECKED_PIXELS = 10**12  # a larger array must have bytes on the disk to show for its size
_MOST_PIXELS_PER_BYTE = 10**6
_LEAST_PAGE_PIXELS = 10**6  # a smaller page counts as so many, since it still takes a block


def open_ngff(path: Path, level: int = 0, apart: Apart = False) -> ImageSource:
    """Open a level of an OME-Zarr image's pyramid, to be read a box at a time.

    The format says which axis has the channels, so they are never taken `apart`.
    """
    zarr = import_extra("zarr", extra="zarr")
    with reading(path):
        if not any((path / name).exists() for name in (".zgroup", "zarr.json")):
            raise _not_an_image(path)
        group, attributes = _find_image(zarr.open(path.absolute(), mode="r"), path)
        pyramid = attributes["multiscales"][0]
        _check_version(attributes.get("version") or pyramid.get("version"), path)
        level_count = len(pyramid["datasets"])
        check_level(path, level, level_count)
        dataset = pyramid["datasets"][level]
        array = _with_separator_in_use(zarr, group[dataset["path"]])
        axis_entries, transformations = _coordinates(pyramid, dataset)
        stored = ZarrArray(array, _axis_letters(axis_entries, array.ndim, path))
        _check_pixels(stored, path)
        _check_claimed_size(stored)
        axes = _axes_of(stored, axis_entries, transformations)
        names = _channel_names(attributes, stored.channels)
    read = partial(_read_box, path, stored, names)
    return ImageSource(str(path), axes, stored.chunk, read, level_count)


def _find_image(group: Any, path: Path) -> tuple[Any, dict[str, Any]]:
    """Return the group that is the image, and OME's attributes of it.

    That is `group` itself, or the one image that bioformats2raw has put in it.
    """
    attributes = dict(group.attrs.get("ome", group.attrs))
    if attributes.get("multiscales"):
        return group, attributes
    if "plate" in attributes:
        wells = [path / well["path"] / "0" for well in attributes["plate"]["wells"]]
        examples = listed(wells, most=2)
        raise InputError(f"{path} is a plate; name the images in it, such as {examples}")
    subgroups = sorted(group.group_keys()) if hasattr(group, "group_keys") else []
    subgroups = [name for name in subgroups if name != "OME"]  # which holds only metadata
    if len(subgroups) == 1:
        return _find_image(group[subgroups[0]], path / subgroups[0])
    if subgroups:
        names = listed([path / name for name in subgroups], most=3)
        raise InputError(f"{path} holds several images; name those that you mean: {names}")
    raise _not_an_image(path)


def _not_an_image(path: Path) -> InputError:
    """Make the error for a folder that has no OME-Zarr image in it."""
    return InputError(f"cannot read {path}: it is no OME-Zarr image, for it lists no multiscales")


def _check_version(version: object, path: Path) -> None:
    """Refuse a version of the format that is newer than those whose metadata is understood."""
    major_and_minor = tuple(map(int, re.findall(r"\d+", str(version))[:2]))
    if major_and_minor > _NEWEST_VERSION:
        newest = ".".join(map(str, _NEWEST_VERSION))
        raise InputError(
            f"cannot read {path}: it is OME-Zarr {version}, and only versions up to {newest} "
            "are read"
        )


def _with_separator_in_use(zarr: Any, array: Any) -> Any:
    """Return an array that finds its chunks, if they lie in nested folders but it does not say so.

    Versions 0.2 and 0.3 demanded such folders before Zarr had a way to state them.
    """
    if array.metadata.zarr_format != 2 or array.metadata.dimension_separator == "/":
        return array
    first_entry = next(folder_of(array).glob("[0-9]*"), None)
    if first_entry is None or not first_entry.is_dir():
        return array
    metadata = {**array.metadata.to_dict(), "dimension_separator": "/"}
    return zarr.Array.from_dict(array.store_path, metadata)


def _coordinates(
    pyramid: dict[str, Any], dataset: dict[str, Any]
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return the entries of "axes" for a pyramid's level, and its transformations in order."""
    transformations = list(dataset.get("coordinateTransformations") or ())
    if "coordinateSystems" in pyramid:
        # Since version 0.6, a level leads to the system that has its physical size. The pyramid's
        # own transformations are alternatives, which lead on to other systems.
        output = transformations[0]["output"]
        name = output if isinstance(output, str) else output["name"]
        axes_by_system = {system["name"]: system["axes"] for system in pyramid["coordinateSystems"]}
        return axes_by_system[name], transformations
    entries = [
        {"name": entry} if isinstance(entry, str) else entry
        for entry in pyramid.get("axes", _AXIS_LETTERS)
    ]
    return entries, [*transformations, *(pyramid.get("coordinateTransformations") or ())]


def _check_claimed_size(stored: ZarrArray) -> None:
    """Raise ValueError for a vast array of which next to nothing is on the disk."""
    slices, rows, columns = stored.shape
    pixels = stored.stacks * slices * max(rows * columns, _LEAST_PAGE_PIXELS)
    if pixels <= _MOST_UNCHECKED_PIXELS:
        return
    if not holds_bytes(folder_of(stored.array), least=pixels // _MOST_PIXELS_PER_BYTE):
        shape = " × ".join(f"{length:,}" for length in stored.array.shape)
        raise ValueError(f"it claims {shape} pixels, but holds next to none")


def _check_pixels(stored: ZarrArray, path: Path) -> None:
    """Refuse an array that is empty, is not of real numbers, or has too many channels."""
    array = stored.array
    size = math.prod(array.shape)
    if array.dtype.kind not in "biuf" or not size:
        raise InputError(f"{path} must hold real numbers; it has {size} of {array.dtype}")
    if stored.channels > MAX_CHANNELS:
        raise InputError(f"{path} has {stored.channels} channels, which is over {MAX_CHANNELS}")


def _axis_letters(entries: list[dict[str, Any]], ndim: int, path: Path) -> str:
    """Return one of the letters "tczyx" for each entry of "axes": by its name, or else its type.

    Raises InputError unless they are `ndim` different letters, with "y" and "x" among them.
    """
    names = [str(entry["name"]).lower() for entry in entries]
    if not set(names) <= set(_AXIS_LETTERS):
        names = _letters_by_type(entries)
    letters = "".join(names)
    if not len(set(letters)) == len(entries) == ndim or not {"y", "x"} <= set(letters):
        raise InputError(
            f"cannot read {path}: its {ndim} axes must be y and x, with any of t, c and z; "
            f"they are called {', '.join(repr(entry['name']) for entry in entries)}"
        )
    return letters


def _letters_by_type(entries: list[dict[str, Any]]) -> list[str]:
    """Return a letter for each entry of "axes" by its type, or "" where none fits.

    The last axis of space is "x", the one before it "y", and the one before that "z".
    """
    unused_space = ["z", "y", "x"]
    letters = []
    for entry in reversed(entries):
        axis_type = entry.get("type") or ""
        if axis_type == "space" and unused_space:
            letters.append(unused_space.pop())
        else:
            letters.append(_LETTERS_BY_TYPE.get(axis_type, ""))
    return letters[::-1]


def _axes_of(
    stored: ZarrArray, entries: list[dict[str, Any]], transformations: list[dict[str, Any]]
) -> Axes:
    """Return an array's axes but the channels', in the standard order, with steps and units."""
    steps, offsets = _steps_and_offsets(transformations, stored.array.ndim)
    axes = []
    for name, length, step, offset, entry in zip(
        stored.axes, stored.array.shape, steps, offsets, entries, strict=True
    ):
        spelling = entry.get("unit") or ""
        unit = time_unit_named(spelling) if name == "t" else unit_named(spelling)
        axes.append(Axis(name, length, step, unit, offset))
    # The format demands a step for every axis, so 1 without a unit stands for an unknown one. That
    # is not so beside other steps in space without a unit, which it is in proportion to.
    has_proportions = any(axis.name in "zyx" and not axis.unit and axis.step != 1 for axis in axes)
    for index, axis in enumerate(axes):
        if axis.step == 1 and not axis.unit and not (has_proportions and axis.name in "zyx"):
            axes[index] = axis._replace(step=None)
    return in_standard_order(tuple(axis for axis in axes if axis.name != "c"))


def _steps_and_offsets(
    transformations: list[dict[str, Any]], ndim: int
) -> tuple[list[float], list[float]]:
    """Compose scales and translations, in order, into a step and an offset for each axis."""
    steps = np.ones(ndim)
    offsets = np.zeros(ndim)
    for transformation in _without_sequences(transformations):
        if transformation["type"] == "scale":
            factors = _numbers_of(transformation, ndim)
            steps = steps * factors
            offsets = offsets * factors
        elif transformation["type"] == "translation":
            offsets = offsets + _numbers_of(transformation, ndim)
        elif transformation["type"] != "identity":
            raise UnsupportedError(f"a transformation of the type {transformation['type']!r}")
    if not (np.isfinite([steps, offsets]).all() and steps.all()):
        raise ValueError("its scale is zero or not finite")
    return steps.tolist(), offsets.tolist()


def _without_sequences(transformations: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield transformations in order, with the members of each "sequence" in its place."""
    for transformation in transformations:
        if transformation["type"] == "sequence":
            yield from _without_sequences(transformation["transformations"])
        else:
            yield transformation


def _numbers_of(transformation: dict[str, Any], ndim: int) -> list[float]:
    """Return the numbers of a scale or a translation. Raise ValueError unless there are `ndim`."""
    kind = transformation["type"]
    numbers = transformation.get(kind)
    if (
        isinstance(numbers, list)
        and len(numbers) == ndim
        and all(type(number) in (int, float) for number in numbers)
    ):
        return numbers
    raise ValueError(f"its {kind} is not a number for each of its {ndim} axes")


def _channel_names(attributes: dict[str, Any], count: int) -> tuple[str, ...]:
    """Return the names of `count` channels, with "" for none. Red, green and blue count as none."""
    channels = (attributes.get("omero") or {}).get("channels") or ()
    labels = [str(channel.get("label") or "") for channel in channels]
    names = tuple("" if _MADE_UP_NAME.fullmatch(label) else label for label in labels)
    are_colours = tuple(name.lower() for name in names) in _COLOUR_NAMES
    return names if len(names) == count and not are_colours else ("",) * count


def _read_box(
    path: Path, stored: ZarrArray, names: tuple[str, ...], stack: int, box: Box
) -> list[Raster]:
    """Read a box of a stack, as a raster for each slice. `names` are those of the channels.

    Three channels without names are colours, as they are in an array.
    """
    with reading(path):
        slices = np.moveaxis(stored.read(stack, box), 0, -1)
    if len(names) == 1:
        return [Raster(values[..., 0], names=names if any(names) else None) for values in slices]
    if len(names) == 3 and not any(names):
        return [Raster(values) for values in slices]
    return [Channels(values, names=names) for values in slices]
