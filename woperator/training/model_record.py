"""What a trained model records in its `info`: how it was made, and how good it is."""

from typing import Any

import numpy as np

from ..image.classes import Classes
from ..image.conventions import COLOURS
from ..support.errors import option, warn
from . import settings
from .fingerprint import Fingerprint
from .growing import TrainedNetwork, Trainer
from .holding_out import HELD_OUT_IMAGES, HELD_OUT_REGIONS
from .plan import Plan
from .plan_templates import StagePlan
from .symmetries import FLIPS, TURNS_KEEPING_SLICES
from .validation import ValidationScore, ValidationSet, dice_of

# A symmetry is recorded if it has more than half of its full chance.
_RECORDED_TURN_CHANCE = 0.5
_RECORDED_FLIP_CHANCE = 0.25


def plan_record(
    fingerprint: Fingerprint, final: TrainedNetwork, trial: TrainedNetwork | None
) -> dict[str, Any]:
    """Return the entries of `info` on the final network's plan and stages, as plain JSON data.

    A stage's held-out error and curve are those of the same stage in the `trial`.
    """
    plan = final.plan
    stages = list(final.records.values())
    if trial is not None:
        stages = [
            in_trial | {"reach": in_final["reach"], "worth": in_final["worth"]}
            for in_final, in_trial in zip(stages, trial.records.values(), strict=True)
        ]
    return {
        "view": fingerprint.kind,
        "turns": _usual_turns(plan),
        "frayed": "fraying" in plan.augmentations,
        "plan": {
            "absolute": plan.absolute,
            "bias": list(plan.bias),
            "stages": [
                _stage_plan_record(plan.stages[index], fingerprint.ndim) for index in final.records
            ],
            "augmentations": {
                name: [chance, extent] for name, (chance, extent) in plan.augmentations.items()
            },
        },
        "stages": stages,
    }


def held_out_record(
    trainer: Trainer, trial: TrainedNetwork | None, classes: Classes | None
) -> dict[str, Any]:
    """Return the entries of `info` on the trial's held-out error and each class's Dice.

    They are measured on whole images if any are held out, and else on regions or strokes.
    """
    if trial is None or trial.score is None:
        return {"held_out_error": None, "held_out": None}
    fingerprint = trainer.fingerprint
    images = {tile.example_index for tile in trainer.tiles if tile.has_pixels_in(HELD_OUT_IMAGES)}
    score = trial.score
    if not trainer.budget.stopped:
        # There is time to measure on all that is held out, and in larger crops.
        validation = ValidationSet(
            trainer.tiles,
            fingerprint,
            crop_side=settings.TILE_SIDE,
            max_pixels=settings.REPORTED_PIXELS,
            threads=trainer.threads,
            groups=(HELD_OUT_IMAGES if images else HELD_OUT_REGIONS,),
        )
        score = validation.score(trial.network)
    parts = "strokes" if fingerprint.has_strokes else "regions"
    record = {
        "held_out_error": score.error,
        "held_out": "images" if images else parts,
        "held_out_images": len(images),
        "held_out_pixels": int(score.pixels[-1]),
    }
    if score.confusions is not None:
        record["held_out_dice"] = _dice_by_class(score.confusions[-1], classes)
    return record


def _dice_by_class(confusion: np.ndarray, classes: Classes | None) -> list[float | None]:
    """Return each class's Dice, or None for one that has too few pixels."""
    class_counts = confusion.sum(axis=1)
    dice_by_class = [
        dice if count >= settings.MIN_HELD_OUT_PIXELS else None
        for dice, count in zip(dice_of(confusion).round(6).tolist(), class_counts, strict=True)
    ]
    return dice_by_class if classes is None else dice_by_class[: len(classes.values)]


def _usual_turns(plan: Plan) -> list[int]:
    """Return the flips and rotations, numbered as in `symmetries`, that crops often got."""
    chances = {name: augmentation.chance for name, augmentation in plan.augmentations.items()}
    if chances.get("turn", 0) > _RECORDED_TURN_CHANCE:
        return list(plan.turns)
    flip_bits = 0
    for name, flip in FLIPS.items():
        if chances.get(name, 0) > _RECORDED_FLIP_CHANCE:
            flip_bits |= flip
    return [turn for turn in range(TURNS_KEEPING_SLICES) if (turn & flip_bits) == turn]


def _stage_plan_record(stage: StagePlan, ndim: int) -> dict[str, Any]:
    """Return a stage's plan as JSON data, with the `ndim` sides of its crops."""
    return {
        "level": stage.level,
        "afresh": stage.starts_chain,
        "tables": stage.tables,
        "crops": stage.crops,
        "crop": list(stage.crop_shape[-ndim:]),
    }


def warn_if_nothing_was_learned(
    trainer: Trainer, score: ValidationScore, classes: Classes | None
) -> None:
    """Warn if, in every held-out group, always giving the same answer is about as good."""
    if score.confusions is None:
        errors, baseline_errors = score.losses, score.baseline_losses
        answer = "the mean intensity"
    else:
        commonest = int(trainer.fingerprint.class_counts.argmax())
        errors = score.pixels - np.trace(score.confusions, axis1=1, axis2=2)
        baseline_errors = score.pixels - score.confusions[:, commonest].sum(axis=1)
        answer = COLOURS[commonest] if classes is None else classes.name(classes.values[commonest])
    if baseline_errors.any() and (errors >= settings.NOTHING_LEARNED * baseline_errors).all():
        advice = "Do the ideal images line up with their inputs?"
        if trainer.budget.stopped == "time":
            advice = f"The time ran out; raise {option('time_limit')}, or leave it out"
        elif trainer.budget.stopped:
            advice = "Let training run for longer"
        warn(
            f"nothing was learned: on held-out pixels the operator is no better than always "
            f"answering {answer}. {advice}",
            topic="nothing",
        )
