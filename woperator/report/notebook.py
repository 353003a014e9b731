"""How an operator draws itself in a notebook."""

from ..operators.model.cascade import Model
from .figures import curve_figures, facts_table, figure_row, rule_figures, window_figures
from .model_facts import find_bases
from .rule_phrases import rule_count_phrase

_WINDOW_SIZE = 260  # CSS pixels
_MAX_RULES = 4
_MAX_POINTS_FOR_RULES = 20  # the rules of a larger table take too long for a cell's output


def operator_html(model: Model) -> str:
    """Return HTML with a model's facts, windows and curves, and a small table's first rules."""
    figures = [*window_figures(model, size=_WINDOW_SIZE), *curve_figures(model)]
    parts = [facts_table(model), figure_row(figures)]
    if model.only_table and len(model.window) <= _MAX_POINTS_FOR_RULES:
        (basis,) = find_bases(model)
        parts.append(f"<p><b>Rules</b>: {rule_count_phrase(basis)}</p>")
        parts.append(figure_row(rule_figures(basis, max_rules=_MAX_RULES)))
    return f'<div style="display:grid;gap:12px;justify-items:start">{"".join(parts)}</div>'
