"""A file's pages as volumes, and back. Each time point of a stack is a volume of its own."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, count, groupby, islice

import numpy as np

from ...image.orientation import Orientation
from ...image.raster import Raster, batch_name, in_batches, stacked
from ...image.voxels import Voxel
from ...support.errors import InputError, option
from .page import Page, Stack


def volumes_of(pages: Iterable[Page], path: object, max_pixels: int) -> Iterator[Page]:
    """Each volume as one page."""
    for volumes in _interleaved(pages, path, max_pixels):
        yield from volumes


def map_volumes(
    convert: Callable[[Page], Page], pages: Iterable[Page], path: object, max_pixels: int
) -> Iterator[Page]:
    """The slices of what each volume is converted to, in the order of the pages."""
    for volumes in _interleaved(pages, path, max_pixels):
        outputs = [convert(volumes.pop(0)) for _ in range(len(volumes))]
        for slices in zip(*map(_slices_of, outputs), strict=True):
            yield from slices


def map_pages(convert: Callable[[Page], Page], pages: Iterable[Page]) -> Iterator[Page]:
    """What each page is converted to. Small slices of a stack go several at a time, `stacked`."""

    def of_batch(batch: list[Page]) -> list[Page]:
        if len(batch) == 1:
            return [convert(batch.pop())]
        name, raster = batch_name(batch[0].name, len(batch)), stacked([p.raster for p in batch])
        outputs = _slices_of(convert(replace(batch[0], image=raster, name=name)))
        return [replace(page, image=own.image) for page, own in zip(batch, outputs, strict=True)]

    batches = in_batches(pages, lambda page: page.raster if page.stack else None)
    return chain.from_iterable(map(of_batch, batches))


def volume_name(name: object, number: int) -> str:
    return str(name) if number == 1 else f"{name} (volume {number})"


def axis_of_slices(stack: Stack) -> int:
    """tifffile calls the slices of an unnamed stack channels, or has no name for them."""
    axes = [axis for axis, length in enumerate(stack.shape) if length > 1]
    return max(axes, key=lambda axis: ({"T": 0, "C": 1, "Z": 3}.get(stack.axes[axis], 2), axis))


def _slices_of(volume: Page) -> Iterator[Page]:
    image = volume.image
    slices = image.split() if isinstance(image, Raster) else image
    return (replace(volume, image=own, is_slice=True) for own in slices)


def _interleaved(pages: Iterable[Page], path: object, max_pixels: int) -> Iterator[list[Page]]:
    """The volumes whose slices take turns in the file; as a rule, one at a time."""
    names = (volume_name(path, number) for number in count(1))
    for stack, own in groupby(pages, lambda page: page.stack):
        depth, turns = _arrangement(stack, path)
        while run := _taken(islice(own, depth and depth * turns), turns, path, max_pixels):
            volumes = [as_volume(run[turn::turns], next(names)) for turn in range(turns)]
            del run
            yield volumes


def _arrangement(stack: Stack | None, path: object) -> tuple[int | None, int]:
    """How many slices a volume has, if that is stated, and how many pages apart they lie."""
    if stack is None or math.prod(stack.shape) == 1:
        return None, 1
    if stack.axes[axis := axis_of_slices(stack)] == "T":
        raise InputError(
            f"{path} has {stack.shape[axis]:,} time points but no slices, so it is not a volume; "
            "if they are slices, say so in the file, as with ImageJ's Image > Properties"
        )
    return stack.shape[axis], math.prod(stack.shape[axis + 1 :])


def _taken(pages: Iterator[Page], volumes: int, path: object, max_pixels: int) -> list[Page]:
    run: list[Page] = []
    for page in pages:
        run.append(page)
        if len(run) * math.prod(page.raster.shape) > volumes * max_pixels:
            raise InputError(
                f"{path} has a volume of more than {max_pixels:,} voxels, which is the limit; "
                f"raise it with {option('max_pixels')}"
            )
    return run


def as_volume(slices: list[Page], name: str) -> Page:
    first, rasters = slices[0], [page.raster for page in slices]
    if len(slices) == 1:
        raise InputError(f"{name} is one picture, but a volume is needed: a stack of slices")
    if any(not np.array_equal(own.palette, rasters[0].palette) for own in rasters):  # type: ignore[arg-type]
        rasters = [raster.without_palette() for raster in rasters]
    for page, raster in zip(slices, rasters, strict=True):
        if raster.layout != rasters[0].layout:
            raise InputError(
                f"{name} is not a volume: {page.name} differs from the first slice in its size "
                "or its kind of pixels"
            )
    turn = first.geometry.turn if first.geometry else Orientation()
    volume = replace(stacked(rasters), voxel=Voxel.of(first.scale), turn=turn)
    return replace(first, image=volume, name=name)
