"""A model's facts, windows, curves and rules in HTML, for both the page and the notebook."""

import base64
from collections.abc import Collection, Iterable, Sequence
from html import escape

from ..operators.model.basis import Basis
from ..operators.model.cascade import Model
from ..support.plain import printable
from .drawings import CHART_WIDTH, chart_svg, rule_svg, window_svg
from .model_facts import facts
from .record_values import CostTerms, cost_curve, learning_curves, pass_records
from .reliance import reliances
from .rule_phrases import rule_share_phrase

# The figure of a rule, in CSS pixels.
_RULE_WIDTH_PER_SOURCE = 150
_MAX_RULE_WIDTH = 450
_RULE_MARGIN = 6

# The y axis of a chart.
_TIMES_LOWEST_VALUE = 3.5
_TIMES_FINAL_VALUE = 1.2
_HEADROOM = 1.05


def escaped(text: object) -> str:
    """Escape any text, so that it shows as text in an HTML element or attribute."""
    return escape(printable(text))


def data_url(picture: bytes, kind: str) -> str:
    """Return a file of a `kind` such as "png" as a URL, so that a page needs no other file."""
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"


def facts_table(model: Model, *, only: Collection[str] | None = None) -> str:
    """Return an HTML table of what a model is and how it was made, or `only` of some labels.

    Without any such fact, the result is empty.
    """
    style = 'style="text-align:left;vertical-align:top"'
    rows = [
        f"<tr><th {style}>{label}</th><td {style}>{escaped(phrase)}</td></tr>"
        for label, phrase in facts(model)
        if only is None or label in only
    ]
    return f'<table class="facts">{"".join(rows)}</table>' if rows else ""


def window_figures(model: Model, size: int) -> list[str]:
    """Return an HTML figure of each of a model's windows, at most `size` CSS pixels across."""
    figures = []
    for reliance in reliances(model):
        caption = f"<b>{reliance.title}</b>: "
        if reliance.details:
            caption += f"{reliance.details}. Shown is "
        caption += f"{reliance.meaning}. The origin is outlined."
        drawing = window_svg(reliance.worth, reliance.candidates, size)
        figures.append(_figure(drawing, caption, width=size))
    return figures


def curve_figures(model: Model) -> list[str]:
    """Return HTML figures of a designed model's U-curves, or a trained one's learning curve."""
    figures = []
    for index, record in enumerate(pass_records(model)):
        if curve := cost_curve(record):
            title = "U-curve" if model.only_table else f"U-curve of pass {index + 1}"
            figures.append(_cost_figure(title, curve, chosen=len(model.passes[index].points)))
    if errors_by_stage := learning_curves(model):
        figures.append(_learning_figure(errors_by_stage))
    return figures


def rule_figures(basis: Basis, max_rules: int) -> list[str]:
    """Return an HTML figure of each of the first `max_rules` rules, with its share of pixels."""
    width = min(_RULE_WIDTH_PER_SOURCE * basis.sources, _MAX_RULE_WIDTH)
    figures = []
    for number, rule in enumerate(basis.rules[:max_rules], start=1):
        drawing = rule_svg(rule, basis.points, size=width - _RULE_MARGIN)
        caption = f"<b>{number}</b> {rule_share_phrase(basis, rule)}"
        figures.append(_figure(drawing, caption, width=width))
    return figures


def figure_row(figures: Iterable[str]) -> str:
    """Set HTML figures in a row that wraps."""
    style = "display:flex;flex-wrap:wrap;gap:16px 24px;align-items:flex-start"
    return f'<div style="{style}">{"".join(figures)}</div>'


def _cost_figure(title: str, curve: Sequence[CostTerms], *, chosen: int) -> str:
    """Chart the entropy, the penalty and their sum against the window's size; mark the `chosen`."""
    cost = [sum(terms) for terms in curve]
    series = {
        "cost": cost,
        "entropy": [terms.entropy for terms in curve],
        "penalty": [terms.penalty for terms in curve],
    }
    chart = chart_svg(
        series,
        x_title="points in the window",
        y_title="bits",
        y_max=_y_axis_limit([cost]),
        chosen=chosen,
    )
    caption = (
        f"<b>{title}</b>: more points leave less doubt about the output (entropy), but make "
        "more patterns that were seen too rarely to trust (penalty). The cost is their sum."
    )
    return _figure(chart, caption, width=CHART_WIDTH)


def _learning_figure(errors_by_stage: dict[int, list[float]]) -> str:
    """Chart each stage's held-out errors, given as fractions, against its number of tables."""
    series = {}
    for number, errors in errors_by_stage.items():
        series[f"stage {number}"] = [100 * error for error in errors]
    chart = chart_svg(
        series,
        x_title="tables in the stage",
        y_title="error, %",
        y_max=_y_axis_limit(series.values()),
    )
    caption = "<b>Learning curve</b>: the error on held-out pixels as tables are added."
    return _figure(chart, caption, width=CHART_WIDTH)


def _figure(drawing: str, caption: str, *, width: int) -> str:
    """Put a drawing and its caption, both markup, in an HTML figure `width` CSS pixels wide."""
    return (
        f'<figure style="margin:0;width:{width}px;max-width:100%">{drawing}'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _y_axis_limit(curves: Collection[Sequence[float]]) -> float:
    """Choose the top of a chart's y axis, so that it shows the curves' minima and their ends.

    The first values of a curve can be so high that they would flatten the rest, and are cut off.
    """
    limit = max(max(curve) for curve in curves)
    lowest = min(min(curve) for curve in curves)
    if lowest > 0:
        highest_final = max(curve[-1] for curve in curves)
        enough = max(_TIMES_LOWEST_VALUE * lowest, _TIMES_FINAL_VALUE * highest_final)
        limit = min(limit, enough)
    return _HEADROOM * limit
