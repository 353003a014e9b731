"""Finding the image files that the files, folders and patterns on a command line name."""

import glob
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from ...support.errors import InputError, import_extra, warn
from ..formats import HEADER_BYTES, format_of_signature
from ..outline_names import holds_outlines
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
    stem_of,
    suffix_of,
)

#: Files that operating systems leave in folders, and that a shell's * brings along.
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", ".ds_store")
#: Notes and tables, which may happen to start with "P1", as a PBM file does.
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".md")

#: One or several files, folders and glob patterns.
PathArguments = PathLike | Iterable[PathLike]


def find_images(arguments: PathArguments) -> list[Path]:
    """Return the image files that these files, folders and patterns name, in order, each once."""
    files, _ = expand_arguments(arguments)
    return without_repeats(files)


def expand_arguments(
    arguments: PathArguments, *, with_outlines: bool = False
) -> tuple[list[Path], bool]:
    """Replace each folder and glob pattern by its images, and check that each file exists.

    Returns the files in order, with any repeats, and whether all were named one by one, with no
    folder or pattern. Raises InputError if a folder or a pattern has no images, or nothing is left.
    `with_outlines` lets files of outlines count as images.
    """
    if isinstance(arguments, str | os.PathLike):
        arguments = [arguments]
    files: list[Path] = []
    all_explicit = True
    for path in map(as_path, arguments):
        if is_ordinary_folder(path):
            problem = f"the folder {path} has no images"
            files += images_among(list_folder(path), problem, with_outlines=with_outlines)
            all_explicit = False
        elif is_pattern(path):
            problem = f"no such file, and no image matches: {path}"
            files += images_among(glob_matches(path), problem, with_outlines=with_outlines)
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


def images_among(paths: list[Path], if_none: str, *, with_outlines: bool = False) -> list[Path]:
    """Return the paths that are images and are not hidden, going by their names or their content.

    Warns of the other files, unless they are empty. If no image is left, raises InputError with the
    message `if_none`. Files of outlines count as images `with_outlines`, and are otherwise passed
    over in silence, since they often lie beside their images.
    """
    files = [path for path in paths if _is_visible_file(path)]
    named = {file for file in files if suffix_of(file) in IMAGE_SUFFIXES or is_zarr(file)}
    stems = {file.parent / stem_of(file) for file in named}
    images = []
    foreign_files = []
    other_files = []
    outline_files: list[Path] = []
    for file in files:
        if file in named:
            images.append(check_file(file))
        elif file.suffix.lower() in FOREIGN_SUFFIXES:
            foreign_files.append(file)
        elif not _has_content(file):
            continue
        elif holds_outlines(file):
            (images if with_outlines else outline_files).append(file)
        elif not _is_companion(file, stems) and _starts_as_image(file):
            images.append(file)
        else:
            other_files.append(file)
    images = _without_unreadable_pdfs(images)
    notes = [
        f"{reason}: {listed(passed_over)} ({_count_of_files(passed_over)})"
        for reason, passed_over in (
            ("in a format that is not read", foreign_files),
            ("not taken for images", other_files),
        )
        if passed_over
    ]
    if not images and outline_files:
        notes.append(f"these are outlines: {listed(outline_files)}")
    if not images:
        raise InputError("; ".join([if_none, *notes]))
    if notes:
        warn(f"passed over, {'; '.join(notes)}")
    return images


def _count_of_files(files: list[Path]) -> str:
    """Say how many files there are, as "1 file" or "2 files"."""
    return "1 file" if len(files) == 1 else f"{len(files):,} files"


def _has_content(path: Path) -> bool:
    """Return whether a path is an ordinary file with some bytes, and not an operating system's."""
    file_status = status(path)
    if file_status is None or path.name.lower() in _SYSTEM_FILES:
        return False
    return stat.S_ISREG(file_status.st_mode) and file_status.st_size > 0


def _is_companion(file: Path, stems: set[Path]) -> bool:
    """Return whether a file is named after an image, as a backup or a program's own copy is.

    `stems` are the paths of the images, without their suffixes.

    >>> [_is_companion(Path(name), {Path("a")}) for name in ("a.tif~", "a.ai", "b.png.bak", "b.01")]
    [True, True, True, False]
    """
    return file.parent / file.stem in stems or suffix_of(Path(file.stem)) in IMAGE_SUFFIXES


def _starts_as_image(file: Path) -> bool:
    """Return whether a file can be opened, and has the signature of a format that is read."""
    if file.suffix.lower() in _TEXT_SUFFIXES:
        return False
    try:
        with file.open("rb") as opened:
            return format_of_signature(opened.read(HEADER_BYTES)) is not None
    except OSError:
        return False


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
