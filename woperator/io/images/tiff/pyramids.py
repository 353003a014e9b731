"""Writing a tiled OME-TIFF with a pyramid, from levels that are on the disk already."""

import uuid
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ....image.classes import as_rgb
from ....image.scale import METRES
from ....image.source import Axis
from ..ngff.ngff_writer import Contents
from ..ngff.zarr_arrays import ZarrArray

_TILE = 512
_READ_PIXELS = 1 << 24
_OME_UNITS = {"inch": "in"}


def write_pyramid(
    file: BinaryIO,
    levels: list[ZarrArray],
    axes: tuple[Axis, ...],
    contents: Contents,
    done: Callable[[int, int], None],
) -> None:
    """`done` is told how many rows have been written, and how many there are."""
    first, as_colours = levels[0], contents.are_colours
    letters = first.axes.replace("p", "c").upper() + "S" * as_colours
    rows = [level.array.size // level.shape[2] for level in levels]
    options: dict[str, Any] = {
        "dtype": np.uint8 if as_colours else contents.dtype,
        "tile": (_TILE, _TILE),
        "compression": "zlib",
        "compressionargs": {"level": 1},
        "maxworkers": 1,
        "photometric": "rgb" if as_colours else "minisblack",
    }
    if (palette := _palette(contents)) is not None:
        options |= {"photometric": "palette", "colormap": palette}
    written = 0

    def tiles(level: ZarrArray) -> Iterator[np.ndarray]:
        nonlocal written
        for band in _bands(level):
            for top, left in product(*(range(0, side, _TILE) for side in band.shape)):
                tile = band[top : top + _TILE, left : left + _TILE]
                yield as_rgb(tile) if as_colours else tile
            written += len(band)
            done(written, sum(rows))

    is_big = sum(level.array.nbytes for level in levels) > 1 << 31
    with tifffile.TiffWriter(file, bigtiff=is_big, ome=True) as tiff:
        for number, level in enumerate(levels):
            own: dict[str, Any] = {"subfiletype": 1, "metadata": None}
            if number == 0:
                stated = {"axes": letters, **_description(axes, contents)}
                own = {"subifds": len(levels) - 1, "metadata": stated}
            shape = level.array.shape + (3,) * as_colours
            tiff.write(tiles(level), shape=shape, **options, **own, **_resolution(axes, number))


def _bands(level: ZarrArray) -> Iterator[np.ndarray]:
    """Whole rows of tiles, plane after plane. Small slices are read several at a time."""
    depth, height, width = level.shape
    deep = max(min(level.chunk[0], _READ_PIXELS // (height * width)), 1)
    high = height if deep > 1 else max(_TILE, level.chunk[1] // _TILE * _TILE)
    for stack, channel, front, top in product(
        range(level.stacks), range(level.channels), range(0, depth, deep), range(0, height, high)
    ):
        box = np.s_[front : min(front + deep, depth), top : min(top + high, height), 0:width]
        yield from level.read(stack, box, channel)[0]


def _palette(contents: Contents) -> np.ndarray | None:
    """Only for values that would not show as they should without one."""
    labels = contents.labels or ()
    if contents.dtype != np.uint8 or all(e.colour == e.value * 0x010101 for e in labels):
        return None
    palette = np.zeros((256, 3), np.uint16)
    palette[[e.value for e in labels]] = as_rgb(np.array([e.colour for e in labels]))
    return 257 * palette.T


def _description(axes: tuple[Axis, ...], contents: Contents) -> dict[str, Any]:
    # A random identifier would make two runs on one input differ.
    stated: dict[str, Any] = {"UUID": str(uuid.uuid5(uuid.NAMESPACE_OID, repr((axes, contents))))}
    for axis in axes:
        if axis.name in "zyx" and axis.unit in METRES:
            key = f"PhysicalSize{axis.name.upper()}"
            stated |= {key: abs(axis.step), f"{key}Unit": _OME_UNITS.get(axis.unit, axis.unit)}
    if len(contents.channels) > 1:
        stated["Channel"] = {
            "Name": [entry.name for entry in contents.channels],
            "Color": [_signed_rgba(entry.colour) for entry in contents.channels],
        }
    if contents.labels:
        legend = {str(e.value): f"{e.name} #{e.colour:06x}" for e in contents.labels}
        stated["MapAnnotation"] = {"Namespace": "woperator/classes", **legend}
    return stated


def _signed_rgba(colour: int) -> int:
    return int.from_bytes(colour.to_bytes(3) + b"\xff", signed=True)


def _resolution(axes: tuple[Axis, ...], level: int) -> dict[str, Any]:
    """The tags, for programs that do not read OME's description."""
    y, x = axes[-2:]
    if x.unit not in METRES or y.unit not in METRES:
        return {}
    unit = "inch" if x.unit == "inch" else "cm"
    dots = [METRES[unit] / METRES[a.unit] / abs(a.step) / 2**level for a in (x, y)]
    fits = all(1e-9 < count < 4e9 for count in dots)
    return {"resolution": dots, "resolutionunit": 2 if unit == "inch" else 3} if fits else {}
