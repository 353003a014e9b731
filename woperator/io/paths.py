"""File names: which are images, whether they exist, and whether two are one file."""

import json
import os
import stat
import unicodedata
from pathlib import Path

from ..support.errors import InputError
from . import formats

PathLike = str | os.PathLike[str]

#: The suffixes of the image files that are read.
IMAGE_SUFFIXES = frozenset(formats.suffixes_where(lambda entry: not entry.is_folder))
#: Those of formats that often lie beside a folder's working copies, as their masters or notes.
ARCHIVE_SUFFIXES = frozenset(formats.suffixes_where(lambda entry: entry.is_archival))
#: Those of formats that say where in space each voxel lies.
VOLUME_SUFFIXES = frozenset(formats.suffixes_where(lambda entry: entry.header_reader))
#: Those of pictures that are neither read nor written, but that should not go unmentioned.
FOREIGN_SUFFIXES = formats.FOREIGN_SUFFIXES
#: The suffix of a folder that is one image.
(ZARR,) = formats.OME_ZARR.suffixes
#: The suffix of the folder in which a large output is made.
UNFINISHED = ".unfinished"

_DOUBLE_SUFFIXES = tuple(suffix for suffix in IMAGE_SUFFIXES if suffix.count(".") > 1)


def as_path(path: PathLike) -> Path:
    """Return a user's file name as a Path with "~" expanded. Raise InputError if it is no name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file name; got {type(path).__name__}")
    text = os.fspath(path)
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a file name")
    # Unlike Path's, this expansion leaves a name such as "~scan.png" alone.
    return Path(text if status(text) else os.path.expanduser(text))  # noqa: PTH111


def suffix_of(path: Path) -> str:
    """Return a file's suffix in lower case. A format's double suffix counts as one.

    >>> suffix_of(Path("a.NII.gz")), suffix_of(Path("a.ome.tif"))
    ('.nii.gz', '.tif')
    """
    name = path.name.lower()
    for suffix in _DOUBLE_SUFFIXES:
        if name.endswith(suffix):
            return suffix
    return path.suffix.lower()


def stem_of(path: Path) -> str:
    """Return a file's name without its suffix, which may be a double one such as ".nii.gz"."""
    return path.name[: len(path.name) - len(suffix_of(path))]


def status(path: PathLike) -> os.stat_result | None:
    """Return what the system knows of a path, or None on any kind of failure."""
    try:
        return Path(path).stat()
    except (OSError, ValueError):
        return None


def is_folder(path: PathLike) -> bool:
    """Tell whether a path is a folder or a link to one. This never raises an error."""
    path_status = status(path)
    return path_status is not None and stat.S_ISDIR(path_status.st_mode)


def is_zarr(path: PathLike) -> bool:
    """Tell whether a path is a folder that is one image: named ".zarr", or with Zarr's metadata.

    A group without attributes does not count: viewers leave those in ordinary folders.
    """
    if not is_folder(path):
        return False
    if Path(path).suffix.lower() == ZARR:
        return True
    if status(Path(path, ".zarray")):
        return True
    try:
        if status(Path(path, ".zgroup")) and status(Path(path, ".zattrs")):
            return bool(json.loads(Path(path, ".zattrs").read_bytes()))
        if status(Path(path, "zarr.json")):
            node = json.loads(Path(path, "zarr.json").read_bytes())
            return node["node_type"] != "group" or bool(node.get("attributes"))
    except (OSError, ValueError, LookupError, TypeError):
        return True  # so that reading it tells what is wrong
    return False


def identity(path: PathLike) -> tuple[int, int] | str:
    """Return a value that is equal for all the names of one file, links included."""
    path_status = status(path)
    if path_status is not None and path_status.st_ino:
        return path_status.st_dev, path_status.st_ino
    return os.path.realpath(path)


def check_file(path: PathLike) -> Path:
    """Return an input's Path. Raise InputError if it is missing, or is a folder but no image."""
    path = as_path(path)
    try:
        mode = path.stat().st_mode
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {cause(error)}") from None
    if stat.S_ISDIR(mode) and not is_zarr(path):
        raise InputError(f"cannot read {path}: it is a folder")
    return path


def cause(error: Exception) -> str:
    """Word an exception as the end of a sentence, such as "permission denied"."""
    if isinstance(error, FileNotFoundError):
        return "no such file"
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    starts_with_ordinary_word = text[1:2].islower()  # and not with an abbreviation
    return text[0].lower() + text[1:] if starts_with_ordinary_word else text


def folded(name: str) -> str:
    """Return a name without what file systems disagree on: letter case, and stored accents."""
    return unicodedata.normalize("NFC", name).casefold()


def listed(paths: list[Path], most: int = 8) -> str:
    """List paths for a message: the first `most`, and then how many more there are."""
    names = ", ".join(map(str, paths[:most]))
    return names if len(paths) <= most else f"{names} and {len(paths) - most} more"
