"""ImageJ's ROIs, one in a .roi file or many in a .zip. The library roifile has their bytes.

The coordinates of an area are those of pixels' corners, as ours are. Those of a line or a point
are of pixels' centres. Positions in a stack count from 1, and 0 stands for every plane.
"""

import math
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from ...image.outlines import Canvas, Outline, OutlineWriter, Plane
from ..outline_names import ZIP_COMMENT
from .limits import (
    MAX_COORDINATE,
    MAX_VERTICES_OF_ONE,
    Allowance,
    OutlineError,
    check_amount,
    checked_path,
    number_in,
    tidy_name,
)

_SIGNATURE = b"Iout"
_HEADER = struct.Struct(">6xB53xi")  # the ROI's type, and where the second header starts
_SECOND_HEADER = struct.Struct(">16x2i16x2i16x")  # the start and length of two texts

_BOXES = (ROI_TYPE.RECT, ROI_TYPE.OVAL)
_POLYGONS = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)
_LINES = (ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE, ROI_TYPE.ANGLE)
#: Text, arrows and pictures only point at things.
_DECORATIONS = (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.ARROW, ROI_SUBTYPE.IMAGE)

# A composite ROI is a list of commands, each followed by its points, as in Java's PathIterator.
_MOVE, _LINE, _QUADRATIC, _CUBIC, _CLOSE = range(5)
_POINTS_OF_COMMAND = {_MOVE: 1, _LINE: 1, _QUADRATIC: 2, _CUBIC: 3, _CLOSE: 0}
_CURVE_STEPS = 16
_MAX_BYTES_OF_VERTEX = 16

#: Names that a program made up: of digits and separators, or a UUID. They name no class.
_AUTOMATIC_NAME = re.compile(r"[\d_ -]*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
#: What the ROI Manager appends to a name that it has already.
_COPY_NUMBER = re.compile(r"(-\d+)+$")

_MAX_SHORT_COORDINATE = 32767  # beyond it, a polygon also gets its coordinates as floats
_VERSION = 228
_ZIP_TIME = (1980, 1, 1, 0, 0, 0)  # so that the same outlines give the same bytes
_ZIP_PERMISSIONS = 0o644 << 16

#: The most that one ROI may take up.
MAX_ROI_BYTES = _MAX_BYTES_OF_VERTEX * MAX_VERTICES_OF_ONE


def parse_roi(data: bytes, file_stem: str, allowance: Allowance) -> list[Outline]:
    """Return the area or the line of one ROI, or each of its points; nothing for a decoration.

    `file_stem` is its name, if it states none.
    """
    if not data.startswith(_SIGNATURE):
        raise OutlineError("it is not an ImageJ ROI")
    try:
        _check_header(data)
        roi = ImagejRoi.frombytes(data)
    except (ValueError, TypeError, struct.error):
        raise OutlineError("it is truncated or damaged") from None
    if roi.subtype in _DECORATIONS:
        return []
    described = _described(roi, tidy_name(roi.name or file_stem))
    paths = [path for path in map(checked_path, _paths_of(roi)) if len(path)]
    vertices = sum(map(len, paths))
    is_points = roi.roitype == ROI_TYPE.POINT
    allowance.take(paths=vertices if is_points else len(paths), vertices=vertices)
    if not paths:
        return []
    if is_points:
        return _points(roi, paths[0] + 0.5, described)
    if roi.roitype not in _LINES:
        return [described._replace(parts=[paths])]
    width = roi.float_stroke_width or roi.stroke_width or 1
    if not 0 < width <= MAX_COORDINATE:
        raise OutlineError(f"a line has the width {width:g}")
    return [described._replace(kind="line", parts=[[paths[0] + 0.5]], width=width)]


@contextmanager
def roi_set_writer(file: BinaryIO) -> Iterator[OutlineWriter]:
    """Provide a function that writes an area on a `Canvas` as a ROI of a ZIP file."""

    def write(outline: Outline, canvas: Canvas) -> None:
        roi = _roi_of(outline, canvas)
        entry = zipfile.ZipInfo(f"{roi.name}.roi", _ZIP_TIME)
        entry.external_attr = _ZIP_PERMISSIONS
        archive.writestr(entry, roi.tobytes(), zipfile.ZIP_DEFLATED)

    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = ZIP_COMMENT
        yield write


def _check_header(data: bytes) -> None:
    """Refuse what roifile would only log: an unknown type, or an end that is cut off.

    The end has the ROI's position, name and properties.
    """
    roi_type, second_header = _HEADER.unpack_from(data)
    if roi_type not in (*_POLYGONS, *_LINES, *_BOXES, ROI_TYPE.POINT):
        raise OutlineError(f"it is a ROI of the unknown type {roi_type}")
    if second_header > 0:
        name_start, name_length, *properties = _SECOND_HEADER.unpack_from(data, second_header)
        for start, length in ((name_start, name_length), properties):
            if start + 2 * length > len(data):
                raise ValueError("a text lies beyond the end")


def _described(roi: ImagejRoi, name: str) -> Outline:
    """Return an outline without parts, with a ROI's plane, name, class and number.

    The class is the property "class", or else the name that a user gave, or else the group.
    """
    entries = (line.partition(":") for line in roi.props.split("\n"))
    properties = {key.strip(): tidy_name(value) for key, _, value in entries}
    given_name = "" if _AUTOMATIC_NAME.fullmatch(name) else _COPY_NUMBER.sub("", name)
    class_name = properties.get("class") or given_name or (str(roi.group) if roi.group else "")
    positions = (roi.t_position, roi.c_position, roi.z_position)
    if max(positions) > 0:
        plane = Plane(*(position - 1 if position > 0 else None for position in positions))
    else:
        plane = Plane(position=roi.position - 1 if roi.position > 0 else None)
    number = number_in(properties.get("label", "")) or number_in(name)
    return Outline("area", [], plane, name, class_name, number)


def _paths_of(roi: ImagejRoi) -> list[np.ndarray]:
    """Return the rings of an area, or the vertices of a line or of a set of points."""
    if roi.multi_coordinates is not None:
        return _composite_rings(roi.multi_coordinates)
    if roi.roitype in _BOXES:
        return [_rounded_box(roi)]
    vertices = checked_path(np.asarray(roi.coordinates()))
    if roi.options & ROI_OPTIONS.SPLINE_FIT and roi.roitype not in (ROI_TYPE.LINE, ROI_TYPE.POINT):
        check_amount(len(vertices) * _CURVE_STEPS, MAX_VERTICES_OF_ONE, "vertices in one outline")
        return [_spline(vertices, is_closed=roi.roitype in _POLYGONS)]
    return [vertices]


def _rounded_box(roi: ImagejRoi) -> np.ndarray:
    """Return the ring of a rectangle, whose corners may be rounded, or of an oval.

    ImageJ measures both within bounds of whole pixels, even if they were drawn more finely.
    """
    origin, size = np.array([(roi.left, roi.top), (roi.right - roi.left, roi.bottom - roi.top)])
    if roi.subpixelrect:  # only these reach beyond 16 bits
        origin, size = checked_path(np.array([(roi.xd, roi.yd), (roi.widthd, roi.heightd)]))
        origin, size = np.trunc(origin), np.ceil(size)
    diameter = size if roi.roitype == ROI_TYPE.OVAL else max(roi.rounded_rect_arc_size, 0)
    radii = np.minimum(diameter, size) / 2
    # So many steps keep an arc's chords within a thousandth of a pixel.
    steps = math.ceil(18 * math.sqrt(np.abs(radii).max()))
    arcs = []
    for quarter, corner in enumerate(((1, 1), (0, 1), (0, 0), (1, 0))):
        centre = origin + radii + np.multiply(corner, size - 2 * radii)
        angles = np.linspace(quarter, quarter + 1, steps + 1) * np.pi / 2
        arcs.append(centre + radii * np.column_stack([np.cos(angles), np.sin(angles)]))
    return np.concatenate(arcs)


def _spline(knots: np.ndarray, *, is_closed: bool) -> np.ndarray:
    """Return a smooth curve through the knots, whose parameter grows by each step's square root."""
    from scipy.interpolate import CubicSpline

    if is_closed:
        knots = np.concatenate([knots, knots[:1]])
    if len(knots) < 3:
        return knots
    steps = np.sqrt(np.hypot(*np.diff(knots, axis=0).T)).clip(min=0.001)
    places = np.append(0, steps.cumsum())
    curve = CubicSpline(places, knots, bc_type="periodic" if is_closed else "natural")
    return curve(np.linspace(0, places[-1], _CURVE_STEPS * len(steps) + 1))


def _composite_rings(commands: np.ndarray) -> list[np.ndarray]:
    """Return the rings of a composite ROI. roifile's own function refuses those with curves."""
    numbers = checked_path(commands).tolist()
    rings: list[list[Any]] = []
    place = vertices = 0
    while place < len(numbers):
        command = numbers[place]
        end = place + 1 + 2 * _POINTS_OF_COMMAND.get(command, len(numbers))
        if end > len(numbers) or (command != _MOVE and not rings):
            raise OutlineError("the path of a composite ROI is damaged")
        points = [numbers[start : start + 2] for start in range(place + 1, end, 2)]
        if command == _MOVE:
            rings.append([])
        elif command in (_QUADRATIC, _CUBIC):
            points = _bezier_curve([rings[-1][-1], *points])
        rings[-1] += points
        vertices += len(points)
        check_amount(vertices, MAX_VERTICES_OF_ONE, "vertices in one outline")
        place = end
    return list(map(np.array, rings))


def _bezier_curve(controls: list[Any]) -> list[Any]:
    """Return points along a Bézier curve, without its start."""
    shares = np.linspace(0, 1, _CURVE_STEPS + 1)[1:, None]
    points = np.array(controls)[:, None]
    while len(points) > 1:
        points = (1 - shares) * points[:-1] + shares * points[1:]
    return points[0].tolist()


def _points(roi: ImagejRoi, points: np.ndarray, described: Outline) -> list[Outline]:
    """Make an outline of each point. It may have a plane of its own, and a counter for a class."""
    outlines = [described._replace(kind="point", parts=[[point[None]]]) for point in points]
    if roi.counters is None or roi.counter_positions is None:
        return outlines
    has_classes = roi.counters.any() and not described.class_name
    counters, positions = roi.counters.tolist(), roi.counter_positions.tolist()
    return [
        outline._replace(
            plane=Plane(position=position - 1) if position else outline.plane,
            class_name=f"Counter {counter}" if has_classes else outline.class_name,
        )
        for outline, counter, position in zip(outlines, counters, positions, strict=True)
    ]


def _roi_of(outline: Outline, canvas: Canvas) -> ImagejRoi:
    """Describe an area as a polygon; or as a composite, if it has holes or several parts."""
    rings = [ring for part in outline.parts for ring in part]
    vertices = np.concatenate(rings)
    left, top = np.floor(vertices.min(axis=0)).astype(int).tolist()
    right, bottom = np.ceil(vertices.max(axis=0)).astype(int).tolist()
    roi = ImagejRoi(version=_VERSION, left=left, top=top, right=right, bottom=bottom)
    if len(rings) > 1:
        roi.roitype = ROI_TYPE.RECT
        roi.multi_coordinates = np.concatenate(list(map(_commands_of, rings)), dtype=np.float32)
        roi.shape_roi_size = len(roi.multi_coordinates)
    else:
        roi.roitype = ROI_TYPE.TRACED
        roi.n_coordinates = len(vertices)
        roi.integer_coordinates = (vertices.round() - (left, top)).astype(np.int32)
        if vertices.dtype.kind == "f" or max(right, bottom) > _MAX_SHORT_COORDINATE:
            roi.roitype = ROI_TYPE.POLYGON
            roi.options = ROI_OPTIONS.SUB_PIXEL_RESOLUTION
            roi.subpixel_coordinates = vertices.astype(np.float32)

    # roifile counts a text's characters as if each took 16 bits, and a property is one line.
    class_name = re.sub(r"[^\x20-\uffff]", "?", outline.class_name)
    properties = {"label": outline.number, "parent": outline.parent, "class": class_name}
    roi.props = "".join(f"{key}: {value}\n" for key, value in properties.items() if value)
    roi.name = str(outline.number)
    if canvas.page_count > 1:
        _place(roi, outline.plane, canvas)
        roi.name = f"{_page_position(outline.plane, canvas):04}-{outline.number:04}"
    return roi


def _commands_of(ring: np.ndarray) -> np.ndarray:
    """Return a ring as a part of a composite ROI's path."""
    commands = np.column_stack([np.full(len(ring), _LINE), ring])
    commands[0, 0] = _MOVE
    return np.append(commands, _CLOSE)


def _place(roi: ImagejRoi, plane: Plane, canvas: Canvas) -> None:
    """Give a ROI its position in a plain stack, or else its three in a hyperstack."""
    time, channel, depth = ((index or 0) + 1 for index in plane[:3])
    if canvas.page_count * canvas.joined_channels == max(map(canvas.length, "tpz")):
        roi.position = _page_position(plane, canvas)
    else:
        roi.t_position, roi.z_position = time, depth
        roi.c_position = channel if canvas.length("p") > 1 else 0


def _page_position(plane: Plane, canvas: Canvas) -> int:
    """Count the pages up to a plane, from 1, in ImageJ's order."""
    time, channel, depth = (index or 0 for index in plane[:3])
    return (time * canvas.length("z") + depth) * canvas.length("p") + channel + 1
