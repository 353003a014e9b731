"""Units of length and of time, and the physical size of a page's pixels."""

import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

#: The length in metres of each unit that can be converted.
METRES = {
    "pm": 1e-12,
    "Å": 1e-10,
    "nm": 1e-9,
    "µm": 1e-6,
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1.0,
    "km": 1e3,
    "inch": 0.0254,
}
#: The duration in seconds of each unit of time that can be converted.
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

#: For the slices, the rows and the columns, the cosine of the angle between the other two.
Skew = tuple[float, ...]
NO_SKEW: Skew = (0.0, 0.0, 0.0)

_FINEST_SCAN_METRES = 2.6e-6  # a little under a dot of 9,600 dpi
_FINEST_IN_MICROMETRES = 1e-7  # metres; anything finer is given in nanometres
_DPI_TOLERANCE = 0.02  # a resolution that is this near a whole number is that number

#: How files spell each unit, in lower case. ImageJ writes what is not ASCII as an escape.
_LENGTH_SPELLINGS = {
    "pm": "picometer picometre",
    "Å": "a å angstrom ångström \\u00c5 \\u212b",
    "nm": "nanometer nanometre",
    "µm": "um μm micron micrometer micrometre \\u00b5m \\u03bcm",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "km": "kilometer kilometre",
    "inch": "in inches",
}
_TIME_SPELLINGS = {
    "ns": "nsec nanosecond",
    "µs": "us μs usec microsecond \\u00b5s \\u03bcs",
    "ms": "msec millisecond",
    "s": "sec second",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
}


class Quantity(NamedTuple):
    """A length or a duration."""

    size: float
    unit: str  # a key of `METRES` or `SECONDS`; any other word that a file has; or "" for none


class Resolution(tuple[float, float]):
    """Horizontal and vertical dots per inch, and the unit for a pixel's size in messages."""

    unit = "inch"


@dataclass(frozen=True)
class Scale:
    """The size of a pixel and the distance between slices in one unit, as far as they are known."""

    unit: str  # a key of `METRES`; any other word that the file has; or "" for none
    pixel: tuple[float, float] | None = None  # width, height
    spacing: float | None = None
    skew: Skew = NO_SKEW  # of a grid whose axes are not at right angles, as in a tilted CT scan

    @staticmethod
    def from_dpi(dpi: tuple[float, float] | None) -> "Scale | None":
        """Return the scale in inches of a horizontal and a vertical resolution, if there is one."""
        if dpi is None:
            return None
        horizontal, vertical = dpi
        return Scale("inch", pixel=(1 / horizontal, 1 / vertical))

    @property
    def dpi(self) -> Resolution | None:
        """The dots per inch. None if a pixel's size is unknown, or is an inch or more."""
        if self.pixel is None or self.unit not in METRES:
            return None
        units_per_inch = METRES["inch"] / METRES[self.unit]
        dots = [float(f"{units_per_inch / side:.8g}") for side in self.pixel]
        if min(dots) <= 1:
            return None
        resolution = Resolution(map(snap_dpi, dots))
        resolution.unit = self.unit
        return resolution


def snap_dpi(dpi: float) -> float:
    """Round a resolution that is nearly a whole number.

    PNG and BMP store whole dots per metre, which turns 300 dpi into 299.9994.

    >>> snap_dpi(299.9994), snap_dpi(299.5)
    (300.0, 299.5)
    """
    return float(round(dpi)) if abs(dpi - round(dpi)) < _DPI_TOLERANCE else dpi


def unit_named(spelling: object) -> str:
    """Return a unit of length as `METRES` spells it. An unknown word stays as it is.

    >>> unit_named("Microns"), unit_named("um"), unit_named("parsec")
    ('µm', 'µm', 'parsec')
    """
    return _standard_spelling(spelling, _LENGTH_UNITS)


def time_unit_named(spelling: object) -> str:
    """Return a time unit's standard symbol, a key of `SECONDS`. An unknown word stays as it is.

    >>> time_unit_named("Seconds"), time_unit_named("ms"), time_unit_named("frame")
    ('s', 'ms', 'frame')
    """
    return _standard_spelling(spelling, _TIME_UNITS)


def readable(length: float, unit: str) -> str:
    """Choose the unit in which to give a pixel's side of this length.

    Many formats know only inches and centimetres, even for a microscope's pixels. Those that are
    finer than any scanner's get micrometres or nanometres. Any other unit is kept.

    >>> readable(1 / 300, "inch"), readable(1 / 101600, "inch"), readable(2e-7, "cm")
    ('inch', 'µm', 'nm')
    """
    if unit not in ("inch", "cm"):
        return unit
    metres = length * METRES[unit]
    if metres > _FINEST_SCAN_METRES:
        return unit
    return "µm" if metres >= _FINEST_IN_MICROMETRES else "nm"


def converted(length: float, unit: str, into: str) -> float | None:
    """Convert a length from `unit` to the unit `into`. Return None if they cannot be compared.

    The result has nine significant digits, which is as exact as the fractions in a TIFF are.
    """
    if unit == into:
        return float(f"{length:.9g}")
    if unit not in METRES or into not in METRES:
        return None
    return float(f"{length * METRES[unit] / METRES[into]:.9g}")


def _standard_spelling(spelling: object, units: dict[str, str]) -> str:
    """Look a word up in `units`, in any letter case and in the plural too, or else return it."""
    word = unicodedata.normalize("NFKC", str(spelling)).strip().lower()
    for candidate in (word, word.removesuffix("s")):
        if candidate in units:
            return units[candidate]
    return str(spelling).strip()


def _units_by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    """Invert a table that has, for each unit, its other spellings with spaces between them."""
    units = {}
    for unit, words in spellings.items():
        units.update(dict.fromkeys([unit, *words.split()], unit))
    return units


_LENGTH_UNITS = _units_by_spelling(_LENGTH_SPELLINGS)
_TIME_UNITS = _units_by_spelling(_TIME_SPELLINGS)
