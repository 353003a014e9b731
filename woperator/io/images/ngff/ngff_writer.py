"""Writing OME-Zarr 0.4, which more programs read than 0.5."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....image.source import Axis
from ....support.errors import InputError, import_extra
from ....support.version import __version__
from ...atomic import atomic_write, check_output
from ...paths import UNFINISHED, is_folder, status
from .zarr_arrays import ZarrArray, create_array

_VERSION = "0.4"
_MARK = "woperator"  # the attribute by which an output is known for one
_SMALLEST_SIDE = 512  # a level no larger is the last
_TYPES = {"t": "time", "p": "channel", "c": "channel"}
_UNITS = {
    **{"pm": "picometer", "Å": "angstrom", "nm": "nanometer", "µm": "micrometer"},
    **{"mm": "millimeter", "cm": "centimeter", "m": "meter", "km": "kilometer"},
    **{"s": "second", "ms": "millisecond", "min": "minute", "h": "hour"},
}


class Entry(NamedTuple):
    """A value of a label image, or a channel."""

    value: int
    name: str
    colour: int  # 0xRRGGBB


class Contents(NamedTuple):
    """What the pixels of an output are."""

    dtype: np.dtype
    labels: tuple[Entry, ...] | None = None  # none for scores, and empty for numbered objects
    channels: tuple[Entry, ...] = ()  # of scores
    are_colours: bool = False  # whether the labels' values are 0xRRGGBB


def create_pyramid(
    folder: Path, axes: tuple[Axis, ...], contents: Contents, chunk: tuple[int, ...]
) -> list[ZarrArray]:
    """The arrays of its levels. Each has every other row and column of the one before."""
    own = _with_channels(axes, contents)
    letters, sides = "".join(axis.name for axis in own), dict(zip("zyx", chunk, strict=True))
    chunks = tuple(sides.get(name, 1) for name in letters)
    levels: list[ZarrArray] = []
    while not levels or max(levels[-1].shape[1:]) > _SMALLEST_SIDE:
        shape = tuple(-(-axis.length >> len(levels) * (axis.name in "yx")) for axis in own)
        levels.append(
            create_array(folder / str(len(levels)), letters, shape, chunks, contents.dtype)
        )
    return levels


def describe_pyramid(
    folder: Path, name: str, axes: tuple[Axis, ...], contents: Contents, levels: int
) -> None:
    """Only with this is the folder an image."""
    own = _with_channels(axes, contents)
    pyramid = {
        "version": _VERSION,
        "name": name,
        "axes": [_axis(axis) for axis in own],
        "datasets": [_dataset(own, level) for level in range(levels)],
        "type": "nearest",
    }
    stated: dict[str, Any] = {"multiscales": [pyramid], _MARK: {"version": __version__}}
    if contents.labels is None:
        shown = contents.channels * next((a.length for a in axes if a.name == "p"), 1)
        stated["omero"] = {"version": _VERSION, "channels": list(map(_channel, shown))}
    else:
        stated["image-label"] = {"version": _VERSION, **_legend(contents.labels)}
    for file, value in ((".zgroup", {"zarr_format": 2}), (".zattrs", stated)):
        with atomic_write(folder / file) as out:
            out.write(json.dumps(value, indent=2).encode())


def check_ngff_output(path: Path) -> None:
    """Refuse a name under which there is anything but an empty folder or an earlier output."""
    import_extra("zarr", extra="zarr")
    if status(path) and not is_folder(path):
        raise InputError(f"cannot write {path}: it is a file, and OME-Zarr is a folder")
    if status(path) and any(path.iterdir()) and not is_own_output(path):
        raise InputError(
            f"cannot write {path}: that folder holds what woperator did not write; "
            "choose another name, or remove it yourself"
        )
    check_output(Path(os.path.realpath(path) + UNFINISHED) / "image")


def is_own_output(folder: Path) -> bool:
    """Whether woperator wrote it, and nobody has put anything else in it."""
    try:
        stated = json.loads((folder / ".zattrs").read_bytes())
        levels = {dataset["path"] for dataset in stated["multiscales"][0]["datasets"]}
        names = {entry.name for entry in folder.iterdir()}
        return _MARK in stated and names <= {".zattrs", ".zgroup", ".DS_Store", *levels}
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _with_channels(axes: tuple[Axis, ...], contents: Contents) -> list[Axis]:
    channels = [Axis("c", len(contents.channels))] * (len(contents.channels) > 1)
    return sorted([*axes, *channels], key=lambda axis: "tpczyx".index(axis.name))


def _axis(axis: Axis) -> dict[str, str]:
    stated = {"name": axis.name.replace("p", "c"), "type": _TYPES.get(axis.name, "space")}
    return stated | ({"unit": _UNITS.get(axis.unit, axis.unit)} if axis.unit else {})


def _dataset(axes: list[Axis], level: int) -> dict[str, Any]:
    steps = [axis.step * 2 ** (level * (axis.name in "yx")) for axis in axes]
    changes = [{"type": "scale", "scale": steps}]
    if any(axis.offset for axis in axes):
        changes.append({"type": "translation", "translation": [axis.offset for axis in axes]})
    return {"path": str(level), "coordinateTransformations": changes}


def _channel(entry: Entry) -> dict[str, Any]:
    window = {"min": 0, "max": 255, "start": 0, "end": 255}
    return {"label": entry.name, "color": f"{entry.colour:06X}", "window": window, "active": True}


def _legend(entries: tuple[Entry, ...]) -> dict[str, Any]:
    """Over the image, 0 is clear."""
    if not entries:
        return {}
    colours = [
        {"label-value": value, "rgba": [*colour.to_bytes(3), 255 if value else 0]}
        for value, _, colour in entries
    ]
    names = [{"label-value": value, "name": name} for value, name, _ in entries]
    return {"colors": colours, "properties": names}
