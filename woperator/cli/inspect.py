"""``woperator inspect``."""

from argparse import Namespace
from pathlib import Path

from ..io.atomic import atomic_write
from ..io.pairs.pair import Pair
from ..io.pairs.sets import encoded_for_model
from ..operators.model.cascade import Model
from ..operators.tasks.evaluation import Evaluation
from ..report.comparison import Comparison
from ..report.html_page import page_html
from ..report.model_facts import find_bases
from ..report.terminal import model_lines, rule_lines, score_lines
from ..report.worst_images import compare
from ..support.cluster import workers
from ..support.errors import check_count
from .arguments import check_writable, model_of, pairs_of
from .console import Console

_MAX_IMAGES_PRINTED_WITH_REPORT = 10


def run(args: Namespace, console: Console) -> None:
    """Print what a model is, its rules and its scores on any pairs; write a report if asked."""
    check_count("rules", args.rules, least=0)
    check_count("threads", args.threads)
    model = model_of(args)
    pairs = pairs_of(args, required=False)
    if args.report is not None:
        check_writable(args.report, args, pairs)

    evaluation, worst_images = _score_pairs(model, pairs, args, console)
    bases = find_bases(model) if args.rules else []
    if args.report is not None:  # first, so that it is written even if the output is cut short
        page = page_html(Path(args.model).name, model, bases, args.rules, evaluation, worst_images)
        with atomic_write(args.report) as file:
            file.write(page.encode())

    console.lines(*model_lines(model))
    if bases:
        console.lines(*rule_lines(bases, args.rules))
    if evaluation is not None:
        max_images = None if args.report is None else _MAX_IMAGES_PRINTED_WITH_REPORT
        console.lines("", *score_lines(evaluation, model, max_images))
    if args.report is not None:
        console.lines("", f"Report      {args.report}")


def _score_pairs(
    model: Model, pairs: list[Pair], args: Namespace, console: Console
) -> tuple[Evaluation | None, dict[int, Comparison]]:
    """Return the model's scores on the pairs, and pictures of the worst images by their index.

    Without pairs there are no scores (None) and no pictures.
    """
    if not pairs:
        return None, {}
    with workers(scheduler=None, threads=args.threads) as mapper:
        pairs = encoded_for_model(model, pairs, mapper, args.unlabelled)
        threads_per_pair = args.threads if len(pairs) == 1 else 1
        return compare(model, pairs, mapper, threads_per_pair, console.progress)
