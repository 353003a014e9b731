"""Stating the steps along an image's axes in a TIFF: for OME, for ImageJ, and in the tags."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

from ....image.axes import Axes, axis_named, scale_of_axes
from ....image.scale import METRES, SECONDS, Scale
from .scales import CENTIMETRE, INCH, NO_UNIT

#: The units of length in OME's schema that are not in `METRES`, and are kept if a file has them.
_OTHER_OME_UNITS = {
    *("hm", "dam", "dm", "fm", "am", "thou", "li", "ft", "yd", "mi", "pt"),
    *("ua", "ly", "pc", "reference frame"),
}
_OME_SPELLINGS = {"inch": "in", "": "pixel"}
_IMAGEJ_SPELLINGS = {"µm": "um", "µs": "us", "Å": "\\u00C5"}  # its descriptions are ASCII
_UNIT_CODES = {"inch": INCH, "cm": CENTIMETRE}
_LARGEST_TERM = 2**32 - 1  # of a fraction in a tag


def ome_entries(axes: Axes) -> dict[str, Any]:
    """Return the attributes of OME's element "Pixels" that state the axes' steps and units.

    A step in a unit that OME lacks is left out. So is a pixel's size without a unit, which the
    resolution tags can hold.
    """
    entries: dict[str, Any] = {}
    for axis in (axis_named(axes, name) for name in "zyx"):
        is_spacing_in_pixels = axis.name == "z" and not axis.unit
        is_known_unit = axis.unit in METRES or axis.unit in _OTHER_OME_UNITS
        if axis.step is not None and (is_known_unit or is_spacing_in_pixels):
            key = f"PhysicalSize{axis.name.upper()}"
            entries[key] = abs(axis.step)
            entries[f"{key}Unit"] = _OME_SPELLINGS.get(axis.unit, axis.unit)
    time = axis_named(axes, "t")
    if time.step is not None and time.unit in SECONDS:
        entries["TimeIncrement"] = abs(time.step)
        entries["TimeIncrementUnit"] = time.unit
    return entries


def imagej_entries(axes: Axes) -> dict[str, Any]:
    """Return the entries of ImageJ's description that state the axes' steps and units.

    A pixel's size is not among them. It goes in the resolution tags, as pixels per "unit".
    """
    entries: dict[str, Any] = {}
    scale = scale_of_axes(axes)
    if scale is not None and scale.unit:
        key = "zunit" if scale.pixel is None else "unit"
        entries[key] = _IMAGEJ_SPELLINGS.get(scale.unit, scale.unit)
    if scale is not None and scale.spacing is not None:
        entries["spacing"] = scale.spacing
    elif "unit" in entries and axis_named(axes, "z").length > 1:
        entries["spacing"] = 0  # unknown; no entry would mean 1
    time = axis_named(axes, "t")
    if time.step is not None and time.unit:
        entries["finterval"] = time.step
        if time.unit != "s":
            entries["tunit"] = _IMAGEJ_SPELLINGS.get(time.unit, time.unit)
    return entries


def resolution_options(scale: Scale | None, *, per_stated_unit: bool = False) -> dict[str, Any]:
    """Return tifffile's options for the tags that state a pixel's size; {} if they cannot.

    The tags count pixels per inch for a scale in inches, and per centimetre for any other known
    unit, since TIFF has only those two. With `per_stated_unit` they count pixels per the scale's
    unit, as they must beside ImageJ's entry "unit".
    """
    if scale is None or scale.pixel is None:
        return {}
    unit = scale.unit
    pixels_per_unit = [1 / abs(side) for side in scale.pixel]
    if not per_stated_unit and unit in METRES and unit != "inch":
        pixels_per_unit = [count * METRES["cm"] / METRES[unit] for count in pixels_per_unit]
        unit = "cm"
    if not all(1 / _LARGEST_TERM < count < _LARGEST_TERM for count in pixels_per_unit):
        return {}
    return {
        "resolution": tuple(map(_as_fraction, pixels_per_unit)),
        "resolutionunit": _UNIT_CODES.get(unit, NO_UNIT),
    }


@lru_cache(maxsize=16)
def _as_fraction(resolution: float) -> tuple[int, int]:
    """Return the numerator and denominator of a simple fraction for pixels per unit.

    It gives the same size of a pixel to nine digits, which is all that a `Scale` keeps. So a tag
    that was read is written as it was.

    >>> _as_fraction(1 / 0.333333333), _as_fraction(1 / 0.325)
    ((3, 1), (40, 13))
    """
    largest_denominator = int(_LARGEST_TERM / max(resolution, 1))
    for digits in range(len(str(_LARGEST_TERM)) + 1):
        fraction = Fraction(resolution).limit_denominator(min(10**digits, largest_denominator))
        if fraction and f"{float(1 / fraction):.9g}" == f"{1 / resolution:.9g}":
            break
    return fraction.numerator, fraction.denominator
