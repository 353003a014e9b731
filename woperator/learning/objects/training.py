"""An object model: a cascade that finds the layers of objects, and a way to split them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...compiled.jit import clock
from ...model.cascade import Cascade
from ...objects.matching import ObjectScores
from ...pixels.examples import Example, Source
from ...support.errors import InputError, collected_warnings
from ...support.parallel import Mapper
from ...support.progress import Progress, catch_interrupt
from ..survey import Conventions
from ..train.training import TrainOptions, fit_model
from .choosing import choose_splitting
from .layers import LAYERS, Layered
from .samples import validation_images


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


def _has_objects(example: Example) -> bool:
    return bool((example.ideal if example.mask is None else example.ideal[example.mask]).any())
