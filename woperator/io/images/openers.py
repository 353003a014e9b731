"""The readers of the formats of plain pictures, in the form that the registry of formats calls."""

from .netpbm import NetpbmReader
from .page import PageReader, ReadRequest
from .pillow_readers import READERS, PillowReader


def open_png(request: ReadRequest) -> PageReader:
    """Open a PNG file."""
    return _open_with_pillow("Png", request)


def open_jpeg(request: ReadRequest) -> PageReader:
    """Open a JPEG file."""
    return _open_with_pillow("Jpeg", request)


def open_bmp(request: ReadRequest) -> PageReader:
    """Open a BMP file."""
    return _open_with_pillow("Bmp", request)


def open_gif(request: ReadRequest) -> PageReader:
    """Open a GIF file."""
    return _open_with_pillow("Gif", request)


def open_webp(request: ReadRequest) -> PageReader:
    """Open a WebP file."""
    return _open_with_pillow("WebP", request)


def open_netpbm(request: ReadRequest) -> PageReader:
    """Open a PBM, PGM or PPM file."""
    return NetpbmReader(request.file)


def open_jpeg2000(request: ReadRequest) -> PageReader:
    """Open a JPEG 2000 file, importing its decoder only now."""
    from .jpeg2000 import Jpeg2000Reader

    return Jpeg2000Reader(request.file)


def open_pdf(request: ReadRequest) -> PageReader:
    """Open a PDF file, importing its libraries only now."""
    from .pdf.pdf_reader import PdfReader

    return PdfReader(request.path, request.file)


def _open_with_pillow(plugin: str, request: ReadRequest) -> PageReader:
    """Open a file with Pillow's plugin of this name, and with our repairs if it needs any."""
    reader_class = READERS.get(plugin, PillowReader)
    return reader_class(plugin, request.file)
