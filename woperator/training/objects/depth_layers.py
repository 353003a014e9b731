"""Numbered objects as classes that can be learned: the background, and layers from the rim in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...image.classes import Classes
from ...image.examples import Example, ExampleReader
from ...objects.distances import Spacing, distance_map, in_shortest_sides

LAYERS = Classes((0, 1, 2, 3), names=("background", "rim", "mantle", "core"))

#: Where each layer within the rim starts, as a share of the way to its object's deepest pixel.
_STARTS = (0.25, 0.6)


@dataclass(frozen=True)
class Layered:
    """A source of numbered objects, as one of their layers."""

    source: ExampleReader

    @property
    def name(self) -> str | None:
        return getattr(self.source, "name", None)

    def __call__(self) -> Iterator[Example]:
        for example in self.source():
            spacing = example.raster.spacing
            yield replace(example, ideal=layers_of(example.ideal, example.mask, spacing))


def layers_of(labels: np.ndarray, mask: np.ndarray | None, spacing: Spacing = None) -> np.ndarray:
    """The index of each pixel's class. An object has no rim where the image or the mask cuts it."""
    depth, deepest, contacts = _depths(labels, mask, spacing)
    layers, deepest = np.ones(labels.shape, np.uint8), deepest.take(labels)
    for start in _STARTS:
        layers += (depth >= np.float32(start) * deepest) & ~contacts
    return layers * (labels > 0)


def radii_of(labels: np.ndarray, mask: np.ndarray | None, spacing: Spacing = None) -> np.ndarray:
    """Of the largest ball within each object that counts."""
    counted = np.unique(labels if mask is None else labels[mask])
    return _depths(labels, mask, spacing)[1][counted[counted > 0]]


def _depths(
    labels: np.ndarray, mask: np.ndarray | None, spacing: Spacing
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's distance from an edge, its greatest for each label, and where objects touch."""
    sides = in_shortest_sides(spacing, labels.ndim)
    outlines = {side: np.zeros(labels.shape, bool) for side in sides}
    contacts = np.zeros(labels.shape, bool)
    for axis, side in enumerate(sides):
        here, there = ((slice(None),) * axis + (part,) for part in (np.s_[:-1], np.s_[1:]))
        differ = labels[here] != labels[there]
        if mask is not None:
            differ &= mask[here] & mask[there]
        for own, other in ((here, there), (there, here)):
            outlines[side][own] |= differ
            contacts[own] |= differ & (labels[other] > 0) & (side < 2)

    # The edge lies half a voxel beyond the outline, along the axis that crosses it.
    depth = np.full(labels.shape, np.inf, np.float32)
    for side, outline in outlines.items():
        if outline.any():
            np.minimum(depth, distance_map(~outline, sides) + np.float32(side / 2), out=depth)
    deepest = np.zeros(int(labels.max()) + 1, np.float32)
    np.maximum.at(deepest, labels.ravel(), depth.ravel())
    return depth, deepest, contacts
