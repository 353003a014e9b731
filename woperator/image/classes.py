"""The classes that an operator tells apart, and how label images show them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .raster import Raster

MAX_CLASSES = 16
MAX_NAME = 100  # characters
UNLABELLED = 255  # stands among class indices for a pixel that has no class

_VALUE_DTYPES = (np.uint8, np.uint16, np.int32, np.int64)  # narrowest first
_OPAQUE_BLACK = (0, 0, 0, 255)


@dataclass(frozen=True)
class Classes:
    """The classes' values, ascending, and how the ideal images showed them."""

    values: tuple[int, ...]
    style: str = "grey"  # or "palette", of which values are indices; or "colour", as 0xRRGGBB
    colours: tuple[int, ...] = ()  # of a palette's classes, as 0xRRGGBB
    names: tuple[str, ...] = ()  # the user's own text: none, or one for each, which may be empty

    @cached_property
    def table(self) -> np.ndarray:
        """The value of each class by its index, in the narrowest integer type that holds all."""
        lowest = self.values[0]
        highest = self.values[-1]
        wide_enough = (
            dtype
            for dtype in _VALUE_DTYPES
            if np.iinfo(dtype).min <= lowest and highest <= np.iinfo(dtype).max
        )
        return np.array(self.values, dtype=next(wide_enough))

    def picture(self, values: np.ndarray) -> Raster:
        """Show a 2-D array of class values as the ideal images did: in grey, RGB or a palette."""
        if self.style == "colour":
            return Raster(unpack_rgb(values))
        if self.style == "grey":
            return Raster(values)
        palette = np.full((self.values[-1] + 1, 4), _OPAQUE_BLACK, np.uint8)
        palette[list(self.values), :3] = unpack_rgb(np.array(self.colours))
        return Raster(values, palette=palette)

    def name(self, value: int) -> str:
        """Spell a class's value: as ``#rrggbb`` if it is a colour, and otherwise as a number."""
        return f"#{value:06x}" if self.style == "colour" else str(value)

    def given_name(self, value: int) -> str:
        """Return what the user calls the class that has this value; empty if nothing."""
        return self.names[self.values.index(value)] if self.names else ""

    def title(self, value: int) -> str:
        """Spell a class's value, followed by the user's name for it if there is one.

        >>> classes = Classes((1, 2), names=("", "pore"))
        >>> classes.title(1), classes.title(2)
        ('1', '2 (pore)')
        """
        given_name = self.given_name(value)
        return f"{self.name(value)} ({given_name})" if given_name else self.name(value)


def pack_rgb(colours: np.ndarray) -> np.ndarray:
    """Pack 8-bit RGB or RGBA colours, along the last axis, into int64 0xRRGGBB. Alpha is dropped.

    >>> hex(pack_rgb(np.array([0x12, 0x34, 0x56, 255])))
    '0x123456'
    """
    return colours[..., :3].astype(np.int64) @ np.array([1 << 16, 1 << 8, 1])


def unpack_rgb(colours: np.ndarray) -> np.ndarray:
    """Unpack 0xRRGGBB colours into uint8 red, green and blue, along a new last axis."""
    channels = [(colours.astype(np.int32) >> shift).astype(np.uint8) for shift in (16, 8, 0)]
    return np.stack(channels, axis=-1)
