"""What boosting needs of a loss. `logistic` is for classes, and `squared_error` for intensities."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

#: The target of a class that has all of a pixel.
FULL_TARGET = 255


class Labels(NamedTuple):
    """What some pixels should become. The arrays are float32, and the pixels may have any axes."""

    class_shares: np.ndarray  # (classes, pixels); at most 1 for each pixel, and 0 if unlabelled
    intensities: np.ndarray | None = None  # (outputs, pixels), if they are what is learned

    def rearranged(self, rearrange: Callable[[np.ndarray], np.ndarray]) -> "Labels":
        """Choose or move the pixels of both arrays alike, by a function of each."""
        intensities = None if self.intensities is None else rearrange(self.intensities)
        return Labels(rearrange(self.class_shares), intensities)


class ScoredPixels(NamedTuple):
    """Pixels with their scores so far and their labels. The pixels may have several axes."""

    scores: np.ndarray  # int16, (outputs, pixels), in the loss's `unit`
    targets: np.ndarray  # (rows, pixels), in the loss's own terms
    weights: np.ndarray  # float32, (pixels,): how many labelled pixels each stands for

    def flattened(self) -> "ScoredPixels":
        """Return the same pixels along a single axis."""
        return ScoredPixels(
            self.scores.reshape(len(self.scores), -1),
            self.targets.reshape(len(self.targets), -1),
            self.weights.ravel(),
        )


class LossAndErrors(NamedTuple):
    """Weighted totals over some pixels."""

    loss: float
    errors: float  # how many pixels have the wrong class on top; or the squared error


class StepSizes(NamedTuple):
    """How far a table goes."""

    learning_rate: float
    l2_share: float  # the L2 regularization, as a share of all pixels' total hessian


class Loss(Protocol):
    """The loss that one stage minimizes."""

    @property
    def unit(self) -> float:
        """What a whole-number score of 1 adds to a network's scores."""

    def scored_pixels(self, scores: np.ndarray, labels: Labels) -> ScoredPixels:
        """Return a network's float `scores`, (outputs, pixels), and the labels, for boosting."""

    def totals(self, pixels: ScoredPixels) -> LossAndErrors:
        """Return the pixels' total loss and errors."""

    def baseline(self, pixels: ScoredPixels, class_counts: np.ndarray) -> float:
        """Return the loss before learning, of `pixels` that stand for so many of each class."""

    def importances(self, pixels: ScoredPixels) -> np.ndarray:
        """Return about how much there is to learn from each pixel, with its weight, as float32."""

    def derivatives(self, pixels: ScoredPixels) -> np.ndarray:
        """Return the weighted (negative gradient, hessian), as float32 (outputs, pixels, 2)."""

    def step_sizes(self, loss_share: float) -> StepSizes:
        """Return how far tables go, while this share of the `baseline` loss is left."""

    def entries(self, steps: np.ndarray, learning_rate: float) -> np.ndarray:
        """Turn Newton steps, (outputs, patterns), into scores that are yet to be rounded."""

    def leave_out_sure(self, pixels: ScoredPixels, skipped_errors: float) -> float:
        """Choose the early-exit margin, set the weights beyond it to 0, and return it.

        Those pixels hold at most the share `skipped_errors` of the errors.
        """
