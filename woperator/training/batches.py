"""From a stage's crops to what boosting reads: quantized features, and runs of pixels in them.

A *plane* is one channel of a feature, as signed bytes. A *run* is `RUN_PIXELS` pixels side by side
in a row, which the engine looks up together.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..operators.engine.program import StepArrays, compute
from ..operators.engine.table_sums import RUN_PIXELS, RUNS_PER_GROUP, empty_planes
from ..operators.filters.quantizing import Plane, quantize
from ..operators.filters.steps import Step
from ..operators.model.cascade import Network, Pyramid
from ..operators.tasks.probabilities import best_classes
from ..support.integers import round_up
from ..support.parallel import thread_map
from . import settings
from .augmentations import Crops
from .boosting import StageData
from .crops import CropJob
from .graph import INPUT
from .loss import Labels, Loss, ScoredPixels
from .resampling import VOTES

_HALF_SIZE_INPUT = Step("shrink", (INPUT,))
_CALIBRATION_PIXELS = 400  # of each class in a job
_OVERSAMPLING = 3  # a job puts forward this many times its share of the runs
_MIN_SQUARED_GRADIENT = 1e-3  # even of a pixel that is right, since new tables may make it wrong
_RESCALINGS = 6  # of the runs' chances, to make up for those that are capped at 1


class CropFeatures(NamedTuple):
    """What a network's steps make of a batch of crops. The crops are stacked along the slices."""

    arrays: StepArrays  # for each step, float32 (channels, slices, rows, columns)
    labels: Labels  # with the same last three axes


class CropLayout(NamedTuple):
    """How the crops of a stage lie in its planes: one after another along the slices."""

    planes: list[Plane]
    start: int  # the step of the scores that the stage starts from
    crop_shape: tuple[int, ...]  # at the stage's level
    slice_halo: int  # the slices of padding before and after each crop
    halo: int  # the pixels of padding round each slice
    reflect: bool  # whether the padding mirrors the crop
    max_runs: int  # to learn from
    loss: Loss

    @property
    def halos(self) -> tuple[int, int, int]:
        """Return the padding on each side of a crop, along (z, y, x)."""
        return self.slice_halo, self.halo, self.halo

    @property
    def padded_shape(self) -> np.ndarray:
        """Return the slices, rows and columns of a crop with its padding."""
        return np.add(self.crop_shape, np.multiply(2, self.halos))

    def jobs_that_fit(self, jobs: Sequence[CropJob]) -> Sequence[CropJob]:
        """Return as many of the first `jobs` as there is memory for the planes of; at least one."""
        bytes_per_crop = len(self.planes) * math.prod(self.padded_shape)
        bytes_so_far = bytes_per_crop * np.cumsum([job.size for job in jobs])
        return jobs[: max(int(np.searchsorted(bytes_so_far, settings.MAX_PLANE_BYTES)), 1)]

    def allocate(self, crops: int) -> np.ndarray:
        """Return room for the planes of so many crops: int8 (planes, slices, rows, columns)."""
        inner_slices = crops * self.padded_shape[0] - 2 * self.slice_halo
        inner_shape = inner_slices, *self.crop_shape[1:]
        return empty_planes(len(self.planes), inner_shape, (self.slice_halo, self.halo))


class _Runs(NamedTuple):
    """Runs of pixels, and where they lie."""

    offsets: np.ndarray  # of each run's first pixel, in the first plane
    pixels: ScoredPixels  # whose last two axes are (runs, RUN)


def compute_features(
    network: Network, steps: Sequence[int], crops: Crops, *, pseudo_label_weight: float = 0
) -> CropFeatures:
    """Compute some `steps` of one level on the crops, and shrink the crops' labels to that level.

    With a `pseudo_label_weight`, the first step must be scores. Each unlabelled pixel then gets
    that share of the class which they predict.
    """
    image = _stacked_as_slices(crops.image)
    input_step = network.steps.index(_HALF_SIZE_INPUT) if crops.level else INPUT
    _, slices, rows, columns = image.shape
    full_shape = slices, rows << crops.level, columns << crops.level
    arrays = compute(network, steps, {input_step: image}, full_shape)
    shares = _pooled_shares(
        _stacked_as_slices(crops.votes),
        network.pyramid,
        from_level=crops.level,
        to_level=network.levels[steps[0]],
    )
    if pseudo_label_weight:
        classes = np.arange(len(shares))[:, None, None, None]
        is_predicted = best_classes(arrays[steps[0]]) == classes
        is_unlabelled = ~shares.any(axis=0)
        shares += is_predicted * (np.float32(pseudo_label_weight) * is_unlabelled)
    intensities = None if crops.targets is None else _stacked_as_slices(crops.targets)
    return CropFeatures(arrays, Labels(shares, intensities))


def calibrate_planes(
    sources: Sequence[tuple[int, int]], samples: list[CropFeatures], outside: float | None
) -> list[Plane]:
    """Return how to quantize each (step, channel) of `sources`, to suit it in the `samples`.

    A plane is centred on the median and scaled by the mean deviation, of pixels of every class.
    `outside` is the input's value beyond the image, if that is constant.
    """
    sampled_indices = [_some_pixels_of_each_class(sample.labels.class_shares) for sample in samples]
    planes = []
    for step, channel in sources:
        parts = [
            sample.arrays[step][channel].take(indices)
            for sample, indices in zip(samples, sampled_indices, strict=True)
        ]
        values = np.concatenate(parts)
        centre = float(np.median(values))
        spread = settings.PLANE_DEVIATIONS * float(np.abs(values - centre).mean())
        varies = spread > 1e-6 * abs(centre) + 1e-20  # by more than rounding
        gain = 1 / spread if varies else 1.0
        planes.append(Plane(step, channel, centre, gain, outside if step == INPUT else None))
    return planes


def make_stage_data(
    jobs: Sequence[CropJob],
    features_of: Callable[[CropJob], CropFeatures],
    layout: CropLayout,
    *,
    skipped_errors: float,
    rng: np.random.Generator,
    threads: int | None,
) -> StageData:
    """Quantize the features of the jobs' crops, and draw the runs of pixels to learn from.

    Runs with larger gradients are drawn more often. Pixels whose scores are already confident are
    left out, as long as they hold at most the share `skipped_errors` of each class's errors.
    """
    loss = layout.loss
    jobs = layout.jobs_that_fit(jobs)
    first_crops = np.cumsum([0, *(job.size for job in jobs)])
    total_crops = first_crops[-1]
    first_slices = layout.padded_shape[0] * first_crops
    planes = layout.allocate(total_crops)
    strides = np.array(planes.strides[1:])
    job_rngs = rng.spawn(len(jobs))

    def run_job(index: int) -> tuple[_Runs, np.ndarray]:
        """Fill one job's part of the planes; return some of its runs, and its pixels by class."""
        arrays, labels = features_of(jobs[index])
        job_planes = planes[:, first_slices[index] : first_slices[index + 1]]
        for plane, out in zip(layout.planes, job_planes, strict=True):
            quantize(plane, arrays[plane.step], out, layout.reflect)
        first_offset = strides @ np.add((first_slices[index], 0, 0), layout.halos)
        runs = _labelled_runs(arrays[layout.start], labels, loss, first_offset, strides)
        quota = _OVERSAMPLING * layout.max_runs * jobs[index].size // total_crops + RUNS_PER_GROUP
        class_counts = labels.class_shares.sum(axis=(1, 2, 3))
        return _sample_runs(runs, loss, quota, job_rngs[index]), class_counts

    outcomes = thread_map(run_job, range(len(jobs)), threads=threads)
    runs_by_job, counts_by_job = zip(*outcomes, strict=True)
    runs = _concatenated(runs_by_job)
    margin = loss.leave_out_sure(runs.pixels, skipped_errors)
    runs = _in_whole_groups(_sample_runs(runs, loss, layout.max_runs, rng))
    class_counts = np.sum(counts_by_job, axis=0, dtype=float) + 0.5
    return StageData(
        planes=planes,
        run_offsets=runs.offsets,
        pixels=runs.pixels.flattened(),
        early_exit_margin=margin,
        total_weight=float(class_counts.sum()),
        baseline_loss=loss.baseline(runs.pixels, class_counts),
        loss=loss,
    )


def _stacked_as_slices(batch: np.ndarray) -> np.ndarray:
    """Reshape (channels, crops, slices, rows, columns), so that crops follow along the slices."""
    return batch.reshape(len(batch), -1, *batch.shape[-2:])


def _some_pixels_of_each_class(class_shares: np.ndarray) -> np.ndarray:
    """Return the flat indices of an even sample of each class's pixels, and always of pixel 0."""
    samples = [np.zeros(1, int)]
    for shares in class_shares:
        indices = np.flatnonzero(shares)
        odd_stride = (len(indices) // _CALIBRATION_PIXELS) | 1
        samples.append(indices[::odd_stride])
    return np.concatenate(samples)


def _pooled_shares(
    votes: np.ndarray, pyramid: Pyramid, *, from_level: int, to_level: int
) -> np.ndarray:
    """Average `votes`, uint8 (classes, slices, rows, columns), over the pixels of a coarser level.

    The result is each class's share of a coarse pixel, from 0 to 1, as float32.
    """
    halvings = np.subtract(pyramid.halvings(to_level), pyramid.halvings(from_level))
    full_votes = VOTES  # of a pixel that is wholly labelled
    for axis in np.repeat((1, 2, 3), halvings):
        if votes.shape[axis] % 2:
            votes = np.concatenate([votes, np.zeros_like(votes.take([0], axis))], axis)
        earlier_axes = (slice(None),) * axis
        even = votes[*earlier_axes, 0::2]
        odd = votes[*earlier_axes, 1::2]
        full_votes *= 2
        votes = np.add(even, odd, dtype=np.uint8 if full_votes < 256 else np.float32)
    return np.multiply(votes, np.float32(1 / full_votes), dtype=np.float32)


def _labelled_runs(
    scores: np.ndarray, labels: Labels, loss: Loss, first_offset: int, strides: np.ndarray
) -> _Runs:
    """Cut the rows of some crops into runs, and return those that have a labelled pixel.

    `scores` is (outputs, slices, rows, columns), and the `labels` have those last three axes. In
    the planes, the first pixel lies at `first_offset`, and those axes have the `strides`.
    """
    _, slices, rows, columns = scores.shape
    padded_columns = round_up(columns, RUN_PIXELS)

    def as_runs(array: np.ndarray) -> np.ndarray:
        if padded_columns > columns:
            array = np.pad(array, [(0, 0), (0, 0), (0, 0), (0, padded_columns - columns)])
        return array.reshape(len(array), -1, RUN_PIXELS)

    labels = labels.rearranged(as_runs)
    is_labelled = np.asarray(labels.class_shares.any(axis=0))
    kept = np.flatnonzero(is_labelled.view(np.int64).any(axis=1))  # eight pixels at a time
    z, y, x = np.unravel_index(kept * RUN_PIXELS, (slices, rows, padded_columns))
    take_kept = partial(np.take, indices=kept, axis=1)
    pixels = loss.scored_pixels(take_kept(as_runs(scores)), labels.rearranged(take_kept))
    return _Runs(first_offset + z * strides[0] + y * strides[1] + x, pixels)


def _run_importances(pixels: ScoredPixels, loss: Loss) -> np.ndarray:
    """Return about how much there is to learn from each run: the norm of its pixels' gradients.

    The last two axes of `pixels` are the runs, and the pixels within a run.
    """
    sizes = loss.importances(pixels.flattened()).reshape(pixels.weights.shape)
    sizes += np.float32(_MIN_SQUARED_GRADIENT**0.5) * pixels.weights
    return np.sqrt(np.einsum("ij,ij->i", sizes, sizes), dtype=float)


def _sample_runs(runs: _Runs, loss: Loss, wanted: int, rng: np.random.Generator) -> _Runs:
    """Draw about `wanted` runs by the size of their gradients, weighted so as to stand for all."""
    importances = _run_importances(runs.pixels, loss)
    scale = 1e30  # which keeps every run that has any weight
    if np.count_nonzero(importances) > wanted:
        scale = wanted / importances.sum()
        for _ in range(_RESCALINGS):
            scale *= wanted / np.minimum(scale * importances, 1).sum()
    chances = np.minimum(scale * importances, 1)
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    offsets, pixels = _take_runs(runs, kept)
    weights = pixels.weights / chances[kept, None].astype(np.float32)
    return _Runs(offsets, pixels._replace(weights=weights))


def _take_runs(runs: _Runs, indices: np.ndarray) -> _Runs:
    """Return a contiguous copy of the runs at `indices`."""
    arrays = (array.take(indices, axis=-2) for array in runs.pixels)
    return _Runs(runs.offsets[indices], ScoredPixels(*arrays))


def _concatenated(parts: Sequence[_Runs]) -> _Runs:
    """Join several lists of runs into one."""
    pixels = ScoredPixels(
        scores=np.concatenate([part.pixels.scores for part in parts], axis=-2),
        targets=np.concatenate([part.pixels.targets for part in parts], axis=-2),
        weights=np.concatenate([part.pixels.weights for part in parts], axis=-2),
    )
    return _Runs(np.concatenate([part.offsets for part in parts]), pixels)


def _in_whole_groups(runs: _Runs) -> _Runs:
    """Fill `runs` up to a multiple of `RUNS_PER_GROUP`, for the engine, with weightless ones."""
    count = len(runs.offsets)
    indices = np.arange(round_up(count, RUNS_PER_GROUP))
    indices[count:] = 0
    filled = _take_runs(runs, indices)
    filled.pixels.weights[count:] = 0
    return filled
