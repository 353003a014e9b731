"""Writing a PDF of one losslessly compressed image on each page."""

import io
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import img2pdf
from PIL import TiffImagePlugin

from ....support.errors import warn
from ...atomic import atomic_write
from ...paths import cause, is_folder
from ..encoding import UnwritableError, encoded, to_pillow
from ..page import Page

_POINTS_AN_INCH = 72
_SHORTEST_SIDE = 3  # points, in PDF's own limits
# Poppler stretches an image that ends exactly on the edge of a pixel over one pixel more.
_INSET = 0.02  # pixels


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


def write_pdf(path: Path, pages: Iterator[Page]) -> None:
    document = img2pdf.pdfdoc(img2pdf.Engine.internal, "1.5", nodate=True)
    folder = next(parent for parent in path.absolute().parents if is_folder(parent))
    unsized = None
    try:
        with tempfile.TemporaryFile(dir=folder) as spool:  # nameless, so a kill leaves nothing
            for page in pages:
                if (sheet := _sheet(page)) is None:
                    unsized, sheet = unsized or page.name, page.raster.shape[::-1]
                _add(document, page, sheet, spool)
                del page  # before the next one is made
            with atomic_write(path) as file:
                document.tostream(file)
    except OSError as error:
        raise UnwritableError(cause(error)) from None
    if unsized:
        warn(
            f"{unsized} states no resolution that suits a page, so {path} has 72 pixels an inch",
            topic="pdf-size",
        )


def _sheet(page: Page) -> tuple[float, float] | None:
    """The width and height in points."""
    if page.sheet or not page.dpi:
        return page.sheet
    rows, columns = page.raster.shape
    size = columns * _POINTS_AN_INCH / page.dpi[0], rows * _POINTS_AN_INCH / page.dpi[1]
    return size if max(size) >= _SHORTEST_SIDE else None


def _add(document: Any, page: Page, sheet: tuple[float, float], spool: IO[bytes]) -> None:
    data, coding = _compressed(page)
    image = _Spooled(spool, spool.tell(), len(data))
    spool.write(data)
    (rows, columns), (width, height) = page.raster.shape, map(float, sheet)
    left, bottom = _INSET * width / columns, _INSET * height / rows
    document.add_imagepage(
        imgdata=image,
        smaskdata=None,
        imgwidthpx=columns,
        imgheightpx=rows,
        imgxpdf=left,
        imgypdf=bottom,
        imgwidthpdf=width - 2 * left,
        imgheightpdf=height - 2 * bottom,
        pagewidth=_side(width, columns),
        pageheight=_side(height, rows),
        **coding,
    )


def _side(points: float, pixels: int) -> float:
    """To the four decimals that are written, and less one where a renderer might round it up.

    At the image's own resolution, an error in the last bit becomes a whole row of white.
    """
    points = round(points, 4)
    scale = round(pixels * _POINTS_AN_INCH / points) / _POINTS_AN_INCH
    is_safe = points.is_integer() and not pixels < points * scale < pixels + 1e-3
    return points if is_safe else points - 1e-4


def _compressed(page: Page) -> tuple[bytes, dict[str, Any]]:
    """The pixels in G4 or as in a PNG, and how img2pdf is told so."""
    image = to_pillow(page.raster, white_is_zero=True)
    if image.mode == "1":
        tiff = encoded(image, "TIFF", compression="group4", strip_size=2**31 - 1)
        tags = TiffImagePlugin.TiffImageFile(io.BytesIO(tiff)).tag_v2
        (start,), (length,) = (
            tags[TiffImagePlugin.STRIPOFFSETS],
            tags[TiffImagePlugin.STRIPBYTECOUNTS],
        )
        return tiff[start : start + length], {
            "imgformat": img2pdf.ImageFormat.CCITTGroup4,
            "color": img2pdf.Colorspace["1"],
            "depth": 1,
            "inverted": True,
        }
    png = encoded(image, "PNG")
    data, palette = img2pdf.parse_png(png)
    return data, {
        "imgformat": img2pdf.ImageFormat.PNG,
        "color": img2pdf.Colorspace["L" if image.mode == "I;16" else image.mode],
        "depth": png[24],  # in its header
        "palette": palette,
    }
