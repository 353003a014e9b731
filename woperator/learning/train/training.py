"""The most accurate operator: from the examples to pieces, copies, stages and a model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...applying.network import Box
from ...applying.running import binary_reader
from ...compiled.jit import clock
from ...model.cascade import AnyModel, Cascade
from ...model.tables import COLOURS
from ...patterns.window import reach
from ...pixels.examples import Example, Source
from ...planes.shades import Shades, bounded_levels, scale_of, with_channels, without_unused_alpha
from ...planes.threshold import Threshold, plane_of
from ...support.errors import InputError, check_choice, check_count, check_seconds, warn
from ...support.parallel import Mapper
from ...support.progress import Progress, catch_interrupt
from ..survey import Conventions, Survey, survey
from .copies import SYMMETRIES, Variation
from .growing import Growth, Setting
from .holding import IMAGES, STROKE_SHARE
from .menu import INPUT, Menu, Offer
from .one_table import best_single_table
from .pieces import class_counts, cut_pieces
from .pilots import run_pilots, with_copies
from .pruning import pruned
from .schedule import Clock, Schedule, grow, plan
from .views import Marks, find_marks

MAX_BYTES = 1000 << 20  # for the pieces, their planes and their scores

_MOST_PIXELS = 20_000_000  # with copies; more gain little
_COPIES, _FRAYED_COPIES = 7, 11  # of each piece, at most


@dataclass(frozen=True)
class TrainOptions:
    """See `woperator.train`."""

    window: np.ndarray | None = None
    symmetry: str = "auto"
    time_limit: float | None = None
    seed: int = 0
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("symmetry", self.symmetry, ("auto", *SYMMETRIES))
        check_seconds("time_limit", self.time_limit)
        check_count("seed", self.seed, least=0, optional=False)
        check_count("threads", self.threads)


def train_model(
    sources: Sequence[Source],
    conventions: Conventions,
    options: TrainOptions,
    mapper: Mapper,
    progress: Progress,
) -> AnyModel:
    timer = Clock(clock() + (options.time_limit or math.inf))
    surveyed = survey(sources, conventions, mapper, progress)
    training = _Training(surveyed, options, timer, progress)
    with catch_interrupt() as timer.interrupt:
        model, record = training.run()
    if timer.stopped == "interrupt":
        warn("training was interrupted; this is the best operator so far")
    changes = surveyed.changes
    unchanged = changes.sum(axis=0).max() if conventions.classes else np.trace(changes)
    info = {
        **surveyed.blank_model.info,
        "method": "train",
        "pixels": int(changes.sum()),
        "input_error": float(1 - unchanged / changes.sum()),
        "seed": options.seed,
        "symmetry": options.symmetry,
        "stopped": timer.stopped,
        **record,
    }
    return replace(model, info=info)


class _Training:
    def __init__(
        self, surveyed: Survey, options: TrainOptions, timer: Clock, progress: Progress
    ) -> None:
        self.options, self.timer, self.progress = options, timer, progress
        self.rng = np.random.default_rng(options.seed)
        self.blank, self.classes = surveyed.blank_model, surveyed.conventions.classes
        self.class_count = 2 if self.classes is None else max(len(self.classes.values), 2)
        self.recipe: Threshold | Shades = self.blank.recipe
        if surveyed.is_grey and surveyed.conventions.threshold is None:
            self.recipe, self.blank = surveyed.shades(), replace(self.blank, passthrough=())
        else:
            surveyed.warn_of_threshold()
        self.passing = "black" in self.blank.passthrough, "white" in self.blank.passthrough
        counted = surveyed.changes.sum()
        self.strokes = not any(self.passing) and counted < STROKE_SHARE * sum(
            s.shape[0] * s.shape[1] for s in surveyed.summaries
        )

        # For each pixel: the input and its planes; each cascade's scores, twice, and their planes.
        outputs = 1 if self.class_count == 2 else self.class_count
        inputs = 8 + 9 * self.recipe.channels if isinstance(self.recipe, Shades) else 7
        self.room = MAX_BYTES // (inputs + 4 + 18 * outputs)
        self.pieces = cut_pieces(
            surveyed,
            self._open,
            passing=self.passing,
            rim=0 if options.window is None else reach(options.window),
            most_pixels=self.room // (2 if isinstance(self.recipe, Shades) else 1),
            rng=self.rng,
            progress=progress,
        )
        if not self.pieces:
            raise InputError("no pixel counts: the masks and the unlabelled pixels leave none")

    def run(self) -> tuple[AnyModel, dict[str, Any]]:
        """The best model, and what is to be recorded of it."""
        options, rival = self.options, None
        turns = SYMMETRIES.get(options.symmetry, (0,))
        if isinstance(self.recipe, Threshold) and self.classes is None:
            self.progress("Trying one table", None, "")
            rival = best_single_table(
                self.blank,
                self.pieces,
                options.window,
                turns=turns,
                seed=options.seed,
                threads=options.threads,
            )
            if rival.is_exact or rival.held_out_error is None or self.timer.must_stop():
                return rival.model, {"held_out_error": rival.held_out_error}

        growth, variation = self._grow(turns)
        error = growth.error_of(growth.errors)
        self._warn_if_nothing_was_learned(growth)
        if rival is not None and error is not None:
            # On few pixels a lead can be luck, and then the simpler operator is the better bet.
            theirs = rival.held_out_error or 0
            luck = 2 * math.sqrt((error + theirs) / growth.counted[growth.groups[-1]])
            if theirs <= error + luck:
                return rival.model, {"held_out_error": rival.held_out_error}
        final, blank = growth.lines[-1], self.blank
        last = growth.scores_at(final, 0)
        model = Cascade(
            pruned(growth.network, last),
            self.recipe,
            blank.border,
            blank.foreground,
            blank.passthrough,
            self.classes,
        )
        held_out = "images" if IMAGES in growth.groups else "strokes" if self.strokes else "regions"
        return model, {
            "held_out_error": error,
            "held_out": held_out if growth.groups else None,
            "turns": list(variation.turns),
            "frayed": variation.frayed,
            "view": "marks" if variation.marks else "shades" if variation.exposure else "binary",
            "stages": final.records,
        }

    def _grow(self, turns: tuple[int, ...]) -> tuple[Growth, Variation]:
        options, recipe, pieces = self.options, self.recipe, self.pieces
        variation, outside = Variation(turns), None
        if isinstance(recipe, Shades):
            counts = class_counts(pieces, self.class_count).sum(axis=0)
            marks = None if recipe.low < 0 else find_marks(pieces, counts, recipe.high)
            variation = Variation(turns, 1.0, marks, min(1.0, 2 * recipe.high))
        elif self.blank.border == "background":
            outside = float(self.blank.background)
        setting = Setting(
            classes=self.class_count,
            offer=partial(self._offer, variation.marks),
            binary=isinstance(recipe, Threshold),
            passing=self.passing,
            outside=outside,
            reflect=self.blank.border == "reflect",
            threads=options.threads,
        )
        schedule = plan(pieces, setting, options.window, variation.marks, strokes=self.strokes)
        variation = run_pilots(
            pieces,
            setting,
            schedule,
            variation,
            find_turns=options.symmetry == "auto",
            strokes=self.strokes,
            rng=self.rng,
            timer=self.timer,
            progress=self.progress,
        )
        growth = self._grown(setting, schedule, variation)
        if setting.binary and growth.is_short_of_examples() and not self.timer.must_stop():
            # Short pilots cannot tell whether frayed copies help: they pay off only late.
            frayed = replace(variation, frayed=True)
            growth.forget_pixels()
            other = self._grown(setting, schedule.longer(), frayed)
            if not self.timer.stopped and growth.gain_of(other.errors) > 0:
                growth, variation = other, frayed
        if self.strokes and isinstance(recipe, Shades):
            growth.shift_to_shares()
        return growth, variation

    def _grown(self, setting: Setting, schedule: Schedule, variation: Variation) -> Growth:
        pieces = self.pieces
        if not self.timer.must_stop():
            size = sum(piece.labels.size for piece in pieces)
            room = min(self.room, max(_MOST_PIXELS, 2 * size))
            most = _FRAYED_COPIES if variation.frayed else _COPIES
            pieces = with_copies(pieces, variation, room, most, self.rng, self.options.threads)
        if variation.frayed:  # later stages need scores that were not learned by heart
            first = len(pieces) - (len(pieces) - len(self.pieces)) * 4 // _FRAYED_COPIES
            pieces = pieces[:first] + [replace(piece, late=True) for piece in pieces[first:]]
        growth = Growth(pieces, setting, self.rng, final=True)
        grow(growth, schedule, self.timer, self.progress)
        return growth

    def _offer(self, marks: Marks | None, menu: Menu, level: int) -> Offer:
        if isinstance(self.recipe, Threshold):
            return menu.of_binary(level) if self.options.window is None else {INPUT: 12}
        if marks is None:
            return menu.of_shades(level)
        source = marks.source(menu, menu.grey)
        return menu.of_marks(
            source, level, black=marks.black, faintest=marks.faintest, solid=marks.solid
        )

    def _open(self, example: Example) -> Callable[[Box], tuple[np.ndarray, np.ndarray | None]]:
        raster, recipe = example.raster, self.recipe
        if isinstance(recipe, Threshold):
            read = binary_reader(plane_of(recipe, raster, example.name))
        else:
            raster = without_unused_alpha(with_channels(recipe, raster, example.name))
            scale = scale_of(recipe, raster)

            def read(box: Box) -> np.ndarray:
                return bounded_levels(recipe, raster.part(box), scale)

        def missing(box: Box) -> np.ndarray | None:
            return raster.part(box).missing

        return lambda box: (read(box), missing(box))

    def _warn_if_nothing_was_learned(self, growth: Growth) -> None:
        before, after = growth.first_errors[growth.groups], growth.errors[growth.groups]
        if self.timer.stopped or not before.any() or (after < 0.97 * before).any():
            return
        usual = int(growth.counts[0].argmax())
        answer = (
            COLOURS[usual]
            if self.classes is None
            else self.classes.name(self.classes.values[usual])
        )
        warn(
            f"nothing was learned: on held-out pixels the operator is no better than always "
            f"answering {answer}. Do the ideal images line up with their inputs?",
            topic="nothing",
        )
