"""Reading PNG, JPEG, BMP, GIF and WebP with Pillow, and working round Pillow's mistakes."""

import importlib
import io
import re
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from ...image.arrays import as_raster
from ...image.pillow import from_pillow
from ...image.raster import Raster
from . import png_chunks
from .page import (
    Dpi,
    Page,
    UnsupportedError,
    check_size,
    plausible_dpi,
    tagged_dpi,
    upright,
    upright_pair,
)

# EXIF tags
_ORIENTATION = 274
_X_RESOLUTION = 282
_Y_RESOLUTION = 283
_RESOLUTION_UNIT = 296
_EXIF_TAGS = (_ORIENTATION, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT)

_MULTI_PICTURE_ENTRIES = 0xB002  # the tag that lists the pictures in a multi-picture JPEG
_JFIF_PHYSICAL_UNITS = (1, 2)  # dots an inch, and dots a centimetre

_BMP_FILE_HEADER_BYTES = 14  # the info header follows, and then the palette
_BMP_OS2_HEADER_BYTES = 12  # the length of the oldest kind of info header
_BMP_OS2_BIT_DEPTH_OFFSET = 24
_BMP_BIT_DEPTH_OFFSET = 28
_BITS_OF_GREY_MODES = {"1": 1, "L": 8}


class PillowReader:
    """A reader of the frames of an image file, as pages, through one of Pillow's plugins.

    `kind` names the format as Pillow's plugins do, such as "Gif" for `GifImagePlugin`. Subclasses
    override the private steps that Pillow gets wrong for their format.
    """

    def __init__(self, kind: str, file: BinaryIO) -> None:
        self._kind = kind
        self._image = self._open(file)
        self._frames = self._page_frames()
        self.count = len(self._frames)

    def read(self, index: int, name: str, max_pixels: int) -> Page:
        """Decode page `index`, from 0, and turn it upright. The last page closes Pillow's image.

        `name` is for messages. A page of over `max_pixels` is refused before it is decoded.
        """
        self._image.seek(self._frames[index])
        width, height = self._size()
        check_size(name, width, height, max_pixels)
        raster = self._decode(name)
        exif = self._exif()
        dpi = self._dpi(exif)
        orientation = exif.get(_ORIENTATION)
        if index == self.count - 1:
            self._image.close()
        return Page(upright(raster, orientation), upright_pair(dpi, orientation), name)

    def _open(self, file: BinaryIO) -> Any:
        """Return a Pillow image of the file, with its header read but no pixels decoded."""
        # Image.open would apply Pillow's limit on the size, which is one for the whole process.
        plugin = importlib.import_module(f"PIL.{self._kind}ImagePlugin")
        opener_name = "jpeg_factory" if self._kind == "Jpeg" else f"{self._kind}ImageFile"
        file.seek(0)
        try:
            return getattr(plugin, opener_name)(file)
        except (OSError, SyntaxError) as error:
            refusal = re.match(r"(?:Unsupported|cannot handle) (?P<feature>.*)", str(error))
            if refusal:
                raise UnsupportedError(refusal["feature"]) from None
            raise

    def _page_frames(self) -> list[int]:
        """Return the numbers of the frames that count as pages: here, all of them."""
        return list(range(getattr(self._image, "n_frames", 1)))

    def _size(self) -> tuple[int, int]:
        """Return the current frame's width and height in pixels."""
        return self._image.size

    def _decode(self, name: str) -> Raster:
        """Decode the current frame as it is stored, without turning it upright."""
        self._image.load()
        return from_pillow(self._image, name)

    def _exif(self) -> dict[int, Any]:
        """Return the current frame's EXIF orientation and resolution, by the tags' numbers."""
        try:
            exif = self._image.getexif()
            return {tag: exif.get(tag) for tag in _EXIF_TAGS}
        except Exception:  # viewers show a picture whose EXIF data is broken
            return {}

    def _dpi(self, exif: dict[int, Any]) -> Dpi | None:
        """Return the horizontal and vertical resolution that Pillow reports, if it is plausible."""
        return plausible_dpi(self._image.info.get("dpi"))


class JpegReader(PillowReader):
    """A reader of JPEG files, including those that hold several pictures (MPO)."""

    def _page_frames(self) -> list[int]:
        """Return the numbers of the frames that are views, not previews or depth or gain maps."""
        all_frames = super()._page_frames()
        image = self._image
        first_size, first_mode = image.size, image.mode
        page_frames = [0]
        for frame in all_frames[1:]:
            role = image.mpinfo[_MULTI_PICTURE_ENTRIES][frame]["Attribute"]["MPType"]
            if role.startswith("Multi-Frame"):
                page_frames.append(frame)
            elif "Thumbnail" not in role:
                # A frame of no stated role is a map if it is unlike the first. Editors drop such
                # maps but leave them in the list, so seeking may fail.
                with suppress(ValueError, SyntaxError):
                    image.seek(frame)
                    if image.size == first_size and image.mode == first_mode:
                        page_frames.append(frame)
        if len(all_frames) > 1:
            self._image = self._open(image.fp)  # start afresh, whatever the seeking left behind
        return page_frames

    def _dpi(self, exif: dict[int, Any]) -> Dpi | None:
        """Return the resolution from the JFIF header, or else from the `exif` tags.

        From EXIF data Pillow would take the horizontal resolution for both, or make up 72.
        """
        if self._image.info.get("jfif_unit") in _JFIF_PHYSICAL_UNITS:
            return super()._dpi(exif)
        return tagged_dpi(
            exif.get(_X_RESOLUTION), exif.get(_Y_RESOLUTION), exif.get(_RESOLUTION_UNIT)
        )


class BmpReader(PillowReader):
    """A reader of BMP files, including those with a grey palette and an unusual bit depth.

    Pillow drops a palette of greys, and then assumes 1 or 8 bits in a pixel. Where that would be
    wrong, the palette's black is tinted while Pillow decodes, so that it keeps the palette.
    """

    def _open(self, file: BinaryIO) -> Any:
        """Return a Pillow image of the file, or of a tinted copy if Pillow would misread it."""
        image = super()._open(file)
        file.seek(0)
        header = file.read(32)
        length_field = header[_BMP_FILE_HEADER_BYTES : _BMP_FILE_HEADER_BYTES + 4]
        info_header_bytes = int.from_bytes(length_field, "little")
        if info_header_bytes == _BMP_OS2_HEADER_BYTES:
            stored_bits = header[_BMP_OS2_BIT_DEPTH_OFFSET]
        else:
            stored_bits = header[_BMP_BIT_DEPTH_OFFSET]
        assumed_bits = _BITS_OF_GREY_MODES.get(image.mode, stored_bits)
        self._is_tinted = assumed_bits != stored_bits
        if not self._is_tinted:
            return image
        tinted = bytearray(header + file.read())
        palette_start = _BMP_FILE_HEADER_BYTES + info_header_bytes
        tinted[palette_start] = 1  # the blue of the first colour
        return super()._open(io.BytesIO(tinted))

    def _decode(self, name: str) -> Raster:
        """Decode the picture, and make the palette's first colour black again if it was tinted."""
        raster = super()._decode(name)
        if not self._is_tinted or raster.palette is None:
            return raster
        palette = raster.palette.copy()
        palette[0, :3] = 0
        return Raster(raster.values, palette=palette)


class PngReader(PillowReader):
    """A reader of PNG files that verifies their checksums and keeps 16-bit colour."""

    def _open(self, file: BinaryIO) -> Any:
        """Return a Pillow image of the file, without the metadata that is too large for Pillow.

        A still 1-bit picture that is not interlaced is opened with eight pixels to a byte, which
        Pillow decodes more quickly.
        """
        file.seek(0)
        self._png = png_chunks.without_oversized_metadata(file.read())
        image = super()._open(io.BytesIO(self._png))
        self._width, self._height = image.size
        self._is_packed = (
            image.mode == "1" and image.n_frames == 1 and not image.info.get("interlace")
        )
        if self._is_packed:
            return super()._open(io.BytesIO(png_chunks.relabel_as_8_bit(self._png)))
        return image

    def _size(self) -> tuple[int, int]:
        """Return the true width and height in pixels, even if Pillow sees packed rows."""
        return self._width, self._height

    def _decode(self, name: str) -> Raster:
        """Decode the current frame, at its full bit depth and with its transparent grey."""
        if self._is_packed:
            packed_rows = np.asarray(self._image)
            return Raster(np.unpackbits(packed_rows, axis=1, count=self._width).view(bool))
        bits = png_chunks.bit_depth(self._png)
        is_grey = png_chunks.is_plain_grey(self._png)
        if bits == 16 and not is_grey and self.count == 1:  # Pillow keeps only 8 of them
            import imagecodecs

            return as_raster(imagecodecs.png_decode(self._png), name)
        if bits in (2, 4) and is_grey:
            # Pillow scales such pixels to 8 bits, so the transparent level must be scaled too.
            white = 2**bits - 1
            transparent_level = self._image.info.get("transparency", 0)
            if 0 < transparent_level <= white:
                self._image.info["transparency"] = transparent_level * (255 // white)
        return super()._decode(name)


#: The formats that need more than `PillowReader`, by the names of Pillow's plugins.
READERS = {"Png": PngReader, "Jpeg": JpegReader, "Bmp": BmpReader}
