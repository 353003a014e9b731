"""Reading PBM, PGM, PPM and PFM files, which may hold several images end to end.

Pillow reads only the first, cuts colour to 8 bits, and scales odd ranges a pixel at a time.
"""

import mmap
import re
from typing import BinaryIO, NamedTuple

import numpy as np

from .page import Page, check_size, raster_of, stretched

_COMMENT = rb"#[^\r\n]*+"
_FIELD = re.compile(rb"(?:\s|%b)*+([^\s#]{1,32})(?:%b)?\s" % (_COMMENT, _COMMENT))
_MAGIC = re.compile(rb"\s*+P([1-6fF])(?=[\s#]|\Z)")
_PLAIN_BODY = re.compile(rb"(?:[^#P]++|%b)*+" % _COMMENT)


class _Image(NamedTuple):
    kind: str  # the character after the P
    width: int
    height: int
    top: float  # the value of white; of floats, negative if they are little-endian
    start: int
    end: int = 0

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.height, self.width, 3 if self.kind in "36F" else 1

    @property
    def dtype(self) -> np.dtype:
        if self.kind in "fF":
            return np.dtype("<f4" if self.top < 0 else ">f4")
        return np.dtype("u1" if self.top <= 255 else ">u2")


class NetpbmReader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._images: list[_Image] = []
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            self._size, position = len(data), 0
            while position < self._size and (image := _image_at(data, position)):
                self._images.append(image)
                position = image.end
        self.count = len(self._images)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        image = self._images[index]
        check_size(name, image.width, image.height, max_pixels)
        if image.end > self._size:
            raise EOFError
        self._file.seek(image.start)
        stored = np.empty(image.end - image.start, np.uint8)
        if self._file.readinto(stored.data) < stored.size:  # type: ignore[attr-defined]
            raise EOFError
        decode = _plain if image.kind in "123" else _raw
        return Page(raster_of(decode(stored, image).reshape(image.shape)), name=name)


def _image_at(data: mmap.mmap, position: int) -> _Image | None:
    if not (magic := _MAGIC.match(data, position)):
        return None
    kind, position = magic[1].decode(), magic.end()
    fields = []
    for _ in range(2 if kind in "14" else 3):
        if not (found := _FIELD.match(data, position)):
            raise EOFError
        fields.append(found[1].decode("latin-1"))
        position = found.end()
    top = float(fields[2]) if kind in "fF" else int(fields[2]) if fields[2:] else 1
    image = _Image(kind, int(fields[0]), int(fields[1]), top, position)
    if min(image.shape) < 1 or not (kind in "fF" or 0 < top < 65536):
        raise ValueError("its header makes no sense")
    if kind in "123":
        body = _PLAIN_BODY.match(data, position)
        return image._replace(end=body.end() if body else position)
    row = (image.width + 7) // 8 if kind == "4" else image.width * image.shape[2]
    return image._replace(end=position + image.height * row * image.dtype.itemsize)


def _raw(stored: np.ndarray, image: _Image) -> np.ndarray:
    rows = stored.view(image.dtype).reshape(image.height, -1)
    if image.kind == "4":
        return np.unpackbits(np.invert(rows, out=rows), axis=1, count=image.width).view(bool)
    if image.kind in "fF":
        return rows[::-1].astype(np.float32)
    return stretched(rows, int(image.top))


def _plain(stored: np.ndarray, image: _Image) -> np.ndarray:
    text = re.sub(_COMMENT, b"", stored.tobytes())
    count = image.height * image.width * image.shape[2]
    if image.kind == "1":  # its digits need no blanks between them
        values = np.frombuffer(text.translate(None, b" \t\n\v\f\r"), np.uint8)[:count] - ord("0")
    else:
        numbers = (int(word[0]) for word in re.finditer(rb"\S+", text))
        values = np.fromiter(numbers, np.int32, count)
    if values.size < count:
        raise EOFError
    if values.min() < 0 or values.max() > image.top:
        raise ValueError(f"it has values that are not from 0 to {image.top}")
    return (
        values == 0 if image.kind == "1" else stretched(values.reshape(image.shape), int(image.top))
    )
