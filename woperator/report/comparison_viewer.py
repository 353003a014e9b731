"""The part of the report that shows input, output, ideal image and errors side by side.

``page.js`` finds its elements by their ids, and makes the panes zoom and move together.
"""

import io

from PIL import Image, ImageColor

from ..operators.tasks.evaluation import Evaluation
from .comparison import Comparison
from .figures import data_url, escaped
from .output_display import OutputDisplay, Pane, PaneImage
from .overlays import outline_indices


def viewer_html(scores: Evaluation, worst: dict[int, Comparison], display: OutputDisplay) -> str:
    """Return the HTML of a toolbar and of the pictures of the worst images, the first visible.

    `worst` is keyed by each image's index in ``scores.per_image``.
    """
    options = []
    pictures = []
    for rank, (index, comparison) in enumerate(worst.items()):
        name, _ = scores.per_image[index]
        label = f"{display.caption_for(comparison.error)}: {escaped(name)}"
        options.append(f'<option value="{index}">{label}</option>')
        pictures.append(_comparison_html(index, comparison, display, hidden=rank > 0))
    note = "Drag to move. To zoom, double-click, or click and then scroll."
    if scores.images > len(worst):
        note += f" The {len(worst)} worst of {scores.images:,} images are pictured."
    return f"""
<div class="toolbar">
<select id="picture" aria-label="Image">{"".join(options)}</select>
<button id="spot">Worst spot</button><button id="fit">Fit</button>
<button id="out" aria-label="Zoom out">−</button><button id="in" aria-label="Zoom in">+</button>
<label{"" if scores.rmse is None else " hidden"}>
<input type="checkbox" id="outlines" checked> Outlines</label>
<output id="where"></output>
</div>
<div id="viewer" tabindex="0" aria-label="Pictures; zoom with + and -, move with the arrow keys">
{"".join(pictures)}
</div>
<p class="note">{note}</p>"""


def colour_key(colour: str, meaning: str) -> str:
    """Return the HTML of one entry of a legend: a patch of a CSS colour, and what it means."""
    return f'<span class="key"><i style="background:{colour}"></i>{escaped(meaning)}</span>'


def _comparison_html(
    index: int, comparison: Comparison, display: OutputDisplay, *, hidden: bool
) -> str:
    """Return the HTML of the panes of the image at `index`, with notes on what is left out."""
    input_pane, *other_panes = display.panes(comparison)
    parts = [_pane_html(input_pane, over=_outlines(comparison, display))]
    parts += map(_pane_html, other_panes)
    parts += [f'<p class="note">{note}</p>' for note in _cropping_notes(comparison)]
    attributes = _geometry_attributes(comparison)
    if hidden:
        attributes += " hidden"
    return f'<div class="comparison" id="image-{index}" {attributes}>{"".join(parts)}</div>'


def _outlines(comparison: Comparison, display: OutputDisplay) -> PaneImage:
    """Picture the outlines of the output on nothing, to be laid over the input."""
    colours = display.outline_colours()
    indices = outline_indices(display.regions(comparison.output), len(colours))
    return PaneImage(indices, ["#000000", *colours])


def _geometry_attributes(comparison: Comparison) -> str:
    """Return the HTML attributes that tell ``page.js`` a picture's size, corner and worst spot."""
    height, width = comparison.image.shape[:2]
    top, left = comparison.corner
    spot_y, spot_x = comparison.worst_spot
    data = {"width": width, "height": height, "left": left, "top": top, "x": spot_x, "y": spot_y}
    return " ".join(f'data-{key}="{value}"' for key, value in data.items())


def _cropping_notes(comparison: Comparison) -> list[str]:
    """Say which slice of a volume and which part of a page is pictured, if not the whole."""
    notes = []
    if comparison.slice is not None:
        notes.append(
            f"Slice {comparison.slice.number:,} of {comparison.slice.total:,}, which has the most "
            "errors. The scores are for the whole volume."
        )
    if comparison.image.shape[:2] != comparison.page_shape:
        height, width = comparison.image.shape[:2]
        page_height, page_width = comparison.page_shape
        top, left = comparison.corner
        notes.append(
            f"Cropped to the {width:,} × {height:,} pixels with the most errors, "
            f"from x {left:,}, y {top:,} of {page_width:,} × {page_height:,}. "
            "The scores are for the whole image."
        )
    return notes


def _pane_html(pane: Pane, *, over: PaneImage | None = None) -> str:
    """Return an HTML figure that holds a picture, under its title and its legend.

    Outlines may lie `over` it, in a picture whose first colour is left out.
    """
    title, picture, colours = pane
    legend = "".join(colour_key(colour, meaning) for meaning, colour in colours.items())
    images = f'<img alt="{title}" draggable="false" src="{_png_data_url(picture)}">'
    if over is not None and over.pixels.any():
        source = _png_data_url(over, transparency=0)
        images += f'<img class="outlines" alt="Outlines" draggable="false" src="{source}">'
    caption = f"<figcaption><b>{title}</b>{legend}</figcaption>"
    return f'<figure>{caption}<div class="pane">{images}</div></figure>'


def _png_data_url(picture: PaneImage, **options: int) -> str:
    """Encode a picture as PNG, with Pillow's `options`, in a ``data:`` URL."""
    image = Image.fromarray(picture.pixels)
    if picture.palette:
        components: list[int] = []
        for colour in picture.palette:
            components += ImageColor.getrgb(colour)
        image.putpalette(components)
    encoded = io.BytesIO()
    image.save(encoded, "PNG", **options)
    return data_url(encoded.getvalue(), "png")
