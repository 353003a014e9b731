"""The most accurate operator: a fingerprint of the examples, a plan, a trial and the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..image.binarization import Threshold, plane_of
from ..image.classes import UNLABELLED
from ..image.examples import Example, ExampleReader
from ..image.normalization import (
    Normalization,
    box_levels,
    scale_of,
    with_channels,
    without_unused_alpha,
)
from ..kernels.jit import clock
from ..operators.design.survey import Conventions, survey
from ..operators.engine.program import Box, release_memory
from ..operators.model.cascade import Cascade, Model, Pyramid
from ..operators.running.runner import binary_reader
from ..sampling.window import reach
from ..support.errors import check_choice, check_count, check_seconds, warn
from ..support.parallel import Mapper
from ..support.progress import Progress, catch_interrupt
from .example_tiles import Piece, cut_pieces
from .fingerprint import take_fingerprint
from .growing import Grown, Timer, Trainer
from .holding_out import IMAGES, REGIONS
from .model_record import held_out_record, plan_record
from .one_table import best_single_table
from .plan import usual_plan
from .schedule import learn
from .symmetries import SYMMETRIES, turns_of


@dataclass(frozen=True)
class TrainOptions:
    """See `woperator.train`."""

    window: np.ndarray | None = None
    symmetry: str = "auto"
    time_limit: float | None = None
    seed: int = 0
    threads: int | None = None
    quick: bool = False  # for a preview: the usual plan with little effort, and no validation
    levels: tuple[int, ...] | None = None  # of the stages, if the caller knows; all are then kept

    def __post_init__(self) -> None:
        check_choice("symmetry", self.symmetry, ("auto", *SYMMETRIES))
        check_seconds("time_limit", self.time_limit)
        check_count("seed", self.seed, least=0, optional=False)
        check_count("threads", self.threads)


class Fit(NamedTuple):
    model: Model
    trial: Model  # a smaller one that has not seen the held-out pixels, if there are any
    held_out: Callable[[int, Example], np.ndarray]  # where they lie in the example of that number


def train_model(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Model:
    return fit_model(sources, conventions, options, mapper, progress).model


def fit_model(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Fit:
    timer = Timer(clock() + (options.time_limit or math.inf))
    surveyed = survey(sources, conventions, mapper, progress)
    surveyed.warn_of_spacing()
    blank, classes, changes = surveyed.blank_model, conventions.classes, surveyed.changes
    preprocessing: Threshold | Normalization = blank.preprocessing
    if surveyed.is_grey and conventions.threshold is None:
        preprocessing, blank = surveyed.shades(), replace(blank, passthrough=())
    else:
        surveyed.warn_of_threshold()
    passing = "black" in blank.passthrough, "white" in blank.passthrough
    rim = 0 if options.window is None else reach(options.window)
    rng, opener = np.random.default_rng(options.seed), partial(_open, preprocessing)
    pieces = cut_pieces(surveyed, opener, changes.shape[1], passing, rim, rng, progress)
    pixels = sum(math.prod(summary.shape) for summary in surveyed.summaries)
    pyramid = Pyramid(None if blank.ndim == 2 else blank.voxel.lag if blank.voxel else 0)
    data = take_fingerprint(pieces, preprocessing, pyramid, blank, classes, passing, pixels)
    # A grey image says nothing until it is learned from, so the commonest class is the baseline.
    is_picture = isinstance(preprocessing, Threshold) and classes is None
    unchanged = np.trace(changes) if is_picture else changes.sum(axis=0).max()
    info = {
        **blank.info,
        "method": "train",
        "pixels": int(changes.sum()),
        "input_error": float(1 - unchanged / changes.sum()),
        "seed": options.seed,
        "symmetry": options.symmetry,
    }

    def cascade(grown: Grown) -> Cascade:
        conventions = blank.border, blank.foreground, blank.passthrough
        return Cascade(grown.network, preprocessing, *conventions, classes, voxel=blank.voxel)

    record: dict[str, Any] = {}
    models: tuple[Model, Model]
    with catch_interrupt() as timer.interrupt:
        rival = None
        if is_picture and data.ndim == 2:
            progress("Trying one table", None, "")
            turns = (0,) if options.symmetry == "auto" else turns_of(options.symmetry, None)
            rival = best_single_table(
                blank, pieces, options.window, turns, options.seed, options.threads
            )
        if rival is None or not rival.is_final:
            trainer = Trainer(pieces, data, options.seed, options.threads, timer, progress)
            trial, final = learn(
                trainer,
                usual_plan(data, options.window, options.symmetry, options.levels),
                quick=options.quick,
                symmetry=options.symmetry == "auto",
                pruning=not options.levels,
            )
            record = plan_record(data, final, trial)
            record |= held_out_record(trainer, trial, classes, may_warn=not timer.stopped)
        if rival is not None and (rival.is_final or rival.is_as_good_as(record["held_out_error"])):
            models, record = (rival.model, rival.model), {"held_out_error": rival.held_out_error}
        else:
            models = cascade(final), cascade(trial or final)
    release_memory()
    if timer.stopped == "interrupt":
        warn("training was interrupted; this is the best operator so far")
    info |= {"stopped": timer.stopped, **record}
    return Fit(
        replace(models[0], info=info), replace(models[1], info=info), partial(_held_out, pieces)
    )


def _held_out(pieces: list[Piece], number: int, example: Example) -> np.ndarray:
    """In whole images, if any are held out."""
    group = IMAGES if any(piece.counts[0, IMAGES].any() for piece in pieces) else REGIONS
    held = np.zeros((1, *example.ideal.shape)[-3:], bool)
    for piece in pieces:
        if piece.number == number:
            held[piece.box] |= piece.labels((group,), passing=True) != UNLABELLED
    return held.reshape(example.ideal.shape)


def _open(
    preprocessing: Threshold | Normalization, example: Example
) -> Callable[[Box], tuple[np.ndarray, np.ndarray | None]]:
    raster = example.raster
    if isinstance(preprocessing, Threshold):
        read = binary_reader(plane_of(preprocessing, raster, example.name))
        return lambda box: (read(box), raster.part(box).missing)
    raster = without_unused_alpha(with_channels(preprocessing, raster, example.name))
    scale = scale_of(preprocessing, raster)
    return lambda box: (box_levels(preprocessing, raster, scale, box), raster.part(box).missing)
