"""Converting a TIFF's YCbCr samples to RGB, where their decoder does not.

Throughout, `page` is a `tifffile.TiffPage`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from ....image.raster import bands
from .segments import JPEG, JPEG_2000

_YCBCR_COEFFICIENTS_TAG = 529
_REFERENCE_BLACK_WHITE_TAG = 532
_DEFAULT_LUMA_WEIGHTS = (0.299, 0.587, 0.114)  # of red, green and blue

# The headers of JPEG 2000
_HEADER_BYTES = 1 << 12  # enough to hold them
_SYCC_COLOUR_BOX = b"colr\1\0\0\0\0\0\x12"  # which marks the samples as YCbCr
_CODESTREAM_START = b"\xff\x4f\xff\x51"
_SECOND_COMPONENT_STEP = slice(42, 43)  # its horizontal subsampling, in the bytes after that start


def is_decoded_by_tifffile(page: Any) -> bool:
    """Return whether a page is YCbCr of a kind that tifffile can decode.

    tifffile knows no subsampling but that within JPEG and JPEG 2000.
    """
    return page.photometric == PHOTOMETRIC.YCBCR and (
        page.subsampling == (1, 1)
        or page.compression in JPEG_2000
        or (page.compression == COMPRESSION.JPEG and page.planarconfig == PLANARCONFIG.CONTIG)
    )


def needs_rgb_conversion(page: Any) -> bool:
    """Return whether a page's samples are still YCbCr once tifffile has decoded them."""
    is_aperio_ycbcr = page.compression == COMPRESSION.APERIO_JP2000_YCBC and page.parent.is_svs
    is_stored_as_ycbcr = page.photometric == PHOTOMETRIC.YCBCR or is_aperio_ycbcr
    if page.samplesperpixel < 3 or not is_stored_as_ycbcr:
        return False
    if page.planarconfig == PLANARCONFIG.SEPARATE:  # the decoder sees one component at a time
        return True
    if page.compression in JPEG_2000:
        return not _is_converted_by_openjpeg(page)
    return page.compression not in JPEG


def _is_converted_by_openjpeg(page: Any) -> bool:
    """Return whether the JPEG 2000 decoder gives RGB, going by the page's last strip or tile.

    OpenJPEG converts what is marked as YCbCr, and whatever is subsampled.
    """
    file = page.parent.filehandle
    file.seek(max(page.dataoffsets))
    boxes, _, codestream = file.read(_HEADER_BYTES).partition(_CODESTREAM_START)
    is_subsampled = codestream[_SECOND_COMPONENT_STEP] != b"\1"
    return _SYCC_COLOUR_BOX in boxes or is_subsampled


def to_rgb(page: Any, samples: np.ndarray) -> None:
    """Convert unsigned YCbCr to RGB in place, as section 21 of TIFF 6 says.

    `samples` is (depth, rows, columns, samples). Any samples after the third are left alone.
    """
    max_value = 2**page.bitspersample - 1
    midpoint = 2 ** (page.bitspersample - 1)
    red_weight, green_weight, blue_weight = _read_fractions(
        page, _YCBCR_COEFFICIENTS_TAG, default=_DEFAULT_LUMA_WEIGHTS
    )
    # For each of Y, Cb and Cr, the stored value that means zero and the one that means full scale.
    references = _read_fractions(
        page,
        _REFERENCE_BLACK_WHITE_TAG,
        default=(0, max_value, midpoint, max_value, midpoint, max_value),
    )
    stored_zero, stored_full = np.array(references, np.float32).reshape(3, 2).T
    full_scale = np.array([max_value, midpoint - 1, midpoint - 1], np.float32)
    gain = full_scale / (stored_full - stored_zero)
    for plane in samples:
        for rows in bands(plane.shape):
            scaled = (plane[rows, :, :3] - stored_zero) * gain
            luma, blue_chroma, red_chroma = np.moveaxis(scaled, 2, 0)
            red = luma + red_chroma * (2 - 2 * red_weight)
            blue = luma + blue_chroma * (2 - 2 * blue_weight)
            green = (luma - red_weight * red - blue_weight * blue) / green_weight
            plane[rows, :, :3] = np.rint(np.dstack([red, green, blue])).clip(0, max_value)


def _read_fractions(page: Any, tag: int, *, default: Sequence[float]) -> Sequence[float]:
    """Return the values of a tag of fractions, or `default` unless it has as many valid ones."""
    terms = page.tags.valueof(tag, ())
    if len(terms) != 2 * len(default):
        return default
    numerators = terms[::2]
    denominators = terms[1::2]
    if not all(denominators):
        return default
    return [
        numerator / denominator
        for numerator, denominator in zip(numerators, denominators, strict=True)
    ]
