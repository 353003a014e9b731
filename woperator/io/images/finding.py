"""Finding the image files that the files, folders and patterns on a command line name."""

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

#: Files that operating systems leave in folders, and that a shell's * brings along.
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", ".ds_store")

#: One or several files, folders and glob patterns.
PathArguments = PathLike | Iterable[PathLike]


def find_images(arguments: PathArguments) -> list[Path]:
    """Return the image files that these files, folders and patterns name, in order, each once."""
    files, _ = expand_arguments(arguments)
    return without_repeats(files)


def expand_arguments(arguments: PathArguments) -> tuple[list[Path], bool]:
    """Replace each folder and glob pattern by its images, and check that each file exists.

    Returns the files in order, with any repeats, and whether all were named one by one, with no
    folder or pattern. Raises InputError if a folder or a pattern has no images, or nothing is left.
    """
    if isinstance(arguments, str | os.PathLike):
        arguments = [arguments]
    files: list[Path] = []
    all_explicit = True
    for path in map(as_path, arguments):
        if is_ordinary_folder(path):
            files += images_among(list_folder(path), if_none=f"the folder {path} has no images")
            all_explicit = False
        elif is_pattern(path):
            problem = f"no such file, and no image matches: {path}"
            files += images_among(glob_matches(path), if_none=problem)
            all_explicit = False
        elif path.name.lower() not in _SYSTEM_FILES:
            files.append(check_file(path))
    if not files:
        raise InputError("no images were given")
    return files, all_explicit


def is_ordinary_folder(path: Path) -> bool:
    """Return whether a path is a folder of files, and not a Zarr folder, which is one image."""
    return is_folder(path) and not is_zarr(path)


def is_pattern(path: Path) -> bool:
    """Return whether a path has glob wildcards, and is not also the name of an existing file."""
    return not status(path) and glob.has_magic(str(path))


def without_repeats(files: list[Path]) -> list[Path]:
    """Return the files in order, with only the first mention of each name in each folder.

    Links to one file are all kept: each has its own name, to be paired or written under.
    """
    first_mentions: dict[tuple[str, str], Path] = {}
    for file in files:
        first_mentions.setdefault(folder_and_name(file), file)
    return list(first_mentions.values())


def folder_and_name(file: Path) -> tuple[str, str]:
    """Return a file's resolved folder and its name, which are alike however its path is spelled."""
    return os.path.realpath(file.parent), file.name


def list_folder(folder: Path) -> list[Path]:
    """Return the sorted paths of all that is directly in a folder, or raise InputError."""
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {cause(error)}") from None


def pattern_root(pattern: Path) -> Path:
    """Return the deepest existing folder with which a glob pattern starts."""
    for parent in pattern.parents:
        if is_folder(parent):
            return parent
    return Path(pattern.anchor)


def glob_matches(pattern: Path) -> list[Path]:
    """Return the sorted paths that match a glob pattern, in which ** stands for any folders."""
    # The folders that exist are taken literally, whatever brackets their names hold.
    root = pattern_root(pattern)
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return sorted(root / name for name in names)


def images_among(paths: list[Path], if_none: str) -> list[Path]:
    """Return the paths that are images and are not hidden, going by their names.

    Warns of images in formats that are not read. If no image is left, raises InputError with the
    message `if_none`.
    """
    files = [path for path in paths if _is_visible_file(path)]
    images = [
        check_file(file) for file in files if suffix_of(file) in IMAGE_SUFFIXES or is_zarr(file)
    ]
    images = _without_unreadable_pdfs(images)
    foreign_files = [file for file in files if file.suffix.lower() in FOREIGN_SUFFIXES]
    foreign_note = f"in a format that is not read: {listed(foreign_files)}"
    if not images:
        raise InputError(f"{if_none}; {foreign_note}" if foreign_files else if_none)
    if foreign_files:
        warn(f"passed over, {foreign_note}")
    return images


def _is_visible_file(path: Path) -> bool:
    """Return whether a path is a file or a Zarr image, and its name does not start with a dot."""
    return not path.name.startswith(".") and not is_ordinary_folder(path)


def _without_unreadable_pdfs(images: list[Path]) -> list[Path]:
    """Drop the PDFs, with a warning, if their libraries are missing and there are other images.

    A folder's other images can then still be worked on.
    """
    pdfs = [path for path in images if path.suffix.lower() == ".pdf"]
    other_images = [path for path in images if path.suffix.lower() != ".pdf"]
    if pdfs and other_images:
        try:
            import_extra("pypdfium2", extra="pdf")
        except InputError as error:
            warn(f"passed over {listed(pdfs)}: {error}")
            return other_images
    return images
