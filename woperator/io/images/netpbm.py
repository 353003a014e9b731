"""Reading PBM, PGM, PPM and PFM files, which may hold several images end to end.

Pillow reads only the first, cuts colour to 8 bits, and scales odd ranges a pixel at a time.

Each image is a header in text, and then a body: decimal numbers in the *plain* variants, and bytes
in the *raw* ones.
"""

import mmap
import os
import re
from typing import BinaryIO, NamedTuple

import numpy as np

from ...support.integers import ceil_div
from .page import Page, check_size, raster_of, stretched

# Variants of the format, by the character after the "P" that starts an image
_PLAIN_BITMAP = "1"
_RAW_BITMAP = "4"
_BITMAP_VARIANTS = (_PLAIN_BITMAP, _RAW_BITMAP)
_PLAIN_VARIANTS = ("1", "2", "3")
_COLOUR_VARIANTS = ("3", "6", "F")
_FLOAT_VARIANTS = ("f", "F")

_COMMENT = rb"#[^\r\n]*+"
_MAGIC_NUMBER = re.compile(rb"\s*+P(?P<variant>[1-6fF])(?=[\s#]|\Z)")
#: A word of the header, with the blanks and comments before it and the one blank after it.
_HEADER_FIELD = re.compile(rb"(?:\s|%b)*+(?P<word>[^\s#]{1,32})(?:%b)?\s" % (_COMMENT, _COMMENT))
#: Everything up to the "P" of the next image.
_PLAIN_BODY = re.compile(rb"(?:[^#P]++|%b)*+" % _COMMENT)
_WHITESPACE = b" \t\n\v\f\r"


class _NetpbmImage(NamedTuple):
    """What one image's header says, and where its body lies in the file."""

    variant: str  # the character after the "P"
    width: int
    height: int
    max_value: float  # the value of white; of floats, negative if they are little-endian
    body_start: int  # in bytes
    body_end: int = 0

    @property
    def channels(self) -> int:
        """Return the number of samples in a pixel."""
        return 3 if self.variant in _COLOUR_VARIANTS else 1

    @property
    def shape(self) -> tuple[int, int, int]:
        """Return the numbers of rows, columns and channels."""
        return self.height, self.width, self.channels

    @property
    def dtype(self) -> np.dtype:
        """Return the type, with its byte order, in which a raw body stores its samples."""
        if self.variant in _FLOAT_VARIANTS:
            return np.dtype("<f4" if self.max_value < 0 else ">f4")
        return np.dtype("u1" if self.max_value <= 255 else ">u2")


class NetpbmReader:
    """A reader of the images in a Netpbm file, as pages."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        with mmap.mmap(file.fileno(), length=0, access=mmap.ACCESS_READ) as data:
            self._images = _list_images(data)
        # On Windows, mapping moves the position unknown to the file's buffer. This resets both.
        self._file_bytes = file.seek(0, os.SEEK_END)
        self.count = len(self._images)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Decode image `index`, from 0, unless it has over `max_pixels`. `name` is for messages."""
        image = self._images[index]
        check_size(name, image.width, image.height, max_pixels)
        if image.body_end > self._file_bytes:
            raise EOFError
        self._file.seek(image.body_start)
        body = np.empty(image.body_end - image.body_start, np.uint8)
        if self._file.readinto(body.data) < body.size:  # type: ignore[attr-defined]
            raise EOFError
        decode = _decode_plain if image.variant in _PLAIN_VARIANTS else _decode_raw
        samples = decode(body, image).reshape(image.shape)
        return Page(raster_of(samples), name=name)


def _list_images(data: mmap.mmap) -> list[_NetpbmImage]:
    """Read the header of each image in a file, until it ends or something else follows."""
    images = []
    position = 0
    while position < len(data):
        image = _read_header(data, position)
        if image is None:
            break
        images.append(image)
        position = image.body_end
    return images


def _read_header(data: mmap.mmap, position: int) -> _NetpbmImage | None:
    """Describe the image that starts at the byte `position`, or return None if none does."""
    magic_number = _MAGIC_NUMBER.match(data, position)
    if not magic_number:
        return None
    variant = magic_number["variant"].decode()
    width, position = _read_field(data, magic_number.end())
    height, position = _read_field(data, position)
    max_value: float = 1  # a bitmap states none
    if variant not in _BITMAP_VARIANTS:
        word, position = _read_field(data, position)
        max_value = float(word) if variant in _FLOAT_VARIANTS else int(word)
    image = _NetpbmImage(variant, int(width), int(height), max_value, body_start=position)
    has_valid_range = variant in _FLOAT_VARIANTS or 0 < max_value < 2**16
    if min(image.shape) < 1 or not has_valid_range:
        raise ValueError("its header makes no sense")
    return image._replace(body_end=_find_body_end(data, image))


def _read_field(data: mmap.mmap, position: int) -> tuple[str, int]:
    """Return the header's next word from the byte `position` on, and the position after it."""
    field = _HEADER_FIELD.match(data, position)
    if not field:
        raise EOFError
    return field["word"].decode("latin-1"), field.end()


def _find_body_end(data: mmap.mmap, image: _NetpbmImage) -> int:
    """Return the position after an image's body. In a file cut short, it may lie beyond the end."""
    if image.variant in _PLAIN_VARIANTS:
        body = _PLAIN_BODY.match(data, image.body_start)
        return body.end() if body else image.body_start
    if image.variant == _RAW_BITMAP:
        row_bytes = ceil_div(image.width, 8)
    else:
        row_bytes = image.width * image.channels * image.dtype.itemsize
    return image.body_start + image.height * row_bytes


def _decode_raw(body: np.ndarray, image: _NetpbmImage) -> np.ndarray:
    """Return a raw body's samples as (rows, columns × channels). `body` may be overwritten.

    A bitmap gives bool with True for white, floats give float32, and whole numbers are stretched
    over the range of uint8 or uint16.
    """
    rows = body.view(image.dtype).reshape(image.height, -1)
    if image.variant == _RAW_BITMAP:
        np.invert(rows, out=rows)  # the file has 1 for black
        return np.unpackbits(rows, axis=1, count=image.width).view(bool)
    if image.variant in _FLOAT_VARIANTS:
        return rows[::-1].astype(np.float32)  # the file has the bottom row first
    return stretched(rows, int(image.max_value))


def _decode_plain(body: np.ndarray, image: _NetpbmImage) -> np.ndarray:
    """Parse the bytes of a plain body, and return its samples in row-major order.

    A bitmap gives bool with True for white. Others are stretched over the range of uint8 or uint16.
    """
    text = re.sub(_COMMENT, b"", body.tobytes())
    sample_count = image.height * image.width * image.channels
    if image.variant == _PLAIN_BITMAP:  # its digits need no blanks between them
        digits = np.frombuffer(text.translate(None, delete=_WHITESPACE), np.uint8)
        values = digits[:sample_count] - ord("0")
    else:
        numbers = (int(word.group()) for word in re.finditer(rb"\S+", text))
        values = np.fromiter(numbers, np.int32, count=sample_count)
    if values.size < sample_count:
        raise EOFError
    if values.min() < 0 or values.max() > image.max_value:
        raise ValueError(f"it has values that are not from 0 to {image.max_value}")
    if image.variant == _PLAIN_BITMAP:
        return values == 0
    return stretched(values.reshape(image.shape), int(image.max_value))
