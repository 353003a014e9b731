"""One training or test example, as learning and scoring see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .orientation import Orientation
from .raster import Raster

MAX_SAMPLES = 2**32 - 1  # a count has 32 bits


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
