"""Reading the pages of a PDF as a viewer shows them, and a scan with its own pixels."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pikepdf
import pypdfium2
import pypdfium2.raw as pdfium

from ....image.raster import Raster, bands
from ....support.errors import InputError, warn
from ..page import Dpi, Page, Sheet, check_size, plausible_dpi
from .contents import Contents, contents_of
from .pixel_grid import Layout, layout_of, snap_to_grid
from .streams import bits_of, check_image, is_grey

_LOCK = threading.Lock()  # PDFium is not for several threads, even on different files
_MOST_WARNINGS = 5  # for a file, each of another resolution
_TAIL_BYTES = 1 << 16


class PdfReader:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._resolutions: set[str] = set()  # of which the user has been told
        _check_end(file)
        with self._document() as document:
            self.count = len(document)
            is_sound = pdfium.FPDF_DocumentHasValidCrossReferenceTable(document)
        file.seek(0)
        self._structure = pikepdf.open(file)
        self._pages = list(self._structure.pages)
        if len(self._pages) != self.count:
            raise OSError("its list of pages is broken")
        if not is_sound:
            warn(
                f"{path} has a broken index, which was rebuilt; check its pages", topic="pdf-index"
            )

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        with self._document() as document, closing(document[index]) as page:
            if pdfium.FPDFPage_CountObjects(page) < 0:
                raise OSError("a page cannot be parsed")
            own = self._pages[index]
            sheet = Sheet(page.get_bbox(), page.get_rotation() // 90, _unit(own))
            if min(sheet.size) <= 0:
                raise OSError("a page has no size")
            contents = contents_of(self._structure, own, np.reshape(sheet.box, (2, 2)))
            layout = layout_of(contents, sheet)
            columns, rows = layout.grid[:: -1 if sheet.turns % 2 else 1]
            for stream in contents.streams.values():
                check_size(f"an image in {name}", int(stream.Width), int(stream.Height), max_pixels)
            check_size(name, columns, rows, max_pixels)
            _check_images(page, contents)
            snap_to_grid(page, sheet, layout)
            values = _rendered(page, (rows, columns), in_grey=_is_grey_scan(contents))
        depths = {bits_of(image.stream) for image in contents.images}
        if depths == {1} and _is_black_and_white(values):
            values = np.minimum(values, 1, out=values).view(bool)
        dpi = columns * 72 / sheet.size[0], rows * 72 / sheet.size[1]
        if not layout.is_scan:
            self._warn_of_rendering(index, layout, dpi)
        return Page(
            Raster(values), plausible_dpi(dpi), name, sheet=sheet, has_text=contents.has_text
        )

    def _warn_of_rendering(self, index: int, layout: Layout, dpi: Dpi) -> None:
        resolution = f"{min(dpi):.0f}"
        if resolution not in self._resolutions and len(self._resolutions) < _MOST_WARNINGS:
            self._resolutions.add(resolution)
            warn(
                f"{self._path}{f' (page {index + 1})' * (self.count > 1)} is not just a scanned "
                f"image, so it was rendered at {resolution} dpi"
                + ", though a small image in it is finer"
                * layout.is_coarser,
                topic=f"pdf-rendered-{resolution}",
            )

    @contextmanager
    def _document(self) -> Iterator[Any]:
        """Opened anew for each page, since PDFium keeps all that it has read until it closes."""
        with _LOCK:
            try:
                document = pypdfium2.PdfDocument(self._file)
            except pypdfium2.PdfiumError as error:
                if error.err_code in (pdfium.FPDF_ERR_PASSWORD, pdfium.FPDF_ERR_SECURITY):
                    raise InputError(
                        f"cannot read {self._path}: it is encrypted; "
                        "save a copy without the password"
                    ) from None
                raise OSError("no pages can be found in it") from None
            with closing(document):
                yield document


def _check_end(file: BinaryIO) -> None:
    """PDFium would show what is left of a file that is cut short, with blanks for the rest."""
    file.seek(max(0, file.seek(0, io.SEEK_END) - _TAIL_BYTES))
    _, mark, rest = file.read().rpartition(b"%%EOF")
    if not mark or re.search(rb"\d\s+obj\b", rest):
        raise EOFError


def _check_images(page: Any, contents: Contents) -> None:
    for stream in contents.streams.values():
        check_image(stream)
    for image in page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE]):
        if min(image.get_px_size()) > 0 and not image.get_metadata().bits_per_pixel:
            raise OSError("an image in it does not decode")


def _is_grey_scan(contents: Contents) -> bool:
    """Such a page is rendered in a third of the memory."""
    return not contents.has_marks and all(
        image.is_plain and (not contents.sets_colour if image.is_stencil else is_grey(image.stream))
        for image in contents.images
    )


def _unit(page: Any) -> float:
    """PDFium leaves this to its caller."""
    unit = page.obj.get("/UserUnit")
    return float(unit) if isinstance(unit, int | Decimal) and unit > 0 else 1.0


def _rendered(page: Any, shape: tuple[int, int], *, in_grey: bool) -> np.ndarray:
    values = np.full(shape if in_grey else (*shape, 3), 255, np.uint8)
    (rows, columns), form = shape, pdfium.FPDFBitmap_Gray if in_grey else pdfium.FPDFBitmap_BGR
    bitmap = pdfium.FPDFBitmap_CreateEx(columns, rows, form, values.ctypes.data, values.strides[0])
    if not bitmap:
        raise MemoryError
    try:
        where = bitmap, page, 0, 0, columns, rows, 0, pdfium.FPDF_ANNOT
        pdfium.FPDF_RenderPageBitmap(*where)
        if pdfium.FPDFPage_GetAnnotCount(page):
            _draw_fields(page, where)
    finally:
        pdfium.FPDFBitmap_Destroy(bitmap)
    if in_grey:
        return values
    if all((values[band, :, 1:] == values[band, :, :1]).all() for band in bands(shape)):
        return values[..., 0].copy()
    for band in bands(shape):
        values[band] = values[band, :, ::-1]  # from BGR
    return values


def _draw_fields(page: Any, where: tuple[Any, ...]) -> None:
    """Also those that no form lists, as in merged files, which `init_forms` leaves out."""
    settings = pdfium.FPDF_FORMFILLINFO(version=2)
    form = pdfium.FPDFDOC_InitFormFillEnvironment(page.pdf, settings)
    if not form:
        raise OSError("its form cannot be shown")
    try:
        pdfium.FORM_OnAfterLoadPage(page, form)
        pdfium.FPDF_FFLDraw(form, *where)
        pdfium.FORM_OnBeforeClosePage(page, form)
    finally:
        pdfium.FPDFDOC_ExitFormFillEnvironment(form)


def _is_black_and_white(values: np.ndarray) -> bool:
    return values.ndim == 2 and all(((values[band] + 1) <= 1).all() for band in bands(values.shape))
