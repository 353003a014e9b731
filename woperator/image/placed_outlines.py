"""The outlines of one file, laid on an image, so that any box of any plane can be drawn."""

from collections.abc import Sequence

import numpy as np

from ..support.errors import InputError, warn
from ..support.plain import counted
from .drawing import Drawing, OutlineLegend, is_ideal_background
from .outlines import Canvas, Outline, Plane, signed_area
from .polygon_fill import crossed_rows, edges_of, fill

_EVERY = -1  # in an array of planes
_AXIS_WORDS = ("time point", "channel", "slice")
_LAYERS = {"area": 0, "line": 1, "point": 2}  # from the bottom up

# Limits on the work of drawing. A *crossing* is where an edge meets the centre line of a row.
_MAX_CROSSINGS_OF_ONE = 10_000_000
_MAX_CROSSINGS = 100_000_000
_MAX_OVERLAP = 64  # how many times over the outlines' bounding boxes may cover the image,
_FREE_PIXELS = 1 << 31  # once they have more pixels than this


class PlacedOutlines:
    """Outlines on an image whose pages have this `shape`, of rows and columns.

    Where they overlap, smaller areas lie on larger ones, lines on areas, and points on all. Raises
    `InputError` if they cannot belong to the image, or would take too long to draw.
    """

    def __init__(
        self,
        outlines: Sequence[Outline],
        canvas: Canvas,
        shape: tuple[int, ...],
        name: str,
        image_name: str,
    ) -> None:
        self.canvas = canvas
        self._outlines = outlines
        self._name = name
        planes = [canvas.resolved(outline.plane) for outline in outlines]
        rows = [[_EVERY if index is None else index for index in plane[:3]] for plane in planes]
        self._planes = np.array(rows, np.int64).reshape(-1, 3)
        self._check_planes(image_name)

        #: For each outline, the top, left, bottom and right of its pixels within the image.
        self._boxes = np.zeros((len(outlines), 4), np.int64)
        areas = self._measure(shape, image_name)
        layers = np.array([_LAYERS[outline.kind] for outline in outlines], int)
        self._order = np.lexsort((-areas, layers))
        self.legend = legend_of(outlines, planes)._replace(sign_of_samples=self._sign_of_samples())
        is_foreground = [not is_ideal_background(name) for name in self.legend.class_names]
        self._is_foreground = np.array([*is_foreground, False])[self.legend.class_indices]

    def draw(self, plane: Plane, rows: slice, columns: slice) -> Drawing:
        """Draw a box of one plane."""
        values = np.zeros((rows.stop - rows.start, columns.stop - columns.start), np.int32)
        is_on_plane = ((self._planes == plane[:3]) | (self._planes == _EVERY)).all(axis=1)
        top, left, bottom, right = self._boxes.T
        meets_rows = (top < rows.stop) & (bottom > rows.start)
        meets_columns = (left < columns.stop) & (right > columns.start)
        is_shown = is_on_plane & meets_rows & meets_columns
        nested = 0
        for index in self._order[is_shown[self._order]].tolist():
            covered = self._paint(index, values, rows, columns)
            if self._is_foreground[index + 1] and len(covered):
                nested += bool(self._is_foreground[covered].all())
        return Drawing(values, legend=self.legend, nested=nested)

    def _paint(self, index: int, values: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        """Paint an outline on the `values` of a box. Return those that it covers, each once."""
        outline = self._outlines[index]
        covered: set[int] = set()
        for edges in edges_of(outline, self.canvas.pixel):
            top, left, bottom, right = _box_round(edges, rows, columns)
            box = slice(top, bottom), slice(left, right)
            is_inside = fill(edges, *box, even_odd=outline.kind == "area")
            window = values[
                top - rows.start : bottom - rows.start, left - columns.start : right - columns.start
            ]
            beneath = window[is_inside]
            if len(beneath):
                covered |= {int(beneath.min()), int(beneath.max())}
            window[is_inside] = index + 1
        return np.array(sorted(covered - {index + 1}), int)

    def _check_planes(self, image_name: str) -> None:
        """Refuse outlines on a time point, a channel or a slice that the image does not have."""
        last_indices = self._planes.max(axis=0, initial=0).tolist()
        for word, axis, last in zip(_AXIS_WORDS, "tpz", last_indices, strict=True):
            if last >= self.canvas.length(axis):
                raise InputError(
                    f"{self._name} has an outline on {word} {last + 1:,}, counting from 1, but "
                    f"{image_name} has {counted(self.canvas.length(axis), word)}"
                )

    def _measure(self, shape: tuple[int, ...], image_name: str) -> np.ndarray:
        """Find each outline's box, and check the work that it takes. Return their areas."""
        height, width = shape
        rows, columns = slice(0, height), slice(0, width)
        areas = np.zeros(len(self._outlines))
        crossings = 0
        pixels_left = max(_MAX_OVERLAP * height * width * self.canvas.page_count, _FREE_PIXELS)
        outside = 0
        for index, outline in enumerate(self._outlines):
            parts = edges_of(outline, self.canvas.pixel)
            boxes = [_box_round(edges, rows, columns) for edges in parts]
            tops, lefts, bottoms, rights = zip(*boxes, strict=True)
            self._boxes[index] = min(tops), min(lefts), max(bottoms), max(rights)
            box_pixels = sum((box[2] - box[0]) * (box[3] - box[1]) for box in boxes)
            outside += box_pixels == 0
            pixels_left -= box_pixels
            areas[index] = sum(map(_enclosed_area, outline.parts)) if outline.kind == "area" else 0
            of_outline = sum(int(crossed_rows(edges, rows)[1].sum()) for edges in parts)
            crossings += of_outline
            if of_outline > _MAX_CROSSINGS_OF_ONE or crossings > _MAX_CROSSINGS or pixels_left < 0:
                raise InputError(
                    f"{self._name} would take too long to draw: its outlines go back and forth "
                    "over the image too often; export them as a numbered image"
                )
        size = f"{image_name}, which is {width} wide and {height} high"
        if outside and outside == len(self._outlines):
            raise InputError(
                f"all outlines of {self._name} lie outside {size}; they must be in its pixels"
            )
        if outside:
            warn(f"{self._name} has {counted(outside, 'outline')} outside {size}", topic="outside")
        return areas

    def _sign_of_samples(self) -> str:
        """Say why the outlines seem not to mark all that there is; or return ""."""
        if self._outlines and all(outline.kind != "area" for outline in self._outlines):
            return "has only lines and points"
        times, _, slices = self._planes.T
        count = self.canvas.length("t") * self.canvas.length("z")
        if (times == _EVERY).any() and self.canvas.length("t") > 1:
            return ""
        if (slices == _EVERY).any() and self.canvas.length("z") > 1:
            return ""
        used = len(set(zip(times.tolist(), slices.tolist(), strict=True)))
        return f"has outlines on only {used:,} of {count:,} pages" if 0 < used < count / 2 else ""


def legend_of(outlines: Sequence[Outline], planes: Sequence[Plane]) -> OutlineLegend:
    """List the outlines' classes, and number their objects. `planes` has the plane of each.

    An outline keeps the number that it states, unless an earlier one on its plane has that. The
    others count on from the highest such number, in the order of the file.
    """
    last_number = max((outline.number for outline in outlines), default=0)
    taken: set[tuple[int, Plane]] = set()
    numbers = [0]
    for outline, plane in zip(outlines, planes, strict=True):
        if outline.number and (outline.number, plane) not in taken:
            taken.add((outline.number, plane))
            numbers.append(outline.number)
        else:
            last_number += 1
            numbers.append(last_number)
    class_names = tuple(sorted({outline.class_name for outline in outlines}))
    index_of = {name: index for index, name in enumerate(class_names)}
    class_indices = [len(class_names), *(index_of[outline.class_name] for outline in outlines)]
    names = ("", *(outline.name for outline in outlines))
    return OutlineLegend(np.array(numbers, np.int32), np.array(class_indices), class_names, names)


def _box_round(edges: np.ndarray, rows: slice, columns: slice) -> tuple[int, int, int, int]:
    """Return the top, left, bottom and right of the pixels round some edges, within a box."""
    left, top = np.floor(edges[:, :2].min(axis=0)).tolist()
    right, bottom = np.ceil(edges[:, :2].max(axis=0)).tolist()
    top, bottom = (int(min(max(row, rows.start), rows.stop)) for row in (top, bottom))
    left, right = (int(min(max(x, columns.start), columns.stop)) for x in (left, right))
    return top, left, bottom, right


def _enclosed_area(rings: list[np.ndarray]) -> float:
    """Return the area within the largest of a polygon's rings, holes included."""
    return max(abs(signed_area(ring)) for ring in rings)
