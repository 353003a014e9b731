"""Arranging the planes of one of tifffile's series into pages, whatever the order of its axes.

Here `stated` is a `tifffile.TiffPageSeries`: the shape and the axes that a description claims. A
claim that does not fit the planes raises an exception of any type.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from tifffile import PHOTOMETRIC, PLANARCONFIG

from ....image.raster import MAX_CHANNELS
from ..page import Apart
from .descriptions import channel_names, description_of
from .directories import Directory
from .series import Series, SeriesPlane, Transposition, planes_in

_IMAGEJ_ORDER = "TZC"


class _PlaneGrid(NamedTuple):
    """The places of a series' planes along its axes."""

    numbers: np.ndarray  # of the planes, in the order of the file; it has an axis for each letter
    letters: str
    channel_names: tuple[str, ...]


def arrange_series(stated: Any, directories: dict[int, Directory], apart: Apart) -> Series:
    """Group the planes of tifffile's series into pages.

    `directories` are the file's, by their offsets. `apart` says whether channels that are stored as
    planes are pages.
    """
    keyframe = stated.keyframe
    description = description_of(keyframe.parent, stated)
    names = channel_names(stated)
    channels_are_pages = not names if apart == "unnamed" else bool(apart)
    planes = _planes_of(stated, directories)
    outer_axes = _count_outer_axes(stated, has_channel_names=bool(names))
    if outer_axes is None:
        return _transposed_series(stated, _all_present(planes), names, channels_are_pages)

    numbers = np.arange(len(planes)).reshape(stated.shape[:outer_axes])
    grid = _PlaneGrid(numbers, stated.axes.upper()[:outer_axes], names)
    grid = _without_other_files(grid, planes)
    if description.dialect == "imagej":
        grid = _in_imagej_order(grid)
    numbers, letters, names = grid

    channel_axis = None
    if keyframe.samplesperpixel == 1:
        channel_axis = _channel_axis(numbers.shape, letters, channels_are_pages)
    if channel_axis is None:
        numbers = np.asarray(numbers)[..., None]
    else:
        numbers = np.moveaxis(numbers, channel_axis, -1)
        letters = letters[:channel_axis] + letters[channel_axis + 1 :]
    pages = [
        _all_present([planes[number] for number in page_numbers])
        for page_numbers in numbers.reshape(-1, numbers.shape[-1])
    ]
    return Series(keyframe.parent, description, letters, numbers.shape[:-1], pages, names)


def _planes_of(stated: Any, directories: dict[int, Directory]) -> list[SeriesPlane | None]:
    """List the planes of tifffile's series in order, with None for each that is in another file."""
    keyframe = stated.keyframe
    if stated.is_truncated:  # one directory, and then plane after plane
        count = math.prod(stated.shape) // keyframe.size
        if keyframe.dataoffsets[0] + count * keyframe.nbytes > keyframe.parent.filehandle.size:
            raise EOFError
        return [SeriesPlane(directories[keyframe.offset], number) for number in range(count)]
    planes: list[SeriesPlane | None] = []
    for page in stated:
        planes += [None] if page is None else planes_in(directories[page.offset])
    return planes


def _all_present(planes: list[SeriesPlane | None]) -> tuple[SeriesPlane, ...]:
    """Return the planes as a tuple. Raise ValueError if any is None."""
    if None in planes:
        raise ValueError("some planes are missing")
    return tuple(plane for plane in planes if plane is not None)


def _count_outer_axes(stated: Any, *, has_channel_names: bool) -> int | None:
    """Count the first axes of tifffile's series, along which its planes lie.

    The remaining axes are those within a plane. Returns None if the planes are not the pictures,
    as where rows and columns come first.
    """
    keyframe = stated.keyframe
    letters = stated.axes.upper()
    is_volumetric = keyframe.imagedepth > 1
    # Both lists have an axis's letter and its length.
    plane_axes = list(zip(keyframe.axes, keyframe.shape, strict=True))
    if is_volumetric:
        plane_axes = plane_axes[1:]
    series_axes = list(zip(letters, stated.shape, strict=True))
    is_rgb = keyframe.photometric == PHOTOMETRIC.RGB and plane_axes[-1] == ("S", 3)
    if is_rgb and not has_channel_names and series_axes[-1] == ("C", 3):
        series_axes[-1] = ("S", 3)  # people call a photograph's colours its channels

    names_rows_and_columns = letters.count("Y") == letters.count("X") == 1
    plane_axes = _long_axes(plane_axes)
    for count in range(len(letters) - 2, -1, -1):
        inner_axes = _long_axes(series_axes[count:])
        if not names_rows_and_columns and _lengths(inner_axes) == _lengths(plane_axes):
            return count
        if inner_axes == plane_axes and {"Y", "X"} <= set(letters[count:]):
            has_samples_first = keyframe.planarconfig == PLANARCONFIG.SEPARATE
            return None if is_volumetric and has_samples_first else count
    if not names_rows_and_columns:
        raise ValueError("the planes are not the last axes")
    return None


def _long_axes(axes: list[tuple[str, int]]) -> list[tuple[str, int]]:
    """Select the pairs of a letter and a length whose length is over 1."""
    return [(letter, length) for letter, length in axes if length > 1]


def _lengths(axes: list[tuple[str, int]]) -> list[int]:
    """Return the lengths in pairs of a letter and a length."""
    return [length for _, length in axes]


def _without_other_files(grid: _PlaneGrid, planes: list[SeriesPlane | None]) -> _PlaneGrid:
    """Drop the channels, slices and time points that an OME data set keeps in other files.

    An axis of which only one position is left is dropped altogether.
    """
    numbers, letters, names = grid
    for axis in reversed(range(len(letters))):
        length = numbers.shape[axis]
        numbers_by_position = np.moveaxis(numbers, axis, 0).reshape(length, -1)
        present = [
            position
            for position in range(length)
            if any(planes[number] for number in numbers_by_position[position])
        ]
        if len(present) == length:
            continue
        if names and letters[axis] == "C":
            names = tuple(names[position] for position in present)
        if len(present) > 1:
            numbers = numbers.take(present, axis)
        else:
            numbers = numbers.take(present[0], axis)
            letters = letters[:axis] + letters[axis + 1 :]
    return _PlaneGrid(numbers, letters, names)


def _in_imagej_order(grid: _PlaneGrid) -> _PlaneGrid:
    """Sort the axes into time, slices and channels, the only order that ImageJ can write."""
    order = sorted(
        range(len(grid.letters)), key=lambda axis: _IMAGEJ_ORDER.find(grid.letters[axis])
    )
    letters = "".join(grid.letters[axis] for axis in order)
    return grid._replace(numbers=grid.numbers.transpose(order), letters=letters)


def _channel_axis(shape: tuple[int, ...], letters: str, channels_are_pages: bool) -> int | None:
    """Return the index of the axis whose positions are the channels of one page, if there is one.

    That is the axis of samples, "S"; or else "C", unless its channels are to be pages. An axis that
    is longer than `MAX_CHANNELS` always gives pages.
    """
    if "S" in letters:
        axis = letters.index("S")
    elif "C" in letters and not channels_are_pages:
        axis = letters.index("C")
    else:
        return None
    return axis if shape[axis] <= MAX_CHANNELS else None


def _transposed_series(
    stated: Any, planes: tuple[SeriesPlane, ...], names: tuple[str, ...], channels_are_pages: bool
) -> Series:
    """Describe a series whose planes are not its pictures, so that each page cuts across them."""
    tiff = stated.keyframe.parent
    stored_shape = tuple(stated.shape)
    stored_letters = stated.axes.upper()
    inner_axes = [stored_letters.index("Y"), stored_letters.index("X")]
    channel_axis = _channel_axis(stored_shape, stored_letters, channels_are_pages)
    if channel_axis is not None:
        inner_axes.append(channel_axis)
    outer_axes = [axis for axis in range(len(stored_letters)) if axis not in inner_axes]
    shape = tuple(stored_shape[axis] for axis in outer_axes)
    return Series(
        tiff,
        description_of(tiff, stated),
        # Samples that are too many for channels lie along an unnamed axis.
        letters="".join(stored_letters[axis] for axis in outer_axes).replace("S", "Q"),
        shape=shape,
        pages=[planes] * math.prod(shape),
        channel_names=names,
        transposition=Transposition(stored_shape, order=(*outer_axes, *inner_axes)),
    )
