"""How the planes of a TIFF form pages, going by tifffile's series, levels and axes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from tifffile import PHOTOMETRIC

from ....image.raster import MAX_CHANNELS
from ....support.errors import warn
from ..page import Apart, Stack
from .descriptions import blank_stack, channel_names
from .directories import Directory

_SLIDES = {"svs", "ndpi", "scn", "qpi", "bif", "philips", "avs"}
_DESCRIBED = {"imagej", "ome", "shaped", "stk", "lsm", "fluoview", "sis", *_SLIDES}
_BESIDE_A_SLIDE = ("thumbnail", "label", "macro", "overview", "map", "probability")
_PADDING = 16  # bytes that may follow the last thing in a file


class Plane(NamedTuple):
    directory: Directory
    number: int = 0  # in the directory's volume, or among the planes that follow its pixels


class Cut(NamedTuple):
    """Where a page lies in a series that is not stored picture by picture, such as YXZ."""

    shape: tuple[int, ...]  # of all the planes' samples, in the order of the file
    order: tuple[int, ...]  # its axes as pages, rows, columns and perhaps channels
    place: tuple[int, ...]


class Slice(NamedTuple):
    """What becomes one page: a plane for each channel, or a cut through all of a series."""

    planes: tuple[Plane, ...]
    stack: Stack | None = None
    names: tuple[str, ...] = ()  # of the channels
    cut: Cut | None = None


def slices_of(tiff: Any, directories: list[Directory], name: str, *, apart: Apart) -> list[Slice]:
    """Every plane, once. A description that does not fit the planes is not followed."""
    is_described = bool(tiff.flags & _DESCRIBED)
    runs: list[list[Slice]] = []
    try:
        if is_described or tiff.pages.first.is_tiled:
            directories = _without_reductions(tiff, directories)
        if is_described:
            by_offset = {entry.offset: entry for entry in directories}
            own = (series for series in tiff.series if series.keyframe.offset in by_offset)
            runs = [_slices(series, by_offset, apart) for series in own]
    except EOFError:
        raise
    except Exception:  # descriptions outlive the edits that make them wrong, in every way
        runs = []
    planes = [plane for entry in directories for plane in _planes_in(entry)]
    used = [p for run in runs for entry in (run[:1] if run[0].cut else run) for p in entry.planes]
    if len(used) == len(set(used)) >= _imagej_count(tiff) and set(used) >= set(planes):
        return [entry for run in runs for entry in run]
    planes = _with_undeclared(tiff, planes, name)
    stack = replace(blank_stack(tiff), axes="Z", shape=(len(planes),))
    is_told = stack.dialect != "tifffile" or stack.scales
    return [Slice((plane,), stack if is_told else None) for plane in planes]


def _without_reductions(tiff: Any, directories: list[Directory]) -> list[Directory]:
    """Leave out the levels of pyramids, and the small pictures that come with a slide."""
    largest = max(entry.pixels for entry in directories)
    kept: set[int] = set()
    dropped: set[int] = set()
    for series in tiff.series:
        is_slide = series.kind in _SLIDES
        may_be_beside = is_slide or (series.kind == "ome" and series.keyframe.samplesperpixel > 1)
        is_beside = may_be_beside and _title(series).startswith(_BESIDE_A_SLIDE)
        (dropped if is_beside else kept).update(_offsets(series))
        if is_slide:
            dropped.update(entry.offset for entry in directories)
        for level in series.levels[1:]:
            if level.keyframe.is_tiled:  # else it may be a document's smaller page
                dropped.update(_offsets(level))
    dropped -= kept
    return [e for e in directories if e.offset not in dropped or e.pixels == largest]


def _title(series: Any) -> str:
    return (series.name or "").lower().lstrip("0123456789 ")


def _offsets(series: Any) -> Iterator[int]:
    return (page.offset for page in series if page is not None)


def _slices(series: Any, directories: dict[int, Directory], apart: Apart) -> list[Slice]:
    first, shape, axes = series.keyframe, tuple(series.shape), series.axes.upper()
    stack, names = blank_stack(first.parent, series), channel_names(series)
    apart = not names if apart == "unnamed" else apart
    planes = _planes_of(series, directories)
    count = _leading_axes(series, is_named=bool(names))
    if count is None and None in planes:
        raise ValueError("some planes are missing")
    if count is None:
        return _cuts(Slice(tuple(filter(None, planes)), stack, names), shape, axes, apart)
    places, axes = np.arange(len(planes)).reshape(shape[:count]), axes[:count]
    # An OME data set may keep some of an image's channels, slices or times in other files.
    for axis in reversed(range(count)):
        rows = np.moveaxis(places, axis, 0).reshape(places.shape[axis], -1)
        here = [index for index, row in enumerate(rows) if any(planes[place] for place in row)]
        if len(here) < len(rows):
            names = tuple(names[i] for i in here) if names and axes[axis] == "C" else names
            places = places.take(here if len(here) > 1 else here[0], axis)
            axes = axes if len(here) > 1 else axes[:axis] + axes[axis + 1 :]
    if stack.dialect == "imagej":
        order = sorted(range(len(axes)), key=lambda axis: "TZC".find(axes[axis]))
        places, axes = places.transpose(order), "".join(axes[axis] for axis in order)
    last = None if first.samplesperpixel > 1 else _channel_axis(places.shape, axes, apart)
    if last is None:
        places = np.asarray(places)[..., None]
    else:
        places, axes = np.moveaxis(places, last, -1), axes[:last] + axes[last + 1 :]
    stack = replace(stack, axes=axes, shape=places.shape[:-1])
    chosen = [[planes[place] for place in row] for row in places.reshape(-1, places.shape[-1])]
    if any(None in row for row in chosen):
        raise ValueError("some planes are missing")
    return [Slice(tuple(filter(None, row)), stack, names) for row in chosen]


def _cuts(whole: Slice, shape: tuple[int, ...], axes: str, apart: bool) -> list[Slice]:
    assert whole.stack is not None
    channels = _channel_axis(shape, axes, apart)
    within = [axes.index("Y"), axes.index("X"), *([] if channels is None else [channels])]
    leading = [axis for axis in range(len(axes)) if axis not in within]
    stack = replace(
        whole.stack,
        axes="".join(axes[axis] for axis in leading).replace("S", "Q"),
        shape=tuple(shape[axis] for axis in leading),
    )
    order = *leading, *within
    return [whole._replace(stack=stack, cut=Cut(shape, order, p)) for p in np.ndindex(stack.shape)]


def _channel_axis(shape: tuple[int, ...], axes: str, apart: bool) -> int | None:
    axis = axes.find("S") if "S" in axes else -1 if apart else axes.find("C")
    return axis if axis >= 0 and shape[axis] <= MAX_CHANNELS else None


def _leading_axes(series: Any, *, is_named: bool) -> int | None:
    """How many axes are not within a plane. None if the planes are not the pictures."""
    first, axes = series.keyframe, series.axes.upper()
    skipped = int(first.imagedepth > 1)
    own = list(zip(first.axes, first.shape, strict=True))[skipped:]
    stated = list(zip(axes, series.shape, strict=True))
    if first.photometric == PHOTOMETRIC.RGB and own[-1] == ("S", 3) and not is_named:
        stated[-1] = ("S", 3) if stated[-1] == ("C", 3) else stated[-1]  # as photographs are called
    has_picture = axes.count("Y") == axes.count("X") == 1
    for count in range(len(axes) - 2, -1, -1):
        found, wanted = (
            [entry for entry in side if entry[1] > 1] for side in (stated[count:], own)
        )
        if not has_picture and [n for _, n in found] == [n for _, n in wanted]:
            return count
        if found == wanted and {"Y", "X"} <= set(axes[count:]):
            return None if skipped and first.planarconfig == 2 else count
    if not has_picture:
        raise ValueError("the planes are not the last axes")
    return None


def _planes_of(series: Any, directories: dict[int, Directory]) -> list[Plane | None]:
    first = series.keyframe
    if series.is_truncated:  # one directory, and then plane after plane
        count = math.prod(series.shape) // first.size
        if first.dataoffsets[0] + count * first.nbytes > first.parent.filehandle.size:
            raise EOFError
        return [Plane(directories[first.offset], number) for number in range(count)]
    runs = ([None] if page is None else _planes_in(directories[page.offset]) for page in series)
    return [plane for run in runs for plane in run]


def _planes_in(directory: Directory) -> list[Plane]:
    return [Plane(directory, number) for number in range(directory.depth)]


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
