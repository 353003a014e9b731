"""Scoring a network on pixels that it has not learned from."""

import math
from typing import NamedTuple

import numpy as np

from ..operators.model.cascade import Network
from ..operators.tasks.probabilities import best_classes
from ..support.parallel import thread_map
from . import settings
from .batches import compute_features
from .crops import CropJob, grid_jobs
from .example_tiles import ExampleTile
from .fingerprint import Fingerprint
from .holding_out import HELD_OUT_IMAGES, HELD_OUT_REGIONS, TRAINING
from .logistic import LogisticLoss
from .loss import Labels
from .plan import crop_shape_for
from .symmetries import turned

_MIN_CROPS = 2  # that a group is allowed, however large they are
_LOSS_FLOOR = 4  # is added to both losses of a ratio, so that a group without errors has no say
_LEAST_SQUARED_ERROR = 1e-20  # likewise for intensities


class ValidationScore(NamedTuple):
    """How a network did on each held-out group: the regions, and then any whole images."""

    #: (groups,): Brier's, which one confident blunder cannot swamp; or the squared error.
    losses: np.ndarray
    baseline_losses: np.ndarray  # (groups,): those of giving every pixel the mean answer
    #: Pixels, (groups, true classes, predicted classes); or None if intensities are learned.
    confusions: np.ndarray | None
    pixels: np.ndarray  # (groups,)

    @property
    def error(self) -> float:
        """Return the share of wrong pixels, or the RMS error, in the group most like new images."""
        if self.confusions is None:
            return math.sqrt(self.losses[-1] / self.pixels[-1])
        return float(1 - np.trace(self.confusions[-1]) / self.pixels[-1])

    @property
    def dice(self) -> np.ndarray:
        """Return each class's Dice coefficient, over all groups together."""
        assert self.confusions is not None
        return dice_of(self.confusions.sum(axis=0))

    @property
    def loss_share(self) -> float:
        """Return the loss of all groups, as a share of that without learning."""
        return float(self.losses.sum() / max(self.baseline_losses.sum(), _LEAST_SQUARED_ERROR))

    def loss_ratios(self, reference: "ValidationScore", *, negligible: float) -> np.ndarray:
        """Return, for each group, this loss over that of `reference`. Below 1, this is better.

        The share `negligible` of the loss without learning is too little to care about, and is
        added to both.
        """
        least_floor = _LEAST_SQUARED_ERROR if self.confusions is None else _LOSS_FLOOR
        floor = least_floor + negligible * self.baseline_losses
        return (self.losses + floor) / (reference.losses + floor)


def dice_of(confusion: np.ndarray) -> np.ndarray:
    """Return each class's Dice coefficient, from a confusion matrix. An absent class gets 0."""
    return 2 * np.diag(confusion) / np.maximum(confusion.sum(axis=0) + confusion.sum(axis=1), 1)


class ValidationSet:
    """A fixed choice of unaugmented crops, spread over the held-out pixels of some `groups`.

    The crops are about `crop_side` pixels wide, and have about `max_pixels` in all.
    """

    def __init__(
        self,
        tiles: list[ExampleTile],
        fingerprint: Fingerprint,
        *,
        crop_side: int,
        max_pixels: float,
        threads: int | None,
        groups: tuple[int, ...] = (HELD_OUT_REGIONS, HELD_OUT_IMAGES),
    ) -> None:
        self._threads = threads
        self._has_intensities = fingerprint.target_channels > 0
        self.crop_shape = crop_shape_for(fingerprint, crop_side)
        group_sizes = np.sum([tile.counts for tile in tiles], axis=(0, 2))
        #: The groups that have pixels; none if nothing would be left to learn from.
        self.groups = [group for group in groups if group_sizes[group] and group_sizes[TRAINING]]
        pixels_per_group = max_pixels / max(len(self.groups), 1)
        max_crops = max(round(pixels_per_group / math.prod(self.crop_shape)), _MIN_CROPS)
        self._jobs_by_group = [
            grid_jobs(
                tiles,
                fingerprint,
                (group,),
                self.crop_shape,
                max_crops=max_crops,
                with_passthrough=True,
            )
            for group in self.groups
        ]

    @staticmethod
    def for_choices(
        tiles: list[ExampleTile], fingerprint: Fingerprint, threads: int | None
    ) -> "ValidationSet":
        """Return the small set on which plans and stages are compared."""
        return ValidationSet(
            tiles,
            fingerprint,
            crop_side=settings.VALIDATION_SIDE,
            max_pixels=settings.VALIDATION_PIXELS,
            threads=threads,
        )

    @property
    def jobs(self) -> list[CropJob]:
        """Return the jobs that make the crops of all groups."""
        return [job for jobs in self._jobs_by_group for job in jobs]

    def score(self, network: Network, turn: int = 0) -> ValidationScore:
        """Run `network` on the crops, flipped or rotated by `turn`, and compare with the labels."""
        count = _squared_error_and_moments if self._has_intensities else _loss_and_confusion

        def count_in(job: CropJob) -> tuple[float, np.ndarray]:
            return count(*_scores_and_labels(network, turn, job))

        losses = []
        counts = []
        for jobs in self._jobs_by_group:
            outcomes = list(thread_map(count_in, jobs, threads=self._threads))
            losses.append(sum(loss for loss, _ in outcomes))
            counts.append(sum(counted for _, counted in outcomes))
        summarize = _score_of_intensities if self._has_intensities else _score_of_classes
        return summarize(np.array(losses), np.array(counts))


def _scores_and_labels(network: Network, turn: int, job: CropJob) -> tuple[np.ndarray, Labels]:
    """Run a network on a job's crops turned by `turn`; return the labelled pixels in a row."""
    crops = job.make()
    if turn:
        crops.image = turned(crops.image, turn).copy()
        crops.votes = turned(crops.votes, turn).copy()
        if crops.targets is not None:
            crops.targets = turned(crops.targets, turn).copy()
    last_step = len(network.steps) - 1
    arrays, labels = compute_features(network, [last_step], crops)
    labelled = np.flatnonzero(labels.class_shares.any(axis=0))

    def at_labelled(array: np.ndarray) -> np.ndarray:
        return array.reshape(len(array), -1).take(labelled, axis=1)

    return at_labelled(arrays[last_step]), labels.rearranged(at_labelled)


def _loss_and_confusion(scores: np.ndarray, labels: Labels) -> tuple[float, np.ndarray]:
    """Return the Brier loss and the confusion matrix of some pixels."""
    logistic = LogisticLoss()
    misplaced = logistic.importances(logistic.scored_pixels(scores, labels))
    classes = len(labels.class_shares)
    cells = best_classes(labels.class_shares) * classes + best_classes(scores)
    confusion = np.bincount(cells, minlength=classes**2).reshape(classes, classes)
    return np.square(misplaced).sum(dtype=float), confusion


def _score_of_classes(losses: np.ndarray, confusions: np.ndarray) -> ValidationScore:
    """Make a score of each group's Brier loss and confusion matrix."""
    class_counts = confusions.sum(axis=2)
    pixels = class_counts.sum(axis=1)
    baseline_losses = (pixels - np.square(class_counts).sum(axis=1) / pixels) / 2
    return ValidationScore(losses, baseline_losses, confusions, pixels)


def _squared_error_and_moments(scores: np.ndarray, labels: Labels) -> tuple[float, np.ndarray]:
    """Return the squared error of some pixels, and the sums of their targets to the powers 0 to 2.

    Each is a mean over the channels.
    """
    assert labels.intensities is not None
    targets = labels.intensities.astype(float)
    moments = np.array([targets.size, targets.sum(), np.square(targets).sum()])
    return np.square(targets - scores).sum() / len(targets), moments / len(targets)


def _score_of_intensities(losses: np.ndarray, moments: np.ndarray) -> ValidationScore:
    """Make a score of each group's squared error and moments."""
    pixels, sums, squares = moments.T
    return ValidationScore(losses, np.maximum(squares - sums**2 / pixels, 0), None, pixels)
