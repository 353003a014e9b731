"""Finding the images in folders to any depth, so that their tree can be mirrored."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError
from ..paths import UNFINISHED, PathLike, as_path, identity
from .finding import (
    find_images,
    glob_matches,
    images_among,
    is_ordinary_folder,
    is_pattern,
    list_folder,
    pattern_root,
    without_repeats,
)


class ImageTree(NamedTuple):
    """Image files, and the folder whose tree their outputs mirror."""

    root: Path  # the deepest folder that holds all that was named; absolute
    images: list[Path]


def find_tree(arguments: Iterable[PathLike], output: PathLike) -> ImageTree:
    """Find the images in and below these files, folders and glob patterns.

    The search leaves out the folder `output`. Raises InputError if mirroring the tree there would
    put outputs among the inputs.
    """
    output = _resolved(as_path(output))
    roots = []  # for each argument, the folder from which it starts
    named_folders = []
    images = []
    for path in map(as_path, arguments):
        if is_ordinary_folder(path):
            roots.append(path)
            named_folders.append(path)
            files = _files_below(path, output)
            images += images_among(files, if_none=f"the folder {path} has no images")
        elif is_pattern(path):
            roots.append(pattern_root(path))
            files = _matches_and_files_below(path, output)
            images += images_among(files, if_none=f"no such file, and no image matches: {path}")
        else:
            roots.append(path.parent)
            images += find_images(path)
    tree = ImageTree(_common_folder(roots), without_repeats(images))
    for folder in named_folders:
        _check_outputs_stay_outside(folder, tree, output)
    return tree


def absolute(path: Path) -> Path:
    """Return a path made absolute and without "..", but with its symbolic links not followed."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _resolved(path: Path) -> Path:
    """Return a path made absolute, with its symbolic links followed."""
    return Path(os.path.realpath(path))


def _common_folder(folders: list[Path]) -> Path:
    """Return the absolute path of the deepest folder that is, or holds, each of `folders`."""
    try:
        return Path(os.path.commonpath([absolute(folder) for folder in folders]))
    except ValueError:
        raise InputError("folders on different drives cannot be mirrored in one run") from None


def _check_outputs_stay_outside(input_folder: Path, tree: ImageTree, output: Path) -> None:
    """Raise InputError if mirroring `tree` in the folder `output` would write in `input_folder`.

    The next run would take such outputs for inputs. An `output` that lies below `input_folder` is
    fine, since the search leaves it out.
    """
    resolved_input = _resolved(input_folder)
    if not resolved_input.is_relative_to(output):
        return
    subfolders = {absolute(image).parent.relative_to(tree.root) for image in tree.images}
    if any((output / subfolder).is_relative_to(resolved_input) for subfolder in subfolders):
        raise InputError(
            f"the outputs would be written among the inputs in {input_folder}; "
            "choose another folder"
        )


def _matches_and_files_below(pattern: Path, output: Path) -> list[Path]:
    """Return a glob pattern's matches outside `output`, then the files below matching folders."""
    matched = [path for path in glob_matches(pattern) if not _resolved(path).is_relative_to(output)]
    files_below = []
    for path in matched:
        if is_ordinary_folder(path):
            files_below += _files_below(path, output)
    return matched + files_below


def _files_below(top: Path, output: Path) -> list[Path]:
    """Return the sorted files at any depth below the folder `top`, but not those in `output`.

    Hidden and half-written files are left out. Each folder is entered once. Links are followed
    last, so that a folder goes by its real name if it has one below `top`.
    """
    resolved_top = _resolved(top)
    files: list[Path] = []
    visited = {identity(output)} - {identity(top)}  # the output is skipped, unless it is `top`
    waiting_folders = [top]
    waiting_links: list[Path] = []
    while waiting_folders or waiting_links:
        folder = waiting_folders.pop() if waiting_folders else waiting_links.pop(0)
        if identity(folder) in visited:
            continue
        visited.add(identity(folder))
        for path in list_folder(folder):
            if path.name.startswith(".") or path.suffix == UNFINISHED:
                continue
            is_link = path.is_symlink()
            if is_link and _leads_up_or_to_output(_resolved(path), resolved_top, output):
                continue
            if not is_ordinary_folder(path):
                files.append(path)
            elif is_link:
                waiting_links.append(path)
            else:
                waiting_folders.append(path)
    return sorted(files)


def _leads_up_or_to_output(target: Path, top: Path, output: Path) -> bool:
    """Return whether a link's `target` is the searched folder `top`, above it, or in `output`.

    Being in `output` does not count if `top` is there too. All three paths are resolved.
    """
    leads_to_output = target.is_relative_to(output) and not top.is_relative_to(output)
    leads_up = top.is_relative_to(target)
    return leads_to_output or leads_up
