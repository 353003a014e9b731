"""From one TIFF directory to a raster."""

from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ....image.pillow import from_pillow
from ....image.raster import MAX_CHANNELS, Raster
from ..page import UnsupportedError, raster_of, stretched, unpremultiplied
from . import libtiff, ycbcr
from .segments import DEFLATE, check_decoded, check_deflate, check_stored, has_holes

_GREY = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK)
_FAX = (2, 3, 4, 32771)
_WHOLE_BYTES = (8, 16, 32, 64)
#: Codes in which libtiff finds damage that imagecodecs passes over. Of some it only warns.
_WARNED_OF = (*_FAX, COMPRESSION.PACKBITS)
_CHECKED = (*_WARNED_OF, COMPRESSION.LZW)


def is_for_tifffile(page: Any) -> bool:
    """Whether tifffile decodes the page to grey, RGB or indices. Pillow knows some other kinds."""
    is_known = page.photometric in (*_GREY, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
    return (
        (is_known or ycbcr.is_decoded_by_tifffile(page))
        and page.dtype is not None
        and page.dtype.kind in "biuf"
        and page.compression != COMPRESSION.OJPEG
        and (is_plain_binary(page) or page.compression in tifffile.TIFF.DECOMPRESSORS)
        and (page.predictor == 1 or page.predictor in tifffile.TIFF.UNPREDICTORS)
    )


def decoded(page: Any, checker: libtiff.File) -> np.ndarray:
    """The stored samples, as (depth, rows, columns, samples). YCbCr becomes RGB."""
    samples = _decoded(page, checker)
    if ycbcr.is_left_over(page):
        if samples.dtype.kind != "u":
            raise UnsupportedError(_kind(page))
        ycbcr.to_rgb(page, samples)
    return samples


def _decoded(page: Any, checker: libtiff.File) -> np.ndarray:
    check_stored(page)
    is_checked = (
        page.compression in _CHECKED and _libtiff_knows(page) and _check_blocks(page, checker)
    )
    try:
        if not is_checked:
            check_decoded(page)
        if not has_holes(page) and 0 in page.databytecounts:
            raise OSError("some of its pixels are missing")
        return _samples_last(page.asarray(squeeze=False, maxworkers=1))
    except (NotImplementedError, ImportError) as error:
        raise UnsupportedError(f"{_kind(page)}; {error}") from None
    except (OSError, RuntimeError):
        # Some scanners pad the last strip or leave its length out, which only libtiff forgives.
        if not _is_plain(page) or page.bitspersample == 1:
            raise
    return _samples_last(_by_libtiff(page, checker).view(page.dtype).reshape(page.shaped))


def binary(page: Any, checker: libtiff.File) -> Raster:
    """A page that `is_plain_binary`."""
    check_stored(page)
    packed = _by_libtiff(page, checker).reshape(page.imagelength, (page.imagewidth + 7) // 8)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        np.invert(packed, out=packed)
    return Raster(np.unpackbits(packed, axis=1, count=page.imagewidth).view(bool))


def following(page: Any, number: int) -> np.ndarray:
    """The samples of a plane that has no directory, but lies after those of `page`."""
    handle = page.parent.filehandle
    handle.seek(page.dataoffsets[0] + number * page.nbytes)
    samples = handle.read_array(page.parent.byteorder + page.dtype.char, page.size)
    return _samples_last(samples.reshape(page.shaped))[0]


def interpreted(page: Any, samples: np.ndarray, *, is_measurement: bool) -> Raster:
    """What the tags say that (rows, columns, samples) mean. The samples may be overwritten."""
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _indexed(page, samples, bits)
    if bits < 8 and samples.dtype.kind in "bu" and (bits > 1 or samples.shape[2] > 1):
        samples, bits = stretched(samples.view(np.uint8), 2**bits - 1), 8
    rgb = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and samples.shape[2] >= 3
    place, premultiplied = _alpha_sample(page, 3 if rgb else 1)
    alpha = None if place is None else samples[..., place]
    if rgb:
        values = samples[..., :3]
    else:
        values = samples if place is None else np.delete(samples, place, axis=2)
    if values.shape[2] > MAX_CHANNELS:
        raise UnsupportedError(f"{values.shape[2]} channels, which is over {MAX_CHANNELS}")
    if alpha is not None and alpha.dtype == np.uint16:
        alpha = stretched(alpha, 2**bits - 1)
    if alpha is not None and premultiplied:
        values = unpremultiplied(values, alpha)
    make_bright_high(page, values[..., 0], bits, is_measurement=is_measurement)
    return raster_of(values, alpha, rgb=rgb)


def make_bright_high(page: Any, values: np.ndarray, bits: int = 0, *, is_measurement: bool) -> None:
    """Undo MinIsWhite in place, unless it is only how measured values are shown."""
    if page.photometric != PHOTOMETRIC.MINISWHITE or (is_measurement and page.bitspersample > 1):
        return
    if values.dtype.kind in "bi":
        np.invert(values, out=values)
    else:
        white = 1 if values.dtype.kind == "f" else 2 ** (bits or page.bitspersample) - 1
        np.subtract(white, values, out=values)


def has_lut(page: Any, raster: Raster, *, is_measurement: bool) -> bool:
    """Whether a palette is only how values are shown, as an even ramp from black always is."""
    if raster.palette is None or page.bitspersample < 8:
        return False
    colours = raster.palette[: 2**page.bitspersample, :3]
    ramp = np.linspace(0, colours[-1], len(colours))
    return is_measurement or bool(colours[-1].max() > 127 and np.abs(colours - ramp).max() < 1.5)


def by_pillow(page: Any, frame: int | None, checker: libtiff.File, file: BinaryIO) -> Raster:
    """CMYK, Lab, YCbCr and some old codes. Pillow turns the picture upright itself."""
    from PIL import Image, TiffImagePlugin

    if frame is None or page.imagedepth > 1:
        raise UnsupportedError(_kind(page))
    file.seek(0)
    try:
        image = TiffImagePlugin.TiffImageFile(file)
        image.seek(frame)
    except (SyntaxError, KeyError, ValueError, OSError):
        raise UnsupportedError(_kind(page)) from None
    if page.compression != COMPRESSION.OJPEG:
        check_stored(page)
    check_deflate(page)
    _check_blocks(page, checker)
    # Given its memory, Pillow does not apply its own, process-wide limit on the size.
    image.im = Image.new(image.mode, (page.imagewidth, page.imagelength)).im
    image.load()
    return from_pillow(image, str(checker.path))


def _kind(page: Any) -> str:
    photometric, compression = (
        getattr(code, "name", code) for code in (page.photometric, page.compression)
    )
    samples = f"{page.samplesperpixel} × {page.bitspersample} bits"
    number = getattr(page.sampleformat, "name", "UINT")
    return f"TIFF with photometric {photometric}, {samples} of {number}, compression {compression}"


def _samples_last(shaped: np.ndarray) -> np.ndarray:
    return np.moveaxis(shaped[..., 0], 0, -1) if len(shaped) > 1 else shaped[0]


def _alpha_sample(page: Any, colours: int) -> tuple[int | None, bool]:
    """Which sample is alpha, if any, and whether the others are multiplied by it."""
    for place, kind in zip(range(colours, page.samplesperpixel), page.extrasamples, strict=False):
        if kind != EXTRASAMPLE.UNSPECIFIED:
            return place, kind == EXTRASAMPLE.ASSOCALPHA
    is_untagged_rgba = not page.extrasamples and (colours, page.samplesperpixel) == (3, 4)
    return 3 if is_untagged_rgba else None, False


def _indexed(page: Any, samples: np.ndarray, bits: int) -> Raster:
    if bits > 16 or samples.dtype.kind not in "bu":
        raise UnsupportedError(_kind(page))
    if page.colormap is None:
        raise OSError("its palette is missing")
    indices = samples[..., 0].view(np.uint8) if bits == 1 else samples[..., 0]
    colours = np.reshape(page.colormap, (3, -1)).T[: 2**bits]
    palette = np.full((np.iinfo(indices.dtype).max + 1, 4), (0, 0, 0, 255), np.uint8)
    # Some programs store 8-bit colours where 16-bit ones belong.
    palette[: len(colours), :3] = colours >> 8 if colours.max() > 255 else colours
    place, _ = _alpha_sample(page, 1)
    if place is None or bits != 8:
        return Raster(indices, palette=palette)
    return Raster(palette[indices, :3], samples[..., place])


def _libtiff_knows(page: Any) -> bool:
    return page.predictor == 1 or (page.predictor <= 3 and page.bitspersample in _WHOLE_BYTES)


def _is_plain(page: Any) -> bool:
    """Whether libtiff's decoded strips, end to end, are the page's samples."""
    return (
        (page.bitspersample in _WHOLE_BYTES or page.bitspersample == page.samplesperpixel == 1)
        and page.compression in (COMPRESSION.NONE, *_CHECKED, *DEFLATE)
        and not (page.is_tiled or page.imagedepth > 1 or has_holes(page))
        and _libtiff_knows(page)
        and libtiff.is_available()
    )


def is_plain_binary(page: Any) -> bool:
    """Whether it is the usual scanned page, which libtiff decodes and checks in one quick pass."""
    return page.bitspersample == 1 and page.photometric in _GREY and _is_plain(page)


def _by_libtiff(page: Any, checker: libtiff.File) -> np.ndarray:
    check_deflate(page)
    strict = page.compression in _WARNED_OF
    return np.concatenate(list(checker.blocks(page.offset, strict=strict)))


def _check_blocks(page: Any, checker: libtiff.File) -> bool:
    """Decode only to hear of damage. False if that cannot be done."""
    if not libtiff.is_available() or has_holes(page):
        return False
    for _ in checker.blocks(page.offset, strict=page.compression in _WARNED_OF):
        pass
    return True
