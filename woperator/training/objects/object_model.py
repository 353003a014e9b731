"""An object model: a cascade that finds the layers of objects, and a way to split them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...image.examples import ExampleReader
from ...kernels.jit import clock
from ...objects.matching import ObjectScores
from ...operators.design.survey import Conventions
from ...operators.model.cascade import Cascade
from ...support.errors import InputError, collected_warnings
from ...support.parallel import Mapper
from ...support.progress import Progress, catch_interrupt
from ..fitting import TrainOptions, fit_model
from .depth_layers import LAYERS, Layered, radii_of
from .split_tuning import choose_splitting
from .validation_images import validation_images

#: The levels of the stages, by the least radius of the usual object. Most work at a size where
#: their window spans an object, and each of those mends the shapes that the last one drew. That
#: gains few pixels but many objects, so the learner would not choose it by itself.
_LEVELS = (
    (40, (3, 4, 3, 3, 3, 3, 3, 2, 1, 0)),
    (18, (2, 4, 3, 2, 2, 2, 2, 2, 1, 0)),
    (4, (1, 3, 2, 1, 1, 1, 1, 1, 1, 0)),
    (0, (1, 2, 1, 1, 0, 0, 0)),
)
_MEASURED_IMAGES = 12


def train_objects(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Cascade:
    """The sources' ideal images have numbered objects."""
    deadline = clock() + (options.time_limit or math.inf)
    radius = _usual_radius(sources)
    options = replace(options, levels=next(levels for least, levels in _LEVELS if radius >= least))
    of_layers = replace(conventions, classes=LAYERS, foreground=None)
    fit = fit_model(list(map(Layered, sources)), of_layers, options, mapper, progress)
    assert isinstance(fit.model, Cascade)
    info = fit.model.info | {"ideal_foreground": conventions.foreground or "white"}

    with catch_interrupt() as interrupt:

        def must_stop() -> bool:
            reason = "interrupt" if interrupt.is_set() else "time" if clock() > deadline else None
            info["stopped"] = info["stopped"] or reason
            return info["stopped"] == "interrupt" or reason is not None

        progress("Splitting objects", None, "")
        unseen, seen = validation_images(sources, fit, options.threads)
        choice = choose_splitting([*unseen, *seen], options.threads, progress, must_stop)
    held_out = sum(choice.scores[: len(unseen)], ObjectScores())
    info["held_out_objects"] = held_out.as_dict() if held_out.true else None
    return replace(fit.model, objects=choice.splitting, info=info)


def _usual_radius(sources: Sequence[ExampleReader]) -> float:
    """The median of some images' medians."""
    order = np.random.default_rng(0).permutation(len(sources))
    with collected_warnings():  # reading them again will give these
        examples = (example for place in order for example in sources[place]())
        radii = (radii_of(e.ideal, e.mask, e.raster.spacing) for e in examples)
        medians = [np.median(own) for own in islice(filter(len, radii), _MEASURED_IMAGES)]
    if not medians:
        raise InputError("the ideal images have no objects: every pixel that counts is 0")
    return float(np.median(medians))
