"""Writing a tiled OME-TIFF with a pyramid, from levels that are on the disk already."""

import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ....image.axes import Axes, scale_of_axes
from ....image.classes import unpack_rgb
from ....image.output_legend import OutputLegend
from ....image.scale import Scale
from ..ngff.zarr_arrays import ZarrArray
from .step_entries import ome_entries, resolution_options

_TILE_SIDE = 512
_PIXELS_AT_ONCE = 1 << 24  # of small slices that are read together
_BIGTIFF_BYTES = 1 << 31  # more than so many, before compression, get a BigTIFF
_REDUCED_IMAGE = 1  # TIFF's subfile type for a coarser level
_GREY_TO_RGB = 0x010101
#: The characters that XML cannot hold, even escaped.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_pyramid(
    file: BinaryIO,
    levels: list[ZarrArray],
    axes: Axes,
    legend: OutputLegend,
    done: Callable[[int, int], None],
) -> None:
    """Copy the levels of a pyramid, finest first, into an open file as a tiled OME-TIFF.

    `axes` are those of the finest level, and `legend` says what its pixels are. `done` is told
    how many rows have been written, and how many there are.
    """
    total_rows = sum(level.array.size // level.shape[-1] for level in levels)
    written_rows = 0

    def tiles_of(level: ZarrArray) -> Iterator[np.ndarray]:
        """Yield a level's tiles in the order of the file, and report the progress."""
        nonlocal written_rows
        for band in _bands_of(level):
            rows, columns = band.shape
            for top, left in product(range(0, rows, _TILE_SIDE), range(0, columns, _TILE_SIDE)):
                tile = band[top : top + _TILE_SIDE, left : left + _TILE_SIDE]
                yield unpack_rgb(tile) if legend.are_colours else tile
            written_rows += rows
            done(written_rows, total_rows)

    is_big = sum(level.array.nbytes for level in levels) > _BIGTIFF_BYTES
    with tifffile.TiffWriter(file, bigtiff=is_big, ome=True) as tiff:
        for number, level in enumerate(levels):
            options = _tile_options(legend)
            # The tags are for programs that do not read OME's description.
            options |= resolution_options(_scale_at_level(axes, number))
            if number == 0:
                options["subifds"] = len(levels) - 1
                options["metadata"] = _ome_metadata(level, axes, legend)
            else:
                options["subfiletype"] = _REDUCED_IMAGE
                options["metadata"] = None
            shape = (*level.array.shape, 3) if legend.are_colours else level.array.shape
            tiff.write(tiles_of(level), shape=shape, **options)


def _bands_of(level: ZarrArray) -> Iterator[np.ndarray]:
    """Yield 2-D bands of whole rows of tiles, plane after plane.

    Small slices are read several at a time, and are then one band each.
    """
    depth, height, width = level.shape
    chunk_depth, chunk_height, _ = level.chunk
    slices_at_once = max(min(chunk_depth, _PIXELS_AT_ONCE // (height * width)), 1)
    band_height = height
    if slices_at_once == 1:
        band_height = max(chunk_height // _TILE_SIDE, 1) * _TILE_SIDE
    for stack, channel, front, top in product(
        range(level.stacks),
        range(level.channels),
        range(0, depth, slices_at_once),
        range(0, height, band_height),
    ):
        slices = slice(front, min(front + slices_at_once, depth))
        rows = slice(top, min(top + band_height, height))
        (bands,) = level.read(stack, (slices, rows, slice(0, width)), channel)
        yield from bands


def _tile_options(legend: OutputLegend) -> dict[str, Any]:
    """Return tifffile's options for the type, the colours and the compression of the tiles."""
    options: dict[str, Any] = {
        "dtype": np.uint8 if legend.are_colours else legend.dtype,
        "tile": (_TILE_SIDE, _TILE_SIDE),
        "compression": "zlib",
        "compressionargs": {"level": 1},
        "maxworkers": 1,
        "photometric": "rgb" if legend.are_colours else "minisblack",
    }
    colormap = _colormap_for(legend)
    if colormap is not None:
        options.update(photometric="palette", colormap=colormap)
    return options


def _colormap_for(legend: OutputLegend) -> np.ndarray | None:
    """Return TIFF's uint16 palette of (3, 256) for 8-bit labels, or None if they show as greys."""
    labels = legend.labels or ()
    are_greys = all(label.colour == label.value * _GREY_TO_RGB for label in labels)
    if legend.dtype != np.uint8 or are_greys:
        return None
    palette = np.zeros((256, 3), np.uint16)
    values = [label.value for label in labels]
    palette[values] = unpack_rgb(np.array([label.colour for label in labels]))
    return 257 * palette.T


def _ome_metadata(finest: ZarrArray, axes: Axes, legend: OutputLegend) -> dict[str, Any]:
    """Return what tifffile needs for OME's description: axes, steps, channels and classes."""
    letters = finest.axes.replace("p", "c").upper()
    metadata: dict[str, Any] = {
        "axes": letters + "S" if legend.are_colours else letters,
        # A random identifier would make two runs on one input differ.
        "UUID": str(uuid.uuid5(uuid.NAMESPACE_OID, repr((axes, legend)))),
        **ome_entries(axes),
    }
    if len(legend.channels) > 1:
        metadata["Channel"] = {
            "Name": [_fit_for_xml(channel.name) for channel in legend.channels],
            "Color": [_signed_rgba(channel.colour) for channel in legend.channels],
        }
    if legend.labels:
        entries = {
            str(value): f"{_fit_for_xml(name)} #{colour:06x}"
            for value, name, colour in legend.labels
        }
        metadata["MapAnnotation"] = {"Namespace": "woperator/classes", **entries}
    return metadata


def _fit_for_xml(name: str) -> str:
    """Return a name with Unicode's replacement character for each that XML cannot hold."""
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", name)


def _signed_rgba(colour: int) -> int:
    """Convert 0xRRGGBB to OME's colour, which is an opaque 0xRRGGBBAA as a signed 32-bit number."""
    return int.from_bytes(colour.to_bytes(3) + b"\xff", signed=True)


def _scale_at_level(axes: Axes, level: int) -> Scale | None:
    """Return the scale of a pyramid's level, whose pixels are twice as wide as the one before's."""
    scale = scale_of_axes(axes)
    if scale is None or scale.pixel is None:
        return None
    width, height = scale.pixel
    return replace(scale, pixel=(width * 2**level, height * 2**level))
