"""The size of a TIFF's pixels, from its tags and its description."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....image.scale import Scale, converted, readable, unit_named
from ..page import Stack, upright_pair

Tags = tuple[float, float, int]  # pixels in a unit, horizontal and vertical, and the unit's code

_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_UNITS = {1: "", 2: "inch", 3: "cm", 4: "mm", 5: "µm"}  # the last two are DNG's


def resolution_tags(page: Any, orientation: Any) -> Tags | None:
    try:
        values = (page.tags[code].value for code in (_X_RESOLUTION, _Y_RESOLUTION))
        x, y = (v[0] / v[1] if isinstance(v, tuple) else float(v) for v in values)
        unit = int(page.tags.valueof(_RESOLUTION_UNIT, 2))
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError):
        return None
    pair = upright_pair((x, y), orientation)
    return (*pair, unit) if pair and _length(x) and _length(y) and unit in _UNITS else None


def upright_stack(stack: Stack, tags: Tags | None, orientation: Any) -> Stack:
    """With its first page's tags, and with its scales turned as its pixels are."""
    swap = str.maketrans("XY", "YX" if orientation in (5, 6, 7, 8) else "XY")
    return replace(stack, scales={k.translate(swap): v for k, v in stack.scales.items()}, tags=tags)


def scale_of(stack: Stack | None, tags: Tags | None) -> Scale | None:
    """A description counts for more than the tags, which most programs fill in regardless."""
    stated = stack.scales if stack else {}
    unit = unit_named(stated.get("unit", ""))
    unit = "" if unit.lower() in ("pixel", "pixels") else unit
    x, y, z = (_physical_size(stated, axis) for axis in "XYZ")
    spacing = stated.get("spacing")
    if isinstance(spacing, list) and len(spacing) == 3 and stack and stack.axes.endswith("Z"):
        z, y, x = (_measure(length, unit) for length in spacing)
    z = z or _measure(spacing, stated.get("zunit", unit))
    if stack and unit:
        tags = stack.tags or (1, 1, 1)
    if not x and tags:
        is_own = stack and unit and (stack.dialect == "imagej" or tags[2] <= 2)
        own = unit if is_own else _UNITS[tags[2]]
        if is_own or tags[:2] != (1, 1) or tags[2] > 2 or (z and not z[1] and not own):
            x, y = _measure(1 / tags[0], own), _measure(1 / tags[1], stated.get("yunit", own))
            if x and not is_own:
                unit = unit or readable(*x)
    first = x or z
    if first is None:
        return None
    unit = unit if unit and converted(*first, unit) else first[1]
    width, height, depth = (size and converted(*size, unit) for size in (x, y or x, z))
    return Scale(unit, (width, height) if width and height else None, depth or None)


def _physical_size(stated: Mapping[str, Any], axis: str) -> tuple[float, str] | None:
    key = f"PhysicalSize{axis}"
    return _measure(stated.get(key), stated.get(f"{key}Unit", "µm"))


def _measure(value: Any, unit: Any) -> tuple[float, str] | None:
    length = _length(value)
    return (length, unit_named(unit)) if length else None


def _length(value: Any) -> float | None:
    try:
        length = abs(float(value))  # slices may run downwards
    except (TypeError, ValueError, OverflowError):
        return None
    return length if 1e-30 < length < math.inf else None
