"""Checking that a TIFF page's *segments*, its strips or tiles, hold all of its pixels.

Decoders make up for what is missing with zeros, or with whatever follows in the file. Which of them
do changes with their versions, so nothing here relies on their complaints.

Throughout, `page` is a `tifffile.TiffPage`. Its `chunks` is the shape of a segment, and its
`chunked` the number of segments along each axis.
"""

import math
import zlib
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, FILLORDER, PHOTOMETRIC, PLANARCONFIG

from ....support.integers import ceil_div

DEFLATE = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)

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
_INFLATE_STEP_BYTES = 1 << 14


class MissingPixelsError(Exception):
    """A strip or a tile is absent, or is too short for its pixels."""

    def __str__(self) -> str:
        return "some of its pixels are missing"


def is_sparse(page: Any) -> bool:
    """Return whether a page is sparse: some strips or tiles are blank, and were left out."""
    offsets_and_lengths = zip(page.dataoffsets, page.databytecounts, strict=False)
    return (0, 0) in offsets_and_lengths


def check_stored(page: Any) -> None:
    """Raise MissingPixelsError if a segment is not listed, or is uncompressed and too short."""
    segment_count = math.prod(page.chunked)
    if len(page.dataoffsets) < segment_count:
        raise MissingPixelsError
    if page.compression != COMPRESSION.NONE:
        return
    if page.photometric == PHOTOMETRIC.YCBCR and page.subsampling != (1, 1):
        return  # subsampled colours take fewer bytes
    for index, byte_count in enumerate(page.databytecounts[:segment_count]):
        if byte_count and not _is_long_enough(page, index, byte_count):
            raise MissingPixelsError


def check_decoded(page: Any) -> None:
    """Raise MissingPixelsError if any of a page's segments decompresses to too few bytes.

    Only compressions of plain bytes, such as LZW and Deflate, are checked.
    """
    if page.compression not in _BYTE_COMPRESSIONS:
        return
    segment_count = math.prod(page.chunked)
    offsets = page.dataoffsets[:segment_count]
    byte_counts = page.databytecounts[:segment_count]
    for data, index in page.parent.filehandle.read_segments(offsets, byte_counts):
        if data:
            check_segment(page, index, data)


def check_segment(page: Any, index: int, data: bytes) -> None:
    """Raise MissingPixelsError if `data`, a page's segment `index`, decompresses to too few bytes.

    Only compressions of plain bytes, such as LZW and Deflate, are checked.
    """
    if page.compression not in _BYTE_COMPRESSIONS:
        return
    decompress = tifffile.TIFF.DECOMPRESSORS[page.compression]
    if page.fillorder == FILLORDER.LSB2MSB:
        data = imagecodecs.bitorder_decode(data)
    max_bytes = math.prod(page.chunks) * page.dtype.itemsize
    decompressed = decompress(data, out=max_bytes)
    if not _is_long_enough(page, index, len(decompressed)):
        raise MissingPixelsError


def check_deflate(page: Any) -> None:
    """Inflate each Deflate segment to its end, raising zlib.error or EOFError if it is damaged.

    libtiff stops once it has enough pixels, short of the checksum that would show damage.
    """
    if page.compression not in DEFLATE or page.fillorder != FILLORDER.MSB2LSB:
        return
    for data, _ in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if not data:
            continue
        inflater = zlib.decompressobj()
        for start in range(0, len(data), _INFLATE_STEP_BYTES):
            inflater.decompress(data[start : start + _INFLATE_STEP_BYTES])
        if not inflater.eof:
            raise EOFError


def _is_long_enough(page: Any, index: int, byte_count: int) -> bool:
    """Return whether `byte_count` uncompressed bytes hold all the pixels of segment `index`."""
    pixel_bits = _bits_per_pixel(page)
    if not page.is_tiled:
        _, rows, _ = _shape_within_page(page, index, (1, page.rowsperstrip, page.imagewidth))
        return byte_count >= rows * ceil_div(page.imagewidth * pixel_bits, 8)
    tile_shape = page.tiledepth, page.tilelength, page.tilewidth
    depth, rows, columns = _shape_within_page(page, index, tile_shape)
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


def _shape_within_page(page: Any, index: int, segment_shape: tuple[int, int, int]) -> list[int]:
    """Return the (depth, rows, columns) of the part of segment `index` that lies within the page.

    `segment_shape` is that of a whole segment.
    """
    page_shape = page.imagedepth, page.imagelength, page.imagewidth
    grid_shape = list(map(ceil_div, page_shape, segment_shape))
    # Where samples are stored apart, the segments go over the grid once for each sample.
    grid_position = np.unravel_index(index % math.prod(grid_shape), grid_shape)
    return [
        min(segment_side, page_side - int(position) * segment_side)
        for page_side, segment_side, position in zip(
            page_shape, segment_shape, grid_position, strict=True
        )
    ]
