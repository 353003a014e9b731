"""``woperator evaluate``."""

from argparse import Namespace
from typing import Any

from ..api.operator import Operator
from ..api.using import evaluate
from ..applying.metrics import Evaluation
from ..report.summary import evaluation_lines
from .arguments import given, model_of, pairs_of
from .console import Console


def run(args: Namespace, console: Console) -> None:
    operator = Operator(model_of(args))
    options = given(args, "unlabelled", "threads", "scheduler")
    scores = evaluate(operator, pairs_of(args), progress=console.progress, **options)
    if args.json:
        each = [{"name": name, **_rates(own)} for name, own in scores.per_image]
        more = {"images": scores.images, "foreground": operator.foreground, "per_image": each}
        console.json(_rates(scores) | more)
    else:
        console.lines(*evaluation_lines(scores, operator._model))


def _rates(scores: Evaluation) -> dict[str, Any]:
    keys = ("error", "precision", "recall", "f1", "iou", "pixels")
    rates = {key: getattr(scores, key) for key in keys}
    if not scores.per_class:
        return rates
    return rates | {
        "per_class": [own._asdict() for own in scores.per_class],
        "mean_iou": scores.mean_iou,
    }
