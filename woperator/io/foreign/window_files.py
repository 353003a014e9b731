"""Windows given by name, as an array, or in a file."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...image.binary_labels import as_binary
from ...image.canonical import canonical
from ...sampling.window import FORMS, MAX_POINTS, MAX_REACH, is_named, window_points
from ...support.errors import InputError, check_count, option, warn
from ..images.reading import image_format, read_pages
from ..paths import as_path, cause, check_file, status
from ..text_files import at_line, fields, is_title, quoted, read_lines, read_tags

_MAX_BYTES = 1 << 23
_MAX_SIDE = 2 * MAX_REACH + 1
_BITS = re.compile(r"[01]+")


def load_window(window: Any, *, max_points: int = MAX_POINTS) -> np.ndarray:
    """The ``(dy, dx)`` points of a window, however it is given."""
    check_count("max_window_points", max_points, optional=False)
    if hasattr(window, "getbands"):
        return window_points(canonical(window, option("window")), max_points=max_points)
    if not isinstance(window, str | os.PathLike) or (isinstance(window, str) and is_named(window)):
        return window_points(window, max_points=max_points)
    if isinstance(window, str) and not (window and "\0" not in window and status(as_path(window))):
        raise InputError(
            f"{option('window')} must be {FORMS}; got {window!r}, and there is no such file"
        )
    path = check_file(window)
    grid = _image_grid(path) if _is_image(path) else _text_grid(path)
    return window_points(grid, max_points=max_points, name=f"the window in {path}")


def _is_image(path: Path) -> bool:
    if not path.is_file():
        return False  # looking into a pipe would use it up
    try:
        with path.open("rb") as file:
            return image_format(file.read(32)) is not None
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None


def _image_grid(path: Path) -> np.ndarray:
    try:
        page = next(read_pages(path, max_pixels=_MAX_SIDE**2))
    except InputError as error:
        if option("max_pixels") not in str(error):
            raise
        raise InputError(
            f"{path} is too large for a window, which is at most {_MAX_SIDE} pixels across"
        ) from None
    grid = as_binary(page.pixels, str(path))
    if not grid[grid.shape[0] // 2, grid.shape[1] // 2]:
        warn(f"the points of a window are its white pixels, and the centre of {path} is black")
    return grid


def _text_grid(path: Path) -> np.ndarray:
    lines = read_lines(path, max_bytes=_MAX_BYTES)
    head = read_tags(lines, path)
    if head is None:
        start = next((i for i, line in enumerate(lines) if not is_title(line)), len(lines))
        return _rectangle(_rows(lines, start, path), path)
    if "h" not in head.tags or "w" not in head.tags:
        raise InputError(f"{path} is not a window file: it lacks the .h or the .w line")
    if head.tags.get("b", 1) != 1:
        raise InputError(f"{path} has {head.tags['b']} bands; a window must have one")
    shape = head.tags["h"], head.tags["w"]
    rows = _rows(lines, head.start, path)
    values = [value for row in rows.values() for value in row]
    # The values may run on from line to line, but a grid of another shape is a mistake.
    transposed = shape[0] != shape[1] and [len(r) for r in rows.values()] == [shape[0]] * shape[1]
    if not values or len(values) != shape[0] * shape[1] or (transposed and min(shape) > 1):
        raise InputError(
            f"{path} declares {shape[0]} rows of {shape[1]} values, "
            f"but has {len(values)} values in {len(rows)} rows"
        )
    return np.array(values).reshape(shape)


def _rows(lines: list[str], start: int, path: Path) -> dict[int, list[bool]]:
    """The values on each line that has any, by the line's index."""
    rows = {}
    for index, line in enumerate(lines[start:], start):
        cells = fields(line.partition("#")[0])
        if cells and re.search(r"(^|[,;])\s*[,;]", line.partition("#")[0].rstrip(",; \t")):
            raise at_line(path, index, "an empty cell; write 0 where the window has no point")
        if len(cells) == 1 and _BITS.fullmatch(cells[0]):
            cells = list(cells[0])
        if cells:
            rows[index] = [_bit(cell, path, index) for cell in cells]
    return rows


def _bit(cell: str, path: Path, index: int) -> bool:
    try:
        if float(cell) in (0, 1):
            return float(cell) == 1
    except ValueError:
        pass
    raise at_line(path, index, f"a window holds only 0 and 1; got {quoted(cell)}")


def _rectangle(rows: dict[int, list[bool]], path: Path) -> np.ndarray:
    if not rows:
        raise InputError(f"{path} is not a window file: it has no rows of 0 and 1")
    width = len(next(iter(rows.values())))
    for index, row in rows.items():
        if len(row) != width:
            raise at_line(path, index, f"{len(row)} values, where the first row has {width}")
    return np.array(list(rows.values()))
