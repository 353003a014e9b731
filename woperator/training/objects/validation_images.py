"""The parts of the examples on which the splitting is chosen, in bounded memory."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...image.examples import Example, ExampleReader
from ...image.raster import Raster
from ...operators.model.cascade import Model
from ...operators.running.runner import Runner
from ...support.errors import collected_warnings
from ..fitting import TrainingResult
from .split_tuning import ScoredImage

# The limits of each of the two samples: the held-out one, and the one that was learned from.
_MAX_PIXELS = 4 << 20
_MAX_IMAGES = 24
_MIN_BOX_PIXELS = 300_000  # an image is cut down as far as this, so that more images have a say
_HELD_OUT_BOX_FACTOR = 3  # few images have held-out pixels, so their boxes are larger


def validation_images(
    sources: Sequence[ExampleReader], result: TrainingResult, threads: int | None
) -> tuple[list[ScoredImage], list[ScoredImage]]:
    """Return parts of the examples with predictions: the held-out ones, and those learned from.

    The trial model predicts the first, and the final model the second. The first are too few to
    choose on alone, and the trial is less confident than the final model.
    """
    box_pixels = max(_MAX_PIXELS // result.model.info["images"], _MIN_BOX_PIXELS)
    has_trial = result.model.info["held_out_error"] is not None
    held_out = _BoxSample(box_pixels=min(_HELD_OUT_BOX_FACTOR * box_pixels, _MAX_PIXELS))
    learned = _BoxSample(box_pixels=box_pixels)
    with collected_warnings():  # training has given them
        for index, example in enumerate(chain.from_iterable(source() for source in sources)):
            is_held_out = result.held_out_mask(index, example) & has_trial
            counted = True if example.mask is None else example.mask
            held_out.offer(example, is_held_out & counted)
            learned.offer(example, ~is_held_out & counted)
        return held_out.scored(result.trial, threads), learned.scored(result.model, threads)


class _ExampleBox(NamedTuple):
    """A box that is cut from an example."""

    raster: Raster
    labels: np.ndarray
    mask: np.ndarray


class _BoxSample:
    """Keeps a box of every image, or of every second, fourth and so on once they are too many."""

    def __init__(self, box_pixels: int) -> None:
        self._box_pixels = box_pixels
        self._stride = 1
        self._offered = 0
        self._boxes: list[_ExampleBox] = []

    def offer(self, example: Example, mask: np.ndarray) -> None:
        """Keep a box round the example's objects in `mask`, if it is this example's turn."""
        if not mask.any():
            return
        if self._offered % self._stride == 0:
            objects = mask & (example.ideal > 0)
            box: Any = _box_around(objects if objects.any() else mask, self._box_pixels)
            views = _ExampleBox(example.raster.part(box), example.ideal[box], mask[box])
            self._boxes.append(deepcopy(views))  # views would keep the whole example in memory
        self._offered += 1
        pixels = sum(kept.mask.size for kept in self._boxes)
        if len(self._boxes) > _MAX_IMAGES or pixels > _MAX_PIXELS:
            self._boxes = self._boxes[::2]
            self._stride *= 2

    def scored(self, model: Model, threads: int | None) -> list[ScoredImage]:
        """Return the kept boxes, each with the probabilities that `model` gives it."""
        runner = Runner(model)
        spacing = None if model.voxel is None else model.voxel.sides
        return [
            ScoredImage(runner.run(raster, form="scores", threads=threads), labels, mask, spacing)
            for raster, labels, mask in self._boxes
        ]


def _box_around(mask: np.ndarray, max_pixels: float) -> tuple[slice, ...]:
    """Return a box of up to `max_pixels`, round a True pixel of `mask` near the middle of them all.

    The box lies within the array, and is as near a cube as that allows.
    """
    sides = np.array(mask.shape)
    pixels_left = max_pixels
    for index, axis in enumerate(np.argsort(mask.shape)):  # the shortest first
        axes_left = mask.ndim - index
        side = min(mask.shape[axis], int(pixels_left ** (1 / axes_left)))
        sides[axis] = side
        pixels_left /= side
    starts = np.clip(_middle_pixel(mask) - sides // 2, 0, mask.shape - sides)
    return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))


def _middle_pixel(mask: np.ndarray) -> np.ndarray:
    """Return the index of a True pixel: in the middle one of the rows that have any, and so on."""
    index = []
    for _ in range(mask.ndim):
        occupied = np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1))
        middle = occupied[len(occupied) // 2]
        index.append(middle)
        mask = mask[middle]
    return np.array(index)
