"""Pairs whose ideal image is scaled apart from its input, by another gain and offset in each.

That happens when each image is stretched to its own range, or is taken with its own exposure. No
window can tell such a gain, and the errors that it causes would drown what there is to learn.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..image.classes import UNLABELLED
from ..support.errors import warn
from . import settings
from .example_tiles import ExampleTile
from .growing import Trainer, TrainingStopped
from .plan import Plan
from .saturation import Saturation
from .validation import ValidationSet

_BLOCK_SIDE = 8  # means over so many pixels have little noise
_MIN_BLOCKS = 16
#: The least correlation of the block means of input and target: in most examples, and in each
#: that a gain is read from.
_USUAL_CORRELATION = 0.95
_MIN_CORRELATION = 0.7
_MIN_EXPLAINED_SHARE = 0.75  # of what one gain and offset for all examples leave
_NEGLIGIBLE_SHARE = 1e-5  # of the variance of the targets' block means


def with_matched_exposures(trainer: Trainer, plan: Plan) -> Trainer:
    """Return a trainer whose targets all have one gain and offset, if theirs cannot be learned.

    A pilot tells whether they can, as when pale and dark paper are both to become white.
    """
    lines = _differing_lines(trainer.tiles)
    if lines is None:
        return trainer
    fingerprint = replace(trainer.fingerprint, saturation=Saturation())
    typical_line = np.median(list(lines.values()), axis=0)
    like_inputs = []
    for tile in trainer.tiles:
        gain, offset = lines.get(tile.example_index, typical_line)
        like_inputs.append(_with_target_scaled(tile, 1 / gain, -offset / gain))

    def with_line(gain: float, offset: float) -> Trainer:
        tiles = [_with_target_scaled(tile, gain, offset) for tile in like_inputs]
        return replace(trainer, tiles=tiles, fingerprint=fingerprint)

    if _learns_exposures(trainer, with_line(*typical_line), plan):
        return trainer
    warn(
        "each ideal image has its own gain and offset against its input, which cannot be learned; "
        "the output has one for all, and the held-out error leaves the differences out",
        topic="exposures",
    )
    return with_line(*_line_without_clipping(like_inputs, trainer.tiles))


def _learns_exposures(trainer: Trainer, matched: Trainer, plan: Plan) -> bool:
    """Tell whether a pilot on the targets as given does far better than one on `matched` ones."""
    validation = ValidationSet.for_choices(trainer.tiles, trainer.fingerprint, trainer.threads)
    if not validation.groups:
        return True
    pilot_plan = plan.with_effort(settings.PILOT_EFFORT)
    try:
        as_given, as_matched = (
            one.train(pilot_plan, "Choosing a plan", validation).score for one in (trainer, matched)
        )
    except TrainingStopped:
        return False
    assert as_given is not None and as_matched is not None
    # The groups are pooled, since the held-out images alone may have just the typical exposure.
    return as_given.loss_share < settings.LEARNED_EXPOSURE_LOSS_RATIO * as_matched.loss_share


def _line_without_clipping(
    like_inputs: list[ExampleTile], as_given: list[ExampleTile]
) -> tuple[float, float]:
    """Return the gain and offset that put inputs, and targets like them, in the given range."""
    channels = len(as_given[0].median)
    of_all_channels = np.concatenate([tile.extremes for tile in like_inputs])
    of_given_targets = np.concatenate([tile.extremes[channels:] for tile in as_given])
    gain = np.ptp(of_given_targets) / np.ptp(of_all_channels)
    return gain, of_given_targets.min() - gain * of_all_channels.min()


def _differing_lines(tiles: list[ExampleTile]) -> dict[int, tuple[float, float]] | None:
    """Return the gain and offset from input to target by example, if those explain the most."""
    parts_by_example = defaultdict(list)
    for tile in tiles:
        parts_by_example[tile.example_index].append(_block_means(tile))
    means = {index: np.hstack(parts) for index, parts in parts_by_example.items()}
    correlations = {index: _correlation(pair) for index, pair in means.items()}
    if np.median(list(correlations.values())) < _USUAL_CORRELATION:
        return None
    means = {index: pair for index, pair in means.items() if correlations[index] > _MIN_CORRELATION}
    lines = {index: _line_through(pair) for index, pair in means.items()}
    pooled = np.hstack(list(means.values()))
    error_apart = sum(_squared_error(means[index], line) for index, line in lines.items())
    error_together = _squared_error(pooled, _line_through(pooled))
    negligible = _NEGLIGIBLE_SHARE * np.square(pooled[1] - pooled[1].mean()).sum()
    is_explained = error_apart + negligible < (1 - _MIN_EXPLAINED_SHARE) * error_together
    return lines if is_explained else None


def _with_target_scaled(tile: ExampleTile, gain: float, offset: float) -> ExampleTile:
    """Return a tile whose target is multiplied by `gain`, and then has `offset` added."""
    scales = tile.scales.copy()
    of_target = scales[len(tile.median) :]  # a view, of rows of (offset, step)
    of_target *= gain
    of_target[:, 0] += offset
    return replace(tile, scales=scales)


def _block_means(tile: ExampleTile) -> np.ndarray:
    """Return the mean input and target of each wholly labelled block of a tile, as (2, blocks)."""
    slices, rows, columns = tile.shape
    down, across = rows // _BLOCK_SIDE, columns // _BLOCK_SIDE

    def means_of(array: np.ndarray) -> np.ndarray:
        whole_blocks = array[:, : down * _BLOCK_SIDE, : across * _BLOCK_SIDE]
        by_block = whole_blocks.reshape(slices, down, _BLOCK_SIDE, across, _BLOCK_SIDE)
        return by_block.mean(axis=(2, 4), dtype=float)

    is_labelled = means_of(tile.labels() == UNLABELLED) == 0
    greys = tile.intensities().mean(axis=0), tile.target().mean(axis=0)
    return np.array([means_of(grey)[is_labelled] for grey in greys])


def _correlation(means: np.ndarray) -> float:
    """Return the correlation of some block `means`; 0 if they are too few, or all alike."""
    if means.shape[1] < _MIN_BLOCKS or not np.ptp(means, axis=1).all():
        return 0.0
    return float(np.corrcoef(means)[0, 1])


def _line_through(means: np.ndarray) -> tuple[float, float]:
    """Return the gain and offset that give the inputs the targets' mean and deviation."""
    inputs, targets = means
    gain = targets.std() / inputs.std()
    return gain, targets.mean() - gain * inputs.mean()


def _squared_error(means: np.ndarray, line: tuple[float, float]) -> float:
    inputs, targets = means
    return float(np.square(targets - np.polyval(line, inputs)).sum())
