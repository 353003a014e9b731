"""The training loop: for each planned stage, fresh crops, and tables that correct their scores."""

import math
import threading
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...compiled.jit import clock
from ...model.cascade import Network, Stage
from ...support.progress import Progress
from . import features, settings
from .batches import Layout, Measured, calibrated, make_batch, measure
from .boosting import ROUND, Batch, Booster
from .crops import Job, Stream
from .fingerprint import Fingerprint
from .graph import INPUT, Graph
from .logistic import assess
from .pieces import Piece
from .plan import Plan, StagePlan
from .proposals import Proposals
from .splitting import GROUPS, TRAINING
from .validation import Validation, Verdict


class Stopped(Exception):
    """Time is up, or Ctrl-C was pressed."""


@dataclass
class Timer:
    deadline: float = math.inf
    interrupt: threading.Event = field(default_factory=threading.Event)
    stopped: str | None = None

    def check(self) -> None:
        if self.interrupt.is_set() or clock() >= self.deadline:
            self.stopped = "interrupt" if self.interrupt.is_set() else "time"
            raise Stopped


class Grown(NamedTuple):
    network: Network
    plan: Plan  # with the stages that were kept
    records: list[dict[str, Any]]  # of each stage
    verdict: Verdict | None
    seconds: float


class _Scores(NamedTuple):
    step: int
    level: int


@dataclass(frozen=True)
class Trainer:
    pieces: list[Piece]
    data: Fingerprint
    seed: int
    threads: int | None
    timer: Timer
    progress: Progress

    def grow(
        self, plan: Plan, task: str, validation: Validation | None = None, *, pruning: bool = False
    ) -> Grown:
        """With a `validation`, its pixels are not learned from.

        With `pruning` too, they tell whether it helps to repeat a level.
        """
        started, data = clock(), self.data
        graph = Graph(data.channels, data.pyramid, data.reflect)
        stream = Stream(self.pieces, data, GROUPS if validation is None else (TRAINING,), plan)
        watching = validation if pruning else None
        done: list[_Scores] = []
        kept, records = [], []
        verdict: Verdict | None = None
        for number, stage in enumerate(plan.stages):
            size = f"1/{1 << stage.level} size" if stage.level else "full size"
            self.progress(task, number / len(plan.stages), f"stage {number + 1}, at {size}")
            rng = np.random.default_rng([self.seed, number])
            step, record = self._stage(graph, done, stage, plan, stream, watching, rng)
            scores = _Scores(step, stage.level)
            if watching is not None:
                before, verdict = (
                    verdict,
                    watching.judge(graph.pruned(self._start(graph, [scores], 0))),
                )
                is_repeat = done and done[-1].level == stage.level and stage.augmented
                if (
                    is_repeat
                    and before
                    and verdict.ratio(before) > 1 - settings.LEAST_GAIN[stage.level]
                ):
                    verdict = before
                    continue
                curve = np.clip(np.add(record["curve"], verdict.error), 0, 1).round(8).tolist()
                record |= {"held_out_error": verdict.error, "curve": curve}
            done.append(scores)
            kept.append(stage)
            records.append(record)
        last = self._start(graph, done, 0)
        if plan.bias:
            last = graph.minus(last, graph.add("constant", last, numbers=np.negative(plan.bias)))
        network = graph.pruned(last)
        if validation is not None and verdict is None:
            verdict = validation.judge(network)
        return Grown(
            network, replace(plan, stages=tuple(kept)), records, verdict, clock() - started
        )

    def _start(self, graph: Graph, done: list[_Scores], level: int) -> int:
        """The step of the scores so far, at a level; before any stage, of the classes' shares."""
        if done:
            step = graph.moved(done[-1].step, level - done[-1].level)
        else:
            counts = self.data.counts + 0.5
            odds = counts[1:] / counts[0] if len(counts) == 2 else counts / counts.max()
            step = graph.add("constant", graph.moved(INPUT, level), numbers=np.log(odds))
        if level == 0 and any(self.data.passing) and (not done or done[-1].level):
            step = graph.add("keep", step, INPUT, numbers=self.data.passing)
        return step

    def _features(
        self, graph: Graph, done: list[_Scores], start: int, level: int, plan: Plan
    ) -> dict[int, float]:
        data, kind = self.data, self.data.kind
        if data.marks is not None:
            offered = features.of_marks(graph, level, data.marks)
        elif kind == "binary":
            offered = features.of_binary(graph, level)
        else:
            offered = features.of_shades(graph, level, data.contrast)
        if plan.absolute:
            offered |= features.of_brightness(graph, level)
        if done:
            wide = level > 0 or kind == "binary"
            offered |= features.of_scores(graph, start, data.outputs, wide=wide, far=level < 3)
            if done[0].level == level != done[-1].level:  # a skip connection
                offered |= features.of_scores(graph, done[0].step, data.outputs, wide=False)
        return offered

    def _stage(
        self,
        graph: Graph,
        done: list[_Scores],
        stage: StagePlan,
        plan: Plan,
        stream: Stream,
        validation: Validation | None,
        rng: np.random.Generator,
    ) -> tuple[int, dict[str, Any]]:
        """Its step and its record."""
        data, level = self.data, stage.level
        start = self._start(graph, done, level)
        offered = self._features(graph, done, start, level, plan)
        for up in range(1, stage.wider + 1):
            wider = self._features(graph, [], start, level + up, plan)
            offered |= {graph.moved(step, -up): prior / 2 for step, prior in wider.items()}
        half, steps = graph.moved(INPUT, 1), [start, *offered]
        network = graph.network

        def measured(job: Job) -> Measured:
            self.timer.check()
            return ready.pop(job, None) or measure(network, steps, job())

        # Crops are made at half size if nothing reads the full one.
        jobs = stream.jobs(
            stage, int(data.ndim == 2 and INPUT not in network.halos(steps, [half])), rng
        )
        ready: dict[Job, Measured] = {}
        ready |= {job: measured(job) for _, job in jobs[: settings.CALIBRATING_JOBS]}
        planes = calibrated(list(offered), list(ready.values()), data.outside)
        window = plan.window_of(stage, data.pyramid)
        margins = int(np.abs(window[:, 0]).max()), int(np.abs(window[:, 1:]).max())
        layout = Layout(
            planes, start, data.pyramid.shape_at(stage.crop, level), margins, data.reflect
        )
        runs, hidden = (
            math.ceil(settings.RUNS * stage.subsample),
            settings.HIDDEN_ERRORS[level] * bool(done),
        )
        batch = make_batch(layout.fitting(jobs), measured, layout, runs, hidden, rng, self.threads)
        priors = np.array([offered[plane.step] for plane in planes], float)
        proposals = Proposals(priors, window, data.pyramid.slice_spacing(level), rng)
        booster = Booster(batch, proposals, rng, stage.boldness, stage.subsample, stage.candidates)
        while len(booster.tests) < stage.tables and not booster.has_converged:
            self.timer.check()
            booster.grow()
        fitted, gains = (
            Stage(tuple(planes), booster.tests, booster.scores, batch.sure),
            booster.gains,
        )
        del batch, booster
        record = {
            "level": level,
            "reach": max(fitted.margins) << level,
            "worth": (gains / (gains.sum() or 1)).round(6).tolist(),
            "held_out_error": None,
            "curve": [],
        }
        if validation is not None:
            layout = layout._replace(shape=data.pyramid.shape_at(validation.shape, level))
            batch = make_batch(
                layout.fitting(validation.jobs), measured, layout, runs, 0, rng, self.threads
            )
            record["curve"] = _curve(batch, fitted)
        return graph.add_stage(fitted, start), record


def _curve(batch: Batch, stage: Stage) -> list[float]:
    """For each number of the stage's tables, how far the error is above that with them all."""
    errors = [assess(batch.rows)[1]]
    for first in range(0, len(stage.tests), ROUND):
        batch.add(stage.tests[first : first + ROUND], stage.scores[first : first + ROUND])
        errors.append(assess(batch.rows)[1])
    tables = np.arange(len(stage.tests) + 1)
    return np.interp(
        tables, tables[::ROUND], np.subtract(errors, errors[-1]) / batch.pixels
    ).tolist()
