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
    options = given(args, "threads", "scheduler")
    scores = evaluate(operator, pairs_of(args), progress=console.progress, **options)
    if args.json:
        each = [{"name": name, **_rates(own)} for name, own in scores.per_image]
        more = {"images": scores.images, "foreground": operator.foreground, "per_image": each}
        console.json(_rates(scores) | more)
    else:
        console.lines(*evaluation_lines(scores, operator.foreground))


def _rates(scores: Evaluation) -> dict[str, Any]:
    keys = ("error", "precision", "recall", "f1", "iou", "pixels")
    return {key: getattr(scores, key) for key in keys}
