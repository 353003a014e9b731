"""``woperator evaluate``."""

from argparse import Namespace
from typing import Any

from ..api.operator import Operator
from ..api.using import evaluate
from ..image.classes import Classes
from ..operators.tasks.evaluation import Evaluation
from ..report.summary import evaluation_lines
from .arguments import model_of, options_for, pairs_of
from .console import Console

_SCORE_KEYS = ("error", "precision", "recall", "f1", "iou", "pixels", "unseen")
_FIDELITY_KEYS = ("psnr", "rmse", "ssim", "error", "pixels")


def run(args: Namespace, console: Console) -> None:
    """Score the model on the pairs, and print the scores."""
    operator = Operator(model_of(args))
    options = options_for(evaluate, args)
    evaluation = evaluate(operator, pairs_of(args), progress=console.progress, **options)
    if args.json:
        console.json(_json_result(evaluation, operator))
    else:
        console.lines(*evaluation_lines(evaluation, operator._model))


def _json_result(evaluation: Evaluation, operator: Operator) -> dict[str, Any]:
    """Return the object that ``evaluate --json`` prints: the overall scores, and each image's."""
    classes = operator._model.classes
    result = _scores_as_dict(evaluation, classes)
    result["images"] = evaluation.images
    if evaluation.rmse is None:
        result["foreground"] = operator.foreground
    result["per_image"] = [
        {"name": name, **_scores_as_dict(image_evaluation, classes)}
        for name, image_evaluation in evaluation.per_image
    ]
    return result


def _scores_as_dict(evaluation: Evaluation, classes: Classes | None) -> dict[str, Any]:
    """Return the scores of the pixels, plus those of the objects or classes if there are any."""
    if evaluation.rmse is not None:
        scores = {key: getattr(evaluation, key) for key in _FIDELITY_KEYS}
        return scores | {"psnr": evaluation.psnr if evaluation.rmse else None}  # JSON has no inf
    scores = {key: getattr(evaluation, key) for key in _SCORE_KEYS}
    if evaluation.objects is not None:
        scores["objects"] = evaluation.objects.as_dict()
    elif classes is not None:
        scores["per_class"] = []
        for class_scores in evaluation.per_class:
            name = classes.given_name(class_scores.value)
            entry = class_scores._asdict() | {"name": None}
            if name:
                entry["name"] = name
            scores["per_class"].append(entry)
        scores["mean_iou"] = evaluation.mean_iou
    return scores
