"""Loading a window that is given by name, as an array, or in an image or text file."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...image.binary_labels import as_binary
from ...image.canonical import canonical
from ...sampling.window import MAX_POINTS, MAX_REACH, WINDOW_FORMS, is_named, window_points
from ...support.errors import InputError, check_count, option, warn
from ..images.reading import image_format, read_pages
from ..paths import as_path, cause, check_file, status
from ..text_files import (
    TagHeader,
    error_at_line,
    is_title,
    quoted,
    read_lines,
    read_tags,
    split_fields,
    without_comment,
)

_MAX_TEXT_BYTES = 1 << 23
_MAX_SIDE = 2 * MAX_REACH + 1  # in pixels
_SIGNATURE_BYTES = 32  # enough of a file's start to tell its image format
_RUN_OF_BITS = re.compile(r"[01]+")
_EMPTY_CELL = re.compile(r"(^|[,;])\s*[,;]")


def load_window(window: Any, *, max_points: int = MAX_POINTS) -> np.ndarray:
    """Return a window's ``(dy, dx)`` or ``(dz, dy, dx)`` offsets, as rows in row-major order.

    `window` is a name such as "5x5", a grid of 0 and 1, a list of offsets, a Pillow image, or the
    path of an image or text file. More than `max_points` points are an `InputError`.
    """
    check_count("max_window_points", max_points, optional=False)
    is_pillow_image = hasattr(window, "getbands")
    if is_pillow_image:
        return window_points(canonical(window, option("window")), max_points=max_points)
    if isinstance(window, str):
        if is_named(window):
            return window_points(window, max_points=max_points)
        if not _path_exists(window):
            raise InputError(
                f"{option('window')} must be {WINDOW_FORMS}; got {window!r}, "
                "and there is no such file"
            )
    elif not isinstance(window, os.PathLike):
        return window_points(window, max_points=max_points)
    path = check_file(window)
    grid = _read_image_grid(path) if _is_image(path) else _read_text_grid(path)
    return window_points(grid, max_points=max_points, name=f"the window in {path}")


def _path_exists(text: str) -> bool:
    """Return whether `text` is a valid path, and there is something at it."""
    if not text or "\0" in text:
        return False
    return status(as_path(text)) is not None


def _is_image(path: Path) -> bool:
    """Return whether `path` is a regular file that starts as a known image format does."""
    if not path.is_file():
        return False  # looking into a pipe would use it up
    try:
        with path.open("rb") as file:
            return image_format(file.read(_SIGNATURE_BYTES)) is not None
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None


def _read_image_grid(path: Path) -> np.ndarray:
    """Read an image's first page as a boolean grid, whose white pixels are the window's points.

    It warns if the centre is black, since the colours may then be the wrong way round.
    """
    try:
        page = next(read_pages(path, max_pixels=_MAX_SIDE**2))
    except InputError as error:
        is_too_large = option("max_pixels") in str(error)
        if not is_too_large:
            raise
        raise InputError(
            f"{path} is too large for a window, which is at most {_MAX_SIDE} pixels across"
        ) from None
    grid = as_binary(page.pixels, str(path))
    if not grid[grid.shape[0] // 2, grid.shape[1] // 2]:
        warn(f"the points of a window are its white pixels, and the centre of {path} is black")
    return grid


def _read_text_grid(path: Path) -> np.ndarray:
    """Read a window as a 2-D boolean grid from a TRIOSlib file, or from plain rows of 0 and 1."""
    lines = read_lines(path, max_bytes=_MAX_TEXT_BYTES)
    header = read_tags(lines, path)
    if header is not None:
        return _parse_trioslib_grid(lines, header, path)
    first_row = next((index for index, line in enumerate(lines) if not is_title(line)), len(lines))
    return _stack_rows(_parse_rows(lines, first_row, path), path)


def _parse_trioslib_grid(lines: list[str], header: TagHeader, path: Path) -> np.ndarray:
    """Return the values below a TRIOSlib header as a grid of its ``.h`` rows and ``.w`` columns."""
    tags = header.tags
    if "h" not in tags or "w" not in tags:
        raise InputError(f"{path} is not a window file: it lacks the .h or the .w line")
    if tags.get("b", 1) != 1:
        raise InputError(f"{path} has {tags['b']} bands; a window must have one")
    height = tags["h"]
    width = tags["w"]
    rows = list(_parse_rows(lines, header.data_start, path).values())
    values = [value for row in rows for value in row]

    # The values may run on from line to line, but a grid of another shape is a mistake.
    is_oblong = height != width and min(height, width) > 1
    is_transposed = is_oblong and len(rows) == width and all(len(row) == height for row in rows)
    if not values or len(values) != height * width or is_transposed:
        raise InputError(
            f"{path} declares {height} rows of {width} values, "
            f"but has {len(values)} values in {len(rows)} rows"
        )
    return np.array(values).reshape(height, width)


def _parse_rows(lines: list[str], start: int, path: Path) -> dict[int, list[bool]]:
    """Return the 0s and 1s of each line from `start` on that has any, by the line's index.

    The values have separators between them, or are run together as in ``0110``.
    """
    rows = {}
    for index, line in enumerate(lines[start:], start):
        text = without_comment(line)
        cells = split_fields(text)
        if not cells:
            continue
        if _EMPTY_CELL.search(text.rstrip(",; \t")):
            raise error_at_line(path, index, "an empty cell; write 0 where the window has no point")
        if len(cells) == 1 and _RUN_OF_BITS.fullmatch(cells[0]):
            cells = list(cells[0])
        rows[index] = [_parse_bit(cell, path, index) for cell in cells]
    return rows


def _parse_bit(cell: str, path: Path, line_index: int) -> bool:
    """Return whether a cell is the number 1. Raise an `InputError` unless it is 0 or 1."""
    try:
        value = float(cell)
    except ValueError:
        value = None
    if value not in (0, 1):
        raise error_at_line(path, line_index, f"a window holds only 0 and 1; got {quoted(cell)}")
    return value == 1


def _stack_rows(rows: dict[int, list[bool]], path: Path) -> np.ndarray:
    """Stack rows, given by their lines' indices, into a 2-D grid. They must be equally long."""
    if not rows:
        raise InputError(f"{path} is not a window file: it has no rows of 0 and 1")
    first_row = next(iter(rows.values()))
    width = len(first_row)
    for index, row in rows.items():
        if len(row) != width:
            raise error_at_line(path, index, f"{len(row)} values, where the first row has {width}")
    return np.array(list(rows.values()))
