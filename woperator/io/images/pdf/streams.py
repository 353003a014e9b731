"""Checking that a PDF's image is whole. PDFium draws as much of one as decodes, and says nothing.

Throughout, `image` is the pikepdf stream of an image or a mask. Its *filters* are the encodings of
its data, in the order in which they are undone, and each may have a dictionary of *parameters*.
"""

import io
import struct
import tempfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import pikepdf
from PIL import JpegImagePlugin

from ....support.integers import ceil_div
from ..page import UnsupportedError
from ..tiff import fax

# The most pixels along a side of an image that PDFium draws
LONGEST_SIDE = 2**17 - 1
LONGEST_FAX_SIDE = 2**16 - 1

_COMPONENT_COUNTS = {"/DeviceRGB": 3, "/CalRGB": 3, "/Lab": 3, "/DeviceCMYK": 4}
_GREY_FAMILIES = ("/DeviceGray", "/CalGray")

# Filters
_JPEG = "/DCTDecode"
_JPEG_2000 = "/JPXDecode"
_FAX = "/CCITTFaxDecode"
_JBIG2 = "/JBIG2Decode"
_FLATE = "/FlateDecode"
#: The filters whose data is checked as it is, if they come last. pikepdf undoes all others.
_CHECKED_FILTERS = (_JPEG, _JPEG_2000, _FAX, _JBIG2, _FLATE)

_INFLATE_STEP_BYTES = 1 << 14
_FIRST_PNG_PREDICTOR = 10
_DEFAULT_FAX_COLUMNS = 1728

_JPEG_2000_START = b"\xff\x4f\xff\x51"
_JPEG_2000_TILE_START = b"\xff\x90\0\x0a"
_JPEG_2000_END = b"\xff\xd9"

_JBIG2_MIN_HEADER_BYTES = 11
_JBIG2_LONG_PAGE_NUMBER_FLAG = 0x40
_JBIG2_MAX_SHORT_REFERENCES = 4  # a header that refers to more segments has another form
_JBIG2_UNKNOWN_LENGTH = 2**32 - 1


class _ColourSpace(NamedTuple):
    """The kind of colours that an image has."""

    family: str | None  # such as "/DeviceRGB"; None if the image names none
    components: int  # in a pixel; 1 where it is not known


def is_grey(image: Any) -> bool:
    """Return whether an image's colour space is grey, by its name or by its ICC profile."""
    family, components = _colour_space(image)
    return family in _GREY_FAMILIES or (family == "/ICCBased" and components == 1)


def bits_per_component(image: Any) -> int:
    """Return the number of bits in each of an image's samples, which for a stencil is 1."""
    if image.get("/ImageMask") is True:
        return 1
    return int(image.get("/BitsPerComponent", 8))


def check_image(image: Any) -> None:
    """Raise OSError if an image lacks pixels, or UnsupportedError if PDFium cannot draw its size.

    Damaged data may also raise whatever its decoder does.
    """
    filters = _as_list(image.get("/Filter"))
    parameters = _as_list(image.get("/DecodeParms"))
    last_filter = str(filters[-1]) if filters else None
    last_parameters = {}
    if filters and len(parameters) == len(filters) and parameters[-1]:
        last_parameters = parameters[-1]

    columns, rows = int(image.Width), int(image.Height)
    longest_side = LONGEST_FAX_SIDE if last_filter == _FAX else LONGEST_SIDE
    if max(columns, rows) > longest_side:
        raise UnsupportedError(f"a PDF's image with a side of over {longest_side:,} pixels")

    if last_filter in _CHECKED_FILTERS:
        data = _undo_filters(image, filters[:-1], parameters[: len(filters) - 1])
    else:
        data = _undo_filters(image, filters, parameters)
    if last_filter == _JPEG:
        is_whole = _decode_jpeg_height(data) >= rows
    elif last_filter == _JPEG_2000:
        is_whole = _is_whole_jpeg_2000(data, rows)
    elif last_filter == _FAX:
        is_whole = _is_whole_fax(data, last_parameters, rows)
    elif last_filter == _JBIG2:
        is_whole = _is_whole_jbig2(data)
    else:
        row_bits = columns * _colour_space(image).components * bits_per_component(image)
        is_deflated = last_filter == _FLATE
        sample_bytes = (
            _count_flate_sample_bytes(data, last_parameters) if is_deflated else len(data)
        )
        is_whole = sample_bytes >= rows * ceil_div(row_bits, 8)
    if not is_whole:
        raise OSError("some of an image's pixels are missing")


def _as_list(value: Any) -> list[Any]:
    """Return a PDF entry that may be an array, a single object or absent, as a list."""
    if isinstance(value, pikepdf.Array):
        return list(value)
    return [] if value is None else [value]


def _colour_space(image: Any) -> _ColourSpace:
    """Return the family of an image's colour space, and its number of components."""
    entries = _as_list(image.get("/ColorSpace"))
    if not entries or entries[0] is None:
        return _ColourSpace(family=None, components=1)
    family, *arguments = entries
    if family == "/ICCBased":
        profile = arguments[0]
        components = int(profile.get("/N", 1))
    elif family == "/DeviceN":
        colourant_names = arguments[0]
        components = len(colourant_names)
    else:
        components = _COMPONENT_COUNTS.get(str(family), 1)
    return _ColourSpace(str(family), components)


def _undo_filters(image: Any, filters: list[Any], parameters: list[Any]) -> bytes:
    """Return an image's data, decoded by `filters`, which are the first few or all of its filters.

    `parameters` has a dictionary or None for each filter, and is ignored if it has not.
    """
    data = image.read_raw_bytes()
    if not filters:
        return data
    with pikepdf.new() as scratch_pdf:
        filter_names = [pikepdf.Name(str(name)) for name in filters]
        stream = pikepdf.Stream(scratch_pdf, data, Filter=filter_names)
        if len(parameters) == len(filters):
            stream.DecodeParms = [_copy_integer_entries(entries) for entries in parameters]
        return stream.read_bytes(pikepdf.StreamDecodeLevel.specialized)


def _copy_integer_entries(dictionary: Any) -> Any:
    """Return a new PDF dictionary of only the integers in `dictionary`, or None if it has none."""
    if not dictionary:
        return None
    integers = {key: value for key, value in dictionary.items() if type(value) is int}
    return pikepdf.Dictionary(integers) if integers else None


def _count_flate_sample_bytes(data: bytes, parameters: Any) -> int:
    """Return how many bytes of samples Flate `data` holds, given its filter's `parameters`."""
    inflated_bytes = _count_inflated_bytes(data)
    if int(parameters.get("/Predictor", 1)) < _FIRST_PNG_PREDICTOR:
        return inflated_bytes
    # As in a PNG, a byte before each row names its predictor.
    row_samples = int(parameters.get("/Columns", 1)) * int(parameters.get("/Colors", 1))
    row_bytes = ceil_div(row_samples * int(parameters.get("/BitsPerComponent", 8)), 8)
    row_count = ceil_div(inflated_bytes, row_bytes + 1)
    return inflated_bytes - row_count


def _count_inflated_bytes(data: bytes) -> int:
    """Return the length to which zlib `data` inflates, or raise EOFError if it is cut short."""
    inflater = zlib.decompressobj()
    view = memoryview(data)
    length = 0
    for start in range(0, len(data), _INFLATE_STEP_BYTES):
        length += len(inflater.decompress(view[start : start + _INFLATE_STEP_BYTES]))
    if not inflater.eof:
        raise EOFError
    return length


def _decode_jpeg_height(data: bytes) -> int:
    """Return a JPEG's height, after decoding it at its smallest scale so that damage raises."""
    with JpegImagePlugin.JpegImageFile(io.BytesIO(data)) as jpeg:
        height = jpeg.height
        jpeg.draft(mode=None, size=(1, 1))
        jpeg.load()
    return height


def _is_whole_jpeg_2000(data: bytes, rows: int) -> bool:
    """Return whether JPEG 2000 data has at least `rows` rows, and ends after its last tile."""
    bottom, top = struct.unpack_from(">12xI4xI", data, data.index(_JPEG_2000_START))
    return bottom - top >= rows and data.rfind(_JPEG_2000_END) > data.rfind(_JPEG_2000_TILE_START)


def _is_whole_fax(data: bytes, parameters: Any, rows: int) -> bool:
    """Return whether CCITT `data` decodes to `rows` rows, or True if that cannot be checked.

    Only G4 without padded rows is the same in a TIFF, where libtiff can check it.
    """
    is_group_4 = int(parameters.get("/K", 0)) < 0
    if not is_group_4 or parameters.get("/EncodedByteAlign") is True:
        return True
    columns = int(parameters.get("/Columns", _DEFAULT_FAX_COLUMNS))
    with tempfile.TemporaryDirectory() as folder:
        return fax.is_whole(data, (rows, columns), Path(folder))


def _is_whole_jbig2(data: bytes) -> bool:
    """Return whether JBIG2 data has segments, and the last one ends within the data.

    A header of an unusual form cannot be followed, and the data is then taken to be whole.
    """
    position = 0
    while position + _JBIG2_MIN_HEADER_BYTES <= len(data):
        # A header has the segment's number, its flags, a count of references to other segments,
        # those references, a page's number, and the length of the data that follows.
        segment_number, flags, count_byte = struct.unpack_from(">IBB", data, position)
        reference_count = count_byte >> 5
        position += struct.calcsize(">IBB")
        position += reference_count * _jbig2_reference_bytes(segment_number)
        position += 4 if flags & _JBIG2_LONG_PAGE_NUMBER_FLAG else 1
        data_length = int.from_bytes(data[position : position + 4])
        if reference_count > _JBIG2_MAX_SHORT_REFERENCES or data_length == _JBIG2_UNKNOWN_LENGTH:
            return True
        position += 4 + data_length
    return 0 < position <= len(data)


def _jbig2_reference_bytes(segment_number: int) -> int:
    """Return the size in bytes of each reference that a JBIG2 segment makes to an earlier one."""
    if segment_number <= 2**8:
        return 1
    if segment_number <= 2**16:
        return 2
    return 4
