"""Reading the pages of a PDF as a viewer shows them, and a scanned page pixel for pixel."""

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
from .contents import PageContents, find_contents
from .page_fitting import POINTS_AN_INCH
from .pdf_rendering import render_page
from .pixel_grid import RenderPlan, plan_rendering, snap_to_grid
from .streams import bits_per_component, check_image, is_grey

_PDFIUM_LOCK = threading.Lock()  # PDFium is not for several threads, even on different files
_MAX_RENDERING_WARNINGS = 5  # for a file, each of another resolution
_TAIL_BYTES = 1 << 16  # in which the end-of-file marker is looked for


class PdfReader:
    """A reader of a PDF's pages. pikepdf tells what each one draws, and PDFium renders it."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path = path
        self._file = file
        self._warned_resolutions: set[str] = set()
        _check_not_truncated(file)
        with self._open_in_pdfium() as document:
            self.count = len(document)
            has_valid_index = pdfium.FPDF_DocumentHasValidCrossReferenceTable(document)
        file.seek(0)
        self._pikepdf_document = pikepdf.open(file)
        self._pikepdf_pages = list(self._pikepdf_document.pages)
        if len(self._pikepdf_pages) != self.count:
            raise OSError("its list of pages is broken")
        if not has_valid_index:
            warn(
                f"{path} has a broken index, which was rebuilt; check its pages", topic="pdf-index"
            )

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Render page `index`, from 0, as binary, grey or RGB. `name` is for messages.

        A page or an image in it of over `max_pixels` is refused before anything is decoded. A page
        that is more than one scanned image gives a warning with the resolution that was chosen.
        """
        with self._open_in_pdfium() as document, closing(document[index]) as pdfium_page:
            if pdfium.FPDFPage_CountObjects(pdfium_page) < 0:
                raise OSError("a page cannot be parsed")
            pikepdf_page = self._pikepdf_pages[index]
            sheet = _measure_sheet(pdfium_page, pikepdf_page)
            page_box = np.reshape(sheet.box, (2, 2))
            contents = find_contents(self._pikepdf_document, pikepdf_page, page_box)
            plan = plan_rendering(contents, sheet)
            columns, rows = plan.grid
            if sheet.turns % 2:  # the page is shown on its side
                columns, rows = rows, columns
            for stream in contents.streams.values():
                check_size(f"an image in {name}", int(stream.Width), int(stream.Height), max_pixels)
            check_size(name, columns, rows, max_pixels)
            _check_images(pdfium_page, contents)
            snap_to_grid(pdfium_page, sheet, plan)
            values = render_page(pdfium_page, (rows, columns), in_grey=_is_grey_scan(contents))
        bit_depths = {bits_per_component(image.stream) for image in contents.images}
        if bit_depths == {1} and _is_black_and_white(values):
            values = np.minimum(values, 1, out=values).view(bool)
        width, height = sheet.size
        dpi = columns * POINTS_AN_INCH / width, rows * POINTS_AN_INCH / height
        if not plan.is_scan:
            self._warn_of_rendering(index, plan, dpi)
        return Page(
            Raster(values), plausible_dpi(dpi), name, sheet=sheet, has_text=contents.has_text
        )

    def _warn_of_rendering(self, index: int, plan: RenderPlan, dpi: Dpi) -> None:
        """Warn that page `index` was rendered at `dpi`, once for each of a few resolutions."""
        resolution = f"{min(dpi):.0f}"
        if resolution in self._warned_resolutions:
            return
        if len(self._warned_resolutions) >= _MAX_RENDERING_WARNINGS:
            return
        self._warned_resolutions.add(resolution)
        subject = f"{self._path} (page {index + 1})" if self.count > 1 else f"{self._path}"
        message = f"{subject} is not just a scanned image, so it was rendered at {resolution} dpi"
        if plan.is_coarser:
            message += ", though a small image in it is finer"
        warn(message, topic=f"pdf-rendered-{resolution}")

    @contextmanager
    def _open_in_pdfium(self) -> Iterator[Any]:
        """Open the file as a pypdfium2 document, and hold PDFium's lock until it is closed.

        It is opened anew for each page, since PDFium keeps all that it has read until it closes.
        """
        with _PDFIUM_LOCK:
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


def _check_not_truncated(file: BinaryIO) -> None:
    """Raise EOFError unless a PDF has an end-of-file marker near its end, with no object after it.

    PDFium would show what is left of a file that is cut short, with blanks for the rest.
    """
    file_bytes = file.seek(0, io.SEEK_END)
    file.seek(max(0, file_bytes - _TAIL_BYTES))
    _, marker, after_marker = file.read().rpartition(b"%%EOF")
    if not marker or re.search(rb"\d\s+obj\b", after_marker):
        raise EOFError


def _measure_sheet(pdfium_page: Any, pikepdf_page: Any) -> Sheet:
    """Return a page's visible box, rotation and unit, or raise OSError if it has no area."""
    sheet = Sheet(
        box=pdfium_page.get_bbox(),
        turns=pdfium_page.get_rotation() // 90,
        unit=_user_unit(pikepdf_page),
    )
    if min(sheet.size) <= 0:
        raise OSError("a page has no size")
    return sheet


def _user_unit(pikepdf_page: Any) -> float:
    """Return the number of points in a page's unit of length, which PDFium leaves to its caller."""
    unit = pikepdf_page.obj.get("/UserUnit")
    if isinstance(unit, int | Decimal) and unit > 0:
        return float(unit)
    return 1.0


def _check_images(pdfium_page: Any, contents: PageContents) -> None:
    """Raise an error if an image that a page draws lacks pixels, or PDFium cannot decode it."""
    for stream in contents.streams.values():
        check_image(stream)
    for image in pdfium_page.get_objects([pdfium.FPDF_PAGEOBJ_IMAGE]):
        if min(image.get_px_size()) > 0 and not image.get_metadata().bits_per_pixel:
            raise OSError("an image in it does not decode")


def _is_grey_scan(contents: PageContents) -> bool:
    """Return whether a page shows only plain images without colour.

    Such a page can be rendered in grey, in a third of the memory.
    """
    if contents.has_marks:
        return False
    for image in contents.images:
        if not image.is_plain:
            return False
        # A stencil takes whatever colour the page has set.
        may_have_colour = contents.sets_colour if image.is_stencil else not is_grey(image.stream)
        if may_have_colour:
            return False
    return True


def _is_black_and_white(values: np.ndarray) -> bool:
    """Return whether a uint8 picture is grey, with no values but 0 and 255."""
    if values.ndim != 2:
        return False
    # Adding 1 wraps 255 round to 0, so one comparison finds both.
    return all(((values[band] + 1) <= 1).all() for band in bands(values.shape))
