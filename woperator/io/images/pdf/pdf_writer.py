"""Writing a PDF of one losslessly compressed image on each page."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import img2pdf
import pikepdf

from ....image.raster import Raster
from ....support.errors import warn
from ...atomic import atomic_write
from ...paths import cause, is_folder
from .. import png_chunks
from ..encoding import UnwritableError, encode_group4, encode_with_pillow, to_pillow
from ..page import Page, Sheet
from .grafting import graft
from .page_fitting import INSET, POINTS_AN_INCH, safe_side_length
from .streams import LONGEST_FAX_SIDE, LONGEST_SIDE

# PDF's limits on a page's side, in the page's units, and on that unit, in points
_MIN_PAGE_SIDE = 3
_MAX_PAGE_SIDE = 14_400
_MAX_USER_UNIT = 75_000


@dataclass
class _SpooledBytes:
    """A stand-in for bytes that wait in a file, and are read when they are added to other bytes.

    img2pdf keeps every image until it writes the PDF, and then only appends it to other bytes.
    """

    file: IO[bytes]
    start: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __radd__(self, prefix: bytes) -> bytes:
        self.file.seek(self.start)
        return prefix + self.file.read(self.length)


def write_pdf(path: Path, pages: Iterator[Page], source: Path | None) -> None:
    """Write `pages` to the PDF `path`, holding only one of them in memory at a time.

    If they were made from the pages of the PDF `source`, the output keeps its bookmarks, links and
    metadata. A page with no usable size or resolution gets 72 pixels an inch, with a warning.
    """
    document = img2pdf.pdfdoc(img2pdf.Engine.internal, version="1.5", nodate=True)
    scratch_folder = next(parent for parent in path.absolute().parents if is_folder(parent))
    first_unsized_name = None
    source_sheets: list[Sheet] = []
    try:
        # The spool has no name, so a killed process leaves nothing behind.
        with tempfile.TemporaryFile(dir=scratch_folder) as spool:
            for page in pages:
                size = _size_in_points(page)
                if size is None:
                    rows, columns = page.raster.shape
                    size = columns, rows
                    if not first_unsized_name:
                        first_unsized_name = page.name
                _add_page(document, page, size, spool)
                if page.sheet:
                    source_sheets.append(page.sheet)
                del page  # free its pixels before the next page is made
            if source is None or not source_sheets:
                with atomic_write(path) as file:
                    document.tostream(file)
            else:
                with (
                    tempfile.TemporaryFile(dir=scratch_folder) as pictures,
                    atomic_write(path) as file,
                ):
                    document.tostream(pictures)
                    spool.truncate(0)  # its images are now in `pictures`
                    graft(source, pictures, source_sheets, file)
    except (OSError, pikepdf.PdfError) as error:
        raise UnwritableError(cause(error)) from None
    if first_unsized_name:
        warn(
            f"{first_unsized_name} states no resolution that suits a page, "
            f"so {path} has 72 pixels an inch",
            topic="pdf-size",
        )


def _size_in_points(page: Page) -> tuple[float, float] | None:
    """Return a page's width and height, from the PDF page that it was or from its resolution.

    Returns None if it has neither, or if the resolution gives a size that PDF does not allow.
    """
    if page.sheet:
        return page.sheet.size
    if not page.dpi:
        return None
    rows, columns = page.raster.shape
    x_dpi, y_dpi = page.dpi
    size = columns * POINTS_AN_INCH / x_dpi, rows * POINTS_AN_INCH / y_dpi
    is_allowed = _MIN_PAGE_SIDE <= max(size) <= _MAX_PAGE_SIDE * _MAX_USER_UNIT
    return size if is_allowed else None


def _add_page(document: Any, page: Page, size: tuple[float, float], spool: IO[bytes]) -> None:
    """Add to an img2pdf `document` a page that `page`'s picture fills.

    `size` is its width and height in points. The compressed pixels are appended to `spool`, which
    must stay open until the document is written.
    """
    rows, columns = page.raster.shape
    if max(rows, columns) > LONGEST_SIDE:
        raise UnwritableError(f"viewers draw no side of over {LONGEST_SIDE:,} pixels; use .tif")
    data, encoding_options = _compress(page.raster)
    spooled_data = _SpooledBytes(spool, start=spool.tell(), length=len(data))
    spool.write(data)
    user_unit = math.ceil(max(size) / _MAX_PAGE_SIDE)  # points; over 1 only for a huge page
    width, height = (points / user_unit for points in size)
    x_inset = INSET * width / columns
    y_inset = INSET * height / rows
    document.add_imagepage(
        imgdata=spooled_data,
        smaskdata=None,
        imgwidthpx=columns,
        imgheightpx=rows,
        imgxpdf=x_inset,
        imgypdf=y_inset,
        imgwidthpdf=width - 2 * x_inset,
        imgheightpdf=height - 2 * y_inset,
        pagewidth=safe_side_length(width, columns),
        pageheight=safe_side_length(height, rows),
        userunit=user_unit if user_unit > 1 else None,
        **encoding_options,
    )


def _compress(raster: Raster) -> tuple[bytes, dict[str, Any]]:
    """Compress a binary raster in CCITT G4 if it fits, and any other as in a PNG.

    Returns the data, and the keywords that describe it to img2pdf's `add_imagepage`.
    """
    if raster.values.dtype == bool and max(raster.shape) <= LONGEST_FAX_SIDE:
        return encode_group4(raster), {
            "imgformat": img2pdf.ImageFormat.CCITTGroup4,
            "color": img2pdf.Colorspace["1"],
            "depth": 1,
            "inverted": True,
        }
    image = to_pillow(raster)
    png = encode_with_pillow(image, "PNG")
    data, palette = img2pdf.parse_png(png)
    return data, {
        "imgformat": img2pdf.ImageFormat.PNG,
        "color": img2pdf.Colorspace["L" if image.mode == "I;16" else image.mode],
        "depth": png_chunks.bit_depth(png),
        "palette": palette,
    }
