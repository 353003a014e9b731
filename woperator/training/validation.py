"""Scoring a network on pixels that it has not learned from."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..operators.model.cascade import Network
from ..operators.tasks.probabilities import best_classes
from ..support.parallel import thread_map
from .batches import as_scored_pixels, compute_features
from .crops import CropJob, grid_jobs
from .example_tiles import ExampleTile
from .fingerprint import Fingerprint
from .holding_out import HELD_OUT_IMAGES, HELD_OUT_REGIONS, TRAINING
from .logistic import gradient_sizes
from .plan import crop_shape_for
from .symmetries import turned

_MIN_CROPS = 2  # that a group is allowed, however large they are
_LOSS_FLOOR = 4  # is added to both losses of a ratio, so that a group without errors has no say


class ValidationScore(NamedTuple):
    """How a network did on each held-out group: the regions, and then any whole images."""

    losses: np.ndarray  # (groups,): Brier's, which one confident blunder cannot swamp
    confusions: np.ndarray  # pixels, (groups, true classes, predicted classes)

    @property
    def error(self) -> float:
        """Return the share of wrong pixels in the last group, which is the most like new images."""
        confusion = self.confusions[-1]
        return float(1 - np.trace(confusion) / confusion.sum())

    def loss_ratios(self, reference: "ValidationScore", *, negligible: float) -> np.ndarray:
        """Return, for each group, this loss over that of `reference`. Below 1, this is better.

        The share `negligible` of the loss without learning is too little to care about, and is
        added to both.
        """
        class_counts = self.confusions.sum(axis=2)
        pixels = class_counts.sum(axis=1)
        baseline_losses = (pixels - np.square(class_counts).sum(axis=1) / pixels) / 2
        floor = _LOSS_FLOOR + negligible * baseline_losses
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

    @property
    def jobs(self) -> list[CropJob]:
        """Return the jobs that make the crops of all groups."""
        return [job for jobs in self._jobs_by_group for job in jobs]

    def score(self, network: Network, turn: int = 0) -> ValidationScore:
        """Run `network` on the crops, flipped or rotated by `turn`, and compare with the labels."""
        score_job = partial(_loss_and_confusion, network, turn)
        losses = []
        confusions = []
        for jobs in self._jobs_by_group:
            outcomes = list(thread_map(score_job, jobs, threads=self._threads))
            losses.append(sum(loss for loss, _ in outcomes))
            confusions.append(sum(confusion for _, confusion in outcomes))
        return ValidationScore(np.array(losses), np.array(confusions, np.int64))


def _loss_and_confusion(network: Network, turn: int, job: CropJob) -> tuple[np.float64, np.ndarray]:
    """Return the network's Brier loss and confusion matrix, on a job's crops turned by `turn`."""
    crops = job.make()
    if turn:
        crops.image = turned(crops.image, turn).copy()
        crops.votes = turned(crops.votes, turn).copy()
    last_step = len(network.steps) - 1
    arrays, shares = compute_features(network, [last_step], crops)
    scores = arrays[last_step]
    classes = len(shares)
    labelled = np.flatnonzero(shares.any(axis=0))
    scores = scores.reshape(len(scores), -1).take(labelled, axis=1)
    shares = shares.reshape(classes, -1).take(labelled, axis=1)
    loss = np.square(gradient_sizes(as_scored_pixels(scores, shares))).sum(dtype=float)
    cells = best_classes(shares) * classes + best_classes(scores)
    return loss, np.bincount(cells, minlength=classes**2).reshape(classes, classes)
