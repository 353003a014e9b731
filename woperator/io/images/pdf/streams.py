"""Whether a PDF's image is whole. PDFium draws as much of one as decodes, and says nothing."""

import io
import struct
import tempfile
import zlib
from pathlib import Path
from typing import Any

import pikepdf
from PIL import JpegImagePlugin

from ..page import UnsupportedError
from ..tiff import fax

LONGEST_SIDE, LONGEST_FAX_SIDE = 2**17 - 1, 2**16 - 1  # that PDFium draws

_COMPONENTS = {"/DeviceRGB": 3, "/CalRGB": 3, "/Lab": 3, "/DeviceCMYK": 4}
_GREYS = ("/DeviceGray", "/CalGray")
_OF_PICTURES = ("/DCTDecode", "/JPXDecode", "/CCITTFaxDecode", "/JBIG2Decode")
_STEP = 1 << 14


def is_grey(image: Any) -> bool:
    space, count = _colour_space(image)
    return space in _GREYS or (space == "/ICCBased" and count == 1)


def bits_of(image: Any) -> int:
    return 1 if image.get("/ImageMask") is True else int(image.get("/BitsPerComponent", 8))


def check_image(image: Any) -> None:
    filters, settings = _listed(image.get("/Filter")), _listed(image.get("/DecodeParms"))
    last = str(filters[-1]) if filters else None
    own = (settings[-1] if len(settings) == len(filters) > 0 else None) or {}
    columns, rows = int(image.Width), int(image.Height)
    longest = LONGEST_FAX_SIDE if last == "/CCITTFaxDecode" else LONGEST_SIDE
    if max(columns, rows) > longest:
        raise UnsupportedError(f"a PDF's image with a side of over {longest:,} pixels")
    if last in (*_OF_PICTURES, "/FlateDecode"):
        data = _unpacked(image, filters[:-1], settings[: len(filters) - 1])
    else:
        data = _unpacked(image, filters, settings)
    if last == "/DCTDecode":
        is_whole = _jpeg_rows(data) >= rows
    elif last == "/JPXDecode":
        is_whole = _is_whole_jpeg_2000(data, rows)
    elif last == "/CCITTFaxDecode":
        is_whole = _is_whole_fax(data, own, rows)
    elif last == "/JBIG2Decode":
        is_whole = _is_whole_jbig2(data)
    else:
        row = -(-columns * _colour_space(image)[1] * bits_of(image) // 8)
        length = _inflated_length(data) if last == "/FlateDecode" else len(data)
        if last == "/FlateDecode" and int(own.get("/Predictor", 1)) >= 10:
            samples = int(own.get("/Columns", 1)) * int(own.get("/Colors", 1))
            coded = -(-samples * int(own.get("/BitsPerComponent", 8)) // 8)
            length -= -(-length // (coded + 1))  # a byte before each row names its filter
        is_whole = length >= rows * row
    if not is_whole:
        raise OSError("some of an image's pixels are missing")


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, pikepdf.Array) else [] if value is None else [value]


def _colour_space(image: Any) -> tuple[str | None, int]:
    """Its family and its number of components, which is 1 where it is not known."""
    family, *details = _listed(image.get("/ColorSpace")) or [None]
    if family == "/ICCBased":
        return "/ICCBased", int(details[0].get("/N", 1))
    count = len(details[0]) if family == "/DeviceN" else _COMPONENTS.get(str(family), 1)
    return None if family is None else str(family), count


def _unpacked(image: Any, filters: list[Any], settings: list[Any]) -> bytes:
    """The data after the first of its filters."""
    data = image.read_raw_bytes()
    if not filters:
        return data
    with pikepdf.new() as scratch:
        stream = pikepdf.Stream(scratch, data, Filter=[pikepdf.Name(str(f)) for f in filters])
        if len(settings) == len(filters):
            numbers = ({k: v for k, v in (s or {}).items() if type(v) is int} for s in settings)
            stream.DecodeParms = [pikepdf.Dictionary(own) if own else None for own in numbers]
        return stream.read_bytes(pikepdf.StreamDecodeLevel.specialized)


def _inflated_length(data: bytes) -> int:
    inflater, view = zlib.decompressobj(), memoryview(data)
    parts = (inflater.decompress(view[at : at + _STEP]) for at in range(0, len(data), _STEP))
    length = sum(map(len, parts))
    if not inflater.eof:
        raise EOFError
    return length


def _jpeg_rows(data: bytes) -> int:
    with JpegImagePlugin.JpegImageFile(io.BytesIO(data)) as jpeg:
        rows = jpeg.height
        jpeg.draft(None, (1, 1))
        jpeg.load()
    return rows


def _is_whole_jpeg_2000(data: bytes, rows: int) -> bool:
    """Whether it has the rows, and its end comes after its last tile."""
    bottom, top = struct.unpack_from(">12xI4xI", data, data.index(b"\xff\x4f\xff\x51"))
    return bottom - top >= rows and data.rfind(b"\xff\xd9") > data.rfind(b"\xff\x90\0\x0a")


def _is_whole_fax(data: bytes, settings: Any, rows: int) -> bool:
    """Only G4 without padded rows is the same in a TIFF, where libtiff can check it."""
    if int(settings.get("/K", 0)) >= 0 or settings.get("/EncodedByteAlign") is True:
        return True
    with tempfile.TemporaryDirectory() as folder:
        return fax.is_whole(data, (rows, int(settings.get("/Columns", 1728))), Path(folder))


def _is_whole_jbig2(data: bytes) -> bool:
    """Whether its last segment ends where the data do, as far as the usual headers tell."""
    at = 0
    while at + 11 <= len(data):
        number, flags, referred = int.from_bytes(data[at : at + 4]), data[at + 4], data[at + 5] >> 5
        at += 6 + referred * (1 if number <= 256 else 2 if number <= 65536 else 4)
        at += 4 if flags & 0x40 else 1
        length = int.from_bytes(data[at : at + 4])
        if referred > 4 or length == 2**32 - 1:  # the long form, or a length left open
            return True
        at += 4 + length
    return 0 < at <= len(data)
