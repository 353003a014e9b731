"""Where a batch's outputs go, and turning one file into another."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...image.orientation import Orientation
from ...image.output_legend import PixelKind
from ...image.raster import Raster
from ...support.errors import InputError, warn
from ..atomic import check_output
from ..formats import OME_ZARR, format_of_suffix, suffixes_where
from ..output_names import check_folder_name, is_spelled_as_folder
from ..paths import (
    FOREIGN_SUFFIXES,
    IMAGE_SUFFIXES,
    VOLUME_SUFFIXES,
    ZARR,
    PathLike,
    as_path,
    folded,
    identity,
    is_zarr,
    stem_of,
    suffix_of,
)
from .channel_files import channel_paths
from .ngff.ngff_writer import check_ngff_output
from .page import MAX_PIXELS, Apart, Dpi, Page
from .reading import read_pages
from .trees import absolute
from .volumes import map_pages, map_volumes, with_channels_noted
from .voxels.voxel_pages import open_volume_file, volume_format_of
from .writing import check_image_output, write_pages

#: Takes a page's or a volume's raster, its resolution and its name, and returns the output.
Transform = Callable[[Raster, Dpi | None, str], Raster | np.ndarray]


def plan_outputs(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    protect: Iterable[PathLike] = (),
    kind: PixelKind = "binary",
    root: Path | None = None,
    chunked: bool = False,
) -> list[tuple[Path, Path]]:
    """Pair each input with the path of its output, or refuse the whole batch. Nothing is created.

    `output` is one file or a folder. No output may overwrite an input or a file in `protect`.
    `kind` is what the outputs' pixels are, which decides their formats in a folder. With a `root`,
    the inputs' folders below it are mirrored in the output folder. `chunked` says that the caller
    can write by blocks, so that outputs may be OME-Zarr.
    """
    sources = [as_path(source) for source in inputs]
    suffixes = suffixes_where(lambda entry: kind in entry.holds)
    if chunked:
        suffixes += (ZARR,)
    targets = _target_paths(sources, output, suffixes, root)
    check_outputs_apart(zip(targets, map(str, sources), strict=True), [*protect, *sources])
    for source, target in zip(sources, targets, strict=True):
        if chunked and target.suffix.lower() == ZARR:
            check_ngff_output(target)
            _check_orientation_fits_zarr(source, target)
        else:
            check_image_output(target)
    return list(zip(sources, targets, strict=True))


def paths_in_folder(
    sources: Sequence[Path], folder: PathLike, suffix: str, root: Path | None
) -> list[Path]:
    """Name a file with this `suffix` in `folder` after each source. Nothing is created.

    With a `root`, the sources' folders below it are mirrored.
    """
    check_folder_name(folder)
    paths = []
    for source in sources:
        is_known = suffix_of(source) in {*IMAGE_SUFFIXES, ZARR}
        stem = stem_of(source) if is_known else source.name
        if stem.lower().endswith(".ome"):
            stem = stem[: -len(".ome")]
        paths.append(as_path(folder) / _subfolder(source, root) / f"{stem}{suffix}")
    return paths


def check_outputs_apart(outputs: Iterable[tuple[Path, str]], inputs: Iterable[PathLike]) -> None:
    """Refuse outputs that would overwrite one of the `inputs`, or each other.

    Each output comes with the words for what would be written there.
    """
    input_by_identity = {identity(path): path for path in inputs}
    content_by_name: dict[str, str] = {}
    for target, content in outputs:
        overwritten = input_by_identity.get(identity(target))
        if overwritten is not None:
            raise InputError(
                f"cannot write {target}: that would overwrite the input {overwritten}; "
                "choose another output"
            )
        name = folded(os.path.realpath(target))
        if name in content_by_name:
            raise InputError(
                f"{content_by_name[name]} and {content} would both be written to {target}; "
                "rename one, or give them different output folders"
            )
        content_by_name[name] = content


def convert_file(
    source: PathLike,
    target: PathLike,
    transform: Transform,
    *,
    max_pixels: int = MAX_PIXELS,
    apart: Apart = False,
    level: int = 0,
    ndim: int = 2,
    done: Callable[[int, int], None] | None = None,
) -> None:
    """Write ``transform(raster, dpi, name)`` of every page or volume of `source` to `target`.

    With an `ndim` of 3 each raster is a volume. With 2 it is a page, or several small slices that
    are to be taken one by one. `apart` says whether channels that are stored as planes are pages,
    and `level` is that of the source's pyramid. `done` is told how many pages have been dealt
    with, and how many there are.
    """
    check_output(target, [source, *channel_paths(Path(source), apart)])
    has_text = False

    def convert(page: Page) -> Page:
        nonlocal has_text
        has_text |= page.has_text
        return replace(page, image=transform(page.raster, page.dpi, page.name))

    # Unlike a loop, these iterators let go of each input page before its output is encoded.
    pages = read_pages(source, max_pixels=max_pixels, apart=apart, level=level, done=done)
    pages = with_channels_noted(pages, source, ndim)
    if ndim == 2:
        outputs = map_pages(convert, pages)
    else:
        outputs = map_volumes(convert, pages, source, max_pixels)
    try:
        write_pages(target, outputs, source)
    except MemoryError:
        raise InputError(f"there is not enough memory for {source}") from None
    if has_text:
        warn(
            f"the text layer of {source} is left behind: its output cannot be searched",
            topic="text-layer",
        )


def _check_orientation_fits_zarr(source: Path, target: Path) -> None:
    """Refuse a volume whose axes are turned or mirrored in space, which OME-Zarr cannot state."""
    if volume_format_of(source) is None:
        return
    if open_volume_file(source).geometry.turn != Orientation():
        suffix = suffix_of(source) if suffix_of(source) in VOLUME_SUFFIXES else ".mrc"
        raise InputError(
            f"cannot write {target}: OME-Zarr cannot hold the orientation of {source}; use {suffix}"
        )


def _target_paths(
    sources: list[Path], output: PathLike, suffixes: tuple[str, ...], root: Path | None
) -> list[Path]:
    """Return an output path for each source: `output` itself, or a path in that folder.

    `suffixes` are those of the formats that hold the outputs. With a `root`, the sources' folders
    below it are mirrored.
    """
    output_path = as_path(output)
    if names_one_image(output):
        if len(sources) != 1:
            raise InputError(
                f"{len(sources)} images cannot all be written to {output_path}; name a folder"
            )
        return [output_path]
    check_folder_name(output)
    return [
        output_path / _subfolder(source, root) / _output_name(source, suffixes)
        for source in sources
    ]


def _subfolder(source: Path, root: Path | None) -> Path:
    """Return the way from `root` to a source's folder; or without a root, no way at all."""
    return absolute(source).parent.relative_to(root) if root else Path()


def names_one_image(output: PathLike) -> bool:
    """Tell whether the user's output is meant as one image, rather than as a folder of them."""
    path = as_path(output)
    if path.suffix.lower() == ZARR:
        return True
    if is_spelled_as_folder(output):
        return False
    return suffix_of(path) in IMAGE_SUFFIXES | FOREIGN_SUFFIXES


def _output_name(source: Path, suffixes: tuple[str, ...]) -> str:
    """Name a source's output in a folder. `suffixes` are those of the formats that hold it.

    The name is the source's if that has one of the suffixes. Otherwise it gets the fallback suffix
    of the source's format, or else the first of `suffixes`.
    """
    suffix = suffix_of(source)
    if suffix in suffixes:
        return source.name
    if is_zarr(source) and ZARR in suffixes:
        return source.name + ZARR
    if is_zarr(source):
        return f"{source.name.removesuffix(ZARR)}{OME_ZARR.fallback_suffix}"
    source_format = format_of_suffix(suffix)
    if source_format is None or source_format.is_folder:
        # What follows the dot in a name like "scan.001" is what tells the files apart.
        return source.name + suffixes[0]
    return stem_of(source) + (source_format.fallback_suffix or suffixes[0])
