"""From a stage's crops to what boosting reads: their planes, and runs of pixels to learn from."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..operators.engine.program import Arrays, compute
from ..operators.engine.table_sums import GROUP, RUN, empty_planes
from ..operators.filters.pointwise import KEPT
from ..operators.filters.quantizing import Plane, quantize
from ..operators.filters.steps import Step
from ..operators.model.cascade import SCALE, Network, Pyramid
from ..operators.tasks.probabilities import best_classes
from ..support.parallel import thread_map
from . import logistic, settings
from .augmentations import Crops
from .boosting import Batch
from .crops import Job
from .graph import INPUT
from .logistic import Rows
from .resampling import VOTES

HALF_SIZE = Step("shrink", (INPUT,))

_F = np.float32
_CALIBRATING_PIXELS = 400  # of each class in a job
_SURPLUS = 3  # times its share of the runs, that a job puts forward


class Measured(NamedTuple):
    arrays: Arrays
    shares: np.ndarray  # by class, how much of each pixel it has; together 1 at most


class Layout(NamedTuple):
    """How the crops of a stage lie in its planes: one after another, along the slices."""

    planes: list[Plane]
    start: int  # the step of the scores that the stage starts from
    shape: tuple[int, ...]  # of a crop, at the stage's level
    margins: tuple[int, int]
    reflect: bool
    runs: int  # to learn from, at most

    def fitting(self, jobs: Sequence[tuple[int, Job]]) -> Sequence[tuple[int, Job]]:
        """As many as there is memory for."""
        size = len(self.planes) * math.prod(self.shape + 2 * np.take(self.margins, (0, 1, 1)))
        crops = np.cumsum([count for count, _ in jobs])
        return jobs[: max(int(np.searchsorted(size * crops, settings.BATCH_BYTES)), 1)]


class _Runs(NamedTuple):
    offsets: np.ndarray
    rows: Rows  # with a last axis of `RUN`


def measure(network: Network, steps: Sequence[int], crops: Crops, anchor: float = 0) -> Measured:
    """Some steps of one level, and the labels there.

    An unlabelled pixel gets the class that the first step gives it, with the weight `anchor`.
    """
    image, votes = (a.reshape(len(a), -1, *a.shape[-2:]) for a in (crops.image, crops.votes))
    known = {network.steps.index(HALF_SIZE) if crops.level else INPUT: image}
    shape = image.shape[1], image.shape[2] << crops.level, image.shape[3] << crops.level
    arrays = compute(network, steps, known, shape)
    shares = _pooled(votes, network.pyramid, crops.level, network.levels[steps[0]])
    if anchor:
        own = best_classes(arrays[steps[0]]) == np.arange(len(shares))[:, None, None, None]
        shares += own * (_F(anchor) * ~shares.any(axis=0))
    return Measured(arrays, shares)


def calibrated(steps: Sequence[int], samples: list[Measured], outside: float | None) -> list[Plane]:
    """A plane for each channel of these steps, spread over the values of every class."""
    places = []
    for _, shares in samples:
        found = [np.zeros(1, int), *(np.flatnonzero(share) for share in shares)]
        places.append(np.concatenate([f[:: len(f) // _CALIBRATING_PIXELS | 1] for f in found]))
    planes = []
    for step in steps:
        arrays = (sample.arrays[step] for sample in samples)
        values = np.hstack(
            [a.reshape(len(a), -1)[:, p] for a, p in zip(arrays, places, strict=True)]
        )
        for channel, own in enumerate(values):
            centre = float(np.median(own))
            spread = settings.SPREADS * float(np.abs(own - centre).mean())
            gain = 1 / spread if spread > 1e-6 * abs(centre) + 1e-20 else 1.0
            planes.append(Plane(step, channel, centre, gain, outside if step == INPUT else None))
    return planes


def make_batch(
    jobs: Sequence[tuple[int, Job]],
    measured: Callable[[Job], Measured],
    layout: Layout,
    hidden_errors: float,
    rng: np.random.Generator,
    threads: int | None,
) -> Batch:
    """Pixels that are already sure are left out, if they hold few enough of the errors."""
    (planes, start, shape, margins, reflect, most_runs), jobs = layout, layout.fitting(jobs)
    depth, firsts = shape[0] + 2 * margins[0], np.cumsum([0, *(count for count, _ in jobs)])
    bytes_ = empty_planes(len(planes), (firsts[-1] * depth - 2 * margins[0], *shape[1:]), margins)
    strides, seeds = np.array(bytes_.strides[1:]), rng.spawn(len(jobs))

    def lay_out(index: int) -> tuple[_Runs, np.ndarray]:
        arrays, shares = measured(jobs[index][1])
        room = bytes_[:, depth * firsts[index] : depth * firsts[index + 1]]
        for plane, out in zip(planes, room, strict=True):
            quantize(plane, arrays[plane.step], out, reflect)
        corner = strides @ (depth * firsts[index] + margins[0], margins[1], margins[1])
        runs = _runs(arrays[start], shares, corner, strides)
        quota = _SURPLUS * most_runs * jobs[index][0] // firsts[-1] + GROUP
        return _sample(runs, quota, seeds[index]), shares.sum(axis=(1, 2, 3))

    parts, totals = zip(*thread_map(lay_out, range(len(jobs)), threads=threads), strict=True)
    joined = (np.concatenate(arrays, -2) for arrays in zip(*(p.rows for p in parts), strict=True))
    runs = _Runs(np.concatenate([part.offsets for part in parts]), Rows(*joined))
    sure = _sure_lead(runs.rows, hidden_errors)
    runs.rows.weights[_leads(runs.rows.sums) >= SCALE * sure] = 0
    offsets, rows = _sample(runs, most_runs, rng)
    filler = np.zeros(-len(offsets) % GROUP, int)  # the engine takes whole groups of runs
    kept = np.r_[: len(offsets), filler]
    sums, targets, weights = (np.ascontiguousarray(part[..., kept, :]) for part in rows)
    weights[len(offsets) :] = 0
    counts = np.sum(totals, axis=0, dtype=float) + 0.5
    flat = Rows(sums.reshape(len(sums), -1), targets.reshape(len(sums), -1), weights.ravel())
    first_loss = float(counts @ np.log(counts.sum() / counts))
    return Batch(bytes_, offsets[kept], flat, sure, float(counts.sum()), first_loss)


def rows_of(scores: np.ndarray, shares: np.ndarray) -> Rows:
    weights = shares.sum(axis=0)
    sums = np.rint(scores.clip(-KEPT, KEPT) * _F(SCALE)).astype(np.int16)
    targets = shares[-len(scores) :] * (_F(255) / np.maximum(weights, _F(1e-9))) + _F(0.5)
    return Rows(sums, targets.astype(np.uint8), weights)


def _pooled(votes: np.ndarray, pyramid: Pyramid, own: int, level: int) -> np.ndarray:
    times = np.subtract(pyramid.halvings(level), pyramid.halvings(own))
    for step, axis in enumerate(np.repeat((1, 2, 3), times)):
        if votes.shape[axis] % 2:
            votes = np.concatenate([votes, np.zeros_like(votes.take([0], axis))], axis)
        even, odd = (votes[(slice(None),) * axis + (slice(at, None, 2),)] for at in (0, 1))
        votes = np.add(even, odd, dtype=np.uint8 if VOTES << step + 1 < 256 else _F)
    return np.multiply(votes, _F(1 / (VOTES << times.sum())), dtype=_F)


def _runs(start: np.ndarray, shares: np.ndarray, corner: int, strides: np.ndarray) -> _Runs:
    if extra := -start.shape[3] % RUN:
        start, shares = (np.pad(a, [(0, 0)] * 3 + [(0, extra)]) for a in (start, shares))
    found = np.flatnonzero(shares.any(axis=0).reshape(-1, RUN).view(np.int64).any(axis=1))
    z, y, x = np.unravel_index(found * RUN, shares.shape[1:])
    rows = rows_of(
        *(array.reshape(len(array), -1, RUN).take(found, 1) for array in (start, shares))
    )
    return _Runs(corner + z * strides[0] + y * strides[1] + x, rows)


def _sample(runs: _Runs, most: int, rng: np.random.Generator) -> _Runs:
    """About `most` of the runs, by how much they have to teach, weighted so as to stand for all."""
    interests = logistic.interests(runs.rows)
    scale = 1e30
    if np.count_nonzero(interests) > most:
        scale = most / interests.sum()
        for _ in range(6):
            scale *= most / np.minimum(scale * interests, 1).sum()
    chances = np.minimum(scale * interests, 1)
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    sums, targets, weights = (part.take(kept, -2) for part in runs.rows)
    return _Runs(runs.offsets[kept], Rows(sums, targets, weights / chances[kept, None].astype(_F)))


def _leads(sums: np.ndarray) -> np.ndarray:
    """Of the best class over the next."""
    best, second = (
        np.abs(sums[0]) if len(sums) == 1 else sums[0],
        np.full_like(sums[0], -16384 * (len(sums) > 1)),
    )
    for own in sums[1:]:
        best, second = np.maximum(best, own), np.maximum(second, np.minimum(best, own))
    return best - second


def _sure_lead(rows: Rows, hidden: float) -> float:
    """The lead at which a pixel is left alone, with only that share of any class's errors."""
    if hidden and len(rows.weights):
        every = math.ceil(len(rows.weights) / 3e4)
        sums, targets, weights = (part[..., ::every, :] for part in rows)
        targets = targets if len(targets) > 1 else np.stack([255 - targets[0], targets[0]])
        missed = targets * (best_classes(sums) != np.arange(len(targets))[:, None, None])
        is_wrong = missed.any(axis=0)
        leads, errors = _leads(sums[:, is_wrong]), missed[:, is_wrong] * weights[is_wrong]
        pixels = np.einsum("cij,ij->c", targets, weights)
        allowed = np.minimum(hidden * errors.sum(axis=1), settings.MOST_HIDDEN * pixels)
        for lead in settings.SURE_LEADS:
            if (errors @ (leads >= SCALE * lead) <= allowed).all():
                return lead
    return KEPT / 2
