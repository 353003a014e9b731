"""A hash and the set of labels of each layer of strokes, to tell what is changed or unsaved."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .layer_geometry import Layer
from .pictures import page_indices
from .slide_strokes import SlideStrokes
from .stroke_windows import strokes_in


@dataclass(frozen=True)
class StrokeSummary:
    """What is painted in a layer. The defaults stand for a blank one.

    Equal strokes have equal summaries, whether they came from the brush, undoing or a script.
    """

    digest: bytes = b""  # SHA-256 of the pages or tiles that have paint, with their places
    labels: frozenset[int] = frozenset()  # without 0


# Like the layers, these outlive a panel.
_AT_LAST_SCAN: WeakKeyDictionary[Layer, StrokeSummary] = WeakKeyDictionary()
_AT_LAST_SAVE: WeakKeyDictionary[Layer, StrokeSummary] = WeakKeyDictionary()


def scan_strokes(layers: Iterable[Layer]) -> None:
    """Read all pixels of these layers of strokes, and store a new summary of each."""
    for layer in layers:
        painted = strokes_in(layer)
        is_slide = isinstance(painted, SlideStrokes)
        _AT_LAST_SCAN[layer] = _summarize_tiles(painted) if is_slide else _summarize(painted)


def last_summary(layer: Layer) -> StrokeSummary:
    """Return a layer's summary as of its last scan; a blank one if it was never scanned."""
    return _AT_LAST_SCAN.get(layer, StrokeSummary())


def mark_saved(layers: list[Layer]) -> None:
    """Scan these layers of strokes, and record their present contents as saved."""
    scan_strokes(layers)
    for layer in layers:
        _AT_LAST_SAVE[layer] = last_summary(layer)


def is_saved(layer: Layer) -> bool:
    """Return whether a layer, at its last scan, was as last saved, or blank and never saved."""
    return last_summary(layer) == _AT_LAST_SAVE.get(layer, StrokeSummary())


def _summarize(data: Any) -> StrokeSummary:
    """Hash labels of shape (*leading, rows, columns), and collect the nonzero ones, by pages."""
    digest = hashlib.sha256()
    labels: set[int] = set()
    for index in page_indices(data.shape):
        page = np.ascontiguousarray(data[index])
        if page.any():
            digest.update(repr((index, page.shape)).encode())
            digest.update(page.data)
            labels.update(np.unique(page[page != 0]).tolist())
    if not labels:
        return StrokeSummary()
    return StrokeSummary(digest.digest(), frozenset(labels))


def _summarize_tiles(strokes: SlideStrokes) -> StrokeSummary:
    """Hash the strokes of a slide, and collect their labels."""
    if not strokes.tiles:
        return StrokeSummary()
    digest = hashlib.sha256()
    for place in sorted(strokes.tiles):
        digest.update(repr(place).encode() + strokes.tiles[place].digest)
    return StrokeSummary(digest.digest(), strokes.painted_labels)
