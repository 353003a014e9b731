"""The registry of image formats. Every list of suffixes and signatures is derived from it.

A format's code is named here as "module:function", with the module relative to `io/images/`. It is
imported only once a file needs it, so that no command waits for libraries that it does not use.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, get_args

from ..image.output_legend import PixelKind
from ..support.errors import InputError, import_extra

#: How many of a file's first bytes `format_of_content` looks at, at most.
HEADER_BYTES = 1024

_ALL_KINDS: tuple[PixelKind, ...] = get_args(PixelKind)
_PICTURE_KINDS: tuple[PixelKind, ...] = ("binary", "shades", "deep shades", "colours")


@dataclass(frozen=True, kw_only=True)
class Format:
    """A file format: how it is recognised, read and written."""

    name: str  # for messages
    suffixes: tuple[str, ...]  # in lower case
    #: A regular expression for a file's first bytes. Without one, the suffix tells the format.
    signature: bytes | None = None
    #: Bytes that tell the format anywhere near the start of a file, if no signature matches.
    marker: bytes | None = None
    is_folder: bool = False
    #: Whether its files often lie beside a folder's working copies, as their masters or notes.
    is_archival: bool = False

    #: Takes a `ReadRequest`, and returns a `PageReader` of pages.
    reader: str | None = None
    #: Takes a path, a pyramid's level and `apart`. It returns an `ImageSource` that decodes only
    #: the boxes that are asked for, or None for a file that must be decoded whole.
    box_reader: str | None = None
    #: For a format whose files may hold several pyramids: takes the same, and returns a list with
    #: an `ImageSource` for each. The list is empty for a file that must be decoded whole.
    series_reader: str | None = None
    #: For a format of volumes that are placed in space: takes a path, and returns a `VolumeFile`.
    header_reader: str | None = None
    #: Takes a path, an iterator of pages, and the path of the input or None.
    writer: str | None = None
    #: Why the format is not written, and what to use, if the user is likely to try.
    why_not_written: str | None = None

    #: The kinds of output that it stores as they are. In an output folder, such an output keeps
    #: its input's suffix.
    holds: tuple[PixelKind, ...] = ()
    #: The suffix that any other output gets. By default, that of the first format that holds it.
    fallback_suffix: str | None = None

    extra: str = ""  # the optional part of the package that installs these libraries:
    reading_libraries: tuple[str, ...] = ()
    writing_libraries: tuple[str, ...] = ()

    def check_readable(self, path: object) -> None:
        """Raise InputError, naming `path`, if a library for reading is not installed."""
        self._import_libraries(self.reading_libraries, f"cannot read {path}")

    def check_writable(self, path: object) -> None:
        """Raise InputError, naming `path`, if a library for writing is not installed."""
        self._import_libraries(self.writing_libraries, f"cannot write {path}")

    def _import_libraries(self, libraries: tuple[str, ...], failure: str) -> None:
        """Import libraries. If one is missing, raise InputError that starts with `failure`."""
        try:
            for library in libraries:
                import_extra(library, extra=self.extra)
        except InputError as error:
            raise InputError(f"{failure}: {error}") from None


_TIFF = Format(
    name="TIFF",
    suffixes=(".tif", ".tiff"),
    signature=rb"II[*+]\0|MM\0[*+]",
    reader="tiff.tiff_reader:TiffReader",
    box_reader="tiff.regions:open_regions",
    series_reader="tiff.regions:open_each_series",
    writer="tiff.tiff_writer:write_tiff_file",
    holds=_ALL_KINDS,
)
OME_ZARR = Format(
    name="OME-Zarr",
    suffixes=(".zarr",),
    is_folder=True,
    box_reader="ngff.ngff_reader:open_ngff",
    fallback_suffix=".tif",
)

FORMATS = (
    Format(
        name="PNG",
        suffixes=(".png",),
        signature=rb"\x89PNG",
        reader="openers:open_png",
        writer="pillow_writer:write_with_pillow",
        holds=_PICTURE_KINDS,
    ),
    _TIFF,
    # The slides of scanners are TIFFs under other names. So are BigTIFFs, and microscopes' stacks.
    replace(
        _TIFF,
        suffixes=(".svs", ".ndpi", ".scn", ".qptiff", ".bif"),
        writer=None,
        holds=(),
        fallback_suffix=".ome.tif",
    ),
    replace(
        _TIFF,
        suffixes=(".btf", ".tf2", ".tf8", ".lsm", ".stk"),
        writer=None,
        holds=(),
        fallback_suffix=".tif",
    ),
    Format(
        name="PDF",
        suffixes=(".pdf",),
        signature=rb"%PDF",
        marker=b"%PDF-",  # viewers let other matter come before the first line
        is_archival=True,
        reader="openers:open_pdf",
        writer="pdf.pdf_writer:write_pdf",
        holds=_PICTURE_KINDS,
        extra="pdf",
        reading_libraries=("pypdfium2", "pikepdf"),
        writing_libraries=("img2pdf",),
    ),
    Format(
        name="JPEG",
        suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
        signature=rb"\xff\xd8\xff",
        reader="openers:open_jpeg",
        why_not_written=(
            "JPEG is lossy and would smear a black-and-white picture with grey; use .png or .tif"
        ),
    ),
    Format(
        name="JPEG 2000",
        suffixes=(".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx"),
        signature=rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
        is_archival=True,
        reader="openers:open_jpeg2000",
    ),
    Format(
        name="PBM",
        suffixes=(".pbm", ".pnm"),
        signature=rb"P[14][\s#]",
        reader="openers:open_netpbm",
        writer="pillow_writer:write_with_pillow",
        holds=("binary",),
    ),
    Format(
        name="PGM",
        suffixes=(".pgm",),
        signature=rb"P[25f][\s#]",
        reader="openers:open_netpbm",
        writer="pillow_writer:write_with_pillow",
        holds=("shades", "deep shades"),
    ),
    Format(
        name="PPM",
        suffixes=(".ppm",),
        signature=rb"P[36F][\s#]",
        reader="openers:open_netpbm",
        writer="pillow_writer:write_with_pillow",
    ),
    Format(
        name="BMP",
        suffixes=(".bmp",),
        signature=rb"BM.{12}.\0\0\0",
        reader="openers:open_bmp",
        writer="pillow_writer:write_with_pillow",
        holds=("binary", "shades", "colours"),
    ),
    Format(
        name="GIF",
        suffixes=(".gif",),
        signature=rb"GIF8[79]a",
        reader="openers:open_gif",
        writer="pillow_writer:write_with_pillow",
    ),
    Format(
        name="WebP",
        suffixes=(".webp",),
        signature=rb"RIFF....WEBP",
        reader="openers:open_webp",
        writer="pillow_writer:write_with_pillow",
    ),
    Format(
        name="NIfTI",
        suffixes=(".nii", ".nii.gz"),
        reader="voxels.voxel_pages:VoxelReader",
        header_reader="voxels.nifti:open_nifti",
        writer="voxels.nifti:write_nifti",
        holds=tuple(kind for kind in _ALL_KINDS if kind != "deep colours"),
        fallback_suffix=".tif",
        extra="volumes",
        reading_libraries=("nibabel",),
        writing_libraries=("nibabel",),
    ),
    Format(
        name="MRC",
        suffixes=(".mrc", ".rec", ".map"),
        signature=rb".{208}MAP[ \0](DD|DA|\x11\x11)",  # which old files lack
        reader="voxels.voxel_pages:VoxelReader",
        header_reader="voxels.mrc:open_mrc",
        writer="voxels.mrc:write_mrc",
        holds=("binary", "shades", "deep shades", "signed shades", "objects"),
        fallback_suffix=".tif",
        extra="volumes",
        reading_libraries=("mrcfile",),
        writing_libraries=("mrcfile",),
    ),
    OME_ZARR,
)

#: Pictures that are neither read nor written, but that should not go unmentioned.
FOREIGN_SUFFIXES = frozenset(
    {".avif", ".djvu", ".heic", ".jb2", ".jxl", ".pcx", ".psd", ".svg", ".tga"}
    | {".czi", ".lif", ".nd2"}
    # These start as a TIFF or a JPEG does, but hold only a preview in that form.
    | {".arw", ".cr2", ".dng", ".nef", ".pef", ".mrxs", ".vsi"}
)

_BY_SUFFIX = {suffix: entry for entry in FORMATS for suffix in entry.suffixes}


def suffixes_where(condition: Callable[[Format], object]) -> tuple[str, ...]:
    """Return the suffixes of the formats that meet a condition, in the order of `FORMATS`."""
    return tuple(suffix for suffix, entry in _BY_SUFFIX.items() if condition(entry))


def format_of_suffix(suffix: str) -> Format | None:
    """Return the format that has this suffix, in lower case and with its dot, if any has."""
    return _BY_SUFFIX.get(suffix)


def format_of_signature(start: bytes) -> Format | None:
    """Return the format whose signature these first bytes of a file match.

    For a picture, 32 are enough.
    """
    for entry in FORMATS:
        if entry.signature and re.match(entry.signature, start, re.DOTALL):
            return entry
    return None


def format_of_content(start: bytes, suffix: str) -> Format | None:
    """Return the format of a file with this suffix and these first `HEADER_BYTES`, if it is known.

    The content decides, unless the suffix is that of a volume, which may lack a signature.
    """
    by_suffix = format_of_suffix(suffix)
    if by_suffix is not None and by_suffix.header_reader is not None:
        return by_suffix
    by_signature = format_of_signature(start)
    if by_signature is not None:
        return by_signature
    return next((entry for entry in FORMATS if entry.marker and entry.marker in start), None)


def import_function(reference: str) -> Callable[..., Any]:
    """Import the function or class that a `Format` names as "module:function"."""
    module, function = reference.split(":")
    return getattr(import_module(f"{__package__}.images.{module}"), function)
