"""Reading PNG, JPEG, BMP, GIF and WebP: with Pillow, and round the places where it errs."""

import importlib
import io
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from ...image.arrays import as_raster
from ...image.pillow import from_pillow
from ...image.raster import Raster
from .page import (
    Dpi,
    Page,
    UnsupportedError,
    check_size,
    plausible_dpi,
    tagged_dpi,
    upright,
    upright_pair,
)

_ORIENTATION, _RESOLUTION_TAGS = 274, (282, 283, 296)
_MP_ENTRIES = 0xB002
_MOST_TEXT = 1 << 20  # Pillow refuses a PNG with a chunk of metadata that inflates to more


class PillowReader:
    """`kind` is as in the names of Pillow's plugins."""

    def __init__(self, kind: str, file: BinaryIO) -> None:
        self._kind = kind
        self._image = self._open(file)
        self._frames = self._page_frames()
        self.count = len(self._frames)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        image = self._image
        image.seek(self._frames[index])
        check_size(name, *self._size(), max_pixels)
        raster, exif = self._raster(name), {}
        with suppress(Exception):  # viewers show a picture whose EXIF data is broken
            stated = image.getexif()
            exif = {tag: stated.get(tag) for tag in (_ORIENTATION, *_RESOLUTION_TAGS)}
        dpi, orientation = self._dpi(exif), exif.get(_ORIENTATION)
        if index == self.count - 1:
            image.close()
        return Page(upright(raster, orientation), upright_pair(dpi, orientation), name)

    def _open(self, file: BinaryIO) -> Any:
        # Image.open would apply Pillow's limit on the size, which is one for the whole process.
        plugin = importlib.import_module(f"PIL.{self._kind}ImagePlugin")
        name = "jpeg_factory" if self._kind == "Jpeg" else f"{self._kind}ImageFile"
        file.seek(0)
        try:
            return getattr(plugin, name)(file)
        except (OSError, SyntaxError) as error:
            if found := re.match(r"(?:Unsupported|cannot handle) (.*)", str(error)):
                raise UnsupportedError(found[1]) from None
            raise

    def _page_frames(self) -> list[int]:
        return list(range(getattr(self._image, "n_frames", 1)))

    def _size(self) -> tuple[int, int]:
        return self._image.size

    def _raster(self, name: str) -> Raster:
        self._image.load()
        return from_pillow(self._image, name)

    def _dpi(self, exif: dict[int, Any]) -> Dpi | None:
        return plausible_dpi(self._image.info.get("dpi"))


class JpegReader(PillowReader):
    def _page_frames(self) -> list[int]:
        """The views of a multi-picture file, without its previews and its depth or gain maps."""
        image, frames = self._image, [0]
        size, mode = image.size, image.mode
        for frame in super()._page_frames()[1:]:
            role = image.mpinfo[_MP_ENTRIES][frame]["Attribute"]["MPType"]
            if role.startswith("Multi-Frame"):
                frames.append(frame)
            elif "Thumbnail" not in role:
                with suppress(ValueError, SyntaxError):  # editors drop such maps, but not the list
                    image.seek(frame)
                    frames += [frame] * ((image.size, image.mode) == (size, mode))
        if len(super()._page_frames()) > 1:
            self._image = self._open(image.fp)
        return frames

    def _dpi(self, exif: dict[int, Any]) -> Dpi | None:
        """From EXIF data Pillow takes the horizontal resolution for both, or makes up 72."""
        if self._image.info.get("jfif_unit") in (1, 2):
            return super()._dpi(exif)
        return tagged_dpi(*map(exif.get, _RESOLUTION_TAGS))


class BmpReader(PillowReader):
    """Pillow drops a palette of greys, and with it the number of bits in a pixel.

    So where that number is not the usual one, the black is tinted while Pillow decodes.
    """

    def _open(self, file: BinaryIO) -> Any:
        image = super()._open(file)
        file.seek(0)
        header = file.read(32)
        header_bytes = int.from_bytes(header[14:18], "little")
        bits = header[24 if header_bytes == 12 else 28]
        self._tinted = bits != {"1": 1, "L": 8}.get(image.mode, bits)
        if not self._tinted:
            return image
        data = bytearray(header + file.read())
        data[14 + header_bytes] = 1
        return super()._open(io.BytesIO(data))

    def _raster(self, name: str) -> Raster:
        raster = super()._raster(name)
        if not self._tinted or raster.palette is None:
            return raster
        palette = raster.palette.copy()
        palette[0, :3] = 0
        return Raster(raster.values, palette=palette)


class PngReader(PillowReader):
    def _open(self, file: BinaryIO) -> Any:
        file.seek(0)
        data = memoryview(file.read())
        self._data = b"".join([data[:8], *(c for c in _chunks(data) if not _is_bloated(c))])
        image = super()._open(io.BytesIO(self._data))
        self._full_size = image.size
        self._is_packed = (
            image.mode == "1" and image.n_frames == 1 and not image.info.get("interlace")
        )
        return super()._open(io.BytesIO(_as_bytes(self._data))) if self._is_packed else image

    def _size(self) -> tuple[int, int]:
        return self._full_size

    def _raster(self, name: str) -> Raster:
        if self._is_packed:
            packed = np.asarray(self._image)
            return Raster(np.unpackbits(packed, axis=1, count=self._full_size[0]).view(bool))
        bits, is_grey = self._data[24], self._data[25] == 0
        if bits == 16 and not is_grey and self.count == 1:  # Pillow keeps only 8 of them
            import imagecodecs

            return as_raster(imagecodecs.png_decode(self._data), name)
        info = self._image.info
        if bits in (2, 4) and is_grey and 0 < info.get("transparency", 0) < 1 << bits:
            info["transparency"] *= 255 // (2**bits - 1)  # as Pillow scales the pixels
        return super()._raster(name)


def _as_bytes(png: bytes) -> bytes:
    """A 1-bit PNG as an 8-bit one of its packed rows, which Pillow is quicker with.

    PNG's filters work on whole bytes, so only the header differs.
    """
    width = (int.from_bytes(png[16:20]) + 7) // 8
    header = b"IHDR" + width.to_bytes(4) + png[20:24] + b"\x08" + png[25:29]
    return png[:12] + header + zlib.crc32(header).to_bytes(4) + png[33:]


def _chunks(png: memoryview) -> Iterator[memoryview]:
    """Whole chunks, checked: decoding does not look at the checksums of the pixels."""
    start, kind = 8, b""
    while kind != b"IEND":
        if start + 8 > len(png):
            raise EOFError
        length, kind = struct.unpack_from(">I4s", png, start)
        chunk = png[start : start + length + 12]
        if kind != b"IEND" and len(chunk) < length + 12:
            raise EOFError
        if kind != b"IEND" and zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:]):
            raise ValueError("a checksum is wrong")
        yield chunk
        start += length + 12


def _is_bloated(chunk: memoryview) -> bool:
    """Whether this is metadata that is too large for Pillow, as Photoshop's history can be."""
    kind = bytes(chunk[4:8])
    if kind not in (b"tEXt", b"zTXt", b"iTXt", b"iCCP"):
        return False
    if len(chunk) > _MOST_TEXT:
        return True
    body = bytes(chunk[8:-4]).partition(b"\0")[2]  # after the keyword
    deflated = body[2:].split(b"\0", 2)[-1] if kind == b"iTXt" else body[1:]
    try:
        return len(zlib.decompressobj().decompress(deflated, _MOST_TEXT)) == _MOST_TEXT
    except zlib.error:
        return False


READERS = {"Png": PngReader, "Jpeg": JpegReader, "Bmp": BmpReader}
