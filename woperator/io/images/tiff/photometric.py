"""Turning one TIFF directory into a raster: decoding its samples, and applying what its tags say.

Three libraries decode. libtiff takes plain binary pages, tifffile most others, and Pillow the rest.

Throughout, `page` is a `tifffile.TiffPage`, and `checker` is the same file as libtiff sees it.
`is_measurement` says that the file holds measured values, as a microscope's does, so that a palette
or an inversion is only how they are shown.
"""

from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PREDICTOR

from ....image.pillow import from_pillow
from ....image.raster import MAX_CHANNELS, Raster
from ....support.integers import ceil_div
from ..page import UnsupportedError, raster_of, stretched, unpremultiplied
from . import libtiff, ycbcr
from .directories import has_repaired_pages
from .segments import (
    DEFLATE,
    FAX,
    JPEG,
    check_decoded,
    check_deflate,
    check_stored,
    decode_by_segments,
    is_sparse,
)

_GREY = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK)
_GREY_RGB_OR_PALETTE = (*_GREY, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
_WHOLE_BYTE_DEPTHS = (8, 16, 32, 64)

#: Compressions whose damage libtiff may report with only a warning.
_DAMAGE_IS_A_WARNING = (*FAX, COMPRESSION.PACKBITS)
#: Compressions in which libtiff finds damage that imagecodecs passes over.
_CHECKED_BY_LIBTIFF = (*_DAMAGE_IS_A_WARNING, COMPRESSION.LZW)
_DECODED_BY_LIBTIFF = (COMPRESSION.NONE, *_CHECKED_BY_LIBTIFF, *DEFLATE)

_OPAQUE_BLACK = (0, 0, 0, 255)
# A palette is a ramp if it ends brighter than this, and strays less than this from a straight line.
_RAMP_END_LEVEL = 127
_RAMP_TOLERANCE = 1.5


class _AlphaSample(NamedTuple):
    """The sample of a pixel that holds its opacity."""

    position: int  # among the pixel's samples
    is_premultiplied: bool  # whether the other samples are stored multiplied by it


# Choosing a decoder


def decodes_without_pillow(page: Any) -> bool:
    """Return whether a page decodes to grey, RGB or palette indices without Pillow's help."""
    has_known_colours = page.photometric in _GREY_RGB_OR_PALETTE
    return (
        (has_known_colours or ycbcr.is_decoded_by_tifffile(page))
        and page.dtype is not None
        and page.dtype.kind in "biuf"
        and page.compression != COMPRESSION.OJPEG
        and (is_plain_binary(page) or page.compression in tifffile.TIFF.DECOMPRESSORS)
        and (page.predictor == PREDICTOR.NONE or page.predictor in tifffile.TIFF.UNPREDICTORS)
    )


def is_plain_binary(page: Any) -> bool:
    """Return whether a page is the usual 1-bit scan, which libtiff decodes and checks at once."""
    return page.bitspersample == 1 and page.photometric in _GREY and _libtiff_can_decode(page)


def _libtiff_can_decode(page: Any) -> bool:
    """Return whether libtiff is at hand, and its decoded strips, end to end, are the samples."""
    has_one_bit_pixels = page.bitspersample == 1 and page.samplesperpixel == 1
    return (
        (page.bitspersample in _WHOLE_BYTE_DEPTHS or has_one_bit_pixels)
        and page.compression in _DECODED_BY_LIBTIFF
        and not (page.is_tiled or page.imagedepth > 1)
        and _libtiff_knows_predictor(page)
        and _libtiff_finds_segments(page)
    )


def _libtiff_finds_segments(page: Any) -> bool:
    """Return whether libtiff is at hand, and a page's tags lead it to every strip or tile."""
    return libtiff.is_available() and not (has_repaired_pages(page.parent) or is_sparse(page))


def _libtiff_knows_predictor(page: Any) -> bool:
    """Return whether a page has no predictor, or a standard one on samples of whole bytes."""
    if page.predictor == PREDICTOR.NONE:
        return True
    return page.predictor <= PREDICTOR.FLOATINGPOINT and page.bitspersample in _WHOLE_BYTE_DEPTHS


# Decoding


def decode_samples(page: Any, checker: libtiff.LibtiffFile) -> np.ndarray:
    """Decode a page's stored samples, as (depth, rows, columns, samples). YCbCr becomes RGB."""
    samples = _decode_and_check(page, checker)
    if ycbcr.needs_rgb_conversion(page):
        if samples.dtype.kind != "u":
            raise UnsupportedError(_describe_encoding(page))
        ycbcr.to_rgb(page, samples)
    return samples


def _decode_and_check(page: Any, checker: libtiff.LibtiffFile) -> np.ndarray:
    """Decode a page to (depth, rows, columns, samples), and raise an error if it is damaged.

    tifffile decodes. If it fails, libtiff tries where it can.
    """
    check_stored(page)
    is_checked = False
    if page.compression in _CHECKED_BY_LIBTIFF and _libtiff_knows_predictor(page):
        is_checked = _check_with_libtiff(page, checker)
    try:
        if not is_checked or page.compression in FAX:
            check_decoded(page)
        if not is_sparse(page) and 0 in page.databytecounts:
            raise OSError("some of its pixels are missing")
        if page.compression == COMPRESSION.LZW or is_sparse(page):
            return _move_samples_last(decode_by_segments(page))
        return _move_samples_last(page.asarray(squeeze=False, maxworkers=1))
    except (NotImplementedError, ImportError) as error:
        raise UnsupportedError(f"{_describe_encoding(page)}; {error}") from None
    except (OSError, RuntimeError):
        # Some scanners pad the last strip or leave its length out, which only libtiff forgives.
        if not _libtiff_can_decode(page) or page.bitspersample == 1:
            raise
    samples = _decode_with_libtiff(page, checker).view(page.dtype)
    return _move_samples_last(samples.reshape(page.shaped))


def decode_binary(page: Any, checker: libtiff.LibtiffFile) -> Raster:
    """Decode a 1-bit page with libtiff, to a raster of bool with True for white.

    The page must be one that `is_plain_binary` accepts.
    """
    check_stored(page)
    row_bytes = ceil_div(page.imagewidth, 8)
    packed_rows = _decode_with_libtiff(page, checker).reshape(page.imagelength, row_bytes)
    if page.compression in FAX:
        check_decoded(page)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        np.invert(packed_rows, out=packed_rows)
    return Raster(np.unpackbits(packed_rows, axis=1, count=page.imagewidth).view(bool))


def read_following_plane(page: Any, number: int) -> np.ndarray:
    """Read an uncompressed plane that has no directory, as (rows, columns, samples).

    It has the shape and the type of `page`, and lies `number` planes after it in the file.
    """
    file = page.parent.filehandle
    file.seek(page.dataoffsets[0] + number * page.nbytes)
    samples = file.read_array(page.parent.byteorder + page.dtype.char, page.size)
    return _move_samples_last(samples.reshape(page.shaped))[0]


def decode_with_pillow(
    page: Any, frame: int | None, checker: libtiff.LibtiffFile, file: BinaryIO
) -> Raster:
    """Decode a page with Pillow, which knows CMYK, Lab, YCbCr and some old compressions.

    `frame` is the page's place in the chain of directories of the open `file`, or None for a
    sub-directory, which is refused. Pillow turns the picture upright itself.
    """
    from PIL import Image, TiffImagePlugin

    if frame is None or page.imagedepth > 1:
        raise UnsupportedError(_describe_encoding(page))
    file.seek(0)
    try:
        image = TiffImagePlugin.TiffImageFile(file)
        image.seek(frame)
    except (SyntaxError, KeyError, ValueError, OSError):
        raise UnsupportedError(_describe_encoding(page)) from None
    if page.compression != COMPRESSION.OJPEG:
        check_stored(page)
    if page.compression in (*JPEG, *FAX):
        check_decoded(page)
    check_deflate(page)
    _check_with_libtiff(page, checker)
    # Given its memory, Pillow does not apply its own, process-wide limit on the size.
    image.im = Image.new(image.mode, (page.imagewidth, page.imagelength)).im
    image.load()
    return from_pillow(image, str(checker.path))


def _decode_with_libtiff(page: Any, checker: libtiff.LibtiffFile) -> np.ndarray:
    """Return a page's decoded strips end to end, as flat uint8. Damage raises an error."""
    check_deflate(page)
    strips = checker.blocks(page.offset, strict=page.compression in _DAMAGE_IS_A_WARNING)
    return np.concatenate(list(strips))


def _check_with_libtiff(page: Any, checker: libtiff.LibtiffFile) -> bool:
    """Have libtiff decode a page only to raise OSError on damage. Return whether it could try."""
    if not _libtiff_finds_segments(page):
        return False
    for _ in checker.blocks(page.offset, strict=page.compression in _DAMAGE_IS_A_WARNING):
        pass
    return True


def _move_samples_last(stored: np.ndarray) -> np.ndarray:
    """Return a view of tifffile's five axes as (depth, rows, columns, samples).

    Those are (separate samples, depth, rows, columns, interleaved samples), and either the first
    or the last has a length of 1.
    """
    if len(stored) > 1:
        return np.moveaxis(stored[..., 0], 0, -1)
    return stored[0]


def _describe_encoding(page: Any) -> str:
    """Name a page's colours, samples and compression, for a message that it is unsupported."""
    # A code that tifffile does not know is a bare number, with no name.
    photometric = getattr(page.photometric, "name", page.photometric)
    compression = getattr(page.compression, "name", page.compression)
    sample_format = getattr(page.sampleformat, "name", "UINT")
    samples = f"{page.samplesperpixel} × {page.bitspersample} bits of {sample_format}"
    return f"TIFF with photometric {photometric}, {samples}, compression {compression}"


# Interpreting the samples


def samples_to_raster(page: Any, samples: np.ndarray, *, is_measurement: bool) -> Raster:
    """Make a raster of decoded (rows, columns, samples), as the page's tags say that they are.

    This attaches a palette, stretches samples of under 8 bits, splits off alpha, and inverts a page
    that has 0 for white, unless it `is_measurement`. The samples may be overwritten.
    """
    # tifffile gives a tuple for samples of unlike depths, which it has scaled to 8 bits.
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _palette_raster(page, samples, bits)
    sample_count = samples.shape[2]
    is_binary = bits <= 1 and sample_count <= 1
    if bits < 8 and samples.dtype.kind in "bu" and not is_binary:
        samples = stretched(samples.view(np.uint8), 2**bits - 1)
        bits = 8
    is_rgb = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and sample_count >= 3
    alpha_sample = _find_alpha_sample(page, colour_samples=3 if is_rgb else 1)
    if is_rgb:
        values = samples[..., :3]
    elif alpha_sample is not None:
        values = np.delete(samples, alpha_sample.position, axis=2)
    else:
        values = samples
    if values.shape[2] > MAX_CHANNELS:
        raise UnsupportedError(f"{values.shape[2]} channels, which is over {MAX_CHANNELS}")
    alpha = None
    if alpha_sample is not None:
        alpha = samples[..., alpha_sample.position]
        if alpha.dtype == np.uint16:
            alpha = stretched(alpha, 2**bits - 1)
        if alpha_sample.is_premultiplied:
            values = unpremultiplied(values, alpha)
    undo_min_is_white(page, values[..., 0], bits, is_measurement=is_measurement)
    return raster_of(values, alpha, rgb=is_rgb)


def undo_min_is_white(
    page: Any, values: np.ndarray, bits: int = 0, *, is_measurement: bool
) -> None:
    """Invert `values` in place if the page has 0 for white, so that larger values are brighter.

    Measured values of over 1 bit are left alone, since the inversion is only how they are shown.
    `bits` is the depth of unsigned values; 0 stands for the page's depth.
    """
    if page.photometric != PHOTOMETRIC.MINISWHITE:
        return
    if is_measurement and page.bitspersample > 1:
        return
    if values.dtype.kind in "bi":
        np.invert(values, out=values)
    elif values.dtype.kind == "f":
        np.subtract(1, values, out=values)
    else:
        depth = bits if bits else page.bitspersample
        np.subtract(2**depth - 1, values, out=values)


def has_lut(page: Any, raster: Raster, *, is_measurement: bool) -> bool:
    """Return whether a raster's palette is only a look-up table for showing its values.

    A palette of at least 8 bits is one if the values are measured, or if it is an even ramp from
    black to a bright colour.
    """
    if raster.palette is None or page.bitspersample < 8:
        return False
    if is_measurement:
        return True
    colours = raster.palette[: 2**page.bitspersample, :3]
    last_colour = colours[-1]
    ramp = np.linspace(0, last_colour, len(colours))
    ends_bright = last_colour.max() > _RAMP_END_LEVEL
    return bool(ends_bright and np.abs(colours - ramp).max() < _RAMP_TOLERANCE)


def _find_alpha_sample(page: Any, *, colour_samples: int) -> _AlphaSample | None:
    """Return the first alpha among the samples after the `colour_samples`, or None if none is."""
    extra_positions = range(colour_samples, page.samplesperpixel)
    for position, meaning in zip(extra_positions, page.extrasamples, strict=False):
        if meaning != EXTRASAMPLE.UNSPECIFIED:
            return _AlphaSample(position, is_premultiplied=meaning == EXTRASAMPLE.ASSOCALPHA)
    is_untagged_rgba = not page.extrasamples and colour_samples == 3 and page.samplesperpixel == 4
    if is_untagged_rgba:
        return _AlphaSample(position=3, is_premultiplied=False)
    return None


def _palette_raster(page: Any, samples: np.ndarray, bits: int) -> Raster:
    """Make a raster of (rows, columns, samples) whose first sample indexes the page's palette.

    Indices of 8 `bits` that come with an alpha sample become RGB and alpha. Others stay indices,
    with a palette of RGBA that is padded with black to cover every value of their type.
    """
    if bits > 16 or samples.dtype.kind not in "bu":
        raise UnsupportedError(_describe_encoding(page))
    if page.colormap is None:
        raise OSError("its palette is missing")
    indices = samples[..., 0]
    if bits == 1:
        indices = indices.view(np.uint8)
    colours = np.reshape(page.colormap, (3, -1)).T[: 2**bits]
    palette = np.full((np.iinfo(indices.dtype).max + 1, 4), _OPAQUE_BLACK, np.uint8)
    if colours.max() > 255:  # some programs store 8-bit colours where 16-bit ones belong
        colours = colours >> 8
    palette[: len(colours), :3] = colours
    alpha_sample = _find_alpha_sample(page, colour_samples=1)
    if alpha_sample is None or bits != 8:
        return Raster(indices, palette=palette)
    return Raster(palette[indices, :3], alpha=samples[..., alpha_sample.position])
