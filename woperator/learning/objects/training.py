"""An object model: a cascade that finds the layers of objects, and a way to split them."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...applying.running import Runner
from ...compiled.jit import clock
from ...model.cascade import AnyModel, Cascade
from ...pixels.examples import Example, Source
from ...support.errors import InputError, collected_warnings
from ...support.parallel import Mapper
from ...support.progress import Progress, catch_interrupt
from ..survey import Conventions
from ..train.training import TrainOptions, fit_model
from .choosing import Validation, choose_splitting
from .layers import LAYERS, Layered

HeldOut = Callable[[int, Example], np.ndarray]

_MOST_PIXELS, _MOST_IMAGES = 5 << 20, 32  # to choose the splitting on
_LARGEST_PART = 1 << 20  # of one image


def train_objects(
    sources: Sequence[Source],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Cascade:
    """The sources' ideal images have numbered objects."""
    deadline = clock() + (options.time_limit or math.inf)
    with collected_warnings():  # reading them again will give these
        if not any(_has_objects(example) for source in sources for example in source()):
            raise InputError("the ideal images have no objects: every pixel that counts is 0")
    layered = [Layered(source) for source in sources]
    of_layers = replace(conventions, classes=LAYERS, foreground=None)
    model, trial, held_out = fit_model(layered, of_layers, options, mapper, progress)
    assert isinstance(model, Cascade)
    with catch_interrupt() as interrupt:
        images = _validation(sources, trial, held_out, options.threads)
        images = images or _validation(sources, model, _everywhere, options.threads)
        splitting, scores = choose_splitting(
            images,
            options.threads,
            progress,
            lambda: interrupt.is_set() or clock() > deadline or bool(model.info["stopped"]),
        )
    info = model.info | {"ideal_foreground": conventions.foreground or "white"}
    info["held_out_objects"] = scores.as_dict() if scores.true else None
    return replace(model, objects=splitting, info=info)


def _has_objects(example: Example) -> bool:
    return bool((example.ideal if example.mask is None else example.ideal[example.mask]).any())


def _everywhere(_: int, example: Example) -> np.ndarray:
    return np.ones(example.ideal.shape, bool)


def _validation(
    sources: Sequence[Source], model: AnyModel, held_out: HeldOut, threads: int | None
) -> list[Validation]:
    """Parts of the examples that have held-out pixels, spread evenly over them all."""
    parts: list[Example] = []
    stride, met = 1, 0
    with collected_warnings():  # training has given them
        for number, example in enumerate(chain.from_iterable(source() for source in sources)):
            held = held_out(number, example)
            held = held if example.mask is None else held & example.mask
            if not held.any():
                continue
            if met % stride == 0:
                parts.append(_cropped(example, held))
            met += 1
            if len(parts) > _MOST_IMAGES or sum(part.ideal.size for part in parts) > _MOST_PIXELS:
                parts, stride = parts[::2], 2 * stride
        runner = Runner(model)
        return [
            Validation(runner.run(p.raster, form="scores", threads=threads), p.ideal, p.mask)
            for p in parts
        ]


def _cropped(example: Example, held: np.ndarray) -> Example:
    """A box of bounded size round a held-out object, as a copy."""
    box, shape = [], held.shape
    places = np.flatnonzero(held & (example.ideal > 0) if example.ideal[held].any() else held)
    centre = np.unravel_index(places[len(places) // 2], shape)
    sides, room = list(shape), float(_LARGEST_PART)
    for done, axis in enumerate(np.argsort(shape)):
        sides[axis] = min(shape[axis], int(room ** (1 / (len(shape) - done))))
        room /= sides[axis]
    for middle, side, length in zip(centre, sides, shape, strict=True):
        start = min(max(middle - side // 2, 0), length - side)
        box.append(slice(start, start + side))
    where: Any = tuple(box)
    part = replace(example, raster=example.raster.part(where), ideal=example.ideal[where])
    return deepcopy(replace(part, mask=held[where]))
