"""What is painted in each layer of strokes, and whether it has been saved."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from .layers import Layer, pixels
from .pictures import places


@dataclass(frozen=True)
class Paint:
    """Equal for equal strokes, however they came about: by the brush, by undoing or by a script."""

    digest: bytes = b""
    labels: frozenset[int] = frozenset()


# Like the layers, these outlive a panel.
_LATEST: WeakKeyDictionary[Layer, Paint] = WeakKeyDictionary()
_SAVED: WeakKeyDictionary[Layer, Paint] = WeakKeyDictionary()


def review(layers: Iterable[Layer]) -> None:
    """Go through all their pixels. The other functions tell what was found."""
    for layer in layers:
        data, digest, labels = pixels(layer), hashlib.sha256(), set()
        for place in places(data.shape):
            if (page := np.ascontiguousarray(data[place])).any():
                digest.update(repr((place, page.shape)).encode())
                digest.update(page.data)
                labels.update(np.unique(page[page != 0]).tolist())
        _LATEST[layer] = Paint(digest.digest(), frozenset(labels)) if labels else Paint()


def paint_of(layer: Layer) -> Paint:
    return _LATEST.get(layer, Paint())


def mark_saved(layers: list[Layer]) -> None:
    review(layers)
    _SAVED.update({layer: paint_of(layer) for layer in layers})


def is_saved(layer: Layer) -> bool:
    return paint_of(layer) == _SAVED.get(layer, Paint())
