"""How an operator draws itself in a notebook."""

from ..operators.model.cascade import Model
from .figures import curve_figures, facts_table, in_a_row, rule_figures, window_figures
from .record import bases_of
from .terminal import rules_phrase

_RULES = 4
_MOST_POINTS = 20  # the rules of a larger table take too long for a cell's output


def operator_html(model: Model) -> str:
    parts = [facts_table(model), in_a_row([*window_figures(model, 260), *curve_figures(model)])]
    if model.only_table and len(model.window) <= _MOST_POINTS:
        (basis,) = bases_of(model)
        parts.append(f"<p><b>Rules</b>: {rules_phrase(basis)}</p>")
        parts.append(in_a_row(rule_figures(basis, _RULES)))
    return f'<div style="display:grid;gap:12px;justify-items:start">{"".join(parts)}</div>'
