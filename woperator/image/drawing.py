"""Outlines as pixels: a raster that tells which outline lies on top at each."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..support.errors import option, warn
from .raster import Raster

#: The names of the classes whose outlines mark the background. The second is QuPath's.
_BACKGROUND_CLASSES = ("background", "ignore")
#: QuPath's class for a region of interest. In an ideal image it holds outlines, and is no object.
_REGION_CLASS = "region*"


class OutlineLegend(NamedTuple):
    """What the values of a `Drawing` stand for. The arrays have a row for each, from 0."""

    numbers: np.ndarray  # int32: the number of the outline's object; 0 for the value 0
    class_indices: np.ndarray  # into `class_names`; the value 0 has the one after the last
    class_names: tuple[str, ...]  # the distinct ones; "" for outlines without a class
    names: tuple[str, ...]  # the outline's own name, if any
    #: Why the outlines seem to be only samples, as in "has only lines and points"; or "".
    sign_of_samples: str = ""


@dataclass(frozen=True, eq=False)
class Drawing(Raster):
    """A raster whose `values` count a file's outlines from 1, and are 0 where nothing is drawn."""

    legend: OutlineLegend = field(kw_only=True)
    nested: int = 0  # how many outlines lie wholly on others, neither being background

    def regions(self) -> np.ndarray:
        """Return the number of the region at each pixel of the `grid`, and 0 outside all."""
        is_region = [not is_background(name) for name in self.legend.class_names]
        return self._numbers_of(is_region)

    def objects(self) -> np.ndarray:
        """Return the number of the object at each pixel of the `grid`, and 0 on the background."""
        is_object = [not is_ideal_background(name) for name in self.legend.class_names]
        return self._numbers_of(is_object)

    def labelled(self, name: str, *, is_partial: bool) -> np.ndarray:
        """Return True at the pixels of the `grid` that count: if `is_partial`, only those drawn."""
        if is_partial:
            return self.on_grid(self.values != 0)
        self.warn_of_samples(name)
        return np.ones(self.grid, bool)

    def warn_of_samples(self, name: str) -> None:
        """Warn that what is not drawn is taken for background, if that seems not to be meant."""
        if self.legend.sign_of_samples:
            warn(
                f"{name} {self.legend.sign_of_samples}, and all that is not drawn was taken for "
                f"background; if it is only unlabelled, give {option('unlabelled')} 0",
                topic="undrawn",
            )

    def _numbers_of(self, is_wanted: list[bool]) -> np.ndarray:
        """Return each pixel's number if its class `is_wanted`, and else 0."""
        numbers = self.legend.numbers * np.array([*is_wanted, False])[self.legend.class_indices]
        return self.on_grid(numbers[self.values])


def is_background(class_name: str) -> bool:
    """Tell whether outlines of this class mark what is no part of any object, mask or region."""
    return class_name.strip("*_ ").casefold() in _BACKGROUND_CLASSES


def is_ideal_background(class_name: str) -> bool:
    """Tell whether outlines of this class are background in an ideal image."""
    return is_background(class_name) or class_name.casefold() == _REGION_CLASS
