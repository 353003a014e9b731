"""Finding the images in folders to any depth, so that their tree can be mirrored."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError
from ..paths import UNFINISHED, PathLike, as_path, identity, is_folder, is_zarr, status
from .finding import contents, find_images, images_among, matches, without_repeats


class Tree(NamedTuple):
    root: Path  # the deepest folder that holds all that was named; absolute
    images: list[Path]


def find_tree(arguments: Iterable[PathLike], output: PathLike) -> Tree:
    """The images in and below these files, folders and patterns, but for those in `output`."""
    output = _real(as_path(output))
    roots, folders, images = [], [], []
    for path in map(as_path, arguments):
        if _holds_images(path):
            roots.append(path)
            folders.append(path)
            images += images_among(_walk(path, output), f"the folder {path} has no images")
        elif not status(path) and glob.has_magic(str(path)):
            roots.append(next((p for p in path.parents if is_folder(p)), Path(path.anchor)))
            found = [match for match in matches(path) if not _real(match).is_relative_to(output)]
            below = [
                file for match in found if _holds_images(match) for file in _walk(match, output)
            ]
            images += images_among(found + below, f"no such file, and no image matches: {path}")
        else:
            roots.append(path.parent)
            images += find_images(path)
    try:
        root = Path(os.path.commonpath([absolute(root) for root in roots]))
    except ValueError:
        raise InputError("folders on different drives cannot be mirrored in one run") from None
    tree = Tree(root, without_repeats(images))
    for folder in folders:
        _check_apart(folder, tree, output)
    return tree


def absolute(path: Path) -> Path:
    """With its links left as they are named."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _holds_images(path: Path) -> bool:
    return is_folder(path) and not is_zarr(path)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _check_apart(folder: Path, tree: Tree, output: Path) -> None:
    """Refuse outputs that would land where the next run would take them for inputs."""
    real = _real(folder)
    if real.is_relative_to(output):
        mirrors = {output / absolute(image).parent.relative_to(tree.root) for image in tree.images}
        if any(mirror.is_relative_to(real) for mirror in mirrors):
            raise InputError(
                f"the outputs would be written among the inputs in {folder}; choose another folder"
            )


def _walk(top: Path, output: Path) -> list[Path]:
    """The files below a folder. Each folder is entered once, by its own name if it has one here."""
    real_top = _real(top)
    files: list[Path] = []
    seen = {identity(output)} - {identity(top)}
    folders, links = [top], list[Path]()
    while folders or links:
        folder = folders.pop() if folders else links.pop(0)
        if identity(folder) in seen:
            continue
        seen.add(identity(folder))
        for path in contents(folder):
            if path.name.startswith(".") or path.suffix == UNFINISHED:
                continue
            if not path.is_symlink():
                (folders if _holds_images(path) else files).append(path)
            elif not _leads_astray(_real(path), real_top, output):
                (links if _holds_images(path) else files).append(path)
    return sorted(files)


def _leads_astray(target: Path, top: Path, output: Path) -> bool:
    """Whether a link leads up out of the tree, or to the outputs."""
    to_output = target.is_relative_to(output) and not top.is_relative_to(output)
    return to_output or top.is_relative_to(target)
