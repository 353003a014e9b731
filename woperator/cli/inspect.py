"""``woperator inspect``."""

from argparse import Namespace
from pathlib import Path

from ..io.atomic import atomic_write
from ..io.pairs.sets import as_for
from ..report.comparisons import compare
from ..report.html_page import page_html
from ..report.model_facts import find_bases
from ..report.terminal import model_lines, rule_lines, score_lines
from ..support.cluster import workers
from ..support.errors import check_count
from .arguments import check_writable, model_of, pairs_of
from .console import Console

_SCORES_BESIDE_A_REPORT = 10


def run(args: Namespace, console: Console) -> None:
    check_count("rules", args.rules, least=0)
    check_count("threads", args.threads)
    model, pairs = model_of(args), pairs_of(args, required=False)
    if args.report is not None:
        check_writable(args.report, args, pairs)

    with workers(None, args.threads) as mapper:
        pairs = as_for(model, pairs, mapper, args.unlabelled) if pairs else []
        each = args.threads if len(pairs) == 1 else 1
        scores, worst = (
            compare(model, pairs, mapper, each, console.progress) if pairs else (None, {})
        )
    bases = find_bases(model) if args.rules else []
    if args.report is not None:  # first, so that it is written even if the output is cut short
        page = page_html(Path(args.model).name, model, bases, args.rules, scores, worst)
        with atomic_write(args.report) as file:
            file.write(page.encode())

    console.lines(*model_lines(model))
    if bases:
        console.lines(*rule_lines(bases, args.rules))
    if scores:
        most = None if args.report is None else _SCORES_BESIDE_A_REPORT
        console.lines("", *score_lines(scores, model, most))
    if args.report is not None:
        console.lines("", f"Report      {args.report}")
