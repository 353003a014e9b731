"""Numbered objects as classes that can be learned: the background, and three layers by depth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...image.classes import Classes
from ...image.examples import Example, ExampleReader
from ...objects.distances import Spacing, distance_map, relative_spacing
from ...objects.neighbours import neighbours_along

LAYERS = Classes((0, 1, 2, 3), names=("background", "rim", "mantle", "core"))

#: Where the mantle and the core start, as shares of the way to their object's deepest pixel.
_LAYER_STARTS = (0.25, 0.6)
#: Objects do not count as touching across slices that lie this many shortest sides apart.
_TOO_FAR_TO_TOUCH = 2


@dataclass(frozen=True)
class LayerReader:
    """Reads the examples of `source` with their numbered objects replaced by depth layers."""

    source: ExampleReader

    @property
    def name(self) -> str | None:
        """Return the name of the source, if it has one."""
        return getattr(self.source, "name", None)

    def __call__(self) -> Iterator[Example]:
        for example in self.source():
            spacing = example.raster.spacing
            yield replace(example, ideal=layers_of(example.ideal, example.mask, spacing))


class _Depths(NamedTuple):
    """How deep pixels lie in their objects, in units of a voxel's shortest side."""

    by_pixel: np.ndarray  # float32: the distance from the nearest edge of an object
    max_by_label: np.ndarray  # float32: the greatest of those, for each label from 0
    touches_another: np.ndarray  # bool: whether the pixel is next to another object


def layers_of(labels: np.ndarray, mask: np.ndarray | None, spacing: Spacing = None) -> np.ndarray:
    """Return each pixel's layer as uint8: 0 for the background, 1 rim, 2 mantle and 3 core.

    `labels` numbers the objects from 1. Pixels that touch another object are always rim. An object
    has no rim where the image's border or the `mask` cuts it.
    """
    depths = _measure_depths(labels, mask, spacing)
    object_depth = depths.max_by_label.take(labels)
    layers = np.ones(labels.shape, np.uint8)
    for start in _LAYER_STARTS:
        layers += (depths.by_pixel >= np.float32(start) * object_depth) & ~depths.touches_another
    return layers * (labels > 0)


def radii_of(labels: np.ndarray, mask: np.ndarray | None, spacing: Spacing = None) -> np.ndarray:
    """Return the radius of the largest ball within each object that has a pixel in the `mask`.

    Radii are in units of a voxel's shortest side, in the order of the `labels`.
    """
    counted = np.unique(labels if mask is None else labels[mask])
    return _measure_depths(labels, mask, spacing).max_by_label[counted[counted > 0]]


def _measure_depths(labels: np.ndarray, mask: np.ndarray | None, spacing: Spacing) -> _Depths:
    """Return each pixel's distance from an edge, each object's greatest, and where objects touch.

    An edge lies between two neighbours with different `labels`, if both are known: they are in the
    `mask`, or in an object.
    """
    is_known = None if mask is None else mask | (labels > 0)
    sides = relative_spacing(spacing, labels.ndim)
    # The pixels next to an edge, by the voxel's side along the axis that crosses the edge.
    outlines = {side: np.zeros(labels.shape, bool) for side in sides}
    touches_another = np.zeros(labels.shape, bool)
    for axis, side in enumerate(sides):
        before, after = neighbours_along(axis)
        is_edge = labels[before] != labels[after]
        if is_known is not None:
            is_edge &= is_known[before] & is_known[after]
        for pixels, neighbours in ((before, after), (after, before)):
            outlines[side][pixels] |= is_edge
            if side < _TOO_FAR_TO_TOUCH:
                touches_another[pixels] |= is_edge & (labels[neighbours] > 0)

    depth = np.full(labels.shape, np.inf, np.float32)
    for side, outline in outlines.items():
        if outline.any():
            # The edge lies half a voxel beyond the outline.
            np.minimum(depth, distance_map(~outline, sides) + np.float32(side / 2), out=depth)
    max_by_label = np.zeros(int(labels.max()) + 1, np.float32)
    np.maximum.at(max_by_label, labels.ravel(), depth.ravel())
    return _Depths(depth, max_by_label, touches_another)
