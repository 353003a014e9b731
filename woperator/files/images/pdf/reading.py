"""Reading the pages of a PDF as a viewer shows them, and a scan with its own pixels."""

import io
import re
import threading
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pypdfium2
import pypdfium2.raw as pdfium
from PIL import JpegImagePlugin

from ....pixels.raster import Raster, bands
from ....support.errors import InputError, warn
from ..page import Page, check_size, plausible_dpi
from .layout import Layout, layout_of, snap_to_grid

_LOCK = threading.Lock()  # PDFium is not for several threads, even on different files
_GREYS = (pdfium.FPDF_COLORSPACE_DEVICEGRAY, pdfium.FPDF_COLORSPACE_CALGRAY)
_TAIL_BYTES = 1 << 16


class PdfReader:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._has_warned = False
        _check_end(file)
        with self._document() as document:
            self.count = len(document)
            is_sound = pdfium.FPDF_DocumentHasValidCrossReferenceTable(document)
        if not is_sound:
            warn(
                f"{path} has a broken index, which was rebuilt; check its pages", topic="pdf-index"
            )

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        with self._document() as document, closing(document[index]) as page:
            if pdfium.FPDFPage_CountObjects(page) < 0:
                raise OSError("a page cannot be parsed")
            layout, sheet = layout_of(page), page.get_size()
            columns, rows = layout.grid[:: -1 if page.get_rotation() % 180 else 1]
            check_size(name, columns, rows, max_pixels)
            for image in layout.images:
                width, height = image.get_px_size()
                check_size(f"an image in {name}", width, height, max_pixels)
            for image in layout.images:
                _check_image(image)
            values = _rendered(page, layout, (rows, columns))
        dpi = columns * 72 / sheet[0], rows * 72 / sheet[1]
        if not layout.is_scan and not self._has_warned:
            self._has_warned = True
            warn(
                f"{name} is not just a scanned image, so it was rendered at {dpi[0]:.0f} dpi",
                topic="pdf-rendered",
            )
        return Page(Raster(values), plausible_dpi(dpi), name, sheet=sheet, has_text=layout.has_text)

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


def _check_image(image: Any) -> None:
    """PDFium draws as much of a damaged image as decodes, and says nothing."""
    first_filter = image.get_filters()[:1]
    if first_filter == ["FlateDecode"]:
        data, inflater = memoryview(image.get_data()), zlib.decompressobj()
        for start in range(0, len(data), 1 << 14):
            inflater.decompress(data[start : start + (1 << 14)])
        if not inflater.eof:
            raise EOFError
    elif first_filter == ["DCTDecode"]:
        with JpegImagePlugin.JpegImageFile(io.BytesIO(image.get_data())) as jpeg:
            jpeg.draft(None, (1, 1))
            jpeg.load()


def _rendered(page: Any, layout: Layout, shape: tuple[int, int]) -> np.ndarray:
    bits, is_grey = 24, False
    if layout.main is not None:
        metadata = layout.main.get_metadata()
        if not (bits := metadata.bits_per_pixel):
            raise OSError("an image in it does not decode")
        is_indexed = metadata.colorspace == pdfium.FPDF_COLORSPACE_INDEXED
        is_grey = layout.is_scan and (
            metadata.colorspace in _GREYS or (bits <= 8 and not is_indexed)
        )
        snap_to_grid(page, layout)
    values = np.full(shape if is_grey else (*shape, 3), 255, np.uint8)
    (rows, columns), form = shape, pdfium.FPDFBitmap_Gray if is_grey else pdfium.FPDFBitmap_BGR
    bitmap = pdfium.FPDFBitmap_CreateEx(columns, rows, form, values.ctypes.data, values.strides[0])
    if not bitmap:
        raise MemoryError
    try:
        pdfium.FPDF_RenderPageBitmap(bitmap, page, 0, 0, columns, rows, 0, pdfium.FPDF_ANNOT)
    finally:
        pdfium.FPDFBitmap_Destroy(bitmap)
    if not is_grey:
        for band in bands(shape):
            values[band] = values[band, :, ::-1]  # from BGR
    elif bits == 1 and all(((values[band] + 1) <= 1).all() for band in bands(shape)):
        return np.minimum(values, 1, out=values).view(bool)  # nothing but 0 and 255
    return values
