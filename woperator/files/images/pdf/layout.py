"""What is on a PDF page, and the grid of pixels that suits it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pypdfium2.raw as pdfium

RENDER_DPI = 300

_LEAST_SHARE = 0.25  # of the page, for an image to be a scan and not an illustration
_SLACK = 0.75  # points by which a page that is meant to fit its scan may miss it
_UNSEEN_ANNOTATIONS = (pdfium.FPDF_ANNOT_LINK, pdfium.FPDF_ANNOT_POPUP)


@dataclass(frozen=True)
class Layout:
    images: list[Any]
    grid: tuple[int, int]  # columns and rows of the page before it is rotated
    main: Any  # the image whose pixels are the grid's, or None
    is_scan: bool  # whether that image is all there is to see
    has_text: bool


def layout_of(page: Any) -> Layout:
    """Look at a page without decoding anything."""
    objects = [item for item in page.get_objects() if item.type != pdfium.FPDF_PAGEOBJ_FORM]
    images = [item for item in objects if item.type == pdfium.FPDF_PAGEOBJ_IMAGE]
    has_text = any(item.type == pdfium.FPDF_PAGEOBJ_TEXT for item in objects)
    box = _page_box(page)
    size = box[1] - box[0]
    large = [
        image for image in images if _is_square_on(image) and _share(image, box) >= _LEAST_SHARE
    ]
    if not large:
        return Layout(images, _whole(size * RENDER_DPI / 72), None, False, has_text)
    main = max(large, key=lambda image: _density(image).prod())
    seen = [item for item in objects if not _is_hidden_text(item)]
    fills = np.abs(_box(main) - box).max() < _SLACK
    is_on_top = len(images) == 1 and seen[-1] is main and not _has_marks(page)
    is_scan = is_on_top and (len(seen) == 1 or _share(main, box) > 0.95)
    grid = _whole(_pixels(main) if fills else size * _density(main))
    return Layout(images, grid, main, is_scan, has_text)


def snap_to_grid(page: Any, layout: Layout) -> None:
    """Move the main image, by less than a pixel, to where it is copied and not resampled.

    PDFium draws an image over every pixel that it touches, so it is put just inside its own.
    """
    box, old = _page_box(page), _box(layout.main)
    pixel, count = (box[1] - box[0]) / layout.grid, _pixels(layout.main)
    first = 0 if (count == layout.grid).all() else np.rint((old[0] - box[0]) / pixel)
    start, length = box[0] + (first + 0.1) * pixel, (count - 0.2) * pixel
    scale = length / (old[1] - old[0])
    move = np.diag([*scale, 1.0])
    move[2, :2] = start - old[0] * scale
    matrix = _to_page(layout.main) @ move @ np.linalg.inv(_to_page(layout.main.container))
    layout.main.set_matrix(type(layout.main.get_matrix())(*matrix[:, :2].ravel().tolist()))


def _whole(size: np.ndarray) -> tuple[int, int]:
    return max(1, round(size[0])), max(1, round(size[1]))


def _to_page(item: Any) -> np.ndarray:
    """The matrix that takes a row (x, y, 1) from an object's space, through any forms."""
    if item is None:
        return np.eye(3)
    own = np.column_stack([np.reshape(item.get_matrix().get(), (3, 2)), (0, 0, 1)])
    return own @ _to_page(item.container)


def _page_box(page: Any) -> np.ndarray:
    """Boxes are two rows: the least x and y, and the greatest."""
    return np.reshape(page.get_bbox(), (2, 2))


def _box(image: Any) -> np.ndarray:
    corners = (np.array([[0, 0, 1], [1, 1, 1]]) @ _to_page(image))[:, :2]
    return np.sort(corners, axis=0)


def _is_square_on(image: Any) -> bool:
    """Whether its sides run along the page's, be it turned or mirrored."""
    (a, b), (c, d) = np.abs(_to_page(image)[:2, :2])
    return min(a + d, b + c) < 1e-4 * max(a + d, b + c)


def _pixels(image: Any) -> np.ndarray:
    """How many it has along the page's x and y."""
    a, b = np.abs(_to_page(image)[0, :2])
    return np.array(image.get_px_size())[:: 1 if a > b else -1]


def _density(image: Any) -> np.ndarray:
    low, high = _box(image)
    return _pixels(image) / (high - low)


def _share(image: Any, page_box: np.ndarray) -> float:
    low, high = _box(image).clip(*page_box)
    return (high - low).prod() / (page_box[1] - page_box[0]).prod()


def _is_hidden_text(item: Any) -> bool:
    return (
        item.type == pdfium.FPDF_PAGEOBJ_TEXT
        and pdfium.FPDFTextObj_GetTextRenderMode(item) == pdfium.FPDF_TEXTRENDERMODE_INVISIBLE
    )


def _has_marks(page: Any) -> bool:
    """Whether it has annotations that show, such as stamps and highlights."""
    for index in range(pdfium.FPDFPage_GetAnnotCount(page)):
        annotation = pdfium.FPDFPage_GetAnnot(page, index)
        kind = pdfium.FPDFAnnot_GetSubtype(annotation)
        pdfium.FPDFPage_CloseAnnot(annotation)
        if kind not in _UNSEEN_ANNOTATIONS:
            return True
    return False
