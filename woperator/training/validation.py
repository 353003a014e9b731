"""Judging a network on pixels that it has not learned from."""

import math
from typing import NamedTuple

import numpy as np

from ..operators.model.cascade import Network
from ..operators.tasks.probabilities import best_classes
from ..support.parallel import thread_map
from .batches import measure, rows_of
from .crops import Job, tiles
from .example_tiles import Piece
from .fingerprint import Fingerprint
from .holding_out import IMAGES, REGIONS
from .logistic import slopes_of
from .plan import crop_shape
from .symmetries import turned


class Verdict(NamedTuple):
    """For each group that is held out: the regions, and then any whole images."""

    losses: np.ndarray  # Brier's, which one confident blunder cannot swamp
    confusions: np.ndarray  # pixels by group, true class and found class

    @property
    def error(self) -> float:
        """In the last group, which is the most like new images."""
        return float(1 - np.trace(self.confusions[-1]) / self.confusions[-1].sum())

    def ratios(self, other: "Verdict", negligible: float) -> np.ndarray:
        """Of the losses. That share of the loss without learning is too little to care about."""
        counts = self.confusions.sum(axis=2)
        unlearned = counts.sum(axis=1) - np.square(counts).sum(axis=1) / counts.sum(axis=1)
        floor = 4 + negligible * unlearned / 2  # so that a group without errors has no say
        return (self.losses + floor) / (other.losses + floor)


def dice_of(confusion: np.ndarray) -> np.ndarray:
    return 2 * np.diag(confusion) / np.maximum(confusion.sum(axis=0) + confusion.sum(axis=1), 1)


class Validation:
    """A fixed choice of undisturbed tiles, spread over the held-out pixels."""

    def __init__(
        self,
        pieces: list[Piece],
        data: Fingerprint,
        side: int,
        pixels: float,
        threads: int | None,
        groups: tuple[int, ...] = (REGIONS, IMAGES),
    ) -> None:
        self.shape, self._classes, self._threads = crop_shape(data, side), len(data.counts), threads
        counts = np.sum([piece.counts[0] for piece in pieces], axis=(0, 2))
        self.groups = [group for group in groups if counts[group] and counts[0]]
        most = max(round(pixels / max(len(self.groups), 1) / math.prod(self.shape)), 2)
        self._jobs = [
            tiles(pieces, data, (g,), self.shape, most, passing=True) for g in self.groups
        ]

    @property
    def jobs(self) -> list[tuple[int, Job]]:
        return [job for jobs in self._jobs for job in jobs]

    def judge(self, network: Network, turn: int = 0) -> Verdict:
        """On the tiles as they are, or turned."""
        last, classes = len(network.steps) - 1, self._classes

        def tally(job: tuple[int, Job]) -> np.ndarray:
            crops = job[1]()
            if turn:
                crops.image, crops.votes = (
                    turned(a, turn).copy() for a in (crops.image, crops.votes)
                )
            arrays, shares = measure(network, [last], crops)
            counted = np.flatnonzero(shares.any(axis=0))
            scores, shares = (
                a.reshape(len(a), -1).take(counted, 1) for a in (arrays[last], shares)
            )
            slopes, cells = (
                slopes_of(rows_of(scores, shares)),
                best_classes(shares) * classes + best_classes(scores),
            )
            return np.r_[
                np.square(slopes).sum(dtype=float), np.bincount(cells, minlength=classes**2)
            ]

        totals = np.array(
            [sum(thread_map(tally, jobs, threads=self._threads)) for jobs in self._jobs]
        )
        return Verdict(totals[:, 0], totals[:, 1:].astype(np.int64).reshape(-1, classes, classes))
