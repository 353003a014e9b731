"""The training loop: for each planned stage, fresh crops, and tables that correct their scores."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import clock
from ..operators.model.cascade import SCORES_PER_LOG_ODDS, Network, Stage
from ..support.parallel import thread_map
from ..support.progress import Progress
from . import settings
from .batches import CropFeatures, CropLayout, calibrate_planes, compute_features, make_stage_data
from .boosting import MAX_ENTRY, TABLES_PER_ROUND, Booster, FittedTables, StageData
from .class_priors import class_prior_offsets
from .crops import CropJob, CropSampler
from .example_tiles import ExampleTile
from .features import Features
from .fingerprint import Fingerprint
from .graph import INPUT, Graph
from .holding_out import ALL_GROUPS, TRAINING
from .linear_mix import add_mix
from .local_means import with_local_means
from .logistic import LogisticLoss
from .loss import Loss
from .plan import Plan
from .plan_templates import StagePlan
from .plane_pruning import PlaneUse, offered_channels, plane_uses
from .proposals import Proposals
from .restoration_features import mix_terms, saturated
from .squared_error import SquaredError
from .table_fitting import add_table
from .validation import ValidationScore, ValidationSet
from .wiring import StageOutput, as_scores, candidate_features, predecessors, starting_scores


class TrainingStopped(Exception):
    """Time is up, or Ctrl-C was pressed."""


@dataclass
class TimeBudget:
    """When training must stop, and whether it has been cut short."""

    deadline: float = math.inf  # in seconds, on `clock`
    interrupt: threading.Event = field(default_factory=threading.Event)
    stopped: str | None = None  # "time" or "interrupt", once either has cost some training

    def check(self) -> None:
        """Raise `TrainingStopped`, and note why, after an interrupt or the deadline."""
        if self.interrupt.is_set() or clock() >= self.deadline:
            self.stopped = "interrupt" if self.interrupt.is_set() else "time"
            raise TrainingStopped


class TrainedNetwork(NamedTuple):
    """A network, with how it was made and how good it is."""

    network: Network
    plan: Plan
    records: dict[int, dict[str, Any]]  # for `info`, of each kept stage by its index in the plan
    score: ValidationScore | None  # None if no pixels were held out
    seconds: float
    plane_uses: list[list[PlaneUse]]  # of each kept stage


class _LearnedStage(NamedTuple):
    """A stage that has been added to the graph."""

    plan_index: int
    output: StageOutput
    record: dict[str, Any]
    score: ValidationScore | None  # of the network up to here, if stages are being pruned
    plane_uses: list[PlaneUse]


@dataclass(frozen=True)
class Trainer:
    """Trains networks on one set of examples, by any plan."""

    tiles: list[ExampleTile]
    fingerprint: Fingerprint
    seed: int
    threads: int | None
    budget: TimeBudget
    progress: Progress

    def train(
        self,
        plan: Plan,
        task: str,
        validation: ValidationSet | None = None,
        *,
        prune_stages: bool = False,
    ) -> TrainedNetwork:
        """Learn the plan's stages in turn, and report the progress under the name `task`.

        With a `validation` set, held-out pixels are not learned from, and the network is scored on
        them. With `prune_stages` too, each stage is scored, and one that repeats a level or comes
        back to it is dropped unless it helps. Raises `TrainingStopped` if the budget runs out.
        """
        started = clock()
        builder = _NetworkBuilder(self, plan, validation, prune_stages=prune_stages)
        for index, stage in enumerate(plan.stages):
            size = f"1/{1 << stage.level} size" if stage.level else "full size"
            self.progress(task, index / len(plan.stages), f"stage {index + 1}, at {size}")
            builder.add_stage(index)
        network = builder.finished_network()
        if plan.bias:
            network = _with_bias(network, plan.bias)
        score = builder.stages[-1].score
        if score is None and validation is not None:
            score = validation.score(network)
        records = {stage.plan_index: stage.record for stage in builder.stages}
        uses = [stage.plane_uses for stage in builder.stages]
        return TrainedNetwork(network, plan, records, score, clock() - started, uses)


class _NetworkBuilder:
    """One network while it is being trained: its graph, and the stages that are kept so far."""

    def __init__(
        self, trainer: Trainer, plan: Plan, validation: ValidationSet | None, *, prune_stages: bool
    ) -> None:
        fingerprint = trainer.fingerprint
        groups = ALL_GROUPS if validation is None else (TRAINING,)
        self._trainer = trainer
        self._fingerprint = fingerprint
        self._plan = plan
        self._stage_validation = validation if prune_stages else None
        self._graph = Graph(fingerprint.channels, fingerprint.pyramid, fingerprint.reflect)
        self._sampler = CropSampler(trainer.tiles, fingerprint, groups, plan)
        self.stages: list[_LearnedStage] = []

    def network_of(self, outputs: list[StageOutput]) -> Network:
        """Return the network that gives the scores after the stages `outputs`, at full size."""
        scores = starting_scores(self._graph, self._fingerprint, outputs, level=0)
        return self._graph.pruned(saturated(self._graph, self._fingerprint, scores))

    def finished_network(self) -> Network:
        """Return the network of all stages that are kept."""
        outputs = [stage.output for stage in self.stages]
        if self._fingerprint.target_channels:
            rng = np.random.default_rng([self._trainer.seed, len(self._plan.stages)])
            samples_of = partial(
                self._samples, stage=self._plan.stages[-1], job_count=settings.MIX_JOBS, rng=rng
            )
            estimate = with_local_means(self._graph, outputs[-1].step, samples_of)
            outputs = [StageOutput(estimate, level=0)]
        return self.network_of(outputs)

    def add_stage(self, index: int) -> None:
        """Learn the plan's stage at `index`. If stages are pruned, score it, and maybe drop it."""
        stage = self._plan.stages[index]
        follows_dropped_stage = bool(self.stages) and self.stages[-1].plan_index < index - 1
        if stage.is_optional and follows_dropped_stage and self._plan.stages[index - 1].is_optional:
            return
        self.stages.append(self._learned(index))
        if self._fingerprint.has_strokes or stage.is_essential:
            return
        if stage.is_optional:
            self.stages = _without_unrewarding_stage(self.stages)
            return
        kept = _without_useless_stages(self.stages)
        went_with_a_detour = len(kept) < len(self.stages) - 1
        self.stages = kept
        if went_with_a_detour and stage.plain_crops:  # the final model needs it for the details
            self.stages.append(self._learned(index))

    def _learned(self, index: int) -> _LearnedStage:
        """Learn the plan's stage at `index` after those kept so far, and score it if need be."""
        stage = self._plan.stages[index]
        rng = np.random.default_rng([self._trainer.seed, index])
        step, record, uses = self._learn_stage(stage, rng)
        output = StageOutput(step, stage.level, stage.starts_chain)
        score = None
        if self._stage_validation is not None:
            score = self._stage_validation.score(self.network_of([output]))
            # So far the curve is relative to the error with all of the stage's tables.
            errors = np.clip(np.add(record["curve"], score.error), 0, 1)
            record |= {"held_out_error": score.error, "curve": errors.round(8).tolist()}
        return _LearnedStage(index, output, record, score, uses)

    def _learn_stage(
        self, stage: StagePlan, rng: np.random.Generator
    ) -> tuple[int, dict[str, Any], list[PlaneUse]]:
        """Fit a stage's tables on fresh crops; return its step, its record and its planes' uses."""
        outputs = [learned.output for learned in self.stages]
        earlier = predecessors(self._graph, self._fingerprint, outputs, stage)
        start, loss = self._start_and_loss(stage, earlier, rng)
        features = self._features_for(stage, earlier, start)
        channels = self._graph.network.channels(self._fingerprint.channels)
        offered = offered_channels(list(features), channels, stage.planes)
        steps = [start, *dict.fromkeys(step for step, _ in offered.values())]
        jobs = self._sampler.jobs(stage, self._crop_level_for(steps), rng)
        network = self._graph.network
        computed: dict[CropJob, CropFeatures] = {}  # for calibration, and kept for one more use

        def features_of(job: CropJob) -> CropFeatures:
            """Return the starting scores, the features and the labels of a job's crops."""
            self._trainer.budget.check()
            if job in computed:
                return computed.pop(job)
            weight = stage.pseudo_label_weight
            return compute_features(network, steps, job.make(), pseudo_label_weight=weight)

        first_jobs = jobs[: settings.CALIBRATION_JOBS]
        samples = thread_map(features_of, first_jobs, threads=self._trainer.threads)
        computed.update(zip(first_jobs, samples, strict=True))
        pyramid = self._fingerprint.pyramid
        outside = self._fingerprint.outside
        window = self._plan.window_of(stage, pyramid)
        layout = CropLayout(
            planes=calibrate_planes(list(offered.values()), list(computed.values()), outside),
            start=start,
            crop_shape=pyramid.shape_at(stage.crop_shape, stage.level),
            slice_halo=int(np.abs(window[:, 0]).max()),
            halo=int(np.abs(window[:, 1:]).max()),
            reflect=self._fingerprint.reflect,
            max_runs=math.ceil(settings.RUNS_PER_STAGE * stage.subsample),
            loss=loss,
        )
        data = make_stage_data(
            jobs,
            features_of,
            layout,
            skipped_errors=stage.skipped_errors if earlier else 0,
            rng=rng,
            threads=self._trainer.threads,
        )
        priors = np.array([features[plane.step] for plane in layout.planes], float)
        proposals = Proposals(priors, window, pyramid.slice_spacing(stage.level), rng)
        booster = Booster(data, proposals, stage, rng, self._trainer.threads)
        tests, tables, gains = self._boost(booster, stage)
        uses = plane_uses(network, channels, offered, booster.fitted)
        fitted = Stage(tuple(layout.planes), tests, tables, data.early_exit_margin, loss.unit)
        del booster, data  # its planes would double the memory, beside those of the validation set

        total_gain = gains.sum()
        gain_shares = gains / total_gain if total_gain else gains
        record = {
            "level": stage.level,
            "reach": max(fitted.margins) << stage.level,
            "worth": gain_shares.round(6).tolist(),
            "held_out_error": None,
            "curve": self._validation_curve(fitted, stage.level, layout, features_of, rng),
        }
        return self._graph.add_stage(fitted, start), record, uses

    def _start_and_loss(
        self, stage: StagePlan, earlier: list[StageOutput], rng: np.random.Generator
    ) -> tuple[int, Loss]:
        """Return the step of the scores that a stage starts from, and the stage's loss."""
        graph, fingerprint = self._graph, self._fingerprint
        if fingerprint.target_channels:
            estimate = earlier[-1].step if earlier else None
            terms = mix_terms(graph, fingerprint, estimate=estimate)
            steps = [term.step for term in terms]
            samples = self._samples(steps, stage, settings.MIX_JOBS, rng)
            max_pixels = settings.MIX_PIXELS * stage.subsample
            mix = add_mix(graph, terms, samples, fingerprint.saturation, max_pixels=max_pixels)
            return mix.step, SquaredError.starting_at(mix.deviation, fingerprint.saturation)
        start = starting_scores(graph, fingerprint, earlier, stage.level)
        if stage.pseudo_label_weight:  # rare classes are lowered, as the stage's crops suggest
            samples = self._samples([start], stage, settings.CALIBRATION_JOBS, rng)
            start = graph.plus(start, as_scores(class_prior_offsets(samples, start)))
        return start, LogisticLoss()

    def _samples(
        self, steps: list[int], stage: StagePlan, job_count: int, rng: np.random.Generator
    ) -> list[CropFeatures]:
        """Compute some full-size `steps` on the first few jobs of a stage's crops."""
        jobs = self._sampler.jobs(stage, level=0, rng=rng)[:job_count]
        network = self._graph.network

        def features_of(job: CropJob) -> CropFeatures:
            return compute_features(network, steps, job.make())

        return list(thread_map(features_of, jobs, threads=self._trainer.threads))

    def _features_for(self, stage: StagePlan, earlier: list[StageOutput], start: int) -> Features:
        """Return the features of a stage's level, and of any coarser ones at half the prior weight.

        The stage builds on the `earlier` ones, and starts from the scores of the step `start`.
        """

        def features_at(level: int, outputs: list[StageOutput]) -> Features:
            return candidate_features(
                self._graph,
                self._fingerprint,
                outputs,
                start=start,
                level=level,
                absolute=self._plan.absolute,
                mends_shapes=stage.mends_shapes,
            )

        features = features_at(stage.level, earlier)
        for levels_up in range(1, stage.feature_levels):
            for step, prior in features_at(stage.level + levels_up, outputs=[]).items():
                features[self._graph.resized(step, levels=-levels_up)] = prior / 2
        return features

    def _crop_level_for(self, steps: list[int]) -> int:
        """Return 1 if crops at half size are enough to compute `steps`, and else 0 for full size.

        They are if halving keeps their slices, and no step reads the input but through its half.
        """
        half_size = self._graph.resized(INPUT, levels=1)
        halves_slices = self._fingerprint.pyramid.z_level_offset == 0
        if halves_slices or INPUT in self._graph.network.halos(steps, [half_size]):
            return 0
        return 1

    def _boost(self, booster: Booster, stage: StagePlan) -> FittedTables:
        """Add tables until the stage has all or the loss is gone; refit them, and return them."""
        while len(booster.fitted.tables) < stage.tables and not booster.has_converged:
            self._trainer.budget.check()
            booster.add_round()
        for _ in range(0 if booster.has_converged else stage.refits):
            self._trainer.budget.check()
            booster.refit()
        return booster.fitted

    def _validation_curve(
        self,
        fitted: Stage,
        level: int,
        layout: CropLayout,
        features_of: Callable[[CropJob], CropFeatures],
        rng: np.random.Generator,
    ) -> list[float]:
        """Return the stage's `_error_curve` on the validation set; empty if stages are not scored.

        `layout` and `features_of` are those that the stage was learned with, at `level`.
        """
        validation = self._stage_validation
        if validation is None:
            return []
        crop_shape = self._fingerprint.pyramid.shape_at(validation.crop_shape, level)
        data = make_stage_data(
            validation.jobs,
            features_of,
            layout._replace(crop_shape=crop_shape),
            skipped_errors=0,
            rng=rng,
            threads=self._trainer.threads,
        )
        return _error_curve(data, fitted, self._trainer.threads)


def _without_unrewarding_stage(stages: list[_LearnedStage]) -> list[_LearnedStage]:
    """Drop the newest stage, unless it clearly raises the Dice of some class.

    The loss would not tell, since a rare class such as cracks hardly shows in it.
    """
    if len(stages) < 2:
        return stages
    before, after = stages[-2].score, stages[-1].score
    if before is None or after is None:
        return stages
    stages_at_level = sum(stage.output.level == stages[-1].output.level for stage in stages)
    shortfalls = 1 - before.dice + settings.NEGLIGIBLE_DICE
    gain = np.max((after.dice - before.dice) / shortfalls)
    return stages if gain >= stages_at_level * settings.MIN_GAIN_IF_OPTIONAL else stages[:-1]


def _without_useless_stages(stages: list[_LearnedStage]) -> list[_LearnedStage]:
    """Drop all stages since the last one at the newest stage's level, unless they lowered the loss.

    It is enough that they help in one held-out group: a trial is short and its groups disagree by
    luck, so a stage gets the benefit of the doubt. A stage for intensities is dropped only if those
    were exact before it.
    """
    newest = stages[-1]
    if newest.score is None:
        return stages
    if newest.score.confusions is None:  # a trial is too short to show the small gains of these
        before = stages[-2].score if len(stages) > 1 else None
        is_exact = before is not None and before.loss_share < settings.EXACT_LOSS_SHARE
        return stages[:-1] if is_exact else stages
    level = newest.output.level
    min_gain = settings.MIN_GAIN_BY_LEVEL[level]
    for index in reversed(range(len(stages) - 1)):
        earlier = stages[index]
        if earlier.output.level == level and earlier.score is not None:
            best_ratio = newest.score.loss_ratios(earlier.score, negligible=0).min()
            return stages if best_ratio <= 1 - min_gain else stages[: index + 1]
    return stages


def _with_bias(network: Network, bias: tuple[float, ...]) -> Network:
    """Return the network with a `bias`, in log-odds for each output, added to its final scores.

    The bias is shared out among the tables of the last stage, where it costs no time.
    """
    *earlier, last = network.stages
    relative_bias = np.array(bias)
    if len(bias) > 1:  # only differences between classes count, so the first needs no entries
        relative_bias = relative_bias - bias[0]
    running_totals = np.linspace(
        0, SCORES_PER_LOG_ODDS * relative_bias, len(last.scores) + 1
    ).round()
    bias_by_table = np.diff(running_totals, axis=0)
    scores = (last.scores + bias_by_table[..., None]).clip(-MAX_ENTRY, MAX_ENTRY).astype(np.int8)
    return replace(network, stages=(*earlier, replace(last, scores=scores)))


def _error_curve(data: StageData, stage: Stage, threads: int | None) -> list[float]:
    """Return, for each number of the stage's tables from 0, the error above that with them all.

    Errors are shares of the pixels of `data`, or RMS errors; its scores are changed. They are
    measured after each round of tables, and interpolated between.
    """
    errors = [data.loss.totals(data.pixels).errors]
    for first in range(0, len(stage.tests), TABLES_PER_ROUND):
        one_round = slice(first, first + TABLES_PER_ROUND)
        patterns_by_table = data.patterns(stage.tests[one_round], threads)
        for patterns, table in zip(patterns_by_table, stage.scores[one_round], strict=True):
            add_table(patterns, table, data.pixels.scores)
        errors.append(data.loss.totals(data.pixels).errors)
    mean_errors = np.divide(errors, data.total_weight)
    if isinstance(data.loss, SquaredError):
        mean_errors = np.sqrt(mean_errors)
    excess = mean_errors - mean_errors[-1]
    table_counts = np.arange(len(stage.tests) + 1)
    return np.interp(table_counts, table_counts[::TABLES_PER_ROUND], excess).tolist()
