"""The parts of a model's portrait in HTML, which the page and the notebook share."""

from collections.abc import Iterable
from html import escape

from ..operators.model.basis import Basis
from ..operators.model.cascade import Model
from ..support.plain import printable
from .drawings import chart_svg, rule_svg, window_svg
from .record import cost_curve, facts, learning_curves, pass_records, reliances
from .terminal import use_phrase

#: The first points of a curve can be so high that they would flatten the rest.
_HEADROOM = 3.5


def safe(text: object) -> str:
    """Any text, to be shown as text in an element or an attribute."""
    return escape(printable(text))


def facts_table(model: Model) -> str:
    cell = 'style="text-align:left;vertical-align:top"'
    rows = (
        f"<tr><th {cell}>{label}</th><td {cell}>{safe(phrase)}</td></tr>"
        for label, phrase in facts(model)
    )
    return f'<table class="facts">{"".join(rows)}</table>'


def window_figures(model: Model, size: int) -> list[str]:
    """One for each stage, at most `size` pixels across."""
    return [
        _figure(
            window_svg(reliance.worth, reliance.candidates, size),
            f"<b>{reliance.title}</b>"
            + (f": {reliance.details}. Shown is " if reliance.details else ": ")
            + f"{reliance.meaning}. The origin is outlined.",
            size,
        )
        for reliance in reliances(model)
    ]


def curve_figures(model: Model) -> list[str]:
    """The U-curve of a designed model, or the learning curve of a trained one."""
    figures = []
    for index, record in enumerate(pass_records(model)):
        if parts := cost_curve(record):
            title = "U-curve" if model.only_table else f"U-curve of pass {index + 1}"
            figures.append(_cost_figure(title, parts, chosen=len(model.passes[index].points)))
    if curves := learning_curves(model):
        series = {f"stage {n}": [100 * error for error in curve] for n, curve in curves.items()}
        chart = chart_svg(series, "tables in the stage", "error, %", top=_top(series.values()))
        caption = "<b>Learning curve</b>: the error on held-out pixels as tables are added."
        figures.append(_figure(chart, caption, 520))
    return figures


def _cost_figure(title: str, parts: list[list[float]], *, chosen: int) -> str:
    """Chart the entropy and the penalty, and their sum, against the size of the window."""
    entropy, penalty = zip(*parts, strict=True)
    cost = [sum(both) for both in parts]
    chart = chart_svg(
        {"cost": cost, "entropy": entropy, "penalty": penalty},
        "points in the window",
        "bits",
        top=_top([cost]),
        chosen=chosen,
    )
    caption = (
        f"<b>{title}</b>: more points leave less doubt about the output (entropy), but make "
        "more patterns that were seen too rarely to trust (penalty). The cost is their sum."
    )
    return _figure(chart, caption, 520)


def rule_figures(basis: Basis, most: int) -> list[str]:
    width = 150 * min(basis.sources, 3)
    return [
        _figure(
            rule_svg(rule, basis.points, width - 6),
            f"<b>{number}</b> {use_phrase(basis, rule)}",
            width,
        )
        for number, rule in enumerate(basis.rules[:most], 1)
    ]


def in_a_row(figures: Iterable[str]) -> str:
    style = "display:flex;flex-wrap:wrap;gap:16px 24px;align-items:flex-start"
    return f'<div style="{style}">{"".join(figures)}</div>'


def _figure(drawing: str, caption: str, width: int) -> str:
    return (
        f'<figure style="margin:0;width:{width}px;max-width:100%">{drawing}'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _top(curves: Iterable[list[float]]) -> float:
    listed = list(curves)
    highest, end = max(map(max, listed)), max(curve[-1] for curve in listed)
    lowest = min(map(min, listed))
    return 1.05 * (min(highest, max(_HEADROOM * lowest, 1.2 * end)) if lowest > 0 else highest)
