"""The squared error, by which a stage learns intensities."""

from dataclasses import dataclass

import numpy as np

from . import settings
from .loss import Labels, LossAndErrors, ScoredPixels, StepSizes
from .saturation import Saturation

_UNITS_PER_DEVIATION = 128  # so a table adds at most the deviation that the stage starts with
_LEAST_IMPORTANCE = _UNITS_PER_DEVIATION / 4  # since new tables may make any pixel wrong
_LEAST_UNIT = 1e-12
_NO_EARLY_EXIT = 1e12  # no intensity is so large


@dataclass(frozen=True)
class SquaredError:
    """A `Loss` whose scores start at 0.

    Its targets are float32, with two rows for each output: first all that the earlier scores lack,
    and then the `Saturation.sides`.
    """

    unit: float
    saturation: Saturation

    @staticmethod
    def starting_at(deviation: float, saturation: Saturation) -> "SquaredError":
        """Return the loss for a stage whose starting scores have this RMS error."""
        unit = np.float32(max(deviation / _UNITS_PER_DEVIATION, _LEAST_UNIT))
        return SquaredError(float(unit), saturation)

    def scored_pixels(self, scores: np.ndarray, labels: Labels) -> ScoredPixels:
        assert labels.intensities is not None
        lacking = (labels.intensities - scores) / np.float32(self.unit)
        targets = np.concatenate([lacking, self.saturation.sides(labels.intensities)])
        weights = labels.class_shares.sum(axis=0)
        return ScoredPixels(np.zeros(scores.shape, np.int16), targets, weights)

    def totals(self, pixels: ScoredPixels) -> LossAndErrors:
        residuals, counts = _residuals(pixels)
        loss = float((np.square(residuals) * counts * pixels.weights).sum(dtype=float))
        loss /= len(residuals)
        return LossAndErrors(loss, errors=loss * self.unit**2)

    def baseline(self, pixels: ScoredPixels, class_counts: np.ndarray) -> float:
        return self.totals(pixels.flattened()).loss + 1

    def importances(self, pixels: ScoredPixels) -> np.ndarray:
        """Count a pixel that is right as much as a usual one: it too shapes a table's means."""
        residuals, counts = _residuals(pixels)
        squares = (np.square(residuals) + np.float32(_UNITS_PER_DEVIATION**2)) * counts
        return pixels.weights * (np.sqrt(squares.mean(axis=0)) + np.float32(_LEAST_IMPORTANCE))

    def derivatives(self, pixels: ScoredPixels) -> np.ndarray:
        residuals, counts = _residuals(pixels)
        derivatives = np.empty((*residuals.shape, 2), np.float32)
        weights = counts * pixels.weights
        derivatives[..., 0] = residuals * weights
        derivatives[..., 1] = weights
        return derivatives

    def step_sizes(self, loss_share: float) -> StepSizes:
        return StepSizes(settings.LEARNING_RATE_FOR_INTENSITIES, settings.L2_FOR_INTENSITIES)

    def entries(self, steps: np.ndarray, learning_rate: float) -> np.ndarray:
        return learning_rate * steps

    def leave_out_sure(self, pixels: ScoredPixels, skipped_errors: float) -> float:
        return _NO_EARLY_EXIT


def _residuals(pixels: ScoredPixels) -> tuple[np.ndarray, np.ndarray]:
    """Return what the scores lack, and where that counts: not beyond a limit that is the target."""
    lacking, sides = np.split(pixels.targets, 2)
    residuals = lacking - pixels.scores
    return residuals, residuals * sides >= 0
