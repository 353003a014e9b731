"""Checking that a TIFF page's *segments*, its strips or tiles, hold all of its pixels.

Decoders make up for what is missing with zeros, or with whatever follows in the file. Which of them
do changes with their versions, so nothing here relies on their complaints.

Throughout, `page` is a `tifffile.TiffPage`. Its `chunks` is the shape of a segment, and its
`chunked` the number of segments along each axis.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, FILLORDER, PHOTOMETRIC, PLANARCONFIG

from ....support.integers import ceil_div
from . import stream_ends

DEFLATE = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
#: The last is CCITTRLE with its rows aligned to words.
FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4, 32771)
JPEG = (COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
JPEG_2000 = (
    COMPRESSION.APERIO_JP2000_YCBC,
    COMPRESSION.JPEG_2000_LOSSY,
    COMPRESSION.APERIO_JP2000_RGB,
    COMPRESSION.JPEG2000,
)

#: Compressions of a plain run of bytes, which know nothing of rows.
_BYTE_COMPRESSIONS = (
    COMPRESSION.LZW,
    *DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD_DEPRECATED,
    COMPRESSION.ZSTD,
    COMPRESSION.PIXTIFF,
)
#: For each compression that has such a limit, the most bytes that one of its bytes can stand for.
_MAX_EXPANSION = {
    COMPRESSION.PACKBITS: 64,
    **dict.fromkeys((*DEFLATE, COMPRESSION.PIXTIFF), 1032),
    COMPRESSION.LZW: 4096,
    **dict.fromkeys((COMPRESSION.LZMA, *JPEG), 8192),
    **dict.fromkeys((COMPRESSION.ZSTD, COMPRESSION.ZSTD_DEPRECATED), 32768),
}
#: Compressions of pictures whose decoders go on past a cut. For each, what tells if data is whole.
_PICTURE_COMPRESSIONS: dict[int, Callable[[bytes], bool]] = {
    **dict.fromkeys(JPEG, stream_ends.is_whole_jpeg),
    **dict.fromkeys(JPEG_2000, stream_ends.is_whole_jpeg_2000),
    **dict.fromkeys((COMPRESSION.JPEGXR, COMPRESSION.JPEGXR_NDPI), stream_ends.is_whole_jpeg_xr),
}
_INFLATE_STEP_BYTES = 1 << 14
_FAX_FILLERS = (b"\x00" * 4, b"\xff" * 4)


class MissingPixelsError(Exception):
    """A strip or a tile is absent, or is too short for its pixels."""

    def __str__(self) -> str:
        return "some of its pixels are missing"


def is_sparse(page: Any) -> bool:
    """Return whether a page is sparse: some strips or tiles are blank, and were left out.

    Those have neither an offset nor a length; but Aperio's scanners give them an offset.
    """
    if page.is_tiled and page.parent.is_svs and 0 in page.databytecounts:
        return True
    offsets_and_lengths = zip(page.dataoffsets, page.databytecounts, strict=False)
    return (0, 0) in offsets_and_lengths


def segment_shape(page: Any) -> tuple[int, int, int]:
    """Return the depth, rows and columns of one of a page's whole segments."""
    if page.is_tiled:
        return page.tiledepth, page.tilelength, page.tilewidth
    return 1, min(page.rowsperstrip, page.imagelength), page.imagewidth


def check_stored(page: Any) -> None:
    """Raise MissingPixelsError if the tags show that a page holds fewer pixels than it claims.

    Nothing is decoded, so a false claim costs neither time nor memory.
    """
    segment_count = math.prod(page.chunked)
    if len(page.dataoffsets) < segment_count:
        raise MissingPixelsError
    byte_counts = page.databytecounts[:segment_count]
    lacks_some_lengths = any(byte_counts) and not all(byte_counts)  # some scanners state none
    if (lacks_some_lengths or 0 in page.dataoffsets[:segment_count]) and not is_sparse(page):
        raise MissingPixelsError
    if page.photometric == PHOTOMETRIC.YCBCR and page.subsampling != (1, 1):
        return  # subsampled colours take fewer bytes
    if page.compression in _MAX_EXPANSION and not _can_expand_enough(page):
        raise MissingPixelsError
    if page.compression != COMPRESSION.NONE:
        return
    for index, byte_count in enumerate(byte_counts):
        if byte_count and not _is_long_enough(page, index, byte_count):
            raise MissingPixelsError


def check_decoded(page: Any) -> None:
    """Raise MissingPixelsError if any of a page's segments fails `check_segment`."""
    if page.compression not in (*_BYTE_COMPRESSIONS, *_PICTURE_COMPRESSIONS, *FAX):
        return
    for data, index in _read_segments(page):
        check_segment(page, index, data)


def check_segment(page: Any, index: int, data: bytes) -> None:
    """Raise MissingPixelsError if `data`, a page's segment `index`, is cut short.

    Compressions whose decoders always fail on such data are not checked.
    """
    is_whole = True
    if page.jpegheader is not None:  # all its segments are parts of one JPEG
        is_whole = stream_ends.is_whole_jpeg_interval(data)
    elif page.compression in _PICTURE_COMPRESSIONS:
        is_whole = _PICTURE_COMPRESSIONS[page.compression](data)
    elif page.compression in _BYTE_COMPRESSIONS:
        is_whole = _is_long_enough(page, index, _decompressed_length(page, data))
    elif page.compression in FAX:
        is_whole = not _fax_needs_more_data(page, index, data)
    if not is_whole:
        raise MissingPixelsError


def decode_segment(page: Any, index: int, data: bytes) -> tuple[np.ndarray, tuple[int, ...]]:
    """Decode `data`, a page's segment `index`, which has been checked.

    Returns its (depth, rows, columns, samples), and its first sample's index in tifffile's axes.
    """
    if page.compression == COMPRESSION.LZW:
        data += bytes(1)  # imagecodecs misreads the last code if no code for the end follows
    volume, corner, _ = page.decode(
        data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader
    )
    return volume, corner


def decode_by_segments(page: Any) -> np.ndarray:
    """Decode a page that has been checked, as tifffile would, but with `decode_segment`."""
    stored = np.full(page.shaped, page.nodata, page.dtype)
    for data, index in _read_segments(page):
        volume, (sample, front, top, left, _) = decode_segment(page, index, data)
        depth, rows, columns, _ = volume.shape
        part = stored[sample, front : front + depth, top : top + rows, left : left + columns]
        part[...] = volume[tuple(map(slice, part.shape))]
    return stored


def check_deflate(page: Any) -> None:
    """Inflate each Deflate segment to its end, raising zlib.error or EOFError if it is damaged.

    libtiff stops once it has enough pixels, short of the checksum that would show damage.
    """
    if page.compression not in DEFLATE or page.fillorder != FILLORDER.MSB2LSB:
        return
    for data, _ in _read_segments(page):
        inflater = zlib.decompressobj()
        for start in range(0, len(data), _INFLATE_STEP_BYTES):
            inflater.decompress(data[start : start + _INFLATE_STEP_BYTES])
        if not inflater.eof:
            raise EOFError


def _read_segments(page: Any) -> Iterator[tuple[bytes, int]]:
    """Yield the data and the index of each of a page's segments that has any data.

    tifffile reads neighbours in one go, and loses its place if an empty one lies between them.
    """
    file = page.parent.filehandle
    segment_count = math.prod(page.chunked)
    offsets = page.dataoffsets[:segment_count]
    byte_counts = page.databytecounts[:segment_count]
    for index, (offset, byte_count) in enumerate(zip(offsets, byte_counts, strict=False)):
        if offset and byte_count:
            file.seek(offset)
            yield file.read(byte_count), index


def _fax_needs_more_data(page: Any, index: int, data: bytes) -> bool:
    """Return whether a segment of a fax decodes to other pixels if other bytes follow it.

    libtiff fills up a cut code with zeros, and says nothing if that happens to complete the row.
    """
    is_reversed = page.fillorder == FILLORDER.LSB2MSB
    if stream_ends.has_group_4_end(imagecodecs.bitorder_decode(data) if is_reversed else data):
        return False
    outcomes = set()
    for filler in _FAX_FILLERS:
        try:
            volume, _ = decode_segment(page, index, data + filler)
            outcomes.add(volume.tobytes())
        except (ValueError, RuntimeError):  # also where only libtiff knows this kind of fax
            outcomes.add(b"")
    return len(outcomes) > 1


def _can_expand_enough(page: Any) -> bool:
    """Return whether a page's data could hold its pixels, if they were compressed to the utmost."""
    if is_sparse(page):
        return True
    separate_samples, depth, rows, columns, _ = page.shaped
    needed_bytes = separate_samples * depth * rows * columns * _bits_per_pixel(page) // 8
    # Some scanners leave out the length of a page's only strip.
    stored_bytes = sum(page.databytecounts) or page.parent.filehandle.size
    return stored_bytes * _MAX_EXPANSION[page.compression] >= needed_bytes


def _decompressed_length(page: Any, data: bytes) -> int:
    """Return how many bytes a segment's data gives, up to as many as a whole segment has."""
    decompress = tifffile.TIFF.DECOMPRESSORS[page.compression]
    if page.fillorder == FILLORDER.LSB2MSB:
        data = imagecodecs.bitorder_decode(data)
    return len(decompress(data, out=math.prod(page.chunks) * page.dtype.itemsize))


def _is_long_enough(page: Any, index: int, byte_count: int) -> bool:
    """Return whether `byte_count` uncompressed bytes hold all the pixels of segment `index`."""
    pixel_bits = _bits_per_pixel(page)
    if not page.is_tiled:
        _, rows, _ = _shape_within_page(page, index)
        return byte_count >= rows * ceil_div(page.imagewidth * pixel_bits, 8)
    depth, rows, columns = _shape_within_page(page, index)
    row_bytes = ceil_div(page.tilewidth * pixel_bits, 8)
    if byte_count >= page.tiledepth * page.tilelength * row_bytes:
        return True
    # Some programs cut a tile off at the page's edge, and do not pad it.
    bytes_with_rows_cut = depth * rows * row_bytes
    bytes_with_columns_cut_too = depth * rows * ceil_div(columns * pixel_bits, 8)
    return byte_count in (bytes_with_rows_cut, bytes_with_columns_cut_too)


def _bits_per_pixel(page: Any) -> int:
    """Return the bits that a pixel takes in one segment, which may hold only one of its samples."""
    if isinstance(page.bitspersample, tuple):  # samples of unlike depths, as in RGB 565
        return sum(page.bitspersample)
    if page.planarconfig == PLANARCONFIG.CONTIG:
        return page.bitspersample * page.samplesperpixel
    return page.bitspersample


def _shape_within_page(page: Any, index: int) -> list[int]:
    """Return the (depth, rows, columns) of the part of segment `index` that is within the page."""
    whole_shape = segment_shape(page)
    page_shape = page.imagedepth, page.imagelength, page.imagewidth
    grid_shape = list(map(ceil_div, page_shape, whole_shape))
    # Where samples are stored apart, the segments go over the grid once for each sample.
    grid_position = np.unravel_index(index % math.prod(grid_shape), grid_shape)
    return [
        min(segment_side, page_side - int(position) * segment_side)
        for page_side, segment_side, position in zip(
            page_shape, whole_shape, grid_position, strict=True
        )
    ]
