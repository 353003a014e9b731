"""Reading the pages of a TIFF file."""

import os
import struct
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL import TiffImagePlugin as Tiff

from ...pixels.arrays import as_raster
from ...pixels.raster import Raster
from ...support.errors import InputError
from . import libtiff
from .page import Page, check_size, upright, upright_dpi

_Tags = Tiff.ImageFileDirectory_v2

_SUBFILE_TYPE, _ORIENTATION = 254, 274
_THUMBNAIL_OR_MASK = 0b101
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB = 0, 1, 2
_UNCOMPRESSED = 1
_DEFLATE = (8, 32946)
_WARN_OF_DAMAGE = (2, 3, 4, 32771, 32773)  # the fax codes and PackBits
_TIFFFILE_DECODES = (1, 8, 32773, 32946, 34925)  # none, Deflate, PackBits and LZMA
_TYPE_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}


class TiffReader:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._pages = [
            (frame, tags)
            for frame, tags in enumerate(_directories(file))
            if not tags.get(_SUBFILE_TYPE, 0) & _THUMBNAIL_OR_MASK
        ] or list(enumerate(_directories(file)))
        self.count = len(self._pages)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        frame, tags = self._pages[index]
        width, height = tags[Tiff.IMAGEWIDTH], tags[Tiff.IMAGELENGTH]
        check_size(name, width, height, max_pixels)
        check_size(name, tags.get(Tiff.TILEWIDTH, 0), tags.get(Tiff.TILELENGTH, 0), max_pixels)
        if tags.get(Tiff.COMPRESSION) in _DEFLATE and tags.get(Tiff.FILLORDER, 1) == 1:
            _check_deflate(self._file, tags)
        orientation = tags.get(_ORIENTATION)
        if _is_plain_binary(tags) and libtiff.is_available():
            pixels = upright(Raster(self._binary(tags)), orientation)
        elif _is_beyond_pillow(tags):
            pixels = upright(self._by_tifffile(frame, tags, name), orientation)
        else:
            pixels = self._by_pillow(frame, tags, name)
        return Page(pixels, upright_dpi(_dpi(tags), orientation), name)

    def _blocks(self, tags: _Tags) -> Iterator[np.ndarray]:
        strict = tags.get(Tiff.COMPRESSION) in _WARN_OF_DAMAGE
        return libtiff.decoded_blocks(self._path, tags.offset or 0, strict=strict)

    def _check_blocks(self, tags: _Tags) -> None:
        """Decode only to hear of damage: Pillow and tifffile leave a missing strip black."""
        if libtiff.is_available():
            for _ in self._blocks(tags):
                pass

    def _binary(self, tags: _Tags) -> np.ndarray:
        packed = np.concatenate(list(self._blocks(tags)))
        if _photometric(tags) == _MIN_IS_WHITE:
            np.invert(packed, out=packed)
        width = tags[Tiff.IMAGEWIDTH]
        rows = packed.reshape(tags[Tiff.IMAGELENGTH], (width + 7) // 8)
        return np.unpackbits(rows, axis=1, count=width).view(bool)

    @cached_property
    def _image(self) -> Tiff.TiffImageFile:
        self._file.seek(0)
        return Tiff.TiffImageFile(self._file)

    def _by_pillow(self, frame: int, tags: _Tags, name: str) -> Raster:
        self._check_blocks(tags)
        try:
            image = self._image
            image.seek(frame)
        except (SyntaxError, KeyError):
            raise InputError(
                f"cannot read {name}: this kind of TIFF is not supported; "
                "save it uncompressed, or as PNG"
            ) from None
        # Given its memory, Pillow does not apply its own, process-wide limit on the size.
        image.im = Image.new(image.mode, (tags[Tiff.IMAGEWIDTH], tags[Tiff.IMAGELENGTH])).im
        image.load()
        if _bits(tags) > 8 and _photometric(tags) == _MIN_IS_WHITE:
            pixels = Raster(_negative(as_raster(image, name).values))  # Pillow inverts up to 8 bits
        else:
            pixels = as_raster(image, name)
        image.im = Image.new(image.mode, (1, 1)).im  # frees the page
        return pixels

    def _by_tifffile(self, frame: int, tags: _Tags, name: str) -> Raster:
        import tifffile

        self._check_blocks(tags)
        self._file.seek(0)
        with tifffile.TiffFile(self._file) as tiff:
            page = tiff.pages[frame]
            array = page.asarray()
            if page.axes.startswith("S"):
                array = np.moveaxis(array, 0, -1)
        if _photometric(tags) != _MIN_IS_WHITE:
            return as_raster(array, name)
        if array.ndim == 3:
            return as_raster(np.dstack([_negative(array[..., 0]), array[..., 1:]]), name)
        return as_raster(_negative(array), name)


def _negative(pixels: np.ndarray) -> np.ndarray:
    return 1 - pixels if pixels.dtype.kind == "f" else ~pixels


def _bits(tags: _Tags) -> int:
    return max(tags.get(Tiff.BITSPERSAMPLE, (1,)))


def _photometric(tags: _Tags) -> int:
    return tags.get(Tiff.PHOTOMETRIC_INTERPRETATION, _MIN_IS_WHITE)


def _is_plain_binary(tags: _Tags) -> bool:
    return (
        _bits(tags) == tags.get(Tiff.SAMPLESPERPIXEL, 1) == 1
        and _photometric(tags) in (_MIN_IS_WHITE, _MIN_IS_BLACK)
        and Tiff.TILEWIDTH not in tags
    )


def _is_beyond_pillow(tags: _Tags) -> bool:
    """Whether the samples are of a kind that Pillow refuses or cuts short, but tifffile reads."""
    deep = _bits(tags) in (16, 32, 64) or max(tags.get(Tiff.SAMPLEFORMAT, (1,))) > 1
    grey_with_alpha = tags.get(Tiff.SAMPLESPERPIXEL) == 2 and _bits(tags) == 8
    return (
        (deep or grey_with_alpha)
        and tags.get(Tiff.SAMPLESPERPIXEL, 1) <= 4
        and _photometric(tags) in (_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB)
        and tags.get(Tiff.COMPRESSION, _UNCOMPRESSED) in _TIFFFILE_DECODES
        and tags.get(Tiff.PREDICTOR, 1) <= 2
    )


def _dpi(tags: _Tags) -> list[float] | None:
    per_inch = {2: 1, 3: 2.54}.get(tags.get(Tiff.RESOLUTION_UNIT, 2))
    if per_inch is None:
        return None
    return [float(tags.get(tag, 0)) * per_inch for tag in (Tiff.X_RESOLUTION, Tiff.Y_RESOLUTION)]


def _extents(tags: _Tags) -> Iterator[tuple[int, int]]:
    """Where each strip or tile starts in the file, and its length."""
    starts: Any = tags.get(Tiff.STRIPOFFSETS) or tags.get(Tiff.TILEOFFSETS, ())
    lengths: Any = tags.get(Tiff.STRIPBYTECOUNTS) or tags.get(Tiff.TILEBYTECOUNTS, ())
    return zip(starts, lengths, strict=False)


def _check_deflate(file: BinaryIO, tags: _Tags) -> None:
    """libtiff stops once it has enough pixels, short of the checksum that would show damage."""
    for start, length in _extents(tags):
        file.seek(start)
        inflater = zlib.decompressobj()
        for done in range(0, length, 1 << 14):
            inflater.decompress(file.read(min(1 << 14, length - done)))
        if length and not inflater.eof:
            raise EOFError


def _directories(file: BinaryIO) -> Iterator[_Tags]:
    """Every page's tags. Pillow alone would take a file that is cut short for a shorter one."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    header = file.read(16)
    big = 43 in header[2:4]
    header = header if big else header[:8]
    offset, seen = _Tags(header).next, set()
    if not offset:
        raise OSError("it has no pages")
    while offset and offset not in seen:
        seen.add(offset)
        _check_directory(file, offset, size, "<" if header[:2] == b"II" else ">", big)
        tags = _Tags(header)
        file.seek(offset)
        tags.load(file)
        if Tiff.IMAGEWIDTH not in tags or Tiff.IMAGELENGTH not in tags:
            raise OSError("a page has no size")
        if any(start + length > size for start, length in _extents(tags)):
            raise EOFError
        yield tags
        offset = tags.next


def _check_directory(file: BinaryIO, offset: int, size: int, order: str, big: bool) -> None:
    """Raise EOFError unless a directory and all its values lie within the file."""
    counter = struct.Struct(order + ("Q" if big else "H"))
    entry = struct.Struct(order + ("HHQQ" if big else "HHII"))
    pointer_bytes = 8 if big else 4
    if offset + counter.size > size:
        raise EOFError
    file.seek(offset)
    length = counter.unpack(file.read(counter.size))[0] * entry.size
    if file.tell() + length + pointer_bytes > size:
        raise EOFError
    for _, kind, count, start in entry.iter_unpack(file.read(length)):
        value_bytes = count * _TYPE_BYTES.get(kind, 1)
        if value_bytes > pointer_bytes and start + value_bytes > size:
            raise EOFError
