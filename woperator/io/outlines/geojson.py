"""GeoJSON, as QuPath reads and writes it.

Coordinates are pixels from the top left corner. A geometry may have a `plane`, with `c`, `z` and
`t` from 0; without one it is on the first slice. A feature's class is in its `classification`.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np

from ...image.outlines import Canvas, Outline, OutlineWriter, Part, Plane
from ..outline_names import GEOJSON_START
from ..text_files import quoted
from .limits import (
    MAX_NUMBER,
    MAX_OUTLINES,
    MAX_VERTICES,
    MAX_VERTICES_OF_ONE,
    Allowance,
    OutlineError,
    check_amount,
    checked_path,
    number_in,
    tidy_name,
)

#: For each type of geometry: its kind of outline, and how deep its lists of positions are nested.
_GEOMETRIES = {
    "Point": ("point", 0),
    "MultiPoint": ("point", 1),
    "LineString": ("line", 1),
    "MultiLineString": ("line", 2),
    "Polygon": ("area", 2),
    "MultiPolygon": ("area", 3),
}
_COORDINATES = '"coordinates"'
#: Counting these marks bounds the memory that parsing takes.
_LIMITS_OF_MARKS = {
    "[": (MAX_VERTICES + 4 * MAX_OUTLINES, "lists and vertices"),
    "{": (8 * MAX_OUTLINES, "JSON objects"),
    ",": (4 * MAX_VERTICES, "values"),
    _COORDINATES: (MAX_OUTLINES, "outlines"),
}
_LEAST_VERTICES = {"point": 1, "line": 2, "area": 3}
_LISTS_OF_PARTS = 3  # the depth of a MultiPolygon, to which all others are brought
_ALL_CHANNELS = -1
_DECIMALS = 3  # of coordinates that are not whole, as those from a pyramid's coarser level


def parse_geojson(text: str) -> list[Outline]:
    """Return the outlines of a feature collection, a list of features, a feature or a geometry."""
    _check_size(text)
    try:
        document = json.loads(text, object_hook=partial(_with_parts, Allowance()))
        return list(_outlines_in(document))
    except RecursionError:
        raise OutlineError("its lists or objects are nested too deeply for GeoJSON") from None
    except json.JSONDecodeError as error:
        where = f"line {error.lineno:,}, column {error.colno:,}"
        raise OutlineError(f"it is not valid JSON: {error.msg} ({where})") from None
    except ValueError:  # Python's own limit on the digits of a number
        raise OutlineError("it has a number of thousands of digits") from None


@contextmanager
def geojson_writer(file: BinaryIO) -> Iterator[OutlineWriter]:
    """Provide a function that writes an area on a `Canvas` as a feature, on a line of its own."""
    separator = b"\n"

    def write(outline: Outline, canvas: Canvas) -> None:
        nonlocal separator
        text = json.dumps(_feature_of(outline, canvas), separators=(",", ":"))
        file.write(separator + text.encode())
        separator = b",\n"

    file.write(GEOJSON_START)
    yield write
    file.write(b"\n]}\n")


def _check_size(text: str) -> None:
    """Refuse a text that is far over a limit, which is much quicker to count than to parse."""
    for mark, (limit, what) in _LIMITS_OF_MARKS.items():
        check_amount(text.count(mark), limit, what)
    starts = [match.start() for match in re.finditer(_COORDINATES, text)]
    for start, stop in pairwise([*starts, len(text)]):
        # Besides its vertices, an outline has a list for each ring and for each part.
        least_vertices = text.count("[", start, stop) // 2
        check_amount(least_vertices, MAX_VERTICES_OF_ONE, "vertices in one outline")


def _with_parts(allowance: Allowance, node: dict[str, Any]) -> dict[str, Any]:
    """Turn a geometry's coordinates into arrays as soon as it is parsed, which frees the lists."""
    type_name = node.get("type")
    if not isinstance(type_name, str) or type_name not in _GEOMETRIES or "coordinates" not in node:
        return node
    kind, depth = _GEOMETRIES[type_name]
    malformed = OutlineError(
        f"the coordinates of a {type_name} are not lists of [x, y] as it needs"
    )
    polygons = node["coordinates"]
    for _ in range(_LISTS_OF_PARTS - depth):
        polygons = [polygons] if polygons != [] else []
    if not _is_list_of_lists(polygons) or not all(map(_is_list_of_lists, polygons)):
        raise malformed
    lengths = [len(path) for polygon in polygons for path in polygon]
    allowance.take(paths=sum(lengths) if kind == "point" else len(lengths), vertices=sum(lengths))
    parts = [[_as_path(path, malformed) for path in polygon if path] for polygon in polygons]
    if any(0 < length < _LEAST_VERTICES[kind] for length in lengths):
        raise OutlineError(f"a {type_name} has a path of under {_LEAST_VERTICES[kind]} vertices")
    return node | {"coordinates": tuple(filter(None, parts))}  # JSON itself has no tuples


def _is_list_of_lists(value: Any) -> bool:
    """Tell whether a JSON value is a list that holds only lists."""
    return isinstance(value, list) and all(isinstance(item, list) for item in value)


def _as_path(positions: list[Any], malformed: OutlineError) -> np.ndarray:
    """Return a list of positions as (vertices, 2). A third coordinate is dropped, as by QuPath."""
    try:
        vertices = np.array([position[:2] for position in positions], object)
        if vertices.shape[1:] != (2,) or not set(map(type, vertices.flat)) <= {int, float}:
            raise malformed
        return checked_path(vertices)
    except (TypeError, ValueError, KeyError):
        raise malformed from None
    except OverflowError:
        raise OutlineError("a coordinate is too large a number") from None


def _outlines_in(node: Any) -> Iterator[Outline]:
    """Yield the outlines of any GeoJSON object, or of a list of them."""
    if isinstance(node, list):
        for item in node:
            yield from _outlines_in(_as_object(item, "an item of its list"))
        return
    node = _as_object(node, "its content")
    if node.get("type") == "FeatureCollection":
        yield from _outlines_in(_as_list(node.get("features"), '"features"'))
    elif node.get("type") == "Feature":
        yield from _outlines_of_feature(node)
    else:
        yield from _outlines_of_geometry(node, Outline("area", []))


def _outlines_of_feature(feature: dict[str, Any]) -> Iterator[Outline]:
    """Yield the outlines of a feature, and then those of any children that QuPath gave it."""
    properties = _as_object(feature.get("properties") or {}, '"properties"')
    name = _as_name(properties.get("name"))
    described = Outline(
        "area",
        [],
        name=name,
        class_name=_class_name(properties.get("classification")),
        number=_stated_label(properties.get("measurements")) or number_in(name),
    )
    is_whole_image = properties.get("objectType") == "root"
    if feature.get("geometry") is not None and not is_whole_image:
        yield from _outlines_of_geometry(_as_object(feature["geometry"], '"geometry"'), described)
    yield from _outlines_in(_as_list(properties.get("childObjects", []), '"childObjects"'))


def _outlines_of_geometry(geometry: dict[str, Any], described: Outline) -> Iterator[Outline]:
    """Yield a geometry as an area, as a line, or point by point; with what is `described` of it."""
    plane = _plane_of(geometry.get("plane"))
    parts_of_kind: dict[str, list[Part]] = {"area": [], "line": [], "point": []}
    for member in _members(geometry):
        kind, _ = _GEOMETRIES[member["type"]]
        parts_of_kind[kind] += member["coordinates"]
    for kind in ("area", "line"):
        if parts_of_kind[kind]:
            yield described._replace(kind=kind, parts=parts_of_kind[kind], plane=plane)  # type: ignore[arg-type]
    for (points,) in parts_of_kind["point"]:
        for point in points:
            yield described._replace(kind="point", parts=[[point[None]]], plane=plane)


def _members(geometry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a geometry itself, or else all that a collection of geometries holds."""
    type_name = geometry.get("type")
    if type_name == "GeometryCollection":
        for member in _as_list(geometry.get("geometries"), '"geometries"'):
            yield from _members(_as_object(member, "a geometry"))
    elif isinstance(geometry.get("coordinates"), tuple):
        yield geometry
    elif not isinstance(type_name, str):
        raise OutlineError('it is JSON, but not GeoJSON: an object has no "type"')
    elif type_name in _GEOMETRIES:
        raise OutlineError(f'a {type_name} has no "coordinates"')
    else:
        raise OutlineError(f"it has the type {quoted(type_name)}, which is not GeoJSON's")


def _plane_of(plane: Any) -> Plane:
    """Return the plane that a geometry states, or else the first."""
    plane = _as_object(plane or {}, '"plane"')
    time, channel, depth = plane.get("t", 0), plane.get("c", _ALL_CHANNELS), plane.get("z", 0)
    for index, least in ((time, 0), (channel, _ALL_CHANNELS), (depth, 0)):
        if type(index) is not int or not least <= index <= MAX_NUMBER:
            raise OutlineError('the "c", "z" and "t" of a "plane" must be whole numbers from 0')
    return Plane(time, None if channel == _ALL_CHANNELS else channel, depth)


def _class_name(classification: Any) -> str:
    """Return the name of a class. That of a derived class is as QuPath shows it: "Tumor: 1+"."""
    if isinstance(classification, dict):
        parent = _class_name(classification.get("parentClass"))
        name = _class_name(classification.get("names") or classification.get("name"))
        return _as_name(f"{parent}: {name}" if parent else name)
    if isinstance(classification, list):
        return _as_name(": ".join(map(_as_name, classification)))
    return _as_name(classification)


def _stated_label(measurements: Any) -> int:
    """Return the measurement "label", by which we number objects; or 0. Old QuPaths list them."""
    label = None
    if isinstance(measurements, dict):
        label = measurements.get("label")
    elif isinstance(measurements, list):
        entries = (entry for entry in measurements if isinstance(entry, dict))
        label = next((entry.get("value") for entry in entries if entry.get("name") == "label"), 0)
    is_number = isinstance(label, int | float) and 0 < label <= MAX_NUMBER and label == int(label)
    return int(label) if is_number else 0  # type: ignore[arg-type]


def _as_name(value: Any) -> str:
    """Return a JSON value that names something as text; "" for null."""
    if isinstance(value, dict | list):
        raise OutlineError("the name of a feature or of a class is not text")
    return "" if value is None else tidy_name(str(value))


def _as_object(value: Any, what: str) -> dict[str, Any]:
    """Return a JSON value that must be an object."""
    if not isinstance(value, dict):
        raise OutlineError(f"it is not GeoJSON: {what} must be an object")
    return value


def _as_list(value: Any, what: str) -> list[Any]:
    """Return a JSON value that must be a list."""
    if not isinstance(value, list):
        raise OutlineError(f"it is not GeoJSON: {what} must be a list")
    return value


def _feature_of(outline: Outline, canvas: Canvas) -> dict[str, Any]:
    """Describe an area as a detection of QuPath's."""
    polygons = [list(map(_closed_ring, part)) for part in outline.parts]
    geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": polygons}
    if len(polygons) == 1:
        geometry = {"type": "Polygon", "coordinates": polygons[0]}
    if canvas.page_count > 1:
        channel = outline.plane.channel if canvas.length("p") > 1 else _ALL_CHANNELS
        geometry["plane"] = {"c": channel, "z": outline.plane.slice, "t": outline.plane.time}
    measurements = {"label": outline.number}
    if outline.parent:
        measurements["parent"] = outline.parent
    properties: dict[str, Any] = {"objectType": "detection", "measurements": measurements}
    if outline.class_name:
        properties["classification"] = {"name": outline.class_name}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _closed_ring(ring: np.ndarray) -> list[Any]:
    """Return a ring as GeoJSON's positions, of which the last repeats the first."""
    positions = ring.round(_DECIMALS).tolist()
    return [*positions, positions[0]]
