"""The classes of an operator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .raster import Raster

MAX_CLASSES = 16
MAX_NAME = 100  # characters
UNLABELLED = 255  # among the indices of classes


@dataclass(frozen=True)
class Classes:
    """The classes' values, ascending, and how the ideal images showed them."""

    values: tuple[int, ...]
    style: str = "grey"  # or "palette", of which values are indices; or "colour", as 0xRRGGBB
    colours: tuple[int, ...] = ()  # of a palette's classes, as 0xRRGGBB
    names: tuple[str, ...] = ()  # the user's own text: none, or one for each, which may be empty

    @cached_property
    def table(self) -> np.ndarray:
        """The values, in the narrowest usual type."""
        low, high = self.values[0], self.values[-1]
        kinds = (np.uint8, np.uint16, np.int32, np.int64)
        return np.array(
            self.values,
            next(k for k in kinds if np.iinfo(k).min <= low and high <= np.iinfo(k).max),
        )

    def picture(self, values: np.ndarray) -> Raster:
        """An image of these classes' values, as the ideal images were."""
        if self.style == "colour":
            return Raster(as_rgb(values))
        if self.style == "grey":
            return Raster(values)
        palette = np.full((self.values[-1] + 1, 4), (0, 0, 0, 255), np.uint8)
        palette[list(self.values), :3] = as_rgb(np.array(self.colours))
        return Raster(values, palette=palette)

    def name(self, value: int) -> str:
        return f"#{value:06x}" if self.style == "colour" else str(value)

    def given_name(self, value: int) -> str:
        """What the user calls a class; empty if nothing."""
        return self.names[self.values.index(value)] if self.names else ""

    def title(self, value: int) -> str:
        """A class's value, with its name if it has one.

        >>> classes = Classes((1, 2), names=("", "pore"))
        >>> classes.title(1), classes.title(2)
        ('1', '2 (pore)')
        """
        given = self.given_name(value)
        return f"{self.name(value)} ({given})" if given else self.name(value)


def packed(colours: np.ndarray) -> np.ndarray:
    return colours[..., :3].astype(np.int64) @ np.array([1 << 16, 1 << 8, 1])


def as_rgb(packed: np.ndarray) -> np.ndarray:
    return np.stack(
        [(packed.astype(np.int32) >> shift).astype(np.uint8) for shift in (16, 8, 0)], -1
    )
