"""Choosing the grid of pixels on which a PDF page is rendered, and aligning its images with it.

A *grid* is the columns and rows of the whole page, before the page is rotated. A box is 2 × 2: the
least x and y, and then the greatest, in the page's units.
"""

from typing import Any, NamedTuple

import numpy as np
import pypdfium2
import pypdfium2.raw as pdfium

from ..page import Sheet
from .contents import DrawnImage, PageContents, fits_page
from .page_fitting import POINTS_AN_INCH
from .pdf_matrices import (
    bounding_box,
    box_size,
    is_axis_aligned,
    matrix_from_numbers,
    matrix_to_numbers,
    scale_and_shift,
)

RENDER_DPI = 300  # the least resolution for a page that has more than scanned images

_MIN_SCAN_COVERAGE = 0.25  # of the page, for images to be a scan and not an illustration
_MAX_RULE_THICKNESS = 2  # pixels; some programs draw lines and fills as such images
_MAX_ASPECT_SPREAD = 1.02  # the factor within which images' pixels count as being of one shape
_MAX_GRID_PIXELS = 150e6  # for which a small image may ask: an A4 page has 139 million at 1,200 dpi
_MAX_PIXELS_LEEWAY = 1.01  # the factor by which a grid may exceed its limit
_ROUNDING_TOLERANCE = 0.02  # pixels; a side that is over by no more is not rounded up
_SNAP_MARGIN = 0.1  # pixels by which a snapped image stays inside its outermost ones


class RenderPlan(NamedTuple):
    """The grid on which a page is to be rendered, and how that relates to the page's images."""

    grid: tuple[int, int]  # columns and rows of the page before it is rotated
    is_scan: bool  # whether one image is all there is to see, and the grid has that image's pixels
    is_coarser: bool = False  # whether the grid was limited, and is coarser than the finest image


def plan_rendering(contents: PageContents, sheet: Sheet) -> RenderPlan:
    """Choose the grid for the page `sheet`, so that none of the images in it loses detail.

    A single scanned image gives the page its pixels. Several give it those of the finest. A page
    with type or drawings, or with little in the way of images, gets at least `RENDER_DPI`.
    """
    page_box = np.reshape(sheet.box, (2, 2))
    is_scanned = _is_scanned(contents, page_box)
    if is_scanned and len(contents.images) == 1:
        (scan,) = contents.images
        if scan.is_plain and is_axis_aligned(scan.matrix):
            return RenderPlan(_as_integers(np.rint(_native_grid(scan, page_box))), is_scan=True)

    pictures = [image for image in contents.images if image.size.min() > _MAX_RULE_THICKNESS]
    default_grid = box_size(page_box) * sheet.unit * RENDER_DPI / POINTS_AN_INCH
    grid = _finest_grid(pictures, page_box, allow_oblong_pixels=is_scanned)
    if not (is_scanned and pictures):
        grid = _enlarge_to(grid, default_grid)

    # A logo of 5,000 dpi must not make a page of gigabytes.
    stored_pixels = sum(float(image.size.prod()) for image in pictures)
    max_pixels = max(_MAX_GRID_PIXELS, stored_pixels / _MIN_SCAN_COVERAGE, default_grid.prod())
    is_coarser = bool(grid.prod() > _MAX_PIXELS_LEEWAY * max_pixels)
    if is_coarser:
        grid = grid * np.sqrt(max_pixels / grid.prod())
    whole_grid = _as_integers(np.ceil(grid - _ROUNDING_TOLERANCE))
    return RenderPlan(whole_grid, is_scan=False, is_coarser=is_coarser)


def _is_scanned(contents: PageContents, page_box: np.ndarray) -> bool:
    """Return whether a page shows only images, and they cover too much to be illustrations."""
    if contents.has_marks:
        return False
    coverage = sum(_page_coverage(image, page_box) for image in contents.images)
    return coverage >= _MIN_SCAN_COVERAGE


def _finest_grid(
    images: list[DrawnImage], page_box: np.ndarray, *, allow_oblong_pixels: bool
) -> np.ndarray:
    """Return the page's (columns, rows), as floats, at the resolution of its finest image.

    The pixels are square, unless `allow_oblong_pixels` and all the images' pixels have one shape:
    a fax's are not square. With no images, the grid is (0, 0).
    """
    if not images:
        return np.zeros(2)
    grids = np.array([_native_grid(image, page_box) for image in images])
    columns, rows = grids.T
    aspects = columns / rows
    if allow_oblong_pixels and aspects.max() < _MAX_ASPECT_SPREAD * aspects.min():
        return grids.max(axis=0)
    page_size = box_size(page_box)
    densities = (grids / page_size).max(axis=1)  # pixels a unit, along each image's finer axis
    finest = densities.argmax()
    return _enlarge_to(grids[finest], page_size * densities[finest])


def _native_grid(image: DrawnImage, page_box: np.ndarray) -> np.ndarray:
    """Return the page's (columns, rows), as floats, in pixels as fine as those of `image`."""
    drawn_size = np.hypot(*image.matrix[:2, :2].T)  # the lengths of its two sides on the page
    density = image.size / drawn_size
    if not is_axis_aligned(image.matrix):
        return box_size(page_box) * density.max()
    if fits_page(image.box, page_box):
        return _in_page_order(image.size, image.matrix).astype(float)
    return box_size(page_box) * _in_page_order(density, image.matrix)


def _enlarge_to(grid: np.ndarray, min_grid: np.ndarray) -> np.ndarray:
    """Return `grid` with at least the columns and rows of `min_grid`.

    A grid that falls short by less than a pixel is kept, so that its image is not resampled.
    """
    if (grid > min_grid - 1).all():
        return grid
    return np.maximum(grid, min_grid)


def _as_integers(grid: np.ndarray) -> tuple[int, int]:
    """Return rounded (columns, rows) as integers of at least 1."""
    columns, rows = grid
    return max(1, int(columns)), max(1, int(rows))


def _in_page_order(pair: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return an image's (horizontal, vertical) `pair`, swapped if `matrix` lays it on its side."""
    x_to_x, x_to_y = matrix[0, :2]
    return pair if abs(x_to_x) > abs(x_to_y) else pair[::-1]


def _page_coverage(image: DrawnImage, page_box: np.ndarray) -> float:
    """Return the share of the page's area, from 0 to 1, that an image's bounding box covers."""
    visible_box = image.box.clip(*page_box)
    return box_size(visible_box).prod() / box_size(page_box).prod()


def snap_to_grid(page: Any, sheet: Sheet, plan: RenderPlan) -> None:
    """Move a PDFium page's images, by less than a pixel, to where they are copied, not resampled.

    The pixels are those of `plan`, laid over `sheet`. Skewed and flattened images stay as they are.
    """
    page_box = np.reshape(sheet.box, (2, 2))
    for image in list(page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE])):
        matrix = _matrix_to_page(image)
        if is_axis_aligned(matrix) and np.linalg.det(matrix) != 0:
            _snap_image(image, matrix, page_box, plan)


def _snap_image(image: Any, matrix: np.ndarray, page_box: np.ndarray, plan: RenderPlan) -> None:
    """Move and stretch one PDFium image so that it covers whole pixels of the plan's grid.

    `matrix` takes the image to the page. Where it spans as many of the grid's pixels as it has,
    give or take one, it is given exactly that many. Every pair here is (x, y).
    """
    page_origin, _ = page_box
    pixel_size = box_size(page_box) / plan.grid
    old_box = bounding_box([[0, 0], [1, 1]], matrix)
    first_pixel, end_pixel = np.rint((old_box - page_origin) / pixel_size)
    spanned_pixels = end_pixel - first_pixel
    stored_pixels = _in_page_order(np.array(image.get_px_size()), matrix)
    is_near_native = np.abs(spanned_pixels - stored_pixels) <= 1
    pixel_count = np.where(is_near_native, stored_pixels, spanned_pixels)
    if fits_page(old_box, page_box) and (plan.is_scan or (stored_pixels == plan.grid).all()):
        first_pixel = 0
        pixel_count = np.array(plan.grid)
    if pixel_count.min() < 1:
        return

    # PDFium draws an image over every pixel that it touches, so it is put just inside its pixels.
    new_origin = page_origin + (first_pixel + _SNAP_MARGIN) * pixel_size
    new_size = (pixel_count - 2 * _SNAP_MARGIN) * pixel_size
    old_origin, _ = old_box
    scale = new_size / box_size(old_box)
    to_page = matrix @ scale_and_shift(scale, shift=new_origin - old_origin * scale)
    to_container = to_page @ np.linalg.inv(_matrix_to_page(image.container))
    image.set_matrix(pypdfium2.PdfMatrix(*matrix_to_numbers(to_container)))


def _matrix_to_page(page_object: Any) -> np.ndarray:
    """Return the 3 × 3 matrix from a PDFium object to its page, through the forms that hold it.

    None stands for the page itself.
    """
    if page_object is None:
        return np.eye(3)
    to_container = matrix_from_numbers(page_object.get_matrix().get())
    return to_container @ _matrix_to_page(page_object.container)
