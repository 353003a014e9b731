"""What is trained, in the time that there is: pilots, a trial, and then the final network.

*Pilots* are tiny networks that compare plans. The *trial* is a small one, which tells what stages
help and what the error is. Neither sees the held-out pixels; the final network learns from all.
"""

from dataclasses import replace
from typing import NamedTuple

from ..kernels.jit import clock
from . import settings
from .growing import TimeBudget, TrainedNetwork, Trainer, TrainingStopped
from .plan import Plan
from .plane_pruning import worthwhile_planes
from .tuning import Pilots, dice_bias, tune_plan, useful_table_share
from .validation import ValidationSet

# The most that each may take of the time that is left.
_TIME_SHARE_OF_TRIAL = settings.TRIAL_EFFORT / 2
_TIME_SHARE_OF_FINAL = 0.8


class TrialAndFinal(NamedTuple):
    """The networks that a schedule ends with."""

    trial: TrainedNetwork | None  # None without the time for one, or without pixels to hold out
    final: TrainedNetwork  # the best of all, which is the trial itself if training was stopped


def run_schedule(
    trainer: Trainer, plan: Plan, *, quick: bool, tune_symmetry: bool, prune_stages: bool
) -> TrialAndFinal:
    """Tune `plan` by pilots, try it out, and train the final network; or return the best so far.

    With `quick`, only one small network is trained. `tune_symmetry` lets the pilots choose the
    turns and flips, and `prune_stages` lets the trial drop the stages that do not help.
    """
    validation = ValidationSet.for_choices(trainer.tiles, trainer.fingerprint, trainer.threads)
    pilots = Pilots(trainer, validation)
    trial = None
    if quick:
        plan = plan.with_chains(settings.PREVIEW_CHAINS).with_effort(settings.PREVIEW_EFFORT)
    try:
        if quick or not validation.groups:
            return TrialAndFinal(trial=None, final=trainer.train(plan, "Learning"))
        plan = _tuned_if_worthwhile(trainer, plan, pilots, tune_symmetry=tune_symmetry)
        effort = _affordable_effort(
            trainer.budget, pilots, wanted=settings.TRIAL_EFFORT, time_share=_TIME_SHARE_OF_TRIAL
        )
        trial_plan = plan.with_effort(effort)
        trial = trainer.train(trial_plan, "Validating", validation, prune_stages=prune_stages)
        is_gentle = not prune_stages or trainer.fingerprint.target_channels
        pruning = settings.GENTLE_PRUNING if is_gentle else 1
        return TrialAndFinal(trial, final=_train_final(trainer, plan, trial, pilots, pruning))
    except TrainingStopped:
        pass
    if trial is None and pilots.trained:
        trial = min(pilots.trained.values(), key=_held_out_error)
    if trial is None:
        fallback = _train_fallback(trainer, plan)
        if validation.groups:  # it has seen those pixels, so this only tells if it learned at all
            fallback = fallback._replace(score=validation.score(fallback.network))
        return TrialAndFinal(trial=None, final=fallback)
    return TrialAndFinal(trial, final=trial)


def _tuned_if_worthwhile(
    trainer: Trainer, plan: Plan, pilots: Pilots, *, tune_symmetry: bool
) -> Plan:
    """Return the plan as pilots tune it; or as it is, if time is short or the labels are strokes.

    One pilot is always trained, since it tells how fast training goes.
    """
    pilots.train(plan, settings.PILOT_EFFORT)
    effort = _affordable_effort(
        trainer.budget, pilots, wanted=1, time_share=settings.TIME_SHARE_FOR_PILOTS
    )
    # A few held-out strokes would only choose by luck.
    if effort < 1 or trainer.fingerprint.has_strokes:
        return plan
    return tune_plan(plan, trainer.fingerprint, pilots, tune_symmetry=tune_symmetry)


def _train_final(
    trainer: Trainer, plan: Plan, trial: TrainedNetwork, pilots: Pilots, pruning: float
) -> TrainedNetwork:
    """Train on all pixels the stages and planes that the trial kept, biased for a better Dice."""
    assert trial.score is not None
    trainer.progress("Learning", 0, f"the trial's held-out error is {trial.score.error:.3%}")
    bias = () if trainer.fingerprint.has_strokes else dice_bias(trial.score)
    plan = replace(plan.with_stages(trial.records.keys()), bias=bias)
    if not trainer.fingerprint.has_strokes:  # like a forest, they gain from variety
        levels = [stage.level for stage in plan.stages]
        plan = plan.with_planes(worthwhile_planes(trial.plane_uses, levels, strength=pruning))
    if trainer.fingerprint.target_channels:  # counts of wrong pixels are too rough for this
        curves = [record["curve"] for record in trial.records.values()]
        plan = plan.with_table_shares([useful_table_share(curve) for curve in curves])
    effort = _affordable_effort(trainer.budget, pilots, wanted=1, time_share=_TIME_SHARE_OF_FINAL)
    return trainer.train(plan.with_effort(effort), "Learning")


def _train_fallback(trainer: Trainer, plan: Plan) -> TrainedNetwork:
    """Train a few tables of one stage past the deadline, so that there is some operator at all."""
    ordinary_stages = [stage for stage in plan.stages if not stage.pseudo_label_weight]
    plan = replace(plan, stages=(ordinary_stages[-1],)).with_effort(settings.FALLBACK_EFFORT)
    return replace(trainer, budget=TimeBudget()).train(plan, "Learning")


def _affordable_effort(
    budget: TimeBudget, pilots: Pilots, *, wanted: float, time_share: float
) -> float:
    """Return the `wanted` effort, or less if that would take over `time_share` of the time left.

    The fastest pilot tells the pace. If the effort is cut, the budget notes that time ran short.
    """
    fastest_pilot = min(pilot.seconds for pilot in pilots.trained.values())
    seconds_at_full_effort = fastest_pilot / settings.PILOT_COST
    possible = time_share * max(budget.deadline - clock(), 0) / seconds_at_full_effort
    if possible < wanted:
        budget.stopped = "time"
    return min(wanted, possible)


def _held_out_error(trained: TrainedNetwork) -> float:
    """Return a network's share of wrong held-out pixels, or 1 if it was not scored."""
    return 1 if trained.score is None else trained.score.error
