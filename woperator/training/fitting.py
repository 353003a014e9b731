"""`train` from start to end: read the examples, summarize them, make a plan, and fit the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..image.binarization import Threshold
from ..image.classes import UNLABELLED, Classes
from ..image.examples import Example, ExampleReader
from ..image.normalization import (
    Normalization,
)
from ..kernels.jit import clock
from ..operators.design.survey import Conventions, survey
from ..operators.engine.program import release_memory
from ..operators.model.cascade import Cascade, Model
from ..operators.model.table_model import TableModel
from ..operators.running.model_input import ModelInput
from ..operators.tasks.binary_task import BinaryTask
from ..operators.tasks.class_task import ClassTask
from ..sampling.window import reach
from ..support.errors import check_choice, check_count, check_seconds, warn
from ..support.parallel import Mapper
from ..support.progress import Progress, catch_interrupt
from .example_tiles import BoxReader, ExampleTile, read_tiles
from .exposures import with_matched_exposures
from .fingerprint import take_fingerprint
from .growing import TimeBudget, TrainedNetwork, Trainer
from .holding_out import HELD_OUT_IMAGES, HELD_OUT_REGIONS
from .model_record import held_out_record, plan_record, warn_if_nothing_was_learned
from .one_table import OneTable, best_single_table
from .plan import default_plan, template_for
from .schedule import run_schedule
from .settings import RESTORATION_HEADROOM
from .symmetries import SYMMETRIES, turns_of
from .validation import ValidationScore


@dataclass(frozen=True)
class TrainOptions:
    """The options of `woperator.train` that steer the learner. They are checked when it is made."""

    window: np.ndarray | None = None  # the (dy, dx) or (dz, dy, dx) points that tests may read
    symmetry: str = "auto"
    time_limit: float | None = None  # in seconds
    seed: int = 0
    threads: int | None = None
    quick: bool = False  # for a preview: the default plan with little effort, and no validation
    levels: tuple[int, ...] | None = None  # of the stages, if the caller knows; all are then kept
    zoom_factor: float = 1.0  # crops are zoomed in and out over this many times the usual range

    def __post_init__(self) -> None:
        check_choice("symmetry", self.symmetry, ("auto", *SYMMETRIES))
        check_seconds("time_limit", self.time_limit)
        check_count("seed", self.seed, least=0, optional=False)
        check_count("threads", self.threads)


class TrainingResult(NamedTuple):
    """A trained model, and what is needed to validate further choices."""

    model: Model
    trial: Model  # a smaller one that has not seen the held-out pixels, if there are any
    held_out_mask: Callable[[int, Example], np.ndarray]  # of an example, given with its index


class _Contender(NamedTuple):
    """The outcome of one way to learn: by boosting, or as a single table."""

    model: Model
    trial: Model
    record: dict[str, Any]  # its entries for `info`
    score: ValidationScore | None = None  # of a cascade, if any pixels could be held out


def train_model(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> Model:
    """Learn from the examples, and return the model: a boosted cascade, or a single table."""
    return train_with_trial(sources, conventions, options, mapper, progress).model


def train_with_trial(
    sources: Sequence[ExampleReader],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> TrainingResult:
    """Learn from the examples, and return the model with its trial and the held-out pixels.

    On Ctrl-C, or at the time limit, the model is the best one so far.
    """
    budget = TimeBudget(deadline=clock() + (options.time_limit or math.inf))
    surveyed = survey(sources, conventions, mapper, progress)
    surveyed.warn_of_spacing()
    blank_model = surveyed.blank_model
    preprocessing: Threshold | Normalization = blank_model.preprocessing
    if (surveyed.is_grey or surveyed.has_targets) and conventions.threshold is None:
        preprocessing = surveyed.normalization()
        if surveyed.has_targets:
            preprocessing = replace(preprocessing, floor=None, headroom=RESTORATION_HEADROOM)
        blank_model = replace(blank_model, passthrough=())
    else:
        surveyed.warn_of_threshold()
    classes = conventions.classes
    changes = surveyed.input_confusion  # pixels, by input colour and ideal class
    passthrough = "black" in blank_model.passthrough, "white" in blank_model.passthrough
    tiles = read_tiles(
        surveyed,
        partial(_box_reader, preprocessing),
        classes=changes.shape[1],
        passthrough=passthrough,
        min_halo=0 if options.window is None else reach(options.window),
        rng=np.random.default_rng(options.seed),
        progress=progress,
    )
    fingerprint = take_fingerprint(
        tiles,
        preprocessing=preprocessing,
        blank_model=blank_model,
        classes=classes,
        passthrough=passthrough,
        total_pixels=sum(math.prod(summary.shape) for summary in surveyed.summaries),
    )
    trainer = Trainer(tiles, fingerprint, options.seed, options.threads, budget, progress)
    is_binary_to_binary = isinstance(preprocessing, Threshold) and classes is None

    with catch_interrupt() as interrupt:
        budget.interrupt = interrupt
        table = None
        changes_nothing = not fingerprint.class_counts.any()  # every pixel passes through
        if is_binary_to_binary and (fingerprint.ndim == 2 or changes_nothing):
            table = _design_one_table(trainer, blank_model, options)
        if table is not None and table.is_final:
            winner = _as_contender(table)
        else:
            winner = cascade = _train_cascade(trainer, blank_model, preprocessing, classes, options)
            if table is not None and table.is_as_good_as(cascade.record["held_out_error"]):
                winner = _as_contender(table)
            # A cascade that was cut short says nothing of the table that beat it.
            if cascade.score is not None and (winner is cascade or not budget.stopped):
                warn_if_nothing_was_learned(trainer, cascade.score, classes)
    release_memory()
    if budget.stopped == "interrupt":
        warn("training was interrupted; this is the best operator so far")

    # A grey image says nothing until it is learned from, so the commonest class is the baseline.
    already_right = np.trace(changes) if is_binary_to_binary else changes.sum(axis=0).max()
    info = {
        **blank_model.info,
        "method": "train",
        "pixels": int(changes.sum()),
        "input_error": float(1 - already_right / changes.sum()),
        "seed": options.seed,
        "symmetry": options.symmetry,
        "stopped": budget.stopped,
        **winner.record,
    }
    return TrainingResult(
        model=replace(winner.model, info=info),
        trial=replace(winner.trial, info=info),
        held_out_mask=partial(_held_out_mask, tiles),
    )


def _design_one_table(trainer: Trainer, blank_model: TableModel, options: TrainOptions) -> OneTable:
    """Design a single table on the trainer's tiles, with only the symmetry that the user named."""
    trainer.progress("Trying one table", None, "")
    symmetry = "none" if options.symmetry == "auto" else options.symmetry
    return best_single_table(
        blank_model,
        trainer.tiles,
        window=options.window,
        turns=turns_of(symmetry, z_level_offset=None),
        seed=options.seed,
        threads=options.threads,
    )


def _as_contender(table: OneTable) -> _Contender:
    """Return a single table as the outcome of training. It stands in for the trial too."""
    record = {"held_out_error": table.held_out_error}
    return _Contender(table.model, trial=table.model, record=record)


def _train_cascade(
    trainer: Trainer,
    blank_model: TableModel,
    preprocessing: Threshold | Normalization,
    classes: Classes | None,
    options: TrainOptions,
) -> _Contender:
    """Plan and train a cascade of boosted stages, with the conventions of `blank_model`."""
    fingerprint = trainer.fingerprint
    symmetry = options.symmetry
    if symmetry == "auto" and fingerprint.labelled_pixels > template_for(fingerprint).ample_pixels:
        symmetry = "none"
    plan = default_plan(
        fingerprint, window=options.window, symmetry=symmetry, levels=options.levels
    ).with_scaled_extent("zoom", options.zoom_factor)
    if fingerprint.target_channels:
        trainer = with_matched_exposures(trainer, plan)
    trial, final = run_schedule(
        trainer,
        plan,
        quick=options.quick,
        tune_symmetry=symmetry == "auto",
        prune_stages=not options.levels,
    )
    record = plan_record(fingerprint, final, trial) | held_out_record(trainer, trial, classes)

    def as_model(trained: TrainedNetwork) -> Cascade:
        return Cascade(
            trained.network,
            preprocessing,
            border=blank_model.border,
            foreground=blank_model.foreground,
            passthrough=blank_model.passthrough,
            task=BinaryTask(blank_model.foreground) if classes is None else ClassTask(classes),
            voxel=blank_model.voxel,
        )

    validated = final if trial is None else trial
    return _Contender(as_model(final), as_model(validated), record, validated.score)


def _held_out_mask(tiles: list[ExampleTile], index: int, example: Example) -> np.ndarray:
    """Return a mask of the held-out pixels of `example`, which has that `index` among them all.

    If any whole images are held out, only they count, and not the regions of the others.
    """
    has_images = any(tile.has_pixels_in(HELD_OUT_IMAGES) for tile in tiles)
    group = HELD_OUT_IMAGES if has_images else HELD_OUT_REGIONS
    mask = np.zeros((1, *example.ideal.shape)[-3:], bool)
    for tile in tiles:
        if tile.example_index == index:
            mask[tile.box] |= tile.labels((group,), with_passthrough=True) != UNLABELLED
    return mask.reshape(example.ideal.shape)


def _box_reader(preprocessing: Threshold | Normalization, example: Example) -> BoxReader:
    """Return a function that reads a box of the example's preprocessed input and missing pixels."""
    model_input = ModelInput.of_example(preprocessing, example.raster, example.name)
    return lambda box: (model_input.read(box), model_input.raster.part(box).missing)
