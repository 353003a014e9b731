"""Checking and editing the bytes of a PNG file, without decoding its pixels.

A PNG is a signature and then *chunks*. Each chunk is 4 bytes of length, 4 of type, the data, and 4
of checksum. The first chunk, IHDR, is the header, so its fields lie at fixed places in the file.
"""

import struct
import zlib
from collections.abc import Iterator

from ...support.integers import ceil_div

_SIGNATURE_BYTES = 8

# The parts of a chunk
_PREFIX_BYTES = 8  # its length and its type
_CHECKSUM_BYTES = 4
_TYPE = slice(4, _PREFIX_BYTES)
_DATA = slice(_PREFIX_BYTES, -_CHECKSUM_BYTES)
_TYPE_AND_DATA = slice(4, -_CHECKSUM_BYTES)
_CHECKSUM = slice(-_CHECKSUM_BYTES, None)

# The header's fields, from the start of the file
_BEFORE_HEADER_TYPE = slice(0, 12)
_WIDTH = slice(16, 20)
_HEIGHT = slice(20, 24)
_BIT_DEPTH = 24
_COLOUR_TYPE = 25
_COLOUR_TYPE_AND_METHODS = slice(25, 29)
_AFTER_HEADER = slice(33, None)

_GREY_WITHOUT_ALPHA = 0  # a colour type
_METADATA_TYPES = (b"tEXt", b"zTXt", b"iTXt", b"iCCP")
_MAX_METADATA_BYTES = 1 << 20  # Pillow refuses a PNG with a chunk that inflates to more


def bit_depth(png: bytes) -> int:
    """Return the number of bits in each sample or palette index of a PNG file."""
    return png[_BIT_DEPTH]


def is_plain_grey(png: bytes) -> bool:
    """Return whether a PNG file is grey, with neither a palette nor an alpha channel."""
    return png[_COLOUR_TYPE] == _GREY_WITHOUT_ALPHA


def without_oversized_metadata(png: bytes) -> bytes:
    """Return a PNG file without the text and colour profiles that are too large for Pillow.

    Raises EOFError if the file is cut short, and ValueError if a chunk's checksum is wrong.
    """
    view = memoryview(png)
    kept_chunks = [chunk for chunk in _checked_chunks(view) if not _is_oversized_metadata(chunk)]
    return b"".join([view[:_SIGNATURE_BYTES], *kept_chunks])


def relabel_as_8_bit(png: bytes) -> bytes:
    """Return a 1-bit PNG file as an 8-bit one, each of whose pixels is eight of the old ones.

    PNG's filters work on whole bytes, so only the header differs.
    """
    row_bytes = ceil_div(int.from_bytes(png[_WIDTH]), 8)
    header = b"IHDR" + row_bytes.to_bytes(4) + png[_HEIGHT] + bytes([8])
    header += png[_COLOUR_TYPE_AND_METHODS]
    checksum = zlib.crc32(header).to_bytes(_CHECKSUM_BYTES)
    return png[_BEFORE_HEADER_TYPE] + header + checksum + png[_AFTER_HEADER]


def _checked_chunks(png: memoryview) -> Iterator[memoryview]:
    """Yield each chunk of a PNG file, up to the closing IEND, once its checksum is verified.

    Decoding does not look at the checksums of the pixels. Damage to IEND itself is forgiven.
    """
    start = _SIGNATURE_BYTES
    while True:
        if start + _PREFIX_BYTES > len(png):
            raise EOFError
        data_bytes, chunk_type = struct.unpack_from(">I4s", png, start)
        end = start + _PREFIX_BYTES + data_bytes + _CHECKSUM_BYTES
        chunk = png[start:end]
        if chunk_type == b"IEND":
            yield chunk
            return
        if end > len(png):
            raise EOFError
        if zlib.crc32(chunk[_TYPE_AND_DATA]) != int.from_bytes(chunk[_CHECKSUM]):
            raise ValueError("a checksum is wrong")
        yield chunk
        start = end


def _is_oversized_metadata(chunk: memoryview) -> bool:
    """Return whether a chunk is metadata too large for Pillow, as Photoshop's history can be."""
    chunk_type = bytes(chunk[_TYPE])
    if chunk_type not in _METADATA_TYPES:
        return False
    if len(chunk) > _MAX_METADATA_BYTES:
        return True
    _keyword, _, body = bytes(chunk[_DATA]).partition(b"\0")
    if chunk_type == b"iTXt":
        # Two bytes on the compression come first, then a language and a translated keyword.
        *_, deflated = body[2:].split(b"\0", maxsplit=2)
    else:
        deflated = body[1:]  # after the compression method
    try:
        inflated = zlib.decompressobj().decompress(deflated, max_length=_MAX_METADATA_BYTES)
    except zlib.error:
        return False
    return len(inflated) == _MAX_METADATA_BYTES
