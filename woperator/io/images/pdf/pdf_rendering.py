"""Rendering a PDF page into an array, with PDFium."""

from typing import Any

import numpy as np
import pypdfium2.raw as pdfium

from ....image.raster import bands

_WHITE = 255


def render_page(page: Any, shape: tuple[int, int], *, in_grey: bool) -> np.ndarray:
    """Render a pypdfium2 page on white, with its annotations, over (rows, columns) pixels.

    Returns uint8: (rows, columns) if `in_grey` or if the page turns out to have no colour, and
    otherwise (rows, columns, 3) in RGB.
    """
    if in_grey:
        grey = np.full(shape, _WHITE, np.uint8)
        _draw_page(page, grey, pdfium.FPDFBitmap_Gray)
        return grey
    colours = np.full((*shape, 3), _WHITE, np.uint8)
    _draw_page(page, colours, pdfium.FPDFBitmap_BGR)
    if _has_equal_channels(colours):
        return colours[..., 0].copy()
    for band in bands(shape):
        colours[band] = colours[band, :, ::-1]  # from BGR to RGB
    return colours


def _draw_page(page: Any, pixels: np.ndarray, bitmap_format: int) -> None:
    """Draw a page over the whole of `pixels`, whose channels are as PDFium's `bitmap_format`."""
    rows, columns = pixels.shape[:2]
    row_bytes = pixels.strides[0]
    bitmap = pdfium.FPDFBitmap_CreateEx(columns, rows, bitmap_format, pixels.ctypes.data, row_bytes)
    if not bitmap:
        raise MemoryError
    left = top = 0
    extra_turns = 0
    render_arguments = (bitmap, page, left, top, columns, rows, extra_turns, pdfium.FPDF_ANNOT)
    try:
        pdfium.FPDF_RenderPageBitmap(*render_arguments)
        if pdfium.FPDFPage_GetAnnotCount(page):
            _draw_form_fields(page, render_arguments)
    finally:
        pdfium.FPDFBitmap_Destroy(bitmap)


def _draw_form_fields(page: Any, render_arguments: tuple[Any, ...]) -> None:
    """Draw a page's fill-in fields, given the arguments with which the page was rendered.

    This includes fields that no form lists, as in merged files, which pypdfium2's `init_forms`
    leaves out.
    """
    settings = pdfium.FPDF_FORMFILLINFO(version=2)
    form = pdfium.FPDFDOC_InitFormFillEnvironment(page.pdf, settings)
    if not form:
        raise OSError("its form cannot be shown")
    try:
        pdfium.FORM_OnAfterLoadPage(page, form)
        pdfium.FPDF_FFLDraw(form, *render_arguments)
        pdfium.FORM_OnBeforeClosePage(page, form)
    finally:
        pdfium.FPDFDOC_ExitFormFillEnvironment(form)


def _has_equal_channels(colours: np.ndarray) -> bool:
    """Return whether every pixel of a (rows, columns, 3) picture is grey."""
    return all(
        (colours[band, :, 1:] == colours[band, :, :1]).all() for band in bands(colours.shape[:2])
    )
