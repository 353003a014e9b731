"""The exact outlines of numbered objects, which run along the edges of their pixels.

An outline is given by its *corners*, and the four pixels round a grid point tell whether it is one.
So the corners of an image's blocks can be found apart, and then be linked.

The polygons are valid as GeoJSON's readers demand: no ring touches itself, and pixels that meet
only at a corner are in different polygons, unless a way through pixels' sides joins them.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..image.outlines import Part, signed_area

_CORNERS_AT_ONCE = 1 << 18

# The bits of a corner's shape. Each corner has one level arm and one upright arm.
_POINTS_RIGHT = 1
_POINTS_DOWN = 2
_LEAVES_LEVEL = 4  # the outline runs with its object to the right, and leaves by the level arm

_Point = tuple[int, int]


class Corners(NamedTuple):
    """The corners of the outlines in one plane. Each array has a row for each."""

    labels: np.ndarray  # int32
    x: np.ndarray  # int32; the image's top left corner is (0, 0)
    y: np.ndarray
    shapes: np.ndarray  # uint8

    @staticmethod
    def joined(parts: Sequence["Corners"]) -> "Corners":
        """Put the corners of several blocks together."""
        return Corners(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, indices: np.ndarray) -> "Corners":
        """Return the corners at these indices."""
        return Corners(*(array[indices] for array in self))


def corners_of(labels: np.ndarray) -> Corners:
    """Find the corners in a whole plane of numbered objects."""
    return corners_within(np.pad(labels, 1), top=0, left=0)


def corners_within(window: np.ndarray, top: int, left: int) -> Corners:
    """Find the corners at the grid points between a window's pixels, the first at (left, top)."""
    # The pixel on each side of each grid point, by whether it is below and to the right.
    around = [[window[:-1, :-1], window[:-1, 1:]], [window[1:, :-1], window[1:, 1:]]]
    (above_left, above_right), (below_left, below_right) = around
    is_level = (above_left == above_right) & (below_left == below_right)
    is_upright = (above_left == below_left) & (above_right == below_right)
    y, x = np.nonzero(~(is_level | is_upright))
    around = [[pixels[y, x] for pixels in row] for row in around]

    found = []
    for is_below, is_right in np.ndindex(2, 2):
        label = around[is_below][is_right]
        is_joined_sideways = around[is_below][1 - is_right] == label
        is_joined_upright = around[1 - is_below][is_right] == label
        is_joined_across = around[1 - is_below][1 - is_right] == label
        is_convex = ~is_joined_sideways & ~is_joined_upright
        is_concave = is_joined_sideways & is_joined_upright & ~is_joined_across
        # A convex corner's arms run along its pixel, and a concave one's along the missing pixel.
        arms = is_right * _POINTS_RIGHT + is_below * _POINTS_DOWN
        convex_shape = arms + (_LEAVES_LEVEL if is_below == is_right else 0)
        concave_shape = convex_shape ^ (_POINTS_RIGHT | _POINTS_DOWN | _LEAVES_LEVEL)
        is_corner = (is_convex | is_concave) & (label != 0)
        corners = Corners(
            labels=label[is_corner].astype(np.int32),
            x=(x[is_corner] + left).astype(np.int32),
            y=(y[is_corner] + top).astype(np.int32),
            shapes=np.where(is_convex[is_corner], convex_shape, concave_shape).astype(np.uint8),
        )
        found.append(corners)
    return Corners.joined(found)


def polygons_of(corners: Corners) -> Iterator[tuple[int, list[Part]]]:
    """Yield each label, in ascending order, with its polygons: an outer ring, and then any holes.

    Rings do not repeat their first vertex. Outer ones run clockwise as an image is shown.

    >>> for label, polygons in polygons_of(corners_of(np.array([[0, 7, 7]]))):
    ...     print(label, polygons[0][0].tolist())
    7 [[1, 0], [3, 0], [3, 1], [1, 1]]
    """
    by_label = np.argsort(corners.labels, kind="stable")
    labels = corners.labels[by_label]
    cuts = np.unique(np.searchsorted(labels, labels[::_CORNERS_AT_ONCE])).tolist()
    for start, stop in pairwise([*cuts, len(labels)]):
        for label, rings in _rings_by_label(corners.take(by_label[start:stop])).items():
            yield label, _as_polygons(rings)


def _rings_by_label(corners: Corners) -> dict[int, list[np.ndarray]]:
    """Link all the corners of some objects into rings."""
    # Along a row, an object's corners are the two ends of one edge after another; so in a column.
    corners = corners.take(
        np.lexsort((corners.shapes & _POINTS_RIGHT, corners.x, corners.y, corners.labels))
    )
    by_column = np.lexsort((corners.shapes & _POINTS_DOWN, corners.y, corners.x, corners.labels))
    other_end = np.arange(len(by_column)) ^ 1
    along_column = np.empty_like(by_column)
    along_column[by_column] = by_column[other_end]
    following = np.where(corners.shapes & _LEAVES_LEVEL, other_end, along_column).tolist()

    points = list(zip(corners.x.tolist(), corners.y.tolist(), strict=True))
    is_linked = [False] * len(points)
    rings: dict[int, list[np.ndarray]] = {}
    for corner, label in enumerate(corners.labels.tolist()):
        path = []
        while not is_linked[corner]:
            is_linked[corner] = True
            path.append(points[corner])
            corner = following[corner]
        if path:
            rings.setdefault(label, []).extend(map(np.array, _simple_loops(path)))
    return rings


def _simple_loops(path: list[_Point]) -> list[list[_Point]]:
    """Cut a closed path into loops at each point that it passes twice."""
    if len(set(path)) == len(path):
        return [path]
    loops = []
    open_path: dict[_Point, None] = {}  # a set that keeps its order
    for point in path:
        if point in open_path:
            loop = [open_path.popitem()[0]]
            while loop[-1] != point:
                loop.append(open_path.popitem()[0])
            loops.append(loop[::-1])
        open_path[point] = None
    return [list(open_path), *loops]


def _as_polygons(rings: list[np.ndarray]) -> list[Part]:
    """Sort one object's rings into polygons: each hole goes to the smallest ring round it."""
    if len(rings) == 1:
        return [rings]
    areas = np.array([signed_area(ring) for ring in rings])
    polygons = [[ring] for ring, area in zip(rings, areas, strict=True) if area > 0]
    smallest_first = np.argsort(areas[areas > 0], kind="stable")
    lows = np.array([polygons[index][0].min(axis=0) for index in smallest_first])
    highs = np.array([polygons[index][0].max(axis=0) for index in smallest_first])
    for hole in (ring for ring, area in zip(rings, areas, strict=True) if area < 0):
        top_left = hole[np.lexsort(hole.T)[0]]
        centre = np.add(top_left, (0.5, -0.5))  # of the object's pixel above the hole
        *smaller, largest = smallest_first[((lows < centre) & (centre < highs)).all(axis=1)]
        owners = (index for index in smaller if _encloses(polygons[index][0], centre))
        polygons[next(owners, largest)].append(hole)
    return polygons


def _encloses(ring: np.ndarray, centre: np.ndarray) -> bool:
    """Tell whether a ring of level and upright edges encloses a pixel's centre."""
    is_below = ring[:, 1] > centre[1]
    crosses_row = is_below != np.roll(is_below, 1)
    return bool(np.count_nonzero(crosses_row & (ring[:, 0] < centre[0])) % 2)
