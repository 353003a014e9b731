"""Reading JPEG 2000, in a JP2 file or as a bare codestream.

imagecodecs decodes it at full depth but tells nothing of the header, which is read here.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image

from ...image.pillow import from_pillow
from ...image.raster import MAX_CHANNELS, Raster
from .page import (
    Dpi,
    Page,
    UnsupportedError,
    check_size,
    plausible_dpi,
    raster_of,
    stretched,
    unpremultiplied,
)

_CMYK, _LAB, _GREY = 12, 14, 17  # enumerated colour spaces
_OPACITY, _PREMULTIPLIED = 1, 2  # types of channel


class Jpeg2000Reader:
    count = 1

    def __init__(self, file: BinaryIO) -> None:
        file.seek(0)
        self._data = file.read()
        data = memoryview(self._data)
        boxes = [(b"jp2c", data)] if data[0] == 0xFF else list(_boxes(data))
        self._boxes = dict(reversed(boxes))  # the first of each kind
        if b"jp2c" not in self._boxes:
            raise EOFError
        if sum(kind == b"jp2c" for kind, _ in boxes) > 1:
            raise UnsupportedError("several images in one JPEG 2000 file")

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        stream = self._boxes[b"jp2c"]
        right, bottom, left, top = struct.unpack_from(">4I", stream, 8)
        check_size(name, right - left, bottom - top, max_pixels)
        (components,) = struct.unpack_from(">H", stream, 40)
        if components > MAX_CHANNELS:
            raise UnsupportedError(f"{components} channels, which is over {MAX_CHANNELS}")
        if self._colour_space() == _LAB:
            raise UnsupportedError("Lab colour in JPEG 2000")
        try:
            samples = np.atleast_3d(imagecodecs.jpeg2k_decode(self._data, planar=False))
        except NotImplementedError as error:
            raise UnsupportedError(f"JPEG 2000 components of unlike kinds; {error}") from None
        # A palette has been applied by now, so its depth is the one that counts.
        depth = self._boxes[b"pclr"][3] if b"pclr" in self._boxes else stream[42]
        return Page(self._raster(samples, (depth & 0x7F) + 1, name), self._dpi(), name)

    def _raster(self, samples: np.ndarray, bits: int, name: str) -> Raster:
        if bits == 1 and samples.shape[2] == 1:
            return Raster(samples[..., 0] != 0)
        if bits < 8 and samples.dtype.kind == "u":
            samples, bits = stretched(samples, 2**bits - 1), 8
        if self._colour_space() == _CMYK:
            if bits != 8 or samples.shape[2] != 4:
                raise UnsupportedError("CMYK of other than four 8-bit samples")
            size = samples.shape[1], samples.shape[0]
            return from_pillow(Image.frombytes("CMYK", size, samples.tobytes()), name)
        rgb = self._colour_space() != _GREY
        last = self._last_channel(samples.shape[2])
        if last not in (_OPACITY, _PREMULTIPLIED):
            return raster_of(samples, rgb=rgb)
        values, alpha = samples[..., :-1], samples[..., -1]
        if bits < 16 and alpha.dtype == np.uint16:
            alpha = stretched(alpha, 2**bits - 1)
        if last == _PREMULTIPLIED:
            values = unpremultiplied(values, alpha)
        return raster_of(values, alpha, rgb=rgb)

    def _colour_space(self) -> int | None:
        box = self._boxes.get(b"colr")
        return int.from_bytes(box[3:7]) if box and box[0] == 1 else None

    def _last_channel(self, count: int) -> int:
        """Its type. Where none is stated, viewers take a second or fourth channel for alpha."""
        if b"cdef" not in self._boxes:
            return _OPACITY if count in (2, 4) else 0
        return max(struct.iter_unpack(">3H", self._boxes[b"cdef"][2:]))[1] if count > 1 else 0

    def _dpi(self) -> Dpi | None:
        """The resolution of capture, or else that of display."""
        for kind in (b"resc", b"resd"):
            if len(box := self._boxes.get(kind, b"")) == 10:
                y, y_per, x, x_per, y_power, x_power = struct.unpack(">4H2b", box)
                if x_per and y_per:
                    per_metre = x / x_per * 10.0**x_power, y / y_per * 10.0**y_power
                    return plausible_dpi(value * 0.0254 for value in per_metre)
        return None


def _boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The kind and the content of each box, those within the header box included."""
    while len(data) >= 8:
        (length, kind), start = struct.unpack_from(">I4s", data), 8
        if length == 1:
            (length,), start = struct.unpack_from(">Q", data, 8), 16
        length = length or len(data)
        if not start <= length <= len(data):
            if kind in (b"jp2c", b"jp2h"):
                raise EOFError
            return
        if kind in (b"jp2h", b"res "):
            yield from _boxes(data[start:length])
        else:
            yield kind, data[start:length]
        data = data[length:]
