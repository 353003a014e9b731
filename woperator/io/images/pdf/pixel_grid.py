"""The grid of pixels that suits a PDF page."""

from typing import Any, NamedTuple

import numpy as np
import pypdfium2.raw as pdfium

from ..page import Sheet
from .contents import SLACK, Contents, Placed, box_of, is_square_on, matrix_of

RENDER_DPI = 300

_LEAST_SHARE = 0.25  # of the page, for images to be a scan and not an illustration
_THICKEST_RULE = 2  # pixels; some programs draw lines and fills as such images
_MOST_PIXELS = 150e6  # for which a small image may ask: an A4 page has 139 million at 1,200 dpi


class Layout(NamedTuple):
    grid: tuple[int, int]  # columns and rows of the page before it is rotated
    is_scan: bool  # whether one image is all there is to see, and the grid is its own
    is_coarser: bool = False  # than its finest image


def layout_of(contents: Contents, sheet: Sheet) -> Layout:
    box, images = np.reshape(sheet.box, (2, 2)), contents.images
    size = box[1] - box[0]
    is_scanned = not contents.has_marks and sum(_share(i, box) for i in images) >= _LEAST_SHARE
    if is_scanned and len(images) == 1 and images[0].is_plain and is_square_on(images[0].matrix):
        return Layout(_whole(np.rint(_grid(images[0], box))), is_scan=True)
    images = [image for image in images if image.size.min() > _THICKEST_RULE]
    grids = np.array([_grid(image, box) for image in images]).reshape(-1, 2)
    shapes = grids[:, 0] / grids[:, 1]
    if is_scanned and images and shapes.max() < 1.02 * shapes.min():
        grid = grids.max(axis=0)  # a fax's pixels are not square
    else:
        finest = grids[(grids / size).max(axis=1).argmax()] if images else 0 * size
        grid = _at_least(finest, size * (finest / size).max())
    if not (is_scanned and images):
        grid = _at_least(grid, size * sheet.unit * RENDER_DPI / 72)
    # A logo of 5,000 dpi must not make a page of gigabytes.
    stored = sum(float(image.size.prod()) for image in images)
    most = max(_MOST_PIXELS, stored / _LEAST_SHARE, (size * sheet.unit * RENDER_DPI / 72).prod())
    is_coarser = bool(grid.prod() > 1.01 * most)
    grid = grid * np.sqrt(most / grid.prod()) if is_coarser else grid
    return Layout(_whole(np.ceil(grid - 0.02)), False, is_coarser)


def snap_to_grid(page: Any, sheet: Sheet, layout: Layout) -> None:
    """Move images, by less than a pixel, to where they are copied and not resampled.

    PDFium draws an image over every pixel that it touches, so each is put just inside its own.
    """
    box = np.reshape(sheet.box, (2, 2))
    pixel = (box[1] - box[0]) / layout.grid
    for image in list(page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE])):
        matrix = _to_page(image)
        if not (is_square_on(matrix) and np.linalg.det(matrix)):
            continue
        old = box_of([[0, 0], [1, 1]], matrix)
        first, last = np.rint((old - box[0]) / pixel)
        own = _along_the_page(np.array(image.get_px_size()), matrix)
        count = np.where(np.abs(last - first - own) <= 1, own, last - first)
        if np.abs(old - box).max() < SLACK and (layout.is_scan or (own == layout.grid).all()):
            first, count = 0, np.array(layout.grid)
        if count.min() < 1:
            continue
        start, length = box[0] + (first + 0.1) * pixel, (count - 0.2) * pixel
        x, y = scale = length / (old[1] - old[0])
        moved = matrix @ matrix_of((x, 0, 0, y, *(start - old[0] * scale)))
        moved = moved @ np.linalg.inv(_to_page(image.container))
        image.set_matrix(type(image.get_matrix())(*moved[:, :2].ravel().tolist()))


def _at_least(grid: np.ndarray, least: np.ndarray) -> np.ndarray:
    """An image's own grid is kept if it falls short by less than a pixel."""
    return grid if (grid > least - 1).all() else np.maximum(grid, least)


def _whole(grid: np.ndarray) -> tuple[int, int]:
    return max(1, int(grid[0])), max(1, int(grid[1]))


def _grid(image: Placed, box: np.ndarray) -> np.ndarray:
    """The columns and rows that the page would have, in pixels as fine as the image's."""
    density = image.size / np.hypot(*image.matrix[:2, :2].T)
    if not is_square_on(image.matrix):
        return (box[1] - box[0]) * density.max()
    if np.abs(image.box - box).max() < SLACK:
        return _along_the_page(image.size, image.matrix).astype(float)
    return (box[1] - box[0]) * _along_the_page(density, image.matrix)


def _along_the_page(pair: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return pair if abs(matrix[0, 0]) > abs(matrix[0, 1]) else pair[::-1]


def _share(image: Placed, box: np.ndarray) -> float:
    low, high = image.box.clip(*box)
    return (high - low).prod() / (box[1] - box[0]).prod()


def _to_page(item: Any) -> np.ndarray:
    """The matrix of one of PDFium's objects, through any forms."""
    if item is None:
        return np.eye(3)
    return matrix_of(item.get_matrix().get()) @ _to_page(item.container)
