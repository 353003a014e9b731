"""Whether a page's strips or tiles hold all of its pixels.

Decoders make up for what is missing with zeros, or with whatever follows in the file. Which of them
do changes with their versions, so nothing here relies on their complaints.
"""

import math
import zlib
from typing import Any

import imagecodecs
import numpy as np
import tifffile

DEFLATE = (8, 32946)

_OF_BYTES = (5, *DEFLATE, 32773, 34925, 34926, 50000, 50013)  # codes that know nothing of rows


class MissingPixelsError(Exception):
    def __str__(self) -> str:
        return "some of its pixels are missing"


def has_holes(page: Any) -> bool:
    """Whether the page is sparse: some strips or tiles are blank, and were left out."""
    return (0, 0) in zip(page.dataoffsets, page.databytecounts, strict=False)


def check_stored(page: Any) -> None:
    """That every block is listed, and is long enough if it is not compressed."""
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise MissingPixelsError
    if page.compression == 1 and (page.photometric != 6 or page.subsampling == (1, 1)):
        for index, length in enumerate(page.databytecounts[: math.prod(page.chunked)]):
            if length and not _fills(page, index, length):
                raise MissingPixelsError


def check_decoded(page: Any) -> None:
    """That every compressed block unpacks to enough."""
    if page.compression not in _OF_BYTES:
        return
    count, handle = math.prod(page.chunked), page.parent.filehandle
    for data, index in handle.read_segments(page.dataoffsets[:count], page.databytecounts[:count]):
        if data:
            check_segment(page, index, data)


def check_segment(page: Any, index: int, data: bytes) -> None:
    """The same of one block."""
    if page.compression in _OF_BYTES:
        decompress = tifffile.TIFF.DECOMPRESSORS[page.compression]
        data = imagecodecs.bitorder_decode(data) if page.fillorder == 2 else data
        room = math.prod(page.chunks) * page.dtype.itemsize
        if not _fills(page, index, len(decompress(data, out=room))):
            raise MissingPixelsError


def check_deflate(page: Any) -> None:
    """libtiff stops once it has enough pixels, short of the checksum that would show damage."""
    if page.compression not in DEFLATE or page.fillorder != 1:
        return
    for data, _ in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        inflater = zlib.decompressobj()
        for start in range(0, len(data or b""), 1 << 14):
            inflater.decompress(data[start : start + (1 << 14)])
        if data and not inflater.eof:
            raise EOFError


def _fills(page: Any, index: int, length: int) -> bool:
    """Whether so many bytes are a whole block. Some programs cut a tile off at the page's edge."""
    bits = page.bitspersample
    if isinstance(bits, tuple):
        bits = sum(bits)
    elif page.planarconfig == 1:
        bits *= page.samplesperpixel
    sides = page.imagedepth, page.imagelength, page.imagewidth
    block = 1, page.rowsperstrip, page.imagewidth
    if page.is_tiled:
        block = page.tiledepth, page.tilelength, page.tilewidth
    grid = [-(-side // step) for side, step in zip(sides, block, strict=True)]
    place = np.unravel_index(index % math.prod(grid), grid)
    depth, rows, columns = (
        min(step, side - int(at) * step) for side, step, at in zip(sides, block, place, strict=True)
    )
    row = -(-block[2] * bits // 8)
    if not page.is_tiled:
        return length >= rows * row
    cut_off = depth * rows * row, depth * rows * -(-columns * bits // 8)
    return length >= block[0] * block[1] * row or length in cut_off
