"""An object model: a cascade that finds the depth layers of objects, and a way to split them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ...image.examples import ExampleReader
from ...kernels.jit import clock
from ...objects.matching import ObjectScores
from ...objects.sizes import typical_size
from ...operators.design.survey import Conventions
from ...operators.model.cascade import Cascade
from ...operators.tasks.object_task import ObjectTask
from ...support.errors import InputError, collected_warnings
from ...support.parallel import Mapper
from ...support.progress import Progress, catch_interrupt
from ..fitting import TrainOptions, train_with_trial
from .depth_layers import LAYERS, LayerReader, radii_of
from .marked_examples import with_marks_grown
from .split_tuning import choose_splitting
from .validation_images import validation_images

#: The levels of the stages, by the least radius in pixels of the typical object. Most stages work
#: at a size where their window spans an object, and each mends the shapes that the last one drew.
#: That gains few pixels but many objects, so the learner would not choose it by itself. Only the
#: smallest objects need the full size. Of others it frays the outlines, and breaks off specks.
_LEVELS_BY_MIN_RADIUS = {
    40: (3, 4, 3, 3, 3, 3, 3, 2, 1),
    18: (2, 4, 3, 2, 2, 2, 2, 2, 1),
    6: (1, 3, 2, 1, 1, 1, 1, 1, 1),
    0: (1, 3, 2, 1, 1, 1, 0, 0),
}
#: Marks are made on few images, whose objects show little of the range of sizes.
_ZOOM_FACTOR_FOR_MARKS = 2.5
_IMAGES_FOR_RADIUS = 12
_IMAGES_FOR_SIZES = 100
_MIN_SECONDS = 0.001  # a time limit must be positive


def train_objects(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Cascade:
    """Learn to find and number objects, from examples whose ideal images have numbered objects.

    Any dots and scattered outlines are first grown into full labels. A cascade learns the objects'
    depth layers, and then the watershed that splits them is tuned.
    """
    deadline = clock() + (options.time_limit or math.inf)
    sources, marks_record = with_marks_grown(sources, conventions, options, mapper, progress)
    layer_sources = [LayerReader(source) for source in sources]
    layer_conventions = replace(conventions, classes=LAYERS, foreground=None)
    radius, sizes = _measure_objects(sources)
    time_left = max(deadline - clock(), _MIN_SECONDS) if options.time_limit else None
    options = replace(
        options, levels=_levels_for(radius, quick=options.quick), time_limit=time_left
    )
    is_from_marks = marks_record is not None and 2 * marks_record["images"] >= len(sources)
    if is_from_marks and not options.quick:
        options = replace(options, zoom_factor=_ZOOM_FACTOR_FOR_MARKS)
    result = train_with_trial(layer_sources, layer_conventions, options, mapper, progress)
    assert isinstance(result.model, Cascade)
    info = result.model.info | {"ideal_foreground": conventions.foreground or "white"}
    info["object_sizes"] = [min(sizes), float(np.median(sizes)), max(sizes)]
    if marks_record is not None:
        info["marks"] = marks_record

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
        choice = choose_splitting(
            [*held_out, *learned],
            radius,
            options.threads,
            progress,
            must_stop,
            is_from_marks=is_from_marks,
        )
    held_out_scores = sum(choice.scores[: len(held_out)], ObjectScores())
    info["held_out_objects"] = held_out_scores.as_dict() if held_out_scores.true else None
    return replace(result.model, task=ObjectTask(LAYERS, choice.splitting), info=info)


def _levels_for(radius: float, *, quick: bool) -> tuple[int, ...]:
    """Return the levels of the stages that suit objects of about `radius` pixels.

    A `quick` model, for a preview, has only four stages.
    """
    min_radius = max(bound for bound in _LEVELS_BY_MIN_RADIUS if radius >= bound)
    levels = _LEVELS_BY_MIN_RADIUS[min_radius]
    main_level = levels[0]
    return (main_level, main_level + 1, main_level, main_level - 1) if quick else levels


def _measure_objects(sources: Sequence[ExampleReader]) -> tuple[float, list[float]]:
    """Return the radius of a typical object, and each image's typical size of object in pixels.

    The first is the median, over some random images, of the median radius of their objects.
    """
    order = np.random.default_rng(0).permutation(len(sources))
    median_radii: list[float] = []
    typical_sizes = []
    with collected_warnings():  # reading the examples again will give these
        for example in chain.from_iterable(sources[index]() for index in order):
            counted = example.ideal if example.mask is None else example.ideal[example.mask]
            if not counted.any():
                continue
            typical_sizes.append(
                typical_size(np.bincount(example.ideal.ravel())[np.unique(counted[counted > 0])])
            )
            if len(median_radii) < _IMAGES_FOR_RADIUS:
                radii = radii_of(example.ideal, example.mask, example.raster.spacing)
                median_radii.append(np.median(radii))
            if len(typical_sizes) == _IMAGES_FOR_SIZES:
                break
    if not typical_sizes:
        raise InputError("the ideal images have no objects: every pixel that counts is 0")
    return float(np.median(median_radii)), typical_sizes
