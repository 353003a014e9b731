"""The report: one HTML page that needs no other file and no network."""

import base64
import io
from collections.abc import Sequence
from importlib.resources import files

import numpy as np
from PIL import Image, ImageColor

from ..image.classes import Classes
from ..operators.model.basis import Basis
from ..operators.model.cascade import Model
from ..operators.tasks.evaluation import Evaluation
from ..support.plain import counted
from ..support.version import __version__
from .comparisons import Comparison
from .figures import curve_figures, facts_table, in_a_row, rule_figures, safe, window_figures
from .object_colours import FATES, tints_of
from .summary import headline, panels_phrase, percent
from .terminal import object_cells, rules_phrase, shown_phrase, worst_first, wrongness

_RIGHT_BACKGROUND, _RIGHT_FOREGROUND, _EXTRA, _MISSED, _UNCOUNTED = _ERROR_COLOURS = (
    "#ffffff",
    "#c4c8ce",
    "#e8500e",
    "#0b63d6",
    "#f3eedb",
)
_CLASS_COLOURS = (
    *("#2f7fd8", "#e0801f", "#1fa37c", "#c2609f", "#f0d442", "#56b4e9", "#a83232", "#6b4fbb"),
    *("#8a8a8a", "#7a4b1e", "#a6d854", "#f4a6c0", "#123f66", "#0d5c3f", "#222222", "#d9c9a3"),
)
_RATES = {"precision": "Precision", "recall": "Recall", "f1": "F1", "iou": "IoU"}


def page_html(
    name: str,
    model: Model,
    bases: Sequence[Basis],
    rules: int,
    scores: Evaluation | None,
    worst: dict[int, Comparison],
) -> str:
    """`name` is the model's, and `rules` says how many to draw."""
    sections = []
    if scores:
        sections += [_totals(scores, model), _viewer(scores, worst, model)]
        sections += [_classes(scores, model.classes)] if model.classes and scores.per_class else []
        sections.append(_scores(scores, worst))
    figures = in_a_row([*window_figures(model, 400), *curve_figures(model)])
    sections.append(_section("What it looks at", figures))
    for number, basis in enumerate(bases, 1):
        title = "Its rules" if len(bases) == 1 else f"The rules of pass {number}"
        sections.append(_section(title, _rules(basis, rules)))
    sections.append(_section("How it was made", facts_table(model)))
    hint = "" if scores else " Give it pairs too, for pictures and scores."
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{safe(name)} – woperator</title>
<link rel="icon" href="data:,">
<style>{_resource("page.css")}</style>
</head>
<body>
<header><h1>{safe(name)}</h1><p>{headline(model)}</p></header>
<main>{"".join(sections)}</main>
<footer>Written by <code>woperator inspect</code> {__version__}.{hint}</footer>
<script>{_resource("page.js")}</script>
</body>
</html>
"""


def _totals(scores: Evaluation, model: Model) -> str:
    counts = f"{counted(scores.pixels, 'pixel')} in {counted(scores.images, 'image')}"
    tiles = {f"Error on {counts}": percent(scores.error)}
    about = "mean of classes" if model.classes else model.foreground
    tiles |= {f"{title} ({about})": f"{getattr(scores, k):.2%}" for k, title in _RATES.items()}
    if scores.unseen is not None:
        tiles["Patterns that training never saw"] = percent(scores.unseen)
    if (objects := scores.objects) is not None:
        tiles = {
            f"Objects found, for {objects.true:,} true": f"{objects.found:,}",
            "ap50": f"{objects.ap50:.3f}",
            "Panoptic quality": f"{objects.panoptic_quality:.3f}",
            **{fate.capitalize(): f"{getattr(objects, fate):,}" for fate in list(FATES)[:-1]},
        }
    items = (f"<div><dt>{label}</dt><dd>{value}</dd></div>" for label, value in tiles.items())
    return f'<dl class="totals">{"".join(items)}</dl>'


def _viewer(scores: Evaluation, worst: dict[int, Comparison], model: Model) -> str:
    options = "".join(
        f'<option value="{place}">{percent(shown.error)} wrong: '
        f"{safe(scores.per_image[place][0])}</option>"
        for place, shown in worst.items()
    )
    pictures = "".join(
        _comparison(place, shown, model, hidden=rank > 0)
        for rank, (place, shown) in enumerate(worst.items())
    )
    few = ""
    if scores.images > len(worst):
        few = f" The {len(worst)} worst of {scores.images:,} images are pictured."
    body = f"""
<div class="toolbar">
<select id="picture" aria-label="Image">{options}</select>
<button id="spot">Worst spot</button><button id="fit">Fit</button>
<button id="out" aria-label="Zoom out">−</button><button id="in" aria-label="Zoom in">+</button>
<output id="where"></output>
</div>
<div id="viewer" tabindex="0" aria-label="Pictures; zoom with + and -, move with the arrow keys">
{pictures}
</div>
<p class="note">Drag to move. To zoom, double-click, or click and then scroll.{few}</p>"""
    return _section("Up close", body)


def _comparison(place: int, shown: Comparison, model: Model, *, hidden: bool) -> str:
    height, width = shown.output.shape
    (top, left), (y, x) = shown.corner, shown.worst_spot
    keys = {_EXTRA: f"extra {model.foreground}", _MISSED: f"missed {model.foreground}"}
    keys = {_EXTRA: "wrong class"} if model.classes else keys
    if shown.fates is not None:
        keys = {colour: fate for fate, colour in FATES.items()}
    if shown.mask is not None:
        keys[_UNCOUNTED] = "not counted"
    legend = "".join(
        f'<span class="key"><i style="background:{colour}"></i>{meaning}</span>'
        for colour, meaning in keys.items()
    )
    panes = (
        ("Input", "", Image.fromarray(shown.image)),
        ("Output", "", _picture(shown.output, model)),
        ("Ideal", "", _picture(shown.ideal, model, shown.mask)),
        ("Errors", legend, _error_map(shown, model)),
    )
    figures = "".join(
        f'<figure><figcaption><b>{title}</b>{more}</figcaption><div class="pane">'
        f'<img alt="{title}" draggable="false" src="{_data_url(picture)}"></div></figure>'
        for title, more, picture in panes
    )
    if shown.slice is not None:
        figures += (
            '<p class="note">Slice {:,} of {:,}, which has the most errors. '
            "The scores are for the whole volume.</p>"
        ).format(*shown.slice)
    if shown.output.shape != shown.page_shape:
        figures += (
            f'<p class="note">Cropped to the {width:,} × {height:,} pixels with the most errors, '
            f"from x {left:,}, y {top:,} of {shown.page_shape[1]:,} × {shown.page_shape[0]:,}. "
            "The scores are for the whole image.</p>"
        )
    data = {"width": width, "height": height, "left": left, "top": top, "x": x, "y": y}
    attributes = "".join(f' data-{key}="{value}"' for key, value in data.items())
    attributes += " hidden" * hidden
    return f'<div class="comparison" id="image-{place}"{attributes}>{figures}</div>'


def _scores(scores: Evaluation, worst: dict[int, Comparison]) -> str:
    places = worst_first(scores)
    highest = wrongness(scores.per_image[places[0]][1]) or 1
    rows = []
    for place in places:
        name, own = scores.per_image[place]
        label = safe(name)
        if place in worst:
            label = f'<button class="link" value="{place}">{label}</button>'
        bar = f'<span class="bar"><i style="width:{wrongness(own) / highest:.0%}"></i></span>'
        first, *rest = _cells(own).values()
        rows.append(
            f"<tr>{''.join(f'<td>{cell}</td>' for cell in (label, first + bar, *rest))}</tr>"
        )
    head = "".join(f"<th>{title}</th>" for title in ("Image", *_cells(scores)))
    table = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return _section(
        "Each image, worst first", f'<div class="scroll"><table id="scores">{table}</table></div>'
    )


def _cells(scores: Evaluation) -> dict[str, str]:
    if scores.objects is not None:
        return {k if k == "ap50" else k.capitalize(): v for k, v in object_cells(scores).items()}
    rates = {title: f"{getattr(scores, key):.2%}" for key, title in _RATES.items()}
    return {"Error": percent(scores.error), **rates, "Pixels": f"{scores.pixels:,}"}


def _classes(scores: Evaluation, classes: Classes) -> str:
    rows = (
        f'<tr><td><span class="key"><i style="background:{colour}"></i>'
        f"{safe(classes.title(own.value))}</span></td>"
        f"{''.join(f'<td>{getattr(own, key):.2%}</td>' for key in _RATES)}</tr>"
        for own, colour in zip(scores.per_class, _colours(classes), strict=True)
    )
    head = "".join(f"<th>{title}</th>" for title in ("Class", *_RATES.values()))
    table = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return _section("Each class", f'<div class="scroll"><table id="classes">{table}</table></div>')


def _colours(classes: Classes) -> list[str]:
    """Those of the ideal images, if they had any."""
    own = classes.values if classes.style == "colour" else classes.colours
    return [f"#{colour:06x}" for colour in own] or list(_CLASS_COLOURS[: len(classes.values)])


def _rules(basis: Basis, most: int) -> str:
    sentences = [rules_phrase(basis)]
    if basis.rules:
        sentences += ["a dot matches either colour", panels_phrase(basis)]
        if basis.pixels:
            sentences.append("each share counts the pixels that no earlier rule matches")
        sentences.append(shown_phrase(basis, most))
    words = " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences if text)
    return f"<p>{words}</p>{in_a_row(rule_figures(basis, most))}"


def _section(title: str, body: str) -> str:
    return f"\n<section><h2>{title}</h2>{body}</section>"


def _picture(pixels: np.ndarray, model: Model, mask: np.ndarray | None = None) -> Image.Image:
    if model.classes is None:
        return Image.fromarray(pixels)
    if model.objects is None:
        return _masked(pixels, _colours(model.classes), mask)
    return _masked(
        tints_of(pixels, len(_CLASS_COLOURS)), [_RIGHT_BACKGROUND, *_CLASS_COLOURS], mask
    )


def _masked(kinds: np.ndarray, colours: Sequence[str], mask: np.ndarray | None) -> Image.Image:
    kinds = kinds if mask is None else np.where(mask, kinds, np.uint8(len(colours)))
    return _coloured(kinds, [*colours, _UNCOUNTED])


def _error_map(shown: Comparison, model: Model) -> Image.Image:
    if shown.fates is not None:
        return _masked(shown.fates, [_RIGHT_BACKGROUND, *FATES.values()], shown.mask)
    kinds = np.zeros(shown.output.shape, np.uint8)
    if model.classes is None:
        got, wanted = (
            a if model.foreground == "white" else ~a for a in (shown.output, shown.ideal)
        )
        kinds[got & wanted] = _ERROR_COLOURS.index(_RIGHT_FOREGROUND)
        kinds[got & ~wanted] = _ERROR_COLOURS.index(_EXTRA)
        kinds[~got & wanted] = _ERROR_COLOURS.index(_MISSED)
    else:
        kinds[shown.output != shown.ideal] = _ERROR_COLOURS.index(_EXTRA)
    if shown.mask is not None:
        kinds[~shown.mask] = _ERROR_COLOURS.index(_UNCOUNTED)
    return _coloured(kinds, _ERROR_COLOURS)


def _coloured(kinds: np.ndarray, colours: Sequence[str]) -> Image.Image:
    picture = Image.fromarray(kinds)
    picture.putpalette([part for colour in colours for part in ImageColor.getrgb(colour)])
    return picture


def _data_url(picture: Image.Image) -> str:
    encoded = io.BytesIO()
    picture.save(encoded, "PNG")
    return "data:image/png;base64," + base64.b64encode(encoded.getbuffer()).decode()


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
