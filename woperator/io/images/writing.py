"""Writing image files: lossless, atomic, and 1-bit where the picture is."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ...support.errors import InputError, import_extra
from ..atomic import atomic_write, check_output
from ..paths import JPEG_SUFFIXES, VOLUME_SUFFIXES, PathLike, as_path, suffix_of
from .encoding import UnwritableError, encoded, to_pillow, writable
from .page import Page, plausible_dpi
from .voxels.voxel_pages import format_for, write_voxels

_FORMATS = {
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".pdf": "PDF",
    ".pbm": "PPM",
    ".pgm": "PPM",
    ".ppm": "PPM",
    ".pnm": "PPM",
    ".bmp": "BMP",
    ".gif": "GIF",
    ".webp": "WEBP",
    ".nii": "NIfTI",
    ".nii.gz": "NIfTI",
    ".mrc": "MRC",
}
#: For each of Pillow's modes that a format can hold, the mode in which it is stored.
_STORED_AS = {
    ".png": {"1": "1", "L": "L", "I;16": "I;16", "P": "P", "RGB": "RGB"},
    ".pbm": {"1": "1"},
    ".pgm": {"1": "L", "L": "L", "I;16": "I;16"},
    ".ppm": {"1": "RGB", "L": "RGB", "P": "RGB", "RGB": "RGB"},
    ".pnm": {"1": "1", "L": "L", "I;16": "I;16", "P": "RGB", "RGB": "RGB"},
    ".bmp": {"1": "1", "L": "L", "P": "P", "RGB": "RGB"},
    ".gif": {"1": "L", "L": "L", "P": "P"},
    ".webp": {"1": "RGB", "L": "RGB", "P": "RGB", "RGB": "RGB"},
}
_LONGEST_SIDE = {".gif": 65535, ".webp": 16383}


def check_image_output(path: PathLike) -> None:
    """Refuse, before any work is done, a name under which no image can be written."""
    path = as_path(path)
    if path.suffix.lower() in JPEG_SUFFIXES:
        raise InputError(
            f"cannot write {path}: JPEG is lossy and would smear a black-and-white picture "
            "with grey; use .png or .tif"
        )
    if suffix_of(path) not in _FORMATS:
        raise InputError(f"cannot write {path}: the name must end in one of {', '.join(_FORMATS)}")
    if path.suffix.lower() == ".pdf":
        import_extra("img2pdf", extra="pdf")
    if suffix_of(path) in VOLUME_SUFFIXES:
        format_for(path)
    check_output(path)


def write_pages(path: PathLike, pages: Iterable[Page], source: PathLike | None = None) -> None:
    """Write pages, taking them from `pages` one at a time.

    Each is bool, uint8 or uint16 grey, int32 labels, uint8 RGB or `Channels`, or has a palette.
    If they are made from all the pages of a PDF, its bookmarks and links come along from `source`.
    """
    path = as_path(path)
    check_image_output(path)
    kind = _FORMATS[suffix_of(path)]
    try:
        if kind == "PDF":
            from .pdf.pdf_writer import write_pdf

            write_pdf(path, _checked(pages), None if source is None else as_path(source))
        elif kind == "TIFF":
            from .tiff.tiff_writer import write_tiff

            with atomic_write(path) as file:
                write_tiff(file, _checked(pages, wide=True))
        elif kind in ("NIfTI", "MRC"):
            write_voxels(path, _checked(pages, wide=True))
        else:
            _write_other(path, _checked(pages))
    except UnwritableError as error:
        raise InputError(f"cannot write {path}: {error}") from None


def _checked(pages: Iterable[Page], *, wide: bool = False) -> Iterator[Page]:
    is_empty = True
    for page in pages:
        is_empty = False
        yield replace(page, image=writable(page.raster, wide=wide))
        del page  # before the next one is made
    if is_empty:
        raise UnwritableError("there are no pages")


def _write_other(path: Path, pages: Iterator[Page]) -> None:
    suffix = path.suffix.lower()
    with atomic_write(path) as file:
        for page in pages:
            if file.tell() and _FORMATS[suffix] != "PPM":  # whose images may lie end to end
                raise UnwritableError("only TIFF, PDF and PBM hold several pages; use .tif")
            file.write(_whole_file(page, suffix))
            del page


def _whole_file(page: Page, suffix: str) -> bytes:
    image = to_pillow(page.raster)
    if max(image.size) > _LONGEST_SIDE.get(suffix, 2**31 - 1):
        raise UnwritableError("the picture is too large for it; use .png or .tif")
    if (mode := _STORED_AS[suffix].get(image.mode)) is None:
        raise UnwritableError("it cannot hold these shades; use .png or .tif")
    options = {"optimize": False} if mode == "P" else {}  # which would renumber a GIF's colours
    if mode != image.mode:
        image = image.convert(mode)
    dpi = page.dpi if plausible_dpi(page.dpi) else None
    unknown = (0, 0) if suffix == ".bmp" else None  # else Pillow claims 96 dpi
    return encoded(image, _FORMATS[suffix], dpi=dpi or unknown, lossless=True, **options)
