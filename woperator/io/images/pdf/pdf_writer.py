"""Writing a PDF of one losslessly compressed image on each page."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import img2pdf
import pikepdf

from ....support.errors import warn
from ...atomic import atomic_write
from ...paths import cause, is_folder
from ..encoding import UnwritableError, encoded, group4, to_pillow
from ..page import Page, Sheet
from .grafting import graft
from .page_fitting import INSET, POINTS_AN_INCH, side
from .streams import LONGEST_FAX_SIDE, LONGEST_SIDE

_SHORTEST_SHEET, _LONGEST_SHEET, _LARGEST_UNIT = 3, 14_400, 75_000  # PDF's own limits


@dataclass
class _Spooled:
    """Bytes that wait on disk. img2pdf keeps every image until it writes the file, and then only
    appends it to other bytes."""

    file: IO[bytes]
    start: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __radd__(self, before: bytes) -> bytes:
        self.file.seek(self.start)
        return before + self.file.read(self.length)


def write_pdf(path: Path, pages: Iterator[Page], source: Path | None) -> None:
    document = img2pdf.pdfdoc(img2pdf.Engine.internal, "1.5", nodate=True)
    folder = next(parent for parent in path.absolute().parents if is_folder(parent))
    unsized, sheets = None, list[Sheet]()
    try:
        with tempfile.TemporaryFile(dir=folder) as spool:  # nameless, so a kill leaves nothing
            for page in pages:
                if (sheet := _sheet(page)) is None:
                    unsized, sheet = unsized or page.name, page.raster.shape[::-1]
                _add(document, page, sheet, spool)
                sheets += [page.sheet] if page.sheet else []
                del page  # before the next one is made
            if source is None or not sheets:
                with atomic_write(path) as file:
                    document.tostream(file)
            else:
                with tempfile.TemporaryFile(dir=folder) as pictures, atomic_write(path) as file:
                    document.tostream(pictures)
                    spool.truncate(0)
                    graft(source, pictures, sheets, file)
    except (OSError, pikepdf.PdfError) as error:
        raise UnwritableError(cause(error)) from None
    if unsized:
        warn(
            f"{unsized} states no resolution that suits a page, so {path} has 72 pixels an inch",
            topic="pdf-size",
        )


def _sheet(page: Page) -> tuple[float, float] | None:
    """The width and height in points."""
    if page.sheet or not page.dpi:
        return page.sheet.size if page.sheet else None
    rows, columns = page.raster.shape
    size = columns * POINTS_AN_INCH / page.dpi[0], rows * POINTS_AN_INCH / page.dpi[1]
    return size if _SHORTEST_SHEET <= max(size) <= _LONGEST_SHEET * _LARGEST_UNIT else None


def _add(document: Any, page: Page, sheet: tuple[float, float], spool: IO[bytes]) -> None:
    if max(page.raster.shape) > LONGEST_SIDE:
        raise UnwritableError(f"viewers draw no side of over {LONGEST_SIDE:,} pixels; use .tif")
    data, coding = _compressed(page)
    image = _Spooled(spool, spool.tell(), len(data))
    spool.write(data)
    unit = math.ceil(max(sheet) / _LONGEST_SHEET)
    (rows, columns), (width, height) = page.raster.shape, (length / unit for length in sheet)
    left, bottom = INSET * width / columns, INSET * height / rows
    document.add_imagepage(
        imgdata=image,
        smaskdata=None,
        imgwidthpx=columns,
        imgheightpx=rows,
        imgxpdf=left,
        imgypdf=bottom,
        imgwidthpdf=width - 2 * left,
        imgheightpdf=height - 2 * bottom,
        pagewidth=side(width, columns),
        pageheight=side(height, rows),
        userunit=unit if unit > 1 else None,
        **coding,
    )


def _compressed(page: Page) -> tuple[bytes, dict[str, Any]]:
    """The pixels in G4 or as in a PNG, and how img2pdf is told so."""
    if page.raster.values.dtype == bool and max(page.raster.shape) <= LONGEST_FAX_SIDE:
        return group4(page.raster), {
            "imgformat": img2pdf.ImageFormat.CCITTGroup4,
            "color": img2pdf.Colorspace["1"],
            "depth": 1,
            "inverted": True,
        }
    image = to_pillow(page.raster)
    png = encoded(image, "PNG")
    data, palette = img2pdf.parse_png(png)
    return data, {
        "imgformat": img2pdf.ImageFormat.PNG,
        "color": img2pdf.Colorspace["L" if image.mode == "I;16" else image.mode],
        "depth": png[24],  # in its header
        "palette": palette,
    }
