"""The physical size of pixels and voxels."""

import unicodedata
from dataclasses import dataclass

#: The length of each unit that can be converted.
METRES = {
    **{"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0},
    **{"km": 1e3, "inch": 0.0254},
}

_FINEST_SCAN = 2.6e-6  # metres; a little under a dot of 9,600 dpi
_SPELLINGS = {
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
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}


class Resolution(tuple[float, float]):
    """Dots an inch, horizontal and vertical, with the unit in which to speak of the image."""

    unit = "inch"


@dataclass(frozen=True)
class Scale:
    """The size of a pixel and the distance between slices, as far as a file states them."""

    unit: str  # one of `METRES`; or any other word that the file has; or "" for none
    pixel: tuple[float, float] | None = None  # width, height
    spacing: float | None = None

    @property
    def dpi(self) -> Resolution | None:
        if self.pixel is None or self.unit not in METRES:
            return None
        dots = (METRES["inch"] / METRES[self.unit] / side for side in self.pixel)
        dpi = Resolution(float(f"{value:.8g}") for value in dots)
        dpi.unit = self.unit
        return dpi


def unit_named(spelling: object) -> str:
    """A unit as `METRES` spells it, if it is one of those.

    >>> unit_named("Microns"), unit_named("um"), unit_named("parsec")
    ('µm', 'µm', 'parsec')
    """
    word = unicodedata.normalize("NFKC", str(spelling)).strip().lower()
    return _UNITS.get(word) or _UNITS.get(word.removesuffix("s")) or str(spelling).strip()


def readable(length: float, unit: str) -> str:
    """The unit for a pixel's side. Many files know only inches and centimetres, however fine.

    >>> readable(1 / 300, "inch"), readable(1 / 101600, "inch"), readable(2e-7, "cm")
    ('inch', 'µm', 'nm')
    """
    if unit not in ("inch", "cm") or (metres := length * METRES[unit]) > _FINEST_SCAN:
        return unit
    return "µm" if metres >= 1e-7 else "nm"


def converted(length: float, unit: str, into: str) -> float | None:
    """None if the units cannot be compared."""
    if unit == into:
        return float(f"{length:.9g}")  # as exact as a TIFF's fractions
    if unit not in METRES or into not in METRES:
        return None
    return float(f"{length * METRES[unit] / METRES[into]:.9g}")
