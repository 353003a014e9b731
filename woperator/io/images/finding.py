"""From the files, folders and patterns on a command line to image files."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from ...support.errors import InputError, import_extra, warn
from ..paths import (
    FOREIGN_SUFFIXES,
    IMAGE_SUFFIXES,
    PathLike,
    as_path,
    cause,
    check_file,
    is_folder,
    is_zarr,
    listed,
    status,
    suffix_of,
)

_LITTER = ("thumbs.db", "desktop.ini", ".ds_store")

Arguments = PathLike | Iterable[PathLike]


def find_images(arguments: Arguments) -> list[Path]:
    """The image files that these files, folders and patterns name, each once."""
    return without_repeats(expand(arguments)[0])


def expand(arguments: Arguments) -> tuple[list[Path], bool]:
    """The files named, in order, and whether every one of them was named by itself."""
    given = [arguments] if isinstance(arguments, str | os.PathLike) else arguments
    files: list[Path] = []
    explicit = True
    for path in map(as_path, given):
        if is_folder(path) and not is_zarr(path):
            files += images_among(contents(path), f"the folder {path} has no images")
            explicit = False
        elif not status(path) and glob.has_magic(str(path)):
            files += images_among(matches(path), f"no such file, and no image matches: {path}")
            explicit = False
        elif path.name.lower() not in _LITTER:  # which a shell's * brings along
            files.append(check_file(path))
    if not files:
        raise InputError("no images were given")
    return files, explicit


def without_repeats(files: list[Path]) -> list[Path]:
    """Links are kept apart: each has its own name, to be paired or written under."""
    first: dict[tuple[str, str], Path] = {}
    for file in files:
        first.setdefault(place(file), file)
    return list(first.values())


def place(file: Path) -> tuple[str, str]:
    return os.path.realpath(file.parent), file.name


def contents(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {cause(error)}") from None


def matches(pattern: Path) -> list[Path]:
    # The folders that exist are taken literally, whatever brackets their names hold.
    root = next((parent for parent in pattern.parents if is_folder(parent)), Path(pattern.anchor))
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return sorted(root / name for name in names)


def images_among(paths: list[Path], if_none: str) -> list[Path]:
    visible = [p for p in paths if not p.name.startswith(".") and (is_zarr(p) or not is_folder(p))]
    images = [check_file(p) for p in visible if suffix_of(p) in IMAGE_SUFFIXES or is_zarr(p)]
    images = _readable(images)
    foreign = [path for path in visible if path.suffix.lower() in FOREIGN_SUFFIXES]
    unread = f"in a format that is not read: {listed(foreign)}"
    if not images:
        raise InputError(f"{if_none}; {unread}" if foreign else if_none)
    if foreign:
        warn(f"passed over, {unread}")
    return images


def _readable(images: list[Path]) -> list[Path]:
    """Without the libraries for PDF, a folder's other images can still be worked on."""
    others = [path for path in images if path.suffix.lower() != ".pdf"]
    if others and others != images:
        try:
            import_extra("pypdfium2", extra="pdf")
        except InputError as error:
            pdfs = [path for path in images if path.suffix.lower() == ".pdf"]
            warn(f"passed over {listed(pdfs)}: {error}")
            return others
    return images
