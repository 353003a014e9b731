"""An object model: a cascade that finds the depth layers of objects, and a way to split them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ...image.examples import ExampleReader
from ...kernels.jit import clock
from ...objects.matching import ObjectScores
from ...operators.design.survey import Conventions
from ...operators.model.cascade import Cascade
from ...operators.tasks.object_task import ObjectTask
from ...support.errors import InputError, collected_warnings
from ...support.parallel import Mapper
from ...support.progress import Progress, catch_interrupt
from ..fitting import TrainOptions, train_with_trial
from .depth_layers import LAYERS, LayerReader, radii_of
from .split_tuning import choose_splitting
from .validation_images import validation_images

#: The levels of the stages, by the least radius in pixels of the typical object. Most stages work
#: at a size where their window spans an object, and each mends the shapes that the last one drew.
#: That gains few pixels but many objects, so the learner would not choose it by itself.
_LEVELS_BY_MIN_RADIUS = {
    40: (3, 4, 3, 3, 3, 3, 3, 2, 1, 0),
    18: (2, 4, 3, 2, 2, 2, 2, 2, 1, 0),
    4: (1, 3, 2, 1, 1, 1, 1, 1, 1, 0),
    0: (1, 2, 1, 1, 0, 0, 0),
}
_MEASURED_IMAGES = 12


def train_objects(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Cascade:
    """Learn to find and number objects, from examples whose ideal images have numbered objects.

    A cascade learns the objects' depth layers, and then the watershed that splits them is tuned.
    """
    deadline = clock() + (options.time_limit or math.inf)
    layer_sources = [LayerReader(source) for source in sources]
    layer_conventions = replace(conventions, classes=LAYERS, foreground=None)
    options = replace(options, levels=_levels_for(_typical_radius(sources)))
    result = train_with_trial(layer_sources, layer_conventions, options, mapper, progress)
    assert isinstance(result.model, Cascade)
    info = result.model.info | {"ideal_foreground": conventions.foreground or "white"}

    with catch_interrupt() as interrupt:

        def must_stop() -> bool:
            """Return whether Ctrl-C was pressed or time is up, and note why in `info`."""
            if interrupt.is_set():
                reason = "interrupt"
            elif clock() > deadline:
                reason = "time"
            else:
                return info["stopped"] == "interrupt"  # while the cascade was trained
            if info["stopped"] is None:
                info["stopped"] = reason
            return True

        progress("Splitting objects", None, "")
        held_out, learned = validation_images(sources, result, options.threads)
        choice = choose_splitting([*held_out, *learned], options.threads, progress, must_stop)
    held_out_scores = sum(choice.scores[: len(held_out)], ObjectScores())
    info["held_out_objects"] = held_out_scores.as_dict() if held_out_scores.true else None
    return replace(result.model, task=ObjectTask(LAYERS, choice.splitting), info=info)


def _levels_for(radius: float) -> tuple[int, ...]:
    """Return the levels of the stages that suit objects of about `radius` pixels."""
    min_radius = max(bound for bound in _LEVELS_BY_MIN_RADIUS if radius >= bound)
    return _LEVELS_BY_MIN_RADIUS[min_radius]


def _typical_radius(sources: Sequence[ExampleReader]) -> float:
    """Return the median, over some random images, of the median radius of their objects."""
    order = np.random.default_rng(0).permutation(len(sources))
    medians = []
    with collected_warnings():  # reading the examples again will give these
        for example in chain.from_iterable(sources[index]() for index in order):
            radii = radii_of(example.ideal, example.mask, example.raster.spacing)
            if len(radii):
                medians.append(np.median(radii))
            if len(medians) == _MEASURED_IMAGES:
                break
    if not medians:
        raise InputError("the ideal images have no objects: every pixel that counts is 0")
    return float(np.median(medians))
