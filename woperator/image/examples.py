"""One training or test example, as learning and scoring see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .orientation import Orientation
from .raster import Raster

MAX_SAMPLES = 2**32 - 1  # a count has 32 bits


class EncodedIdeal(NamedTuple):
    """An ideal image in the terms of its task. The arrays have the shape of its `grid`."""

    values: np.ndarray  # as `Example.ideal`; 0 where it is not labelled
    labelled: np.ndarray | None = None  # bool; None if every pixel is

    @staticmethod
    def where(values: np.ndarray, labelled: np.ndarray) -> "EncodedIdeal":
        """Clear the values that are not labelled, and drop a mask that leaves nothing out."""
        return EncodedIdeal(values) if labelled.all() else EncodedIdeal(values * labelled, labelled)


class Encoder(Protocol):
    """Reads all the ideal images of a set in one way."""

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Return an ideal image's values, and where they count. `name` is for messages."""


@dataclass(frozen=True)
class Example:
    """An input and what it should become. The arrays have the shape of the raster's `grid`."""

    name: str
    raster: Raster
    ideal: np.ndarray  # bool; uint8, the index of each pixel's class; or int32 labels of objects
    mask: np.ndarray | None = None  # bool; the pixels that count
    dpi: tuple[float, float] | None = None

    def turned(self) -> "Example":
        """A volume as models see it."""
        if (turn := self.raster.turn) == Orientation():
            return self
        mask = None if self.mask is None else np.ascontiguousarray(turn.of(self.mask))
        ideal = np.ascontiguousarray(turn.of(self.ideal))
        return Example(self.name, self.raster.turned(), ideal, mask)


#: Reads one pair when called, and yields an example for each of its pages. Sources can be called
#: again and sent to other processes, so only one pair a worker need be in memory.
ExampleReader = Callable[[], Iterable[Example]]
