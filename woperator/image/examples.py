"""One training or test example, as learning and scoring see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .orientation import Orientation
from .raster import Raster

MAX_SAMPLES = 2**32 - 1  # a count has 32 bits


class EncodedIdeal(NamedTuple):
    """An ideal image in the terms of its task. The arrays are ([slices,] rows, columns)."""

    #: Bool, uint8 class indices or int32 object labels, with 0 where not labelled; or the float32
    #: values of `Intensities`.
    values: np.ndarray
    labelled: np.ndarray | None = None  # bool; None if every pixel is

    @staticmethod
    def where(values: np.ndarray, labelled: np.ndarray) -> "EncodedIdeal":
        """Return `values` with 0 where `labelled` is false, and that mask unless it is all true."""
        if labelled.all():
            return EncodedIdeal(values)
        return EncodedIdeal(values * labelled, labelled)


class Encoder(Protocol):
    """Reads all the ideal images of a set in one way."""

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Return an ideal image's values, and where they count. `name` is for messages."""


@dataclass(frozen=True)
class Example:
    """An input and what it should become. The arrays are ([slices,] rows, columns)."""

    name: str
    raster: Raster
    ideal: np.ndarray  # the `values` of an `EncodedIdeal`
    mask: np.ndarray | None = None  # bool; the pixels that count
    dpi: tuple[float, float] | None = None  # the input's resolution, if its file states one
    #: For learning intensities: what a network is to give, as float32 with the channels first. All
    #: pixels are then of one class.
    target: np.ndarray | None = None

    def turned(self) -> "Example":
        """Exchange and mirror a volume's axes, from how it is stored to how models see it.

        The ideal image and the mask are turned with the input. A picture is returned as it is.
        """
        turn = self.raster.turn
        if turn == Orientation():
            return self
        mask = None if self.mask is None else np.ascontiguousarray(turn.of(self.mask))
        ideal = np.ascontiguousarray(turn.of(self.ideal))
        return Example(self.name, self.raster.turned(), ideal, mask)


#: Reads one pair when called, and yields an example for each of its pages. Readers can be called
#: again and sent to other processes, so each worker need hold only one pair in memory.
ExampleReader = Callable[[], Iterable[Example]]
