"""File names: which are images, whether they exist, and whether two are one file."""

import os
import stat
import unicodedata
from pathlib import Path

from ..support.errors import InputError

PathLike = str | os.PathLike[str]

JPEG_SUFFIXES = frozenset({".jpg", ".jpeg", ".jpe", ".jfif"})
#: Formats that often lie beside a folder's working copies, as their masters or their notes.
ARCHIVE_SUFFIXES = frozenset({".pdf", ".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx"})
VOLUME_SUFFIXES = frozenset({".nii", ".nii.gz", ".mrc"})
IMAGE_SUFFIXES = (
    JPEG_SUFFIXES
    | VOLUME_SUFFIXES
    | ARCHIVE_SUFFIXES
    | frozenset({".png", ".tif", ".tiff", ".pbm", ".pgm", ".ppm", ".pnm", ".bmp", ".gif", ".webp"})
    | frozenset({".svs"})
)
#: The suffix of a folder that is one image, and that of the folder in which an output is made.
ZARR, UNFINISHED = ".zarr", ".unfinished"
#: Pictures that are neither read nor written, but that should not go unmentioned.
FOREIGN_SUFFIXES = frozenset(
    {".avif", ".djvu", ".heic", ".jb2", ".jxl", ".pcx", ".psd", ".svg", ".tga"}
)


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file name; got {type(path).__name__}")
    text = os.fspath(path)
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a file name")
    # Unlike Path's, this expansion leaves a name such as "~scan.png" alone.
    return Path(text if status(text) else os.path.expanduser(text))  # noqa: PTH111


def suffix_of(path: Path) -> str:
    """In lower case. ".nii.gz" is one suffix."""
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def stem_of(path: Path) -> str:
    return path.name[: len(path.name) - len(suffix_of(path))]


def status(path: PathLike) -> os.stat_result | None:
    """What the system knows of a path, or None for any kind of failure."""
    try:
        return Path(path).stat()
    except (OSError, ValueError):
        return None


def is_folder(path: PathLike) -> bool:
    found = status(path)
    return found is not None and stat.S_ISDIR(found.st_mode)


def is_zarr(path: PathLike) -> bool:
    """Whether a folder is meant as one image."""
    marks = (Path(path, name) for name in (".zgroup", ".zarray", "zarr.json"))
    return is_folder(path) and (Path(path).suffix.lower() == ZARR or any(map(status, marks)))


def identity(path: PathLike) -> tuple[int, int] | str:
    """A value that is equal for all the names of one file, links included."""
    found = status(path)
    return (found.st_dev, found.st_ino) if found and found.st_ino else os.path.realpath(path)


def check_file(path: PathLike) -> Path:
    """Refuse a file that is missing, or is a folder other than an image in Zarr."""
    path = as_path(path)
    try:
        mode = path.stat().st_mode
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None
    if stat.S_ISDIR(mode) and not is_zarr(path):
        raise InputError(f"cannot read {path}: it is a folder")
    return path


def cause(error: Exception) -> str:
    """An exception as the end of a sentence."""
    if isinstance(error, FileNotFoundError):
        return "no such file"
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text[0].lower() + text[1:] if text[1:2].islower() else text


def folded(name: str) -> str:
    """A name without what file systems disagree on: letter case, and how accents are stored."""
    return unicodedata.normalize("NFC", name).casefold()


def listed(paths: list[Path], most: int = 8) -> str:
    names = ", ".join(map(str, paths[:most]))
    return names if len(paths) <= most else f"{names} and {len(paths) - most} more"
