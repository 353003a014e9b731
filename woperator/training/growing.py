"""The training loop: for each planned stage, fresh crops, and tables that correct their scores."""

import math
import threading
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import clock
from ..operators.model.cascade import SCALE, Network, Stage
from ..support.progress import Progress
from . import settings
from .batches import Layout, Measured, calibrated, make_batch, measure
from .boosting import ROUND, Batch, Booster
from .class_priors import shifts_to_shares
from .crops import Job, Stream
from .example_tiles import Piece
from .fingerprint import Fingerprint
from .graph import INPUT, Graph
from .holding_out import GROUPS, TRAINING
from .logistic import assess
from .plan import Plan
from .proposals import Proposals
from .settings import StagePlan
from .validation import Validation, Verdict
from .wiring import Scores, as_scores, offered_to, preceding, start_of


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
    plan: Plan
    records: dict[int, dict[str, Any]]  # of the stages that were kept, by their numbers
    verdict: Verdict | None
    seconds: float


class _Kept(NamedTuple):
    number: int
    scores: Scores
    record: dict[str, Any]
    verdict: Verdict | None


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

        With `pruning` too, they tell whether it helps to repeat a level or to come back to it.
        """
        started, data = clock(), self.data
        graph = Graph(data.channels, data.pyramid, data.reflect)
        stream = Stream(self.pieces, data, GROUPS if validation is None else (TRAINING,), plan)
        watching, kept = validation if pruning else None, list[_Kept]()
        for number, stage in enumerate(plan.stages):
            size = f"1/{1 << stage.level} size" if stage.level else "full size"
            self.progress(task, number / len(plan.stages), f"stage {number + 1}, at {size}")
            rng = np.random.default_rng([self.seed, number])
            done = preceding(graph, data, [own.scores for own in kept], stage)
            step, record = self._stage(graph, done, stage, plan, stream, watching, rng)
            scores, verdict = Scores(step, stage.level, stage.afresh), None
            if watching is not None:
                verdict = watching.judge(graph.pruned(start_of(graph, data, [scores], 0)))
                curve = np.clip(np.add(record["curve"], verdict.error), 0, 1).round(8).tolist()
                record |= {"held_out_error": verdict.error, "curve": curve}
            kept.append(_Kept(number, scores, record, verdict))
            kept = kept if data.strokes else _pruned(kept, stage)
        network = graph.pruned(start_of(graph, data, [own.scores for own in kept], 0))
        if plan.bias:
            network = _leaning(network, plan.bias)
        verdict = kept[-1].verdict or (validation.judge(network) if validation else None)
        records = {own.number: own.record for own in kept}
        return Grown(network, plan, records, verdict, clock() - started)

    def _stage(
        self,
        graph: Graph,
        done: list[Scores],
        stage: StagePlan,
        plan: Plan,
        stream: Stream,
        validation: Validation | None,
        rng: np.random.Generator,
    ) -> tuple[int, dict[str, Any]]:
        """Its step and its record."""
        data, level = self.data, stage.level
        start = start_of(graph, data, done, level)
        if stage.anchor:
            jobs = stream.jobs(stage, 0, rng)[: settings.CALIBRATING_JOBS]
            some = [measure(graph.network, [start], job()) for _, job in jobs]
            start = graph.plus(start, as_scores(shifts_to_shares(some, start)))
        offered = offered_to(graph, data, done, start, level, plan.absolute)
        for up in range(1, stage.depth):
            wider = offered_to(graph, data, [], start, level + up, plan.absolute)
            offered |= {graph.moved(step, -up): prior / 2 for step, prior in wider.items()}
        half, steps, network = graph.moved(INPUT, 1), [start, *offered], graph.network

        def measured(job: Job) -> Measured:
            self.timer.check()
            return ready.pop(job, None) or measure(network, steps, job(), stage.anchor)

        # Crops are made at half size if that keeps their slices, and nothing reads the full one.
        is_halved = data.pyramid.lag != 0 and INPUT not in network.halos(steps, [half])
        jobs, ready = stream.jobs(stage, int(is_halved), rng), dict[Job, Measured]()
        ready |= {job: measured(job) for _, job in jobs[: settings.CALIBRATING_JOBS]}
        planes = calibrated(list(offered), list(ready.values()), data.outside)
        window = plan.window_of(stage, data.pyramid)
        margins = int(np.abs(window[:, 0]).max()), int(np.abs(window[:, 1:]).max())
        shape, runs = data.pyramid.shape_at(stage.crop, level), settings.RUNS * stage.subsample
        layout = Layout(planes, start, shape, margins, data.reflect, math.ceil(runs))
        hidden = stage.hidden * bool(done)
        batch = make_batch(jobs, measured, layout, hidden, rng, self.threads)
        priors = np.array([offered[plane.step] for plane in planes], float)
        proposals = Proposals(priors, window, data.pyramid.slice_spacing(level), rng)
        booster = Booster(batch, proposals, stage, rng)
        while len(booster.tests) < stage.tables and not booster.has_converged:
            self.timer.check()
            booster.grow()
        fitted = Stage(tuple(planes), booster.tests, booster.scores, batch.sure)
        worth = (booster.gains / (booster.gains.sum() or 1)).round(6).tolist()
        del batch, booster
        curve = []
        if validation is not None:
            layout = layout._replace(shape=data.pyramid.shape_at(validation.shape, level))
            batch = make_batch(validation.jobs, measured, layout, 0, rng, self.threads)
            curve = _curve(batch, fitted)
        record = {"level": level, "reach": max(fitted.margins) << level, "worth": worth}
        return graph.add_stage(fitted, start), record | {"held_out_error": None, "curve": curve}


def _pruned(kept: list[_Kept], stage: StagePlan) -> list[_Kept]:
    """Back to the last stage of the newest one's level, unless that one helps in some group.

    A trial is short and its groups disagree by luck, so a stage gets the benefit of the doubt.
    """
    newest, level = kept[-1].verdict, stage.level
    least_gain = settings.GAIN_OF_A_SPARE if stage.spare else settings.LEAST_GAINS[level]
    for place in range(len(kept) - 2, -1, -1):
        before = kept[place].verdict
        if kept[place].scores.level == level and newest and before:
            has_helped = newest.ratios(before, 0).min() <= 1 - least_gain
            return kept if has_helped else kept[: place + 1]
    return kept


def _leaning(network: Network, bias: tuple[float, ...]) -> Network:
    """With a bias shared out among the tables of its last stage, where it costs no time."""
    *stages, last = network.stages
    amounts = SCALE * np.subtract(bias, bias[0] * (len(bias) > 1))
    parts = np.diff(np.linspace(0, amounts, len(last.scores) + 1).round(), axis=0)
    scores = (last.scores + parts[..., None]).clip(-127, 127).astype(np.int8)
    return replace(network, stages=(*stages, replace(last, scores=scores)))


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
