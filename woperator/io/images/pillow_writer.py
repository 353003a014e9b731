"""Writing PNG, Netpbm, BMP, GIF and WebP without loss, by Pillow."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..atomic import atomic_write
from .encoding import UnwritableError, encode_with_pillow, to_pillow
from .page import Page, plausible_dpi


class _Storage(NamedTuple):
    """How Pillow stores a picture under one suffix."""

    pillow_format: str
    modes: dict[str, str]  # for each of Pillow's modes that fits, the mode in which it is stored
    longest_side: int = 2**31 - 1
    unknown_dpi: tuple[int, int] | None = None  # stored for a picture without a resolution

    @property
    def holds_several_pages(self) -> bool:
        """Whether pictures may lie end to end in one file, as only Netpbm's may."""
        return self.pillow_format == "PPM"


_ALL_AS_RGB = {"1": "RGB", "L": "RGB", "P": "RGB", "RGB": "RGB"}
_STORAGE = {
    ".png": _Storage("PNG", {"1": "1", "L": "L", "I;16": "I;16", "P": "P", "RGB": "RGB"}),
    ".pbm": _Storage("PPM", {"1": "1"}),
    ".pgm": _Storage("PPM", {"1": "L", "L": "L", "I;16": "I;16"}),
    ".ppm": _Storage("PPM", _ALL_AS_RGB),
    ".pnm": _Storage("PPM", {"1": "1", "L": "L", "I;16": "I;16", "P": "RGB", "RGB": "RGB"}),
    # Given no resolution, Pillow would claim 96 dpi for a BMP.
    ".bmp": _Storage("BMP", {"1": "1", "L": "L", "P": "P", "RGB": "RGB"}, unknown_dpi=(0, 0)),
    ".gif": _Storage("GIF", {"1": "L", "L": "L", "P": "P"}, longest_side=65535),
    ".webp": _Storage("WEBP", _ALL_AS_RGB, longest_side=16383),
}


def write_with_pillow(path: Path, pages: Iterator[Page], source: Path | None) -> None:
    """Write pages in the format that the path's suffix names. Nothing is taken from `source`."""
    storage = _STORAGE[path.suffix.lower()]
    with atomic_write(path) as file:
        for page in pages:
            if file.tell() and not storage.holds_several_pages:
                raise UnwritableError("only TIFF, PDF and PBM hold several pages; use .tif")
            file.write(_encode(page, storage))
            del page  # before the next one is made


def _encode(page: Page, storage: _Storage) -> bytes:
    """Return the bytes of a file that holds one page. Raise UnwritableError if it cannot."""
    image = to_pillow(page.raster)
    if max(image.size) > storage.longest_side:
        raise UnwritableError("the picture is too large for it; use .png or .tif")
    mode = storage.modes.get(image.mode)
    if mode is None:
        raise UnwritableError("it cannot hold these shades; use .png or .tif")
    options = {"optimize": False} if mode == "P" else {}  # which would renumber a GIF's colours
    if mode != image.mode:
        image = image.convert(mode)
    dpi = page.dpi if plausible_dpi(page.dpi) else storage.unknown_dpi
    return encode_with_pillow(image, storage.pillow_format, dpi=dpi, lossless=True, **options)
