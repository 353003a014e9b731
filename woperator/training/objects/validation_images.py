"""The parts of the examples on which the splitting is chosen, in bounded memory."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import chain
from typing import Any

import numpy as np

from ...image.examples import Example, ExampleReader
from ...image.raster import Raster
from ...operators.model.cascade import Model
from ...operators.running.object_finding import spacing_of
from ...operators.running.runner import Runner
from ...support.errors import collected_warnings
from ..fitting import Fit
from .split_tuning import Validation

_MOST_PIXELS, _MOST_IMAGES = 4 << 20, 24  # of each of the two kinds
_SMALLEST_PART = 300_000  # pixels, to which an image is cut so that more images are heard


def validation_images(
    sources: Sequence[ExampleReader], fit: Fit, threads: int | None
) -> tuple[list[Validation], list[Validation]]:
    """Held-out pixels as the trial model scores them, and the others as the final model does.

    The first are too few to choose on alone, and the trial is less sure than the final model.
    """
    part = max(_MOST_PIXELS // fit.model.info["images"], _SMALLEST_PART)
    has_trial = fit.model.info["held_out_error"] is not None
    unseen, seen = _Sample(min(3 * part, _MOST_PIXELS)), _Sample(part)
    with collected_warnings():  # training has given them
        for number, example in enumerate(chain.from_iterable(source() for source in sources)):
            held = fit.held_out(number, example) & has_trial
            counted = True if example.mask is None else example.mask
            unseen.offer(example, held & counted)
            seen.offer(example, ~held & counted)
        return unseen.scored(fit.trial, threads), seen.scored(fit.model, threads)


class _Sample:
    """Keeps a box of every image, or of every second, fourth and so on once they are too many."""

    def __init__(self, part_pixels: int) -> None:
        self._part_pixels, self._stride, self._offered = part_pixels, 1, 0
        self._parts: list[tuple[Raster, np.ndarray, np.ndarray]] = []

    def offer(self, example: Example, mask: np.ndarray) -> None:
        if not mask.any():
            return
        if self._offered % self._stride == 0:
            objects = mask & (example.ideal > 0)
            box: Any = _box_within(objects if objects.any() else mask, self._part_pixels)
            self._parts.append(deepcopy((example.raster.part(box), example.ideal[box], mask[box])))
        self._offered += 1
        pixels = sum(mask.size for _, _, mask in self._parts)
        if len(self._parts) > _MOST_IMAGES or pixels > _MOST_PIXELS:
            self._parts, self._stride = self._parts[::2], 2 * self._stride

    def scored(self, model: Model, threads: int | None) -> list[Validation]:
        runner, spacing = Runner(model), spacing_of(model)
        return [
            Validation(runner.run(raster, form="scores", threads=threads), labels, mask, spacing)
            for raster, labels, mask in self._parts
        ]


def _box_within(wanted: np.ndarray, pixels: float) -> tuple[slice, ...]:
    """As near a cube as the array allows, round a wanted pixel near the middle of them all."""
    sides, centre, shape = list(wanted.shape), [], wanted.shape
    for done, axis in enumerate(np.argsort(shape)):
        sides[axis] = min(shape[axis], int(pixels ** (1 / (len(shape) - done))))
        pixels /= sides[axis]
    for _ in shape:
        places = np.flatnonzero(wanted.reshape(len(wanted), -1).any(axis=1))
        centre.append(places[len(places) // 2])
        wanted = wanted[centre[-1]]
    starts = np.clip(np.subtract(centre, np.floor_divide(sides, 2)), 0, np.subtract(shape, sides))
    return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))
