"""Reading JPEG 2000, in a JP2 file or as a bare codestream.

A JP2 file is a series of *boxes*, each with a type of four letters. One holds the *codestream*,
which is the compressed picture. imagecodecs decodes that at full depth but tells nothing of the
headers, so they are read here.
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

# Types of box
_CODESTREAM_BOX = b"jp2c"
_HEADER_BOX = b"jp2h"
_COLOUR_BOX = b"colr"
_PALETTE_BOX = b"pclr"
_CHANNEL_DEFINITION_BOX = b"cdef"
_RESOLUTION_BOX = b"res "
_CAPTURE_RESOLUTION_BOX = b"resc"
_DISPLAY_RESOLUTION_BOX = b"resd"

_BOX_HEADER_BYTES = 8
_LONG_BOX_HEADER_BYTES = 16
_LENGTH_TO_THE_END = 0  # as a box's length
_LENGTH_FOLLOWS = 1  # as a box's length: the true one follows its type, in 64 bits

_MARKER_BYTE = 0xFF  # with which a bare codestream starts
# Offsets in the codestream
_EXTENT_OFFSET = 8
_COMPONENT_COUNT_OFFSET = 40
_FIRST_DEPTH_OFFSET = 42

_PALETTE_DEPTH_OFFSET = 3
_DEPTH_MASK = 0x7F  # these bits of a depth hold the number of bits less one; the top one, the sign

_ENUMERATED = 1  # the method of a colour box that gives one of the following numbers
_CMYK = 12
_LAB = 14
_GREY = 17

# Types of channel
_COLOUR = 0
_OPACITY = 1
_PREMULTIPLIED_OPACITY = 2

#: The vertical numerator and denominator, the horizontal ones, and a power of ten for each.
_RESOLUTION_FIELDS = struct.Struct(">4H2b")
_METRES_AN_INCH = 0.0254


class Jpeg2000Reader:
    """A reader of the one picture in a JPEG 2000 file."""

    count = 1

    def __init__(self, file: BinaryIO) -> None:
        file.seek(0)
        self._data = file.read()
        data = memoryview(self._data)
        is_bare_codestream = data[0] == _MARKER_BYTE
        boxes = [(_CODESTREAM_BOX, data)] if is_bare_codestream else list(_split_boxes(data))
        self._boxes = dict(reversed(boxes))  # the content of the first box of each type
        codestream_count = sum(box_type == _CODESTREAM_BOX for box_type, _ in boxes)
        if codestream_count == 0:
            raise EOFError
        if codestream_count > 1:
            raise UnsupportedError("several images in one JPEG 2000 file")

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Decode the picture, unless it has over `max_pixels`. `name` is for messages."""
        codestream = self._boxes[_CODESTREAM_BOX]
        right, bottom, left, top = struct.unpack_from(">4I", codestream, _EXTENT_OFFSET)
        check_size(name, right - left, bottom - top, max_pixels)
        (components,) = struct.unpack_from(">H", codestream, _COMPONENT_COUNT_OFFSET)
        if components > MAX_CHANNELS:
            raise UnsupportedError(f"{components} channels, which is over {MAX_CHANNELS}")
        if self._colour_space() == _LAB:
            raise UnsupportedError("Lab colour in JPEG 2000")
        try:
            samples = np.atleast_3d(imagecodecs.jpeg2k_decode(self._data, planar=False))
        except NotImplementedError as error:
            raise UnsupportedError(f"JPEG 2000 components of unlike kinds; {error}") from None
        raster = self._to_raster(samples, self._bit_depth(), name)
        return Page(raster, self._dpi(), name)

    def _bit_depth(self) -> int:
        """Return the number of bits in a decoded sample of the first channel."""
        if _PALETTE_BOX in self._boxes:  # the decoder applies it, so its depth is what counts
            depth = self._boxes[_PALETTE_BOX][_PALETTE_DEPTH_OFFSET]
        else:
            depth = self._boxes[_CODESTREAM_BOX][_FIRST_DEPTH_OFFSET]
        return (depth & _DEPTH_MASK) + 1

    def _to_raster(self, samples: np.ndarray, bits: int, name: str) -> Raster:
        """Interpret (rows, columns, channels) samples of `bits` bits as colours and alpha."""
        rows, columns, channels = samples.shape
        if bits == 1 and channels == 1:
            return Raster(samples[..., 0] != 0)
        if bits < 8 and samples.dtype.kind == "u":
            samples = stretched(samples, 2**bits - 1)
            bits = 8
        colour_space = self._colour_space()
        if colour_space == _CMYK:
            if bits != 8 or channels != 4:
                raise UnsupportedError("CMYK of other than four 8-bit samples")
            return from_pillow(Image.frombytes("CMYK", (columns, rows), samples.tobytes()), name)
        may_be_rgb = colour_space != _GREY
        last_channel_type = self._last_channel_type(channels)
        if last_channel_type not in (_OPACITY, _PREMULTIPLIED_OPACITY):
            return raster_of(samples, rgb=may_be_rgb)
        values = samples[..., :-1]
        alpha = samples[..., -1]
        if bits < 16 and alpha.dtype == np.uint16:
            alpha = stretched(alpha, 2**bits - 1)
        if last_channel_type == _PREMULTIPLIED_OPACITY:
            values = unpremultiplied(values, alpha)
        return raster_of(values, alpha, rgb=may_be_rgb)

    def _colour_space(self) -> int | None:
        """Return the colour space's standard number, or None if there is none or only a profile."""
        box = self._boxes.get(_COLOUR_BOX)
        if not box or box[0] != _ENUMERATED:
            return None
        return int.from_bytes(box[3:7])  # after the method, a precedence and an approximation

    def _last_channel_type(self, channels: int) -> int:
        """Return the type, such as colour or opacity, of the last of so many `channels`."""
        if _CHANNEL_DEFINITION_BOX not in self._boxes:
            # Viewers then take a second or a fourth channel for alpha.
            return _OPACITY if channels in (2, 4) else _COLOUR
        if channels <= 1:
            return _COLOUR
        definitions = self._boxes[_CHANNEL_DEFINITION_BOX][2:]  # after their count
        _last_channel, channel_type, _association = max(struct.iter_unpack(">3H", definitions))
        return channel_type

    def _dpi(self) -> Dpi | None:
        """Return the horizontal and vertical resolution of capture, or else that of display."""
        for box_type in (_CAPTURE_RESOLUTION_BOX, _DISPLAY_RESOLUTION_BOX):
            box = self._boxes.get(box_type, b"")
            if len(box) != _RESOLUTION_FIELDS.size:
                continue
            y, y_denominator, x, x_denominator, y_power, x_power = _RESOLUTION_FIELDS.unpack(box)
            if x_denominator and y_denominator:
                x_per_metre = x / x_denominator * 10.0**x_power
                y_per_metre = y / y_denominator * 10.0**y_power
                return plausible_dpi((x_per_metre * _METRES_AN_INCH, y_per_metre * _METRES_AN_INCH))
        return None


def _split_boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the type and the content of each box, opening the header and resolution boxes.

    A box of an impossible length ends the series, or raises EOFError if the picture needs it.
    """
    while len(data) >= _BOX_HEADER_BYTES:
        length, box_type = struct.unpack_from(">I4s", data)
        content_start = _BOX_HEADER_BYTES
        if length == _LENGTH_FOLLOWS:
            (length,) = struct.unpack_from(">Q", data, _BOX_HEADER_BYTES)
            content_start = _LONG_BOX_HEADER_BYTES
        if length == _LENGTH_TO_THE_END:
            length = len(data)
        if not content_start <= length <= len(data):
            if box_type in (_CODESTREAM_BOX, _HEADER_BOX):
                raise EOFError
            return
        content = data[content_start:length]
        if box_type in (_HEADER_BOX, _RESOLUTION_BOX):
            yield from _split_boxes(content)
        else:
            yield box_type, content
        data = data[length:]
