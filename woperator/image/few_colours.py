"""Recognizing a picture of one or two values or colours, and making it black and white."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .levels import LUMA_WEIGHTS, WHITE, as_levels, luminance
from .preprocessing import Conversion, Extremes
from .raster import Raster, bands

#: A number, or a tuple of red, green and blue.
Colour = Any


@dataclass(frozen=True)
class FewColours:
    """Up to three of the distinct colours of some pixels: enough to tell whether there are two."""

    colours: tuple[Colour, ...] = ()

    @staticmethod
    def of(pixels: np.ndarray) -> "FewColours":
        """Search (rows, columns) or (rows, columns, 3) pixels, stopping at the third colour."""
        colours: list[Colour] = []
        for rows in bands(pixels.shape) if pixels.size else ():
            band = pixels[rows]
            colours = colours or [_colour_at(band, 0)]
            is_known = _equal(band, colours[0])
            checked = 1
            while len(colours) < 3 and not is_known.all():
                if checked == len(colours):
                    colours.append(_colour_at(band, int(is_known.argmin())))
                is_known |= _equal(band, colours[checked])
                checked += 1
            if len(colours) == 3:
                break
        return FewColours(tuple(colours))

    def __add__(self, other: "FewColours") -> "FewColours":
        return FewColours(tuple(dict.fromkeys(self.colours + other.colours))[:3])

    @property
    def is_binary(self) -> bool:
        return len(self.colours) <= 2

    def binarization(self, dtype: np.dtype) -> Conversion:
        """Return the conversion that makes the brighter of two colours white.

        A lone colour is white if it is over half as bright as white, for its `dtype`.
        """
        if len(self.colours) == 2:
            return partial(_is_colour, max(self.colours, key=_brightness))
        pixel = np.array([[self.colours[0]]], dtype)
        is_bright = luminance(as_levels(pixel, Extremes.of(pixel)))[0, 0] > WHITE // 2
        return partial(filled, bool(pixel.min() >= 0 and is_bright))


def filled(value: bool, pixels: np.ndarray, _: Raster) -> np.ndarray:
    """Return a bool picture of the size of `pixels`, all of one value."""
    return np.full(pixels.shape[:2], value)


def _is_colour(colour: Colour, pixels: np.ndarray, _: Raster) -> np.ndarray:
    return _equal(pixels, colour)


def _colour_at(pixels: np.ndarray, place: int) -> Colour:
    """Return the colour of the pixel with a flat index."""
    value = pixels[divmod(place, pixels.shape[1])].tolist()
    return tuple(value) if pixels.ndim == 3 else value


def _equal(pixels: np.ndarray, colour: Colour) -> np.ndarray:
    """Return True where grey or RGB pixels have the colour."""
    if pixels.ndim == 2:
        return np.equal(pixels, colour, order="C")
    red, green, blue = colour
    is_equal = np.equal(pixels[..., 0], red, order="C")
    is_equal &= pixels[..., 1] == green
    is_equal &= pixels[..., 2] == blue
    return is_equal


def _brightness(colour: Colour) -> tuple[float, ...]:
    """Return a sort key, in which the channels settle a tie between colours of one luminance."""
    if not isinstance(colour, tuple) or len(set(colour)) == 1:
        grey = colour[0] if isinstance(colour, tuple) else colour
        return sum(LUMA_WEIGHTS) * grey, grey, grey, grey
    weighted = sum(weight * value for weight, value in zip(LUMA_WEIGHTS, colour, strict=True))
    return weighted, *colour
