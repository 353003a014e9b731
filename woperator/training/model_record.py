"""What a trained model records of how it was made, and of how good it is."""

from typing import Any

import numpy as np

from ..image.classes import Classes
from ..image.conventions import COLOURS
from ..support.errors import warn
from . import settings
from .fingerprint import Fingerprint
from .growing import Grown, Trainer
from .holding_out import IMAGES, REGIONS
from .symmetries import FLIPS
from .validation import Validation, dice_of


def plan_record(data: Fingerprint, final: Grown, trial: Grown | None) -> dict[str, Any]:
    """The held-out figures of each stage are those of its twin in the trial."""
    plan, stages = final.plan, list(final.records.values())
    if trial is not None:
        twins = zip(stages, trial.records.values(), strict=True)
        stages = [twin | {key: own[key] for key in ("reach", "worth")} for own, twin in twins]
    chances = {name: chance for name, (chance, _) in plan.augmentations.items()}
    flips = sum(flip for name, flip in FLIPS.items() if chances.get(name, 0) > 0.25)
    mirrored = [turn for turn in range(16) if turn & flips == turn]
    return {
        "view": data.kind,
        "turns": list(plan.turns) if chances.get("turn", 0) > 0.5 else mirrored,
        "frayed": "fraying" in chances,
        "plan": {
            "absolute": plan.absolute,
            "bias": list(plan.bias),
            "stages": [
                {
                    "level": s.level,
                    "afresh": s.afresh,
                    "tables": s.tables,
                    "crops": s.crops,
                    "crop": list(s.crop[-data.ndim :]),
                }
                for s in map(plan.stages.__getitem__, final.records)
            ],
            "augmentations": {name: list(own) for name, own in plan.augmentations.items()},
        },
        "stages": stages,
    }


def held_out_record(
    trainer: Trainer, trial: Grown | None, classes: Classes | None, *, may_warn: bool
) -> dict[str, Any]:
    """The trial's error and each class's Dice: in whole images if any are held out."""
    if trial is None or trial.verdict is None:
        return {"held_out_error": None, "held_out": None}
    pieces, data, verdict = trainer.pieces, trainer.data, trial.verdict
    images = [piece for piece in pieces if piece.counts[0, IMAGES].any()]
    if may_warn:
        counts = verdict.confusions.sum(axis=2)
        wrong = counts.sum(axis=1) - np.trace(verdict.confusions, axis1=1, axis2=2)
        usual = int(data.counts.argmax())
        plain = counts.sum(axis=1) - counts[:, usual]
        if plain.any() and (wrong >= settings.NOTHING_LEARNED * plain).all():
            _warn_that_nothing_was_learned(usual, classes)
    if not trainer.timer.stopped:  # on all that is held out, and in larger tiles
        side, pixels = settings.PIECE_SIDE, settings.REPORTED_PIXELS
        groups = (IMAGES if images else REGIONS,)
        validation = Validation(pieces, data, side, pixels, trainer.threads, groups)
        verdict = validation.judge(trial.network)
    true, dice = (
        verdict.confusions[-1].sum(axis=1),
        dice_of(verdict.confusions[-1]).round(6).tolist(),
    )
    return {
        "held_out_error": verdict.error,
        "held_out": "images" if images else "strokes" if data.strokes else "regions",
        "held_out_images": len({piece.number for piece in images}),
        "held_out_pixels": int(true.sum()),
        "held_out_dice": [
            own if count >= settings.FEWEST_TO_JUDGE else None
            for own, count in zip(dice, true, strict=True)
        ][: None if classes is None else len(classes.values)],
    }


def _warn_that_nothing_was_learned(usual: int, classes: Classes | None) -> None:
    answer = COLOURS[usual] if classes is None else classes.name(classes.values[usual])
    warn(
        f"nothing was learned: on held-out pixels the operator is no better than always "
        f"answering {answer}. Do the ideal images line up with their inputs?",
        topic="nothing",
    )
