"""Reading the steps along a TIFF's axes, from its description and its resolution tags."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ....image.scale import (
    METRES,
    Quantity,
    Scale,
    converted,
    readable,
    time_unit_named,
    unit_named,
)
from ..page import is_transposed
from .descriptions import Description

#: The codes of the tag ResolutionUnit that TIFF itself defines.
NO_UNIT = 1
INCH = 2
CENTIMETRE = 3

_X_RESOLUTION = 282
_Y_RESOLUTION = 283
_RESOLUTION_UNIT = 296
_TAG_UNITS = {NO_UNIT: "", INCH: "inch", CENTIMETRE: "cm", 4: "mm", 5: "µm"}  # the last are DNG's
_SMALLEST_STEP = 1e-30
_MAX_LIKELY_ASPECT = 100  # between a voxel's depth and its width, either way


class ResolutionTags(NamedTuple):
    """The three tags that state a page's resolution."""

    horizontal: float  # pixels per unit
    vertical: float
    unit_code: int

    @property
    def has_default_unit(self) -> bool:
        """Whether the unit is one that programs write when they were given none."""
        return self.unit_code in (NO_UNIT, INCH)

    @property
    def is_default(self) -> bool:
        """Whether the tags are what programs write when they were given no resolution."""
        return self.horizontal == self.vertical == 1 and self.has_default_unit


DEFAULT_TAGS = ResolutionTags(horizontal=1, vertical=1, unit_code=NO_UNIT)


def resolution_tags(page: Any, orientation: Any) -> ResolutionTags | None:
    """Return the resolution tags of tifffile's page, once it is upright. None if they are unfit."""
    try:
        horizontal = _as_number(page.tags[_X_RESOLUTION].value)
        vertical = _as_number(page.tags[_Y_RESOLUTION].value)
        unit_code = int(page.tags.valueof(_RESOLUTION_UNIT, INCH))
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError):
        return None
    if not (_step_size(horizontal) and _step_size(vertical) and unit_code in _TAG_UNITS):
        return None
    if is_transposed(orientation):
        horizontal, vertical = vertical, horizontal
    return ResolutionTags(horizontal, vertical, unit_code)


def upright_description(description: Description, orientation: Any) -> Description:
    """Exchange a description's entries for X and Y, if the orientation exchanges those axes."""
    if not is_transposed(orientation):
        return description
    exchange = str.maketrans("XY", "YX")
    entries = {key.translate(exchange): value for key, value in description.entries.items()}
    return description._replace(entries=entries)


def stated_unit(description: Description) -> str:
    """Return the unit of length under ImageJ's key "unit", or "" if there is none."""
    return _length_unit(description.entries.get("unit", ""))


def with_imagej_spacing(description: Description, tags: ResolutionTags | None) -> Description:
    """Add the "spacing" of 1 that ImageJ leaves out of the description of calibrated slices.

    It also leaves out one that was never set. So none is added if a pixel's width is far from 1.
    """
    entries = description.entries
    unit = stated_unit(description)
    is_calibrated = unit in METRES
    if description.dialect != "imagej" or "spacing" in entries or not is_calibrated or tags is None:
        return description
    depth = converted(1, _length_unit(entries.get("zunit", unit)), unit)
    if depth is None or not 1 / _MAX_LIKELY_ASPECT <= depth * tags.horizontal <= _MAX_LIKELY_ASPECT:
        return description
    return description._replace(entries={**entries, "spacing": 1})


def scale_of(
    description: Description, tags: ResolutionTags | None, *, pages_are_slices: bool
) -> Scale | None:
    """Return the size of a pixel and the distance between slices, or None if neither is stated.

    The description counts for more than the tags, which most programs fill in regardless. If
    `pages_are_slices`, the entry "spacing" may be a list of the steps along Z, Y and X.
    """
    entries = description.entries
    unit = stated_unit(description)
    width, height, spacing = (_physical_size(entries, axis) for axis in "XYZ")
    stated_spacing = entries.get("spacing")
    if pages_are_slices and isinstance(stated_spacing, list) and len(stated_spacing) == 3:
        spacing, height, width = (_length(step, unit) for step in stated_spacing)
    if spacing is None:
        spacing = _length(stated_spacing, entries.get("zunit", unit))

    if width is None and tags is not None:
        # ImageJ counts pixels per the description's unit, whatever the tags call it.
        are_per_stated_unit = unit and (description.dialect == "imagej" or tags.has_default_unit)
        tag_unit = unit if are_per_stated_unit else _TAG_UNITS[tags.unit_code]
        is_spacing_in_pixels = spacing is not None and not spacing.unit and not tag_unit
        if are_per_stated_unit or is_spacing_in_pixels or not tags.is_default:
            width = _length(1 / tags.horizontal, tag_unit)
            height = _length(1 / tags.vertical, entries.get("yunit", tag_unit))
            if width is not None and not unit:
                unit = readable(width.size, width.unit)
    return _in_one_unit(width, height, spacing, preferred_unit=unit)


def time_step_of(description: Description) -> Quantity | None:
    """Return the time between time points, if it is stated. Its unit is the second by default."""
    entries = description.entries
    for size_key, unit_key in (("TimeIncrement", "TimeIncrementUnit"), ("finterval", "tunit")):
        size = _step_size(entries.get(size_key))
        if size is not None:
            return Quantity(size, time_unit_named(entries.get(unit_key, "s")))
    return None


def _in_one_unit(
    width: Quantity | None, height: Quantity | None, spacing: Quantity | None, preferred_unit: str
) -> Scale | None:
    """Make a scale of the steps that are known, leaving out any that cannot be converted.

    Its unit is the preferred one if that can be used, or else that of the width or of the spacing.
    A pixel without a height is square.
    """
    reference = width or spacing
    if reference is None:
        return None
    unit = reference.unit
    if preferred_unit and converted(reference.size, reference.unit, preferred_unit):
        unit = preferred_unit

    def in_unit(step: Quantity | None) -> float | None:
        return None if step is None else converted(step.size, step.unit, unit)

    pixel_width = in_unit(width)
    pixel_height = in_unit(height or width)
    pixel = (pixel_width, pixel_height) if pixel_width and pixel_height else None
    return Scale(unit, pixel, in_unit(spacing))


def _physical_size(entries: Mapping[str, Any], axis: str) -> Quantity | None:
    """Return OME's step along the axis "X", "Y" or "Z", if it is stated. By default it is in µm."""
    key = f"PhysicalSize{axis}"
    return _length(entries.get(key), entries.get(f"{key}Unit", "µm"))


def _length(size: Any, unit: Any) -> Quantity | None:
    """Return the length that a file's number and unit state, or None if the number is unfit."""
    step = _step_size(size)
    return None if step is None else Quantity(step, _length_unit(unit))


def _length_unit(spelling: Any) -> str:
    """Return the standard spelling of a unit of length, and "" for pixels, which are no unit."""
    unit = unit_named(spelling)
    return "" if unit.lower() in ("pixel", "pixels") else unit


def _step_size(value: Any) -> float | None:
    """Return a file's value as a positive, finite number, or None if it cannot be one."""
    try:
        size = abs(float(value))  # slices may run downwards
    except (TypeError, ValueError, OverflowError):
        return None
    return size if _SMALLEST_STEP < size < math.inf else None


def _as_number(value: Any) -> float:
    """Return the value of a tag that holds a fraction, as (numerator, denominator), or a number."""
    if isinstance(value, tuple):
        numerator, denominator = value[:2]
        return numerator / denominator
    return float(value)
