"""The most accurate operator: stages of boosted tables, each added while held-out pixels gain."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from ...compiled.jit import clock
from ...model.tables import MAX_HALO, Model, Stage, Table
from ...patterns.window import reach
from ...pixels.examples import Source
from ...planes.recipes import Threshold
from ...support.errors import InputError, check_choice, check_count, check_seconds, warn
from ...support.parallel import thread_map
from ...support.progress import Progress, catch_interrupt
from ..survey import Conventions, Survey, survey
from .boosting import Booster, Pace
from .candidates import REACHES, across_planes, thinned_square
from .grey import grey_recipes
from .one_table import best_single_table
from .pieces import SYMMETRIES, cut_pieces
from .stage_input import CUTS, Sample, StageInput
from .validation import Trial, cross_validate

_MOST_STAGES = 4
_LEAST_GAIN = 0.02  # the share of the held-out error that another stage must remove
_ROWS, _MOST_TABLES = 800_000, 160
_PILOT_ROWS, _PILOT_TABLES, _PILOT_PACE = 150_000, 32, Pace(0.4, 8.0)
_PILOT_LENIENCY = 1.04
_PACES = (Pace(0.5, 1.0), Pace(0.2, 32.0), Pace(0.2, 256.0))  # for ever noisier labels


@dataclass(frozen=True)
class TrainOptions:
    """See `woperator.train`."""

    window: np.ndarray | None = None
    symmetry: str = "none"
    time_limit: float | None = None
    seed: int = 0
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("symmetry", self.symmetry, SYMMETRIES)
        check_seconds("time_limit", self.time_limit)
        check_count("seed", self.seed, least=0, optional=False)
        check_count("threads", self.threads)


def train_model(
    sources: Sequence[Source], conventions: Conventions, options: TrainOptions, progress: Progress
) -> Model:
    deadline = clock() + (options.time_limit or math.inf)
    surveyed = survey(sources, conventions, partial(thread_map, threads=options.threads), progress)
    rng = np.random.default_rng(options.seed)
    training = _Training(options, rng, progress, deadline)
    blanks = _blank_models(surveyed)

    def data_for(blank: Model) -> StageInput:
        rim = 0 if options.window is None else reach(options.window)
        pieces = cut_pieces(surveyed, blank, options.symmetry, rim, rng, progress)
        return StageInput(blank, pieces, options.threads)

    blank = blanks[0]
    if len(blanks) > 1:
        blank = min(blanks, key=lambda blank: training.pilot_error(data_for(blank)))
    data = data_for(blank)
    with catch_interrupt() as training.interrupt:
        model, record = training.run(data)
    if training.stopped == "interrupt":
        warn("training was interrupted; this is the best operator so far")
    changes = surveyed.changes
    info = {
        **blank.info,
        "method": "train",
        "pixels": int(changes.sum()),
        "input_error": float((changes[0, 1] + changes[1, 0]) / changes.sum()),
        "seed": options.seed,
        "symmetry": options.symmetry,
        "stopped": training.stopped,
        **record,
    }
    return replace(model, info=info)


def _blank_models(surveyed: Survey) -> list[Model]:
    """A model without tables for each way of making planes that is worth a try."""
    model = surveyed.blank_model()
    if not surveyed.is_grey or surveyed.conventions.threshold is not None:
        surveyed.warn_of_threshold()
        return [model]
    return [replace(model, recipe=recipe, passthrough=()) for recipe in grey_recipes(surveyed)]


@dataclass
class _Training:
    options: TrainOptions
    rng: np.random.Generator
    progress: Progress
    deadline: float
    interrupt: threading.Event = field(default_factory=threading.Event)
    stopped: str | None = None

    def run(self, data: StageInput) -> tuple[Model, dict[str, Any]]:
        """The best model, and what is to be recorded of it."""
        options, rival = self.options, None
        if isinstance(data.model.recipe, Threshold):
            self.progress("Trying one table", None, "")
            rival = best_single_table(
                data.model, data.pieces, options.window, options.seed, options.threads
            )
            if rival.is_exact or rival.held_out_error is None or self._must_stop():
                return rival.model, {"held_out_error": rival.held_out_error}

        stages, records = self._stack_stages(data)
        error = records[-1]["held_out_error"]
        # On few pixels a lead can be luck, and then the simpler operator is the better bet.
        luck = 2 * math.sqrt(error / data.counted)
        if rival is not None and (rival.held_out_error or 0) <= error + luck:
            return rival.model, {"held_out_error": rival.held_out_error}
        model = replace(data.model, stages=_chained(stages, data.model.recipe.planes))
        return model, {"held_out_error": error, "stages": records}

    def pilot_error(self, data: StageInput) -> float:
        """The held-out error of a short first stage."""
        if len({piece.fold for piece in data.pieces if not piece.copied}) < 2:
            raise InputError("too few pixels count to hold some out; label more of the image")
        points = thinned_square(REACHES[1]) if self.options.window is None else self.options.window
        return self._pilot(data, points, self.options.seed, "Trying planes").errors / data.counted

    def _stack_stages(self, data: StageInput) -> tuple[list[Stage], list[dict[str, Any]]]:
        stages: list[Stage] = []
        records: list[dict[str, Any]] = []
        least_error = math.inf
        window = self.options.window
        room = (
            _MOST_STAGES if window is None else min(_MOST_STAGES, MAX_HALO // max(reach(window), 1))
        )
        for number in range(1, room + 1):
            trial = self._validate_stage(data, f"Stage {number}")
            sums = data.held_out_sums(trial.stages)
            error = data.error(sums)
            if error >= (1 - _LEAST_GAIN) * least_error:
                break
            stage, gains = self._fit_stage(trial, f"Stage {number}", error)
            total = sum(float(gain.sum()) for gain in gains) or 1.0
            stages.append(stage)
            records.append(
                {
                    "reach": reach(trial.sample.candidates),
                    "held_out_error": error,
                    "curve": (trial.curve / data.counted).tolist(),
                    "worth": [(gain / total).round(6).tolist() for gain in gains],
                }
            )
            if error == 0 or self._must_stop():
                break
            least_error, data = error, replace(data, earlier=sums)
            del trial  # and its rows, before the next are drawn
        return stages, records

    def _validate_stage(self, data: StageInput, task: str) -> Trial:
        """Choose the reach on a small sample; then the pace and the tables on a large one."""
        seed, window = int(self.rng.integers(1 << 32)), self.options.window
        windows = map(thinned_square, REACHES) if window is None else iter([window])
        pilot = self._pilot(data, next(windows), seed, task)
        least_loss = pilot.loss
        for points in takewhile(lambda _: not self._must_stop(), windows):
            further = self._pilot(data, points, seed, task)
            # More candidates take longer to pay off, so a short trial underrates them.
            if further.loss > _PILOT_LENIENCY * least_loss:
                break
            pilot, least_loss = further, min(least_loss, further.loss)
        if self._must_stop():
            return pilot

        guide = data.earlier or data.held_out_sums(pilot.stages)
        sample = data.draw(pilot.sample.candidates, _ROWS, guide, seed)
        trials: list[Trial] = []
        for pace in _PACES:
            trials.append(self._try(data, sample, pace, _MOST_TABLES, seed, task))
            if self.stopped or trials[-1].loss > min(trial.loss for trial in trials):
                break
        if self.stopped:
            return min(*trials, pilot, key=lambda trial: trial.errors)
        return min(trials, key=lambda trial: trial.loss)  # it is far less noisy than the error

    def _pilot(self, data: StageInput, points: np.ndarray, seed: int, task: str) -> Trial:
        sample = data.draw(
            across_planes(points, data.families, self.rng), _PILOT_ROWS, data.earlier, seed
        )
        return self._try(data, sample, _PILOT_PACE, _PILOT_TABLES, seed, task)

    def _try(
        self, data: StageInput, sample: Sample, pace: Pace, tables: int, seed: int, task: str
    ) -> Trial:
        def go_on(trial: Trial) -> bool:
            error = trial.curve[trial.tables] / data.counted
            remark = f"reach {reach(sample.candidates)}, {len(trial.curve) - 1} tables"
            self.progress(task, None, f"{remark}, held-out error {error:.3%}")
            return not self._must_stop()

        threads = self.options.threads
        return cross_validate(
            sample, pace, most_tables=tables, seed=seed, threads=threads, go_on=go_on
        )

    def _fit_stage(self, trial: Trial, task: str, error: float) -> tuple[Stage, list[np.ndarray]]:
        """The stage fitted on both folds, and the gain of each point of each table."""
        booster = Booster(trial.sample.of(0, 1), [], trial.sample.candidates, trial.pace, self.rng)
        for done in range(trial.tables):
            if self._must_stop():
                gains = [gain for fold in trial.boosters for gain in fold.gains[: trial.tables]]
                return trial.averaged(), gains
            remark = f"fitting all pixels; held-out error {error:.3%}"
            self.progress(task, done / trial.tables, remark)
            booster.grow()
        return booster.stage(trial.tables), booster.gains

    def _must_stop(self) -> bool:
        if self.stopped is None and self.interrupt.is_set():
            self.stopped = "interrupt"
        elif self.stopped is None and clock() >= self.deadline:
            self.stopped = "time"
        return self.stopped is not None


def _chained(stages: list[Stage], inputs: int) -> tuple[Stage, ...]:
    """Number the planes across stages, each of which was trained as if it were the second."""
    chain = []
    for index, stage in enumerate(stages):
        shift = len(CUTS) * max(index - 1, 0), 0, 0
        tables = (
            Table(t.points + np.outer(t.points[:, 0] >= inputs, shift), t.scores)
            for t in stage.tables
        )
        chain.append(Stage(stage.bias, tuple(tables), CUTS if index + 1 < len(stages) else (0,)))
    return tuple(chain)
