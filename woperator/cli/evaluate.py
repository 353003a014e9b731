"""``woperator evaluate``."""

from argparse import Namespace
from typing import Any

from ..api.operator import Operator
from ..api.using import evaluate
from ..image.classes import Classes
from ..operators.tasks.evaluation import Evaluation
from ..report.summary import evaluation_lines
from .arguments import given, model_of, pairs_of
from .console import Console


def run(args: Namespace, console: Console) -> None:
    operator = Operator(model_of(args))
    options = given(args, "unlabelled", "threads", "scheduler")
    scores = evaluate(operator, pairs_of(args), progress=console.progress, **options)
    if args.json:
        classes = operator._model.classes
        each = [{"name": name, **_rates(own, classes)} for name, own in scores.per_image]
        more = {"images": scores.images, "foreground": operator.foreground, "per_image": each}
        console.json(_rates(scores, classes) | more)
    else:
        console.lines(*evaluation_lines(scores, operator._model))


def _rates(scores: Evaluation, classes: Classes | None) -> dict[str, Any]:
    keys = ("error", "precision", "recall", "f1", "iou", "pixels", "unseen")
    rates = {key: getattr(scores, key) for key in keys}
    if scores.objects is not None:
        return rates | {"objects": scores.objects.as_dict()}
    if classes is None:
        return rates
    each = [
        own._asdict() | {"name": classes.given_name(own.value) or None} for own in scores.per_class
    ]
    return rates | {"per_class": each, "mean_iou": scores.mean_iou}
