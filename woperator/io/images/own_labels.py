"""The mark in a file of numbered objects, which tells our output from somebody's annotations.

It holds a checksum of the pixels, since a program that corrects them may keep the rest of the file.
Numbered objects are the only pixels that are written as int32.
"""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from ...support.errors import InputError
from ..atomic import atomic_write
from ..formats import format_of_suffix
from ..paths import is_folder, listed, status, suffix_of

#: How each mark starts.
PROGRAM_NAME = "woperator"

#: Who made a file. It is "unknown" if it has no mark, but is stored just as our other outputs are.
Author = Literal["woperator", "unknown", "other"]

_MARK_START = f"{PROGRAM_NAME} objects "
_ZARR_ATTRIBUTES = ".zattrs"
_ZARR_KEY = "woperator-mark"
_NIFTI_OUTPUT_TYPES = ("uint8", "uint16", "int32")


def check_replaceable(targets: Iterable[Path], *, must_be_marked: bool) -> None:
    """Refuse to write numbered objects over any of these files that may be somebody's work.

    Unless they `must_be_marked`, only those are refused that are surely no outputs of ours.
    """
    replaceable = ("woperator",) if must_be_marked else ("woperator", "unknown")
    others = [path for path in targets if _has_content(path) and _author(path) not in replaceable]
    if others:
        raise InputError(
            f"cannot write {listed(others, most=3)}: that would replace what woperator did not "
            "write as numbered objects, or what was changed since; choose another folder, or "
            "move that away"
        )


def mark_tiff(file: BinaryIO) -> None:
    """Put the mark in a whole TIFF that is still open, in its first page's Software tag."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        tiff.pages[0].tags["Software"].overwrite(_mark_for(_tiff_segments(tiff)))


def mark_zarr(folder: Path) -> None:
    """Put the mark among the attributes of a whole OME-Zarr image."""
    attributes = json.loads((folder / _ZARR_ATTRIBUTES).read_bytes())
    attributes[_ZARR_KEY] = _mark_for(_zarr_chunks(folder))
    with atomic_write(folder / _ZARR_ATTRIBUTES) as file:
        file.write(json.dumps(attributes, indent=2).encode())


def mark_for_voxels(values: np.ndarray) -> str:
    """Return the mark for the header of a NIfTI or MRC file whose library has these `values`."""
    return _mark_for(np.ascontiguousarray(plane, "<i4").data for plane in values)


def _mark_for(parts: Iterable[bytes | memoryview]) -> str:
    """Return the mark for pixels that are stored as these bytes."""
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return f"{_MARK_START}{checksum:08x}"


def _tiff_segments(tiff: Any) -> Iterator[bytes]:
    """Yield the stored bytes of each strip or tile of tifffile's open file."""
    for page in tiff.pages:
        for offset, length in zip(page.dataoffsets, page.databytecounts, strict=True):
            tiff.filehandle.seek(offset)
            yield tiff.filehandle.read(length)


def _zarr_chunks(folder: Path) -> Iterator[bytes]:
    """Yield the name and then the stored bytes of each chunk of a Zarr image."""
    files = (path for path in folder.rglob("[0-9]*") if path.is_file())
    for name in sorted(path.relative_to(folder).as_posix() for path in files):
        yield name.encode()
        yield (folder / name).read_bytes()


def _has_content(path: Path) -> bool:
    """Tell whether there is anything to lose at a path."""
    if is_folder(path):
        return any(path.iterdir())
    path_status = status(path)
    return path_status is not None and path_status.st_size > 0


def _author(path: Path) -> Author:
    """Tell who made a file or a Zarr image."""
    file_format = format_of_suffix(suffix_of(path))
    if file_format is None or file_format.name not in _AUTHOR_BY_FORMAT:
        return "unknown"
    try:
        return _AUTHOR_BY_FORMAT[file_format.name](path)
    except Exception:  # the libraries raise all kinds, and what we write is whole
        return "other"


def _author_of_tiff(path: Path) -> Author:
    """Tell who made a TIFF. Our other pages name no software, and our pyramids are tiled OME."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages[0]
        if page.software.startswith(_MARK_START):
            return "woperator" if page.software == _mark_for(_tiff_segments(tiff)) else "other"
        is_deflated = page.compression == tifffile.COMPRESSION.ADOBE_DEFLATE
        is_like_our_pages = not page.software and (is_deflated or page.bitspersample == 1)
        is_like_our_pyramids = is_deflated and page.is_tiled and page.is_ome
        return "unknown" if is_like_our_pages or is_like_our_pyramids else "other"


def _author_of_zarr(folder: Path) -> Author:
    """Tell who made an OME-Zarr image. Of the others, `check_ngff_output` knows which are ours."""
    mark = json.loads((folder / _ZARR_ATTRIBUTES).read_bytes()).get(_ZARR_KEY)
    if mark is None:
        return "unknown"
    return "woperator" if mark == _mark_for(_zarr_chunks(folder)) else "other"


def _author_of_nifti(path: Path) -> Author:
    """Tell who made a NIfTI file. Our other outputs have no description."""
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    description = image.header["descrip"].item().decode()
    if description.startswith(_MARK_START):
        return "woperator" if description == mark_for_voxels(np.asarray(image.dataobj)) else "other"
    dtype = image.get_data_dtype()
    has_our_type = dtype.name in _NIFTI_OUTPUT_TYPES or dtype.names is not None  # or is RGB
    return "unknown" if has_our_type and not description else "other"


def _author_of_mrc(path: Path) -> Author:
    """Tell who made an MRC file. Our other outputs have the program's name as their label."""
    import mrcfile

    with mrcfile.mmap(path) as file:
        label = file.header.label[0].decode().strip()
        if label.startswith(_MARK_START):
            return "woperator" if label == mark_for_voxels(file.data) else "other"
    return "unknown" if label == PROGRAM_NAME else "other"


_AUTHOR_BY_FORMAT: dict[str, Callable[[Path], Author]] = {
    "TIFF": _author_of_tiff,
    "OME-Zarr": _author_of_zarr,
    "NIfTI": _author_of_nifti,
    "MRC": _author_of_mrc,
}
