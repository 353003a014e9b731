"""What is grown, in the time that there is: pilots, a trial, and then the model."""

from contextlib import suppress
from dataclasses import replace

from ..kernels.jit import clock
from . import settings
from .growing import Grown, Stopped, Timer, Trainer
from .plan import Plan
from .tuning import Pilots, bias_of, tuned
from .validation import Validation


def learn(
    trainer: Trainer, plan: Plan, *, quick: bool, symmetry: bool, pruning: bool
) -> tuple[Grown | None, Grown]:
    """The trial, if there was time and something to hold out, and the best network of all."""
    data, timer, trial = trainer.data, trainer.timer, None
    side, pixels = settings.VALIDATION_SIDE, settings.VALIDATION_PIXELS
    validation = Validation(trainer.pieces, data, side, pixels, trainer.threads)
    pilots = Pilots(trainer, validation)

    def affordable(effort: float, share: float) -> float:
        """No more effort than takes that share of the time that is left."""
        pace = min(grown.seconds for grown in pilots.grown.values()) / settings.PILOT_COST
        possible = share * max(timer.deadline - clock(), 0) / pace
        timer.stopped = "time" if possible < effort else timer.stopped
        return min(effort, possible)

    with suppress(Stopped):
        if quick:
            plan = plan.with_chains(settings.QUICK_CHAINS).with_effort(settings.QUICK_EFFORT)
        if quick or not validation.groups:
            return None, trainer.grow(plan, "Learning")
        pilots.verdict(plan)
        # A few held-out strokes would only choose by luck.
        if affordable(1, settings.SHARE_OF_PILOTS) == 1 and not data.strokes:
            plan = tuned(plan, data, pilots, symmetry=symmetry)
        shorter = plan.with_effort(affordable(settings.TRIAL_EFFORT, settings.TRIAL_EFFORT / 2))
        trial = trainer.grow(shorter, "Validating", validation, pruning=pruning)
        assert trial.verdict is not None
        trainer.progress("Learning", 0, f"the trial's held-out error is {trial.verdict.error:.3%}")
        bias = () if data.strokes else bias_of(trial.verdict)
        plan = replace(plan.with_stages(trial.records), bias=bias)
        return trial, trainer.grow(plan.with_effort(affordable(1, 0.8)), "Learning")
    if trials := [trial] if trial else list(pilots.grown.values()):
        trial = min(trials, key=lambda grown: grown.verdict.error if grown.verdict else 1)
        return trial, trial
    # With no time at all, a few bold tables still make an operator.
    last = [stage for stage in plan.stages if not stage.anchor][-1]
    hasty = replace(plan, stages=(last,)).with_effort(settings.HASTY_EFFORT)
    return None, replace(trainer, timer=Timer()).grow(hasty, "Learning")
