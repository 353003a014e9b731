"""YCbCr samples that their decoder leaves as they are."""

from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from ....image.raster import bands

JPEG_2000 = (33003, 33004, 33005, 34712)

_COEFFICIENTS, _BLACK_AND_WHITE = 529, 532
_SYCC = b"colr\1\0\0\0\0\0\x12"
_CODESTREAM = b"\xff\x4f\xff\x51"


def is_decoded_by_tifffile(page: Any) -> bool:
    """It knows no subsampling but that within JPEG and JPEG 2000."""
    return page.photometric == PHOTOMETRIC.YCBCR and (
        page.subsampling == (1, 1)
        or page.compression in JPEG_2000
        or (page.compression == COMPRESSION.JPEG and page.planarconfig == 1)
    )


def is_left_over(page: Any) -> bool:
    """Whether the decoded samples are still YCbCr."""
    is_aperios = page.compression == COMPRESSION.APERIO_JP2000_YCBC and page.parent.is_svs
    if page.samplesperpixel < 3 or not (page.photometric == PHOTOMETRIC.YCBCR or is_aperios):
        return False
    if page.planarconfig == 2 or page.compression not in JPEG_2000:
        return page.planarconfig == 2 or page.compression not in (7, 33007, 34892)  # JPEG's
    # OpenJPEG converts what is marked as YCbCr, and whatever is subsampled.
    page.parent.filehandle.seek(max(page.dataoffsets))
    start = page.parent.filehandle.read(1 << 12)
    boxes, _, stream = start.partition(_CODESTREAM)
    return _SYCC not in boxes and stream[42:43] == b"\1"  # the second component's step


def to_rgb(page: Any, samples: np.ndarray) -> None:
    """Convert (depth, rows, columns, samples) in place, as section 21 of TIFF 6 says."""
    top, middle = 2**page.bitspersample - 1, 2 ** (page.bitspersample - 1)
    red, green, blue = _fractions(page, _COEFFICIENTS, 3) or (0.299, 0.587, 0.114)
    ends = _fractions(page, _BLACK_AND_WHITE, 6) or (0, top, middle, top, middle, top)
    zero, one = np.array(ends, np.float32).reshape(3, 2).T
    gain = np.array([top, middle - 1, middle - 1], np.float32) / (one - zero)
    for plane in samples:
        for rows in bands(plane.shape):
            y, cb, cr = np.moveaxis((plane[rows, :, :3] - zero) * gain, 2, 0)
            r, b = y + cr * (2 - 2 * red), y + cb * (2 - 2 * blue)
            rgb = np.dstack([r, (y - red * r - blue * b) / green, b])
            plane[rows, :, :3] = np.rint(rgb).clip(0, top)


def _fractions(page: Any, code: int, count: int) -> list[float] | None:
    terms = page.tags.valueof(code, ())
    if len(terms) != 2 * count or not all(terms[1::2]):
        return None
    return [above / below for above, below in zip(terms[::2], terms[1::2], strict=True)]
