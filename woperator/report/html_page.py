"""The report: one HTML page that needs no other file and no network."""

from collections.abc import Collection, Iterable, Sequence

from ..operators.model.basis import Basis
from ..operators.model.cascade import Model
from ..operators.tasks.evaluation import ClassScores, Evaluation
from ..support.version import __version__
from .comparison import Comparison
from .comparison_viewer import colour_key, viewer_html
from .figures import curve_figures, escaped, facts_table, figure_row, rule_figures, window_figures
from .html_frame import document, section, totals_html
from .output_display import OutputDisplay, display_for
from .rule_phrases import coverage_phrase, panels_phrase, rule_count_phrase
from .score_cells import (
    RATE_HEADINGS,
    page_cells,
    ranking_error,
    rate_cells,
    total_cells,
    worst_first,
)
from .summary import headline

_WINDOW_SIZE = 400  # CSS pixels


def page_html(
    name: str,
    model: Model,
    bases: Sequence[Basis],
    rules: int,
    scores: Evaluation | None,
    worst: dict[int, Comparison],
) -> str:
    """Return the report on a model called `name`, as a whole HTML document.

    `bases` has the rules of each pass, of which the first `rules` are drawn. `scores` is None if
    no pairs were scored. `worst` has the images to picture, by their index in ``scores.per_image``.
    """
    sections = []
    if scores:
        sections += _score_sections(scores, worst, display_for(model))
    elif held_out := _held_out_html(model):
        sections.append(section("How good it is", held_out))
    sections.append(section("What it looks at", _looks_at_html(model)))
    for number, basis in enumerate(bases, start=1):
        title = "Its rules" if len(bases) == 1 else f"The rules of pass {number}"
        sections.append(section(title, _rules_html(basis, max_rules=rules)))
    sections.append(section("How it was made", facts_table(model)))
    hint = "" if scores else " Give it pairs too, for pictures and scores."
    footer = f"Written by <code>woperator inspect</code> {__version__}.{hint}"
    return "".join(document(name, headline(model), sections, footer=footer, script="page.js"))


def _held_out_html(model: Model) -> str:
    """Return an HTML table of the scores that a model's record has; empty if it has none."""
    return facts_table(model, only=("Held out", "Error", "Dice", "Caution"))


def _looks_at_html(model: Model) -> str:
    """Return the HTML of a model's windows and curves. A cascade's many windows are folded away."""
    windows = window_figures(model, size=_WINDOW_SIZE)
    curves = curve_figures(model)
    if model.is_designed or len(windows) < 2:
        return figure_row([*windows, *curves])
    summary = f"The windows of its {len(model.stages)} stages"
    folded = f"<details><summary>{summary}</summary>{figure_row(windows)}</details>"
    return facts_table(model, only=("Input", "Relies on", "Reach")) + figure_row(curves) + folded


def _score_sections(
    scores: Evaluation, worst: dict[int, Comparison], display: OutputDisplay
) -> list[str]:
    """Return the HTML of the total scores, the `worst` images, and each class and image's row."""
    sections = [
        totals_html(total_cells(scores, display.rates_subject())),
    ]
    if scores.per_class:
        table = _class_table(scores.per_class, display.class_colours())
        sections.append(section("Each class", table))
    sections.append(section("Up close", viewer_html(scores, worst, display)))
    sections.append(section("Each image, worst first", _image_table(scores, pictured=worst)))
    return sections


def _class_table(per_class: Sequence[ClassScores], colours: dict[str, str]) -> str:
    """Return an HTML table of each class's rates. `colours` has each one's colour by its title."""
    rows = []
    for class_scores, (title, colour) in zip(per_class, colours.items(), strict=True):
        rows.append([colour_key(colour, title), *rate_cells(class_scores).values()])
    return _table_html(["Class", *RATE_HEADINGS], rows, element_id="classes")


def _image_table(scores: Evaluation, pictured: Collection[int]) -> str:
    """Return an HTML table of each image's scores, the worst first, with a bar for its error.

    The names of the images at the `pictured` indices are buttons, which bring up their pictures.
    """
    images = worst_first(scores)
    highest_error = ranking_error(images[0].scores)
    rows = []
    for image in images:
        name = escaped(image.name)
        if image.position in pictured:
            name = f'<button class="link" value="{image.position}">{name}</button>'
        bar_length = ranking_error(image.scores) / highest_error if highest_error else 0
        bar = f'<span class="bar"><i style="width:{bar_length:.0%}"></i></span>'
        main_score, *other_scores = page_cells(image.scores).values()
        rows.append([name, main_score + bar, *other_scores])
    return _table_html(["Image", *page_cells(scores)], rows, element_id="scores")


def _table_html(headings: Iterable[str], rows: Iterable[Iterable[str]], *, element_id: str) -> str:
    """Return an HTML table that can scroll. The headings and the rows' cells are markup."""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = []
    for row in rows:
        cells = "".join(f"<td>{cell}</td>" for cell in row)
        body.append(f"<tr>{cells}</tr>")
    content = f"<thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody>"
    return f'<div class="scroll"><table id="{element_id}">{content}</table></div>'


def _rules_html(basis: Basis, max_rules: int) -> str:
    """Return an HTML paragraph about a pass's rules, and drawings of the first `max_rules`."""
    phrases = [rule_count_phrase(basis)]
    if basis.rules:
        phrases += ["a dot matches either colour", panels_phrase(basis)]
        if basis.pixels:
            phrases.append("each share counts the pixels that no earlier rule matches")
        phrases.append(coverage_phrase(basis, max_rules))
    paragraph = " ".join(f"{phrase[0].upper()}{phrase[1:]}." for phrase in phrases if phrase)
    return f"<p>{paragraph}</p>{figure_row(rule_figures(basis, max_rules))}"
