"""The scores that a stage of restoration starts from: a least-squares mix of filtered images.

A table adds one of 64 constants, so it is poor at what is linear, such as a shift or a blur. The
mix does that part exactly, and the tables learn what it leaves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import settings
from .batches import CropFeatures
from .graph import INPUT, Graph
from .saturation import Saturation

_RIDGE = 1e-8  # times a column's own variance; it settles columns that repeat each other
_NEGLIGIBLE_ERROR = 1e-7  # as a share of the targets' variance
_REFITS = 4
_MIN_PIXELS_PER_COLUMN = 50
_GAIN_BY_CHANCE = 3  # times what columns of mere noise would gain


class Term(NamedTuple):
    """An image that the mix may read, through a square of weights on each of its channels."""

    step: int
    radius: int = 0
    cost: float = 1  # about how long it takes to apply, compared with a plain blur


class Mix(NamedTuple):
    """A mix that has been added to a graph."""

    step: int
    deviation: float  # its RMS error


class _Moments(NamedTuple):
    """The means and covariances of some pixels' columns, which end with those of the targets."""

    means: np.ndarray
    covariances: np.ndarray
    pixels: int
    outputs: int

    @staticmethod
    def of(taps: np.ndarray, targets: np.ndarray) -> "_Moments":
        """Return the moments of two arrays of (columns, pixels)."""
        columns = np.concatenate([taps, targets], dtype=float)
        pixels = max(columns.shape[1], 1)
        means = columns.sum(axis=1) / pixels
        columns -= means[:, None]
        return _Moments(means, columns @ columns.T / pixels, pixels, outputs=len(targets))

    def mix_of(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return float32 weights, 0 but for these `columns`, and each output's constant."""
        means, target_means = np.split(self.means, [-self.outputs])
        weights = np.zeros((len(means), self.outputs), np.float32)
        weights[columns] = self.weights_of(columns)
        return weights, (target_means - means @ weights).astype(np.float32)

    def weights_of(self, columns: np.ndarray) -> np.ndarray:
        """Return the least-squares weights of some columns, as (columns, outputs)."""
        covariances = self.covariances[np.ix_(columns, columns)]
        ridge = _RIDGE * np.diag(covariances) + np.finfo(float).tiny
        with_targets = self.covariances[columns, -self.outputs :]
        return np.linalg.solve(covariances + np.diag(ridge), with_targets)

    def error_with(self, columns: np.ndarray) -> float:
        """Return the mean squared error that a mix of some columns leaves."""
        explained = np.sum(self.weights_of(columns) * self.covariances[columns, -self.outputs :])
        variance = np.diag(self.covariances)[-self.outputs :].sum()
        return max(variance - explained, 0) / self.outputs


def add_mix(
    graph: Graph,
    terms: Sequence[Term],
    samples: list[CropFeatures],
    saturation: Saturation,
    *,
    max_pixels: float,
) -> Mix:
    """Add to `graph` the mix of those `terms` that earn their time, fitted to the `samples`."""
    widths = [len(samples[0].arrays[term.step]) * (2 * term.radius + 1) ** 2 for term in terms]
    columns_by_term = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
    taps, targets = np.split(_sampled_columns(terms, samples, max_pixels), [sum(widths)])
    moments = _moments_short_of_limits(taps, targets, saturation)
    chosen = _choose_terms(terms, columns_by_term, moments)

    columns = _joined(columns_by_term, chosen)
    weights, constants = moments.mix_of(columns)
    step = graph.add("constant", INPUT, numbers=constants)
    for index in chosen:
        term = terms[index]
        numbers = weights[columns_by_term[index]].T.ravel()
        step = graph.add("add filtered", step, term.step, size=term.radius, numbers=numbers)
    return Mix(step, deviation=moments.error_with(columns) ** 0.5)


def _moments_short_of_limits(
    taps: np.ndarray, targets: np.ndarray, saturation: Saturation
) -> _Moments:
    """Return the moments of the pixels that a mix does not put beyond the limit that they are at.

    The arrays are (columns, pixels). The mix is fitted to the rest again and again.
    """
    moments = _Moments.of(taps, targets)
    sides = saturation.sides(targets)
    for _ in range(_REFITS if sides.any() else 0):
        weights, constants = moments.mix_of(np.arange(len(taps)))
        estimates = weights.T @ taps + constants[:, None]
        is_beyond = (estimates - targets) * sides > 0
        counts = ~is_beyond.all(axis=0)
        if np.count_nonzero(counts) < _MIN_PIXELS_PER_COLUMN * len(taps):
            break
        moments = _Moments.of(taps[:, counts], np.where(is_beyond, estimates, targets)[:, counts])
    return moments


def _choose_terms(
    terms: Sequence[Term], columns_by_term: list[np.ndarray], moments: _Moments
) -> list[int]:
    """Start with all terms, and drop the least worthwhile while any fails to earn its time."""
    negligible = _NEGLIGIBLE_ERROR * moments.error_with(_joined(columns_by_term, []))

    def error_with(indices: list[int]) -> float:
        return moments.error_with(_joined(columns_by_term, indices)) + negligible + 1e-30

    def surplus_of(index: int) -> float:
        """Return the share of the error that a term removes, less what it must."""
        gain = error_with([other for other in chosen if other != index]) / error_with(chosen) - 1
        by_chance = _GAIN_BY_CHANCE * len(columns_by_term[index]) / moments.pixels
        return gain - by_chance - settings.MIN_MIX_GAIN * terms[index].cost

    chosen = list(range(len(terms)))
    while chosen:
        least_worthwhile = min(chosen, key=surplus_of)
        if surplus_of(least_worthwhile) > 0:
            break
        chosen.remove(least_worthwhile)
    return chosen


def _joined(columns_by_term: list[np.ndarray], indices: list[int]) -> np.ndarray:
    """Return the columns of the terms at `indices`."""
    return np.concatenate([np.zeros(0, int), *(columns_by_term[index] for index in indices)])


def _sampled_columns(
    terms: Sequence[Term], samples: list[CropFeatures], max_pixels: float
) -> np.ndarray:
    """Read every tap of every term, and the targets, at an even spread of the labelled pixels."""
    labelled = [np.flatnonzero(sample.labels.class_shares.any(axis=0)) for sample in samples]
    assert samples[0].labels.intensities is not None
    outputs = len(samples[0].labels.intensities)
    odd_stride = int(sum(map(len, labelled)) * outputs / max_pixels) | 1
    parts = [
        _columns_at(terms, sample, pixels[::odd_stride])
        for sample, pixels in zip(samples, labelled, strict=True)
    ]
    return np.concatenate(parts, axis=1)


def _columns_at(terms: Sequence[Term], sample: CropFeatures, pixels: np.ndarray) -> np.ndarray:
    """Return (columns, pixels): the terms by channel, row and column of a tap, then the targets."""
    targets = sample.labels.intensities
    assert targets is not None
    z, y, x = np.unravel_index(pixels, targets.shape[1:])
    parts = []
    for step, radius, _ in terms:
        padding = [(0, 0), (0, 0), (radius, radius), (radius, radius)]
        padded = np.pad(sample.arrays[step], padding, mode="edge")
        _, _, rows, columns = padded.shape
        corners = (z * rows + y) * columns + x
        dy, dx = np.indices((2 * radius + 1,) * 2).reshape(2, -1, 1)
        taps = padded.reshape(len(padded), -1).take(corners + dy * columns + dx, axis=1)
        parts.append(taps.reshape(len(padded) * len(dy), len(pixels)))
    return np.concatenate([*parts, targets[:, z, y, x]])
