"""Writing OME-Zarr 0.4, which more programs read than 0.5."""

import json
import os
from pathlib import Path
from typing import Any

from ....image.axes import Axes, Axis, axis_named
from ....image.output_legend import LegendEntry, OutputLegend
from ....support.errors import InputError, import_extra
from ....support.integers import ceil_div
from ....support.version import __version__
from ...atomic import atomic_write, check_output
from ...paths import UNFINISHED, is_folder, status
from .zarr_arrays import ZarrArray, create_array

_VERSION = "0.4"
_OUR_ATTRIBUTE = "woperator"  # by which a folder is known as one of our outputs
_SMALLEST_SIDE = 512  # a level that is no larger is the pyramid's last
_ARRAY_ORDER = "tpczyx"
_AXIS_TYPES = {"t": "time", "p": "channel", "c": "channel"}  # any other is of space
_UNIT_NAMES = {
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "km": "kilometer",
    "ns": "nanosecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
}


def create_pyramid(
    folder: Path, axes: Axes, legend: OutputLegend, chunk: tuple[int, ...]
) -> list[ZarrArray]:
    """Create the empty arrays of a pyramid's levels in a folder, finest first.

    `axes` are the finest level's, and each further level has half the rows and columns of the one
    before. `chunk` is the slices, rows and columns that are stored together.
    """
    array_axes = _array_axes(axes, legend)
    letters = "".join(axis.name for axis in array_axes)
    chunk_sides = dict(zip("zyx", chunk, strict=True))
    chunks = tuple(chunk_sides.get(name, 1) for name in letters)
    levels: list[ZarrArray] = []
    while True:
        number = len(levels)
        shape = tuple(ceil_div(axis.length, _reduction(axis, number)) for axis in array_axes)
        level = create_array(folder / str(number), letters, shape, chunks, legend.dtype)
        levels.append(level)
        _, rows, columns = level.shape
        if max(rows, columns) <= _SMALLEST_SIDE:
            return levels


def describe_pyramid(
    folder: Path, name: str, axes: Axes, legend: OutputLegend, levels: int
) -> None:
    """Write the metadata that makes a folder with so many `levels` an image of this `name`."""
    array_axes = _array_axes(axes, legend)
    pyramid = {
        "version": _VERSION,
        "name": name,
        "axes": [_axis_entry(axis) for axis in array_axes],
        "datasets": [_dataset_entry(array_axes, level) for level in range(levels)],
        "type": "nearest",
    }
    attributes: dict[str, Any] = {
        "multiscales": [pyramid],
        _OUR_ATTRIBUTE: {"version": __version__},
    }
    if legend.labels is None:
        channels = legend.channels * axis_named(axes, "p").length
        entries = [_channel_entry(channel, legend.shown_range) for channel in channels]
        attributes["omero"] = {"version": _VERSION, "channels": entries}
    else:
        attributes["image-label"] = {"version": _VERSION, **_legend(legend.labels)}
    _write_json(folder / ".zgroup", {"zarr_format": 2})
    _write_json(folder / ".zattrs", attributes)


def check_ngff_output(path: Path) -> None:
    """Refuse a name under which there is anything but an empty folder or an earlier output."""
    import_extra("zarr", extra="zarr")
    if status(path) and not is_folder(path):
        raise InputError(f"cannot write {path}: it is a file, and OME-Zarr is a folder")
    if status(path) and any(path.iterdir()) and not _is_untouched_output(path):
        raise InputError(
            f"cannot write {path}: that folder holds what woperator did not write; "
            "choose another name, or remove it yourself"
        )
    check_output(Path(os.path.realpath(path) + UNFINISHED) / "image")


def _is_untouched_output(folder: Path) -> bool:
    """Tell whether woperator wrote a folder, and nobody has put anything else in it."""
    try:
        attributes = json.loads((folder / ".zattrs").read_bytes())
        levels = {dataset["path"] for dataset in attributes["multiscales"][0]["datasets"]}
        expected_names = {".zattrs", ".zgroup", ".DS_Store", *levels}
        names = {path.name for path in folder.iterdir()}
        return _OUR_ATTRIBUTE in attributes and names <= expected_names
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _array_axes(axes: Axes, legend: OutputLegend) -> list[Axis]:
    """Return the axes of an output's array: the stored ones, and "c" for several scores."""
    array_axes = [axis for axis in axes if axis.is_stored]
    if len(legend.channels) > 1:
        array_axes.append(Axis("c", len(legend.channels)))
    return sorted(array_axes, key=lambda axis: _ARRAY_ORDER.index(axis.name))


def _reduction(axis: Axis, level: int) -> int:
    """Return the factor by which a pyramid's level shortens an axis: only rows and columns."""
    return 2**level if axis.name in "yx" else 1


def _axis_entry(axis: Axis) -> dict[str, str]:
    """Return an axis's entry in "axes": its name, its type, and its unit if it has one."""
    entry = {"name": axis.name.replace("p", "c"), "type": _AXIS_TYPES.get(axis.name, "space")}
    if axis.unit:
        entry["unit"] = _UNIT_NAMES.get(axis.unit, axis.unit)
    return entry


def _dataset_entry(axes: list[Axis], level: int) -> dict[str, Any]:
    """Return a level's entry in "datasets": its path, steps and offsets. An unknown step is 1."""
    steps = [(1.0 if axis.step is None else axis.step) * _reduction(axis, level) for axis in axes]
    transformations = [{"type": "scale", "scale": steps}]
    offsets = [axis.offset for axis in axes]
    if any(offsets):
        transformations.append({"type": "translation", "translation": offsets})
    return {"path": str(level), "coordinateTransformations": transformations}


def _channel_entry(channel: LegendEntry, shown_range: tuple[float, float]) -> dict[str, Any]:
    """Return the entry in "omero" that tells viewers how to show a channel of shades."""
    black, white = shown_range
    return {
        "label": channel.name,
        "color": f"{channel.colour:06X}",
        "window": {"min": black, "max": white, "start": black, "end": white},
        "active": True,
    }


def _legend(labels: tuple[LegendEntry, ...]) -> dict[str, Any]:
    """Return the entries in "image-label" for the labels' colours and names. 0 is transparent."""
    if not labels:
        return {}
    colours = [
        {"label-value": value, "rgba": [*colour.to_bytes(3), 255 if value else 0]}
        for value, _, colour in labels
    ]
    names = [{"label-value": value, "name": name} for value, name, _ in labels]
    return {"colors": colours, "properties": names}


def _write_json(path: Path, value: dict[str, Any]) -> None:
    """Write a JSON file, whole or not at all."""
    with atomic_write(path) as file:
        file.write(json.dumps(value, indent=2).encode())
