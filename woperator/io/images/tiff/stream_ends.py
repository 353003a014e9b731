"""Telling whether a compressed picture is whole, for the codecs that would make up the rest."""

import struct

_JPEG_START_OF_SCAN = b"\xff\xda"
_JPEG_2000_START_OF_DATA = b"\xff\x93"
_END_MARKER = b"\xff\xd9"  # of both; their coded pixels never hold these bytes
_JPEG_RESTART_MARKERS = tuple(bytes([0xFF, code]) for code in range(0xD0, 0xD8))

_GROUP_4_END = 2 * "000000000001"  # as bits

# JPEG XR's container is laid out as a little-endian TIFF.
_IMAGE_OFFSET_TAG = 0xBCC0
_IMAGE_LENGTH_TAG = 0xBCC1
_ALPHA_OFFSET_TAG = 0xBCC2
_ALPHA_LENGTH_TAG = 0xBCC3
_JPEG_XR_TAG = struct.Struct("<H6xI")  # its code and its value


def is_whole_jpeg(data: bytes) -> bool:
    """Tell whether JPEG data has an end after its last scan."""
    return data.rfind(_END_MARKER) > data.rfind(_JPEG_START_OF_SCAN)


def is_whole_jpeg_interval(data: bytes) -> bool:
    """Tell whether a part of a JPEG's scan reaches a restart, or the end. NDPI's tiles are such."""
    return data.endswith(_JPEG_RESTART_MARKERS) or _END_MARKER in data


def is_whole_jpeg_2000(data: bytes) -> bool:
    """Tell whether JPEG 2000 data has an end after its last tile's pixels."""
    return data.rfind(_END_MARKER) > data.rfind(_JPEG_2000_START_OF_DATA)


def has_group_4_end(data: bytes) -> bool:
    """Tell whether fax data closes with the code for the end, which some programs do not write."""
    last_bits = f"{int.from_bytes(data.rstrip(bytes(1))[-4:]):032b}"
    return last_bits.rstrip("0").endswith(_GROUP_4_END)


def is_whole_jpeg_xr(data: bytes) -> bool:
    """Tell whether JPEG XR data is as long as its container says."""
    try:
        (directory,) = struct.unpack_from("<I", data, offset=4)
        (tag_count,) = struct.unpack_from("<H", data, directory)
        tags = dict(
            _JPEG_XR_TAG.unpack_from(data, directory + 2 + number * _JPEG_XR_TAG.size)
            for number in range(tag_count)
        )
    except struct.error:
        return False
    image_end = tags.get(_IMAGE_OFFSET_TAG, 0) + tags.get(_IMAGE_LENGTH_TAG, 0)
    alpha_end = tags.get(_ALPHA_LENGTH_TAG, 0)
    if alpha_end != len(data):  # in place of that length, jxrlib writes where alpha ends
        alpha_end += tags.get(_ALPHA_OFFSET_TAG, 0)
    return max(image_end, alpha_end) <= len(data)
