"""The one way from an image's pixels to a model's input, for a whole image or for its tiles.

Most of it is done to each pixel on its own, by *conversions*. But some choices depend on the whole
image, such as Otsu's threshold, or whether an alpha channel is in use. Each is a `GlobalStep`: it
takes statistics of a tile, those of all tiles are added up, and the sum decides the conversions
that take its place. An image in memory is the case of one tile, so every path gives one answer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .raster import Raster

#: Takes a tile's pixels as the steps before have left them, and the tile as it was read. It returns
#: new pixels, each of which depends on that pixel alone.
Conversion: TypeAlias = Callable[[np.ndarray, Raster], np.ndarray]


class GlobalStep(ABC):
    """A step of preprocessing that must see all of a page or volume before it converts any."""

    #: The most passes over the image that it and the steps that it resolves into can need.
    rounds = 1

    @abstractmethod
    def statistics(self, pixels: np.ndarray, tile: Raster) -> Any:
        """Summarize one tile. The summaries of two tiles must add up, with ``+``."""

    @abstractmethod
    def resolve(self, total: Any) -> "Sequence[Step]":
        """Return the steps that take this one's place, given the whole image's statistics."""


Step: TypeAlias = Conversion | GlobalStep


@dataclass(frozen=True)
class Preprocessor:
    """The steps from a tile to a model's input. It is *fitted* once no global step is left.

    To fit it to tiles, add up their `statistics` and call `updated`, until it `is_fitted`.
    It can be sent to other processes.
    """

    steps: tuple[Step, ...]

    @property
    def is_fitted(self) -> bool:
        return self.rounds == 0

    @property
    def rounds(self) -> int:
        """The most passes over the image that fitting can still need."""
        return sum(step.rounds for step in self.steps if isinstance(step, GlobalStep))

    def statistics(self, tile: Raster) -> Any:
        """Summarize a tile for the first global step."""
        pixels = tile.values
        for step in self.steps:
            if isinstance(step, GlobalStep):
                return step.statistics(pixels, tile)
            pixels = step(pixels, tile)
        raise ValueError("a fitted preprocessor needs no statistics")

    def updated(self, total: Any) -> "Preprocessor":
        """Resolve the first global step, given the sum of all tiles' `statistics`."""
        for place, step in enumerate(self.steps):
            if isinstance(step, GlobalStep):
                before, after = self.steps[:place], self.steps[place + 1 :]
                return Preprocessor((*before, *step.resolve(total), *after))
        return self

    def fit(self, image: Raster) -> "Preprocessor":
        """Return the preprocessor fitted to a whole image."""
        fitted = self
        while not fitted.is_fitted:
            fitted = fitted.updated(fitted.statistics(image))
        return fitted

    def transform(self, tile: Raster) -> np.ndarray:
        """Convert a tile. Any global step that is left takes the tile for the whole image."""
        pixels = tile.values
        waiting = list(self.steps)
        while waiting:
            step = waiting.pop(0)
            if isinstance(step, GlobalStep):
                waiting[:0] = step.resolve(step.statistics(pixels, tile))
            else:
                pixels = step(pixels, tile)
        return pixels


@dataclass(frozen=True)
class Extremes:
    """The least and the greatest of some values. Those of no values are infinite, and reversed."""

    low: float = np.inf
    high: float = -np.inf

    @staticmethod
    def of(values: np.ndarray | None) -> "Extremes":
        if values is None or values.size == 0:
            return Extremes()
        return Extremes(float(values.min()), float(values.max()))

    def __add__(self, other: "Extremes") -> "Extremes":
        return Extremes(min(self.low, other.low), max(self.high, other.high))

    @property
    def differ(self) -> bool:
        """Whether there are two different values."""
        return self.low < self.high
