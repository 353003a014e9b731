"""Where a batch's outputs go, and turning one file into another."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ...image.orientation import Orientation
from ...image.raster import Raster
from ...support.errors import InputError, warn
from ..atomic import check_output
from ..paths import (
    FOREIGN_SUFFIXES,
    IMAGE_SUFFIXES,
    VOLUME_SUFFIXES,
    ZARR,
    PathLike,
    as_path,
    folded,
    identity,
    is_folder,
    is_zarr,
    stem_of,
    suffix_of,
)
from .ngff.ngff_writer import check_ngff_output
from .page import Apart, Dpi, Page
from .reading import MAX_PIXELS, check_image_output, read_pages, write_pages
from .trees import absolute
from .volumes import map_pages, map_volumes
from .voxels.voxel_pages import open_stored

Transform = Callable[[Raster, Dpi | None, str], Raster | np.ndarray]
#: bool; uint8 grey; uint16 grey; RGB or a palette; `Channels`; int32 labels.
Kind = Literal["binary", "shades", "deep shades", "colours", "channels", "objects"]

#: In a folder, an output keeps its input's suffix if that is one of these, or else gets the first.
_SUFFIXES: dict[Kind, tuple[str, ...]] = {
    "binary": (".png", ".tif", ".tiff", ".pdf", ".pbm", ".pnm", ".bmp"),
    "shades": (".png", ".tif", ".tiff", ".pdf", ".pgm", ".bmp"),
    "deep shades": (".png", ".tif", ".tiff", ".pdf", ".pgm"),
    "colours": (".png", ".tif", ".tiff", ".pdf", ".bmp"),
    "channels": (".tif", ".tiff"),
    "objects": (".tif", ".tiff"),
}
_NOT_IN_MRC = ("colours", "channels")


def plan_outputs(
    inputs: Iterable[PathLike],
    output: PathLike,
    *,
    protect: Iterable[PathLike] = (),
    kind: Kind = "binary",
    root: Path | None = None,
    chunked: bool = False,
) -> list[tuple[Path, Path]]:
    """Pair each input with its output, or refuse the whole batch. Nothing is created.

    With a `root`, the inputs' folders below it are mirrored in the output folder. If the caller
    can write `chunked` images, outputs may be OME-Zarr.
    """
    sources = [as_path(source) for source in inputs]
    suffixes = *_SUFFIXES[kind], *VOLUME_SUFFIXES - ({".mrc"} if kind in _NOT_IN_MRC else set())
    targets = _targets(sources, output, suffixes + (ZARR,) * chunked, root)
    kept = {identity(path): path for path in [*protect, *sources]}
    taken: dict[object, Path] = {}
    for source, target in zip(sources, targets, strict=True):
        if (file := identity(target)) in kept:
            raise InputError(
                f"cannot write {target}: that would overwrite the input {kept[file]}; "
                "choose another output"
            )
        is_chunked = chunked and target.suffix.lower() == ZARR
        (check_ngff_output if is_chunked else check_image_output)(target)
        if is_chunked and suffix_of(source) in VOLUME_SUFFIXES:
            _check_upright(source, target)
        if (name := folded(os.path.realpath(target))) in taken:
            raise InputError(
                f"{taken[name]} and {source} would both be written to {target}; "
                "rename one, or give them different output folders"
            )
        taken[name] = source
    return list(zip(sources, targets, strict=True))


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

    With an `ndim` of 2, a raster may still hold several small slices.
    """
    check_output(target, [source])
    has_text = False

    def convert(page: Page) -> Page:
        nonlocal has_text
        has_text |= page.has_text
        return replace(page, image=transform(page.raster, page.dpi, page.name))

    # Unlike a loop, map lets go of each input page before its output is encoded.
    pages = read_pages(source, max_pixels=max_pixels, apart=apart, level=level, done=done)
    pages = (
        map_pages(convert, pages) if ndim == 2 else map_volumes(convert, pages, source, max_pixels)
    )
    try:
        write_pages(target, pages, source)
    except MemoryError:
        raise InputError(f"there is not enough memory for {source}") from None
    if has_text:
        warn(
            f"the text layer of {source} is left behind: its output cannot be searched",
            topic="text-layer",
        )


def _check_upright(source: Path, target: Path) -> None:
    if open_stored(source).geometry.turn != Orientation():
        raise InputError(
            f"cannot write {target}: OME-Zarr cannot hold the orientation of {source}; "
            f"use {suffix_of(source)}"
        )


def _targets(
    sources: list[Path], output: PathLike, kept: tuple[str, ...], root: Path | None
) -> list[Path]:
    path = as_path(output)
    meant_as_folder = is_folder(path) or os.fspath(output).endswith(("/", os.sep))
    is_image = not meant_as_folder and suffix_of(path) in IMAGE_SUFFIXES | FOREIGN_SUFFIXES
    if not is_image and path.suffix.lower() != ZARR:
        below = (absolute(source).parent.relative_to(root) if root else "" for source in sources)
        return [
            path / folder / _output_name(source, kept)
            for folder, source in zip(below, sources, strict=True)
        ]
    if len(sources) != 1:
        raise InputError(f"{len(sources)} images cannot all be written to {path}; name a folder")
    return [path]


def _output_name(source: Path, kept: tuple[str, ...]) -> str:
    suffix = suffix_of(source)
    if suffix in kept:
        return source.name
    if is_zarr(source):
        return source.name + ZARR if ZARR in kept else source.name.removesuffix(ZARR) + ".tif"
    if suffix in VOLUME_SUFFIXES:
        return f"{stem_of(source)}.tif"
    if suffix == ".svs":
        return f"{source.stem}.ome.tif"
    # What follows the dot in a name like "scan.001" is what tells the files apart.
    return (source.stem if suffix in IMAGE_SUFFIXES else source.name) + kept[0]
