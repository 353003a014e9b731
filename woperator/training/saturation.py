"""Ideal images that saturate, as clean paper does at white.

The output is then clipped there, so an estimate beyond white is as right as one at white. A learner
that knows this spends its tables on the pixels in between.
"""

from typing import NamedTuple

import numpy as np

from ..image.classes import UNLABELLED
from .example_tiles import ExampleTile

_ROUNDING = 1e-6  # in fractions of white; far less than a level of 16 bits
_MIN_SATURATED_SHARE = 0.01
_NO_LIMIT = 1e12


class Saturation(NamedTuple):
    """The intensities at which the targets saturate."""

    low: float = -_NO_LIMIT
    high: float = _NO_LIMIT

    @staticmethod
    def of(tiles: list[ExampleTile]) -> "Saturation":
        """Take black and white for limits, if many targets lie there and none beyond."""
        at_limits = np.zeros(2)
        beyond_limits = np.zeros(2)
        total = 0
        for tile in tiles:
            target = tile.target()[:, tile.labels() != UNLABELLED]
            for side, distance in enumerate((target, 1 - target)):
                at_limits[side] += np.count_nonzero(distance < _ROUNDING)
                beyond_limits[side] += np.count_nonzero(distance < -_ROUNDING)
            total += target.size
        at_black, at_white = (at_limits > _MIN_SATURATED_SHARE * total) & (beyond_limits == 0)
        return Saturation(0.0 if at_black else -_NO_LIMIT, 1.0 if at_white else _NO_LIMIT)

    @property
    def has_limit(self) -> bool:
        return self != Saturation()

    def sides(self, targets: np.ndarray) -> np.ndarray:
        """Return float32: 1 where `targets` are at the high limit, -1 at the low, and else 0."""
        is_high = targets > self.high - _ROUNDING
        return is_high.astype(np.float32) - (targets < self.low + _ROUNDING)
