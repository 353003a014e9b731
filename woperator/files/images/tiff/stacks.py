"""How the planes of a TIFF form pages, going by ImageJ's, OME's or tifffile's description."""

import math
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ....pixels.raster import MAX_CHANNELS
from ....support.errors import warn
from ..page import Stack
from .directories import Directory

_IMAGEJ_SCALES = ("unit", "yunit", "zunit", "spacing", "finterval", "tunit", "fps")
_OME_SCALES = ("PhysicalSize", "TimeIncrement")
_PADDING = 16  # bytes that may follow the last thing in a file


class Plane(NamedTuple):
    directory: Directory
    number: int = 0  # in the directory's volume, or among the planes that follow its pixels


class Slice(NamedTuple):
    """What becomes one page."""

    channels: tuple[Plane, ...]
    stack: Stack | None = None


def slices_of(tiff: Any, directories: list[Directory], name: str, *, apart: bool) -> list[Slice]:
    """Every plane, once. A description that does not fit the planes is not followed.

    With `apart`, the planes along a channel axis are pages like any others.
    """
    planes = [Plane(entry, number) for entry in directories for number in range(entry.depth)]
    is_described = tiff.is_imagej or tiff.is_ome or tiff.is_shaped or tiff.is_stk or tiff.is_lsm
    if not is_described:
        return [Slice((plane,)) for plane in planes]
    slices = _described(tiff, {entry.offset: entry for entry in directories}, apart)
    used = [plane for entry in slices for plane in entry.channels]
    if len(used) == len(set(used)) >= _imagej_count(tiff) and set(used) >= set(planes):
        return slices
    planes = _with_undeclared(tiff, planes, name)
    stack = replace(_blank_stack(tiff, 0), axes="Z", shape=(len(planes),))
    return [Slice((plane,), None if stack.dialect == "tifffile" else stack) for plane in planes]


def _described(tiff: Any, directories: dict[int, Directory], apart: bool) -> list[Slice]:
    slices = []
    try:
        for number, series in enumerate(tiff.series):
            if series.keyframe.offset in directories:
                slices += _series_slices(series, directories, _blank_stack(tiff, number), apart)
    except EOFError:
        raise
    except Exception:  # descriptions outlive the edits that make them wrong, in every way
        return []
    return slices


def _series_slices(
    series: Any, directories: dict[int, Directory], stack: Stack, apart: bool
) -> list[Slice]:
    first = series.keyframe
    shape, axes = _leading_axes(series)
    count = math.prod(shape)
    if series.is_truncated:  # one directory, and then plane after plane
        if first.dataoffsets[0] + count * first.nbytes > first.parent.filehandle.size:
            raise EOFError
        planes = [Plane(directories[first.offset], number) for number in range(count)]
    else:
        planes = [Plane(directories[page.offset]) for page in series]
    places = np.arange(len(planes)).reshape(shape)
    if stack.dialect == "imagej":
        order = sorted(range(len(axes)), key=lambda axis: "TZC".find(axes[axis]))
        places, axes = places.transpose(order), "".join(axes[axis] for axis in order)
    # The layout without directories is for long stacks, not for one picture; and tifffile, unless
    # it is told otherwise, calls a stack's only axis channels.
    if series.is_truncated and axes == "C":
        axes = "Z"
    has_channels = "C" in axes and first.samplesperpixel == 1 and not apart
    if has_channels and places.shape[axes.index("C")] <= MAX_CHANNELS:
        places, axes = np.moveaxis(places, axes.index("C"), -1), axes.replace("C", "", 1)
    else:
        places = places[..., None]
    stack = replace(stack, axes=axes, shape=places.shape[:-1])
    rows = places.reshape(-1, places.shape[-1])
    return [Slice(tuple(planes[place] for place in row), stack) for row in rows]


def _leading_axes(series: Any) -> tuple[tuple[int, ...], str]:
    """The shape and the names of the axes that are not within a plane."""
    within = [length for length in series.keyframe.shape if length > 1]
    for cut in range(len(series.shape) - 2, -1, -1):
        if [length for length in series.shape[cut:] if length > 1] == within:
            return series.shape[:cut], series.axes[:cut]
    raise ValueError("the planes are not the last axes")


def _imagej_count(tiff: Any) -> int:
    count = (tiff.imagej_metadata or {}).get("images") if not tiff.is_ome else 1
    first = tiff.pages.first
    if not isinstance(count, int):
        return 1
    return count // first.samplesperpixel if first.planarconfig == 2 else count


def _with_undeclared(tiff: Any, planes: list[Plane], name: str) -> list[Plane]:
    """Add the planes that ImageJ stores without directories, or find that they are lost."""
    count, first = _imagej_count(tiff), tiff.pages.first
    if count <= len(planes):
        return planes
    if len(planes) == 1 and first.is_final:
        start, size = first.dataoffsets[0], tiff.filehandle.size
        last_tag = max(tag.valueoffset + tag.valuebytecount for tag in first.tags)
        if size > max(start + first.nbytes, last_tag) + _PADDING:
            if start + count * first.nbytes > size:
                raise EOFError
            return [Plane(planes[0].directory, number) for number in range(count)]
    warn(
        f"{name} holds {len(planes):,} of the {count:,} images that its ImageJ description counts",
        topic="description",
    )
    return planes


def _blank_stack(tiff: Any, number: int) -> Stack:
    """The dialect and the scales of a series."""
    if tiff.is_ome:
        try:
            pixels = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")[number]
        except (ElementTree.ParseError, IndexError):
            pass
        else:
            scales = {key: value for key, value in pixels.items() if key.startswith(_OME_SCALES)}
            return Stack("ome", "", (), scales)
    if stated := tiff.imagej_metadata:
        return Stack(
            "imagej", "", (), {key: stated[key] for key in _IMAGEJ_SCALES if key in stated}
        )
    return Stack("tifffile", "", ())
