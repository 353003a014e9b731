"""A slide's one layer of strokes, which is a *window* on them that follows the view.

napari can paint only on an array, and none could hold a whole slide. So the layer holds the cells
in and around the view, and what differs from when they were read is what the user has painted.
"""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..io.projects import StrokePatch
from .layer_geometry import Layer, align_with_image, full_size_data
from .regions import Footprint, Region
from .slide_strokes import SlideStrokes
from .slides import Slide


@dataclass(frozen=True, eq=False)
class StrokeWindow:
    """What a layer shows of a slide's strokes."""

    strokes: SlideStrokes  # as they were when the window was read
    cells: Region
    step: int
    footprint: Footprint | None  # None if the layer has not been placed on a slide
    labels_when_read: np.ndarray  # (rows, columns)


# Like the layers, these outlive a panel.
_WINDOWS: WeakKeyDictionary[Layer, StrokeWindow] = WeakKeyDictionary()


def window_of(layer: Layer) -> StrokeWindow | None:
    """Return what a layer shows of a slide's strokes; None if it is any other layer."""
    return _WINDOWS.get(layer)


def attach_strokes(layer: Layer, strokes: SlideStrokes) -> None:
    """Make a labels layer of one blank pixel stand for a slide's strokes, until it is moved."""
    first_pixel = Region(page=0, top=0, left=0, bottom=1, right=1)
    _WINDOWS[layer] = StrokeWindow(strokes, first_pixel, 1, None, np.zeros((1, 1), np.uint8))


def strokes_in(layer: Layer) -> Any:
    """Return all that is painted in a labels layer: a slide's `SlideStrokes`, or else its array."""
    window = window_of(layer)
    if window is None:
        return full_size_data(layer)
    cells = window.cells
    labels = np.reshape(layer.data, cells.shape)
    corner = cells.scaled_up(window.step)
    patch = StrokePatch(cells.page, corner.top, corner.left, window.step, labels)
    return window.strokes.painted(patch, changed=labels != window.labels_when_read)


def move_window(layer: Layer, image: Layer, slide: Slide, view: Region, step: int) -> None:
    """Keep what is painted in a layer, and fill it with the cells of this step around a view.

    `image` is the slide's layer, and `view` is in full-size pixels. Nothing happens if the layer
    has those cells already.
    """
    window = _WINDOWS[layer]
    cells_in_view = view.scaled_down(step, step)
    is_placed = window.footprint is not None
    if is_placed and window.step == step and window.cells.contains(cells_in_view):
        return
    strokes = replace(strokes_in(layer), shape=slide.shape)
    cells = slide.region_around(view, (step, step))
    footprint = slide.footprint_of(cells, (step, step))
    labels = strokes.read(cells, step)
    labels = labels.astype(np.promote_types(labels.dtype, layer.dtype), copy=False)
    _WINDOWS[layer] = StrokeWindow(strokes, cells, step, footprint, labels)

    mode = layer.mode
    layer.editable = False  # which forgets the steps to undo, since they were made elsewhere
    one_page = (1,) * len(slide.leading_shape)
    layer.data = labels.reshape(*one_page, *cells.shape).copy()
    align_with_image(layer, image, footprint)
    layer.editable = True
    layer.mode = mode
