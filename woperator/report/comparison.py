"""An example and its output, cut down to be pictured."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..image.raster import Raster


class ShownSlice(NamedTuple):
    """Which slice of a volume is pictured."""

    number: int  # from 1
    total: int


@dataclass(frozen=True)
class Comparison:
    """An example and its output, to be pictured. All the arrays have the same rows and columns.

    Of a volume they hold the slice with the most errors, and of a large page the part with most.
    """

    error: float  # of the whole page: its evaluation's, or for objects 1 - ap50
    page_shape: tuple[int, ...]
    corner: tuple[int, int]  # the row and column of the page at which this part starts
    worst_spot: tuple[int, int]  # the row and column, in this part, where errors are densest
    image: np.ndarray  # the input: bool, or uint8 grey or colour
    raster: Raster  # the input's channels that the model reads, as they are stored
    output: np.ndarray
    ideal: np.ndarray
    mask: np.ndarray | None  # True where pixels count
    fates: np.ndarray | None  # for objects: each pixel's index into `FATES`, from 1
    slice: ShownSlice | None = None
