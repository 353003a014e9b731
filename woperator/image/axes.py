"""The named axes of an image, with their steps and units.

Every file is described by a tuple of `Axis`: first those along which its pages lie, in the order
of the pages, and then the rows and the columns. Channels that a model reads together are within a
page, and have no axis here. The names are:

    t   time points
    p   channels that are taken one by one, as pages
    z   slices, the only pages that a model of volumes looks across
    y   rows
    x   columns
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .scale import Quantity, Scale, converted

STANDARD_ORDER = "tpzyx"
#: The letters that ImageJ, OME and tifffile have for the axes along which pages lie.
LETTERS = {"t": "T", "p": "C", "z": "Z"}

_NAMES = {letter: name for name, letter in LETTERS.items()}


class Axis(NamedTuple):
    """One axis of an image."""

    name: str  # a letter of `STANDARD_ORDER`
    length: int
    step: float | None = None  # from one pixel or page to the next; None if the file does not say
    unit: str = ""  # of the step and the offset, as `METRES` or `SECONDS` spells it
    offset: float = 0.0  # of the first pixel's centre
    #: The file's letter for an axis that it calls neither time, channels nor slices, such as "Q".
    label: str = ""
    #: False for an axis of length 1 that the file's array lacks. It only carries a step, such as
    #: the thickness of a single slice.
    is_stored: bool = True
    skew: float = 0.0  # of an axis of space: the cosine of the angle between the other two


Axes = tuple[Axis, ...]


def describe_axes(
    letters: str,
    shape: Sequence[int],
    page_shape: Sequence[int],
    scale: Scale | None = None,
    time_step: Quantity | None = None,
) -> Axes:
    """Name the axes of a file's pages, and give them their steps.

    `letters` and `shape` are of the axes along which the pages lie, as the file has them: "T" for
    time, "C" for channels, "Z" for slices, and any other letter for an axis without a name.
    `page_shape` is a page's rows and columns.

    >>> [axis.name for axis in describe_axes("QQ", (3, 12), (40, 40))]
    ['t', 'z', 'y', 'x']
    """
    steps = _steps_by_name(scale, time_step)
    axes = []
    for name, letter, length in zip(_names_for(letters, shape), letters, shape, strict=True):
        axes.append(Axis(name, length, label="" if letter in _NAMES else letter))
    for name in "tz":
        if name in steps and all(axis.name != name for axis in axes):
            axes.append(Axis(name, length=1, is_stored=False))
    rows, columns = page_shape
    axes += [Axis("y", rows), Axis("x", columns)]
    return tuple(_with_step(axis, steps.get(axis.name)) for axis in axes)


def axis_named(axes: Axes, name: str) -> Axis:
    """Return the longest axis of this name. If there is none, return one of length 1."""
    absent = Axis(name, length=1, is_stored=False)
    namesakes = (axis for axis in axes if axis.name == name)
    return max(namesakes, key=lambda axis: axis.length, default=absent)


def page_axes(axes: Axes) -> Axes:
    """Return the axes of the file's array along which its pages lie: all but rows and columns."""
    return tuple(axis for axis in axes if axis.is_stored and axis.name not in "yx")


def scale_of_axes(axes: Axes) -> Scale | None:
    """Return the steps of the axes of space in one unit, or None if they have no steps.

    A step that cannot be converted to the unit of the columns is left out. That of an axis which
    runs backwards loses its sign.
    """
    slices, rows, columns = (axis_named(axes, name) for name in "zyx")
    if columns.step is None and slices.step is None:
        return None
    unit = slices.unit if columns.step is None else columns.unit
    width = None if columns.step is None else abs(columns.step)
    height = None if rows.step is None else converted(abs(rows.step), rows.unit, unit)
    spacing = None if slices.step is None else converted(abs(slices.step), slices.unit, unit)
    pixel = (width, height) if width and height else None
    return Scale(unit, pixel, spacing, skew=(slices.skew, rows.skew, columns.skew))


def in_standard_order(axes: Axes) -> Axes:
    """Sort axes into the order t, p, z, y, x, and merge those that share a name.

    `standard_page_order` tells how the pages must be reordered to match.
    """
    merged = []
    for name in STANDARD_ORDER:
        lengths = [axis.length for axis in axes if axis.name == name]
        if not lengths:
            continue
        longest = axis_named(axes, name)
        # Two long axes that are laid end to end have no even step.
        is_one_axis = longest.length == math.prod(lengths)
        merged.append(longest if is_one_axis else Axis(name, math.prod(lengths)))
    return tuple(merged)


def standard_page_order(axes: Axes) -> list[int]:
    """Return the numbers of a file's pages, from 0, sorted by time, then channel, then slice.

    >>> standard_page_order(describe_axes("ZT", (3, 2), (40, 40)))
    [0, 2, 4, 1, 3, 5]
    """
    leading = page_axes(axes)
    shape = [axis.length for axis in leading]
    ranks = [STANDARD_ORDER.index(axis.name) for axis in leading]
    order = sorted(range(len(leading)), key=ranks.__getitem__)
    return np.arange(math.prod(shape)).reshape(shape).transpose(order).ravel().tolist()


def volume_axes(axes: Axes, name: object) -> Axes:
    """Return the axes as a model of volumes takes them, with slices along "z".

    If there are no slices, the channels that are taken as pages become the slices, since tifffile
    calls a short stack's slices channels. The order of the pages stays the same. Raises InputError,
    with the file's `name`, if there are no such channels either.
    """
    slices, channels, times = (axis_named(axes, axis_name) for axis_name in "zpt")
    if slices.length > 1:
        return axes
    if channels.length > 1:
        slices = Axis("z", channels.length, slices.step, slices.unit)
        return tuple(slices if axis is channels else axis for axis in axes if axis.name != "z")
    if times.length > 1:
        raise InputError(
            f"{name} has {times.length:,} time points but no slices, so it is not a volume; "
            "if they are slices, say so in the file, as with ImageJ's Image > Properties"
        )
    raise InputError(f"{name} has no slices, but a volume is needed")


def _names_for(letters: str, shape: Sequence[int]) -> list[str]:
    """Return "t", "p" or "z" for each of a file's letters, guessing for axes that have no name.

    Unless the file names its slices, they lie along the last unnamed axis that is longer than 1.
    The other unnamed axes are time. If that would give time two axes, the last of them counts as
    channels, so that the shape survives in formats that have only these three.
    """
    names = [_NAMES.get(letter, "t") for letter in letters]
    unnamed = [index for index, letter in enumerate(letters) if letter not in _NAMES]
    long_unnamed = [index for index in unnamed if shape[index] > 1]
    has_slices = "Z" in letters and (shape[letters.index("Z")] > 1 or not long_unnamed)
    if unnamed and not has_slices:
        slice_index = long_unnamed[-1] if long_unnamed else unnamed[-1]
        names[slice_index] = "z"
        unnamed.remove(slice_index)
    if unnamed and names.count("t") > 1 and "p" not in names:
        names[unnamed[-1]] = "p"
    return names


def _steps_by_name(scale: Scale | None, time_step: Quantity | None) -> dict[str, Quantity]:
    """Return the steps that are known, by the name of their axis."""
    steps = {}
    if time_step is not None:
        steps["t"] = time_step
    if scale is not None and scale.spacing is not None:
        steps["z"] = Quantity(scale.spacing, scale.unit)
    if scale is not None and scale.pixel is not None:
        width, height = scale.pixel
        steps["y"] = Quantity(height, scale.unit)
        steps["x"] = Quantity(width, scale.unit)
    return steps


def _with_step(axis: Axis, step: Quantity | None) -> Axis:
    """Return the axis with this step and its unit, or unchanged if the step is None."""
    return axis if step is None else axis._replace(step=step.size, unit=step.unit)
