"""A file's pages as volumes, and back. Each time point of a stack is a separate volume."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, count, groupby, islice
from typing import NamedTuple

import numpy as np

from ...image.axes import Axes, axis_named, page_axes
from ...image.orientation import Orientation
from ...image.raster import MAX_CHANNELS, Raster, batch_name, in_batches, stacked
from ...image.voxels import Voxel
from ...support.errors import InputError, option, warn
from .page import Page
from .slicing import arranging_stack, axes_of_pages
from .stacks import Stack


class _VolumeGroup(NamedTuple):
    """Volumes whose slices take turns in the file. As a rule there is just one."""

    volumes: list[Page]
    stack: Stack | None  # for the outputs' slices, which lie along its axis "z"


def volumes_of(pages: Iterable[Page], path: object, max_pixels: int) -> Iterator[Page]:
    """Yield each volume of a file's pages as one page. Refuse one of over `max_pixels` voxels."""
    for group in _volume_groups(pages, path, max_pixels):
        yield from group.volumes


def map_volumes(
    convert: Callable[[Page], Page], pages: Iterable[Page], path: object, max_pixels: int
) -> Iterator[Page]:
    """Convert each volume of a file's pages, and yield the outputs' slices in the pages' order."""
    for volumes, stack in _volume_groups(pages, path, max_pixels):
        # Each input is taken off the list, so that it is freed once it has been converted.
        outputs = [convert(volumes.pop(0)) for _ in range(len(volumes))]
        outputs = [replace(output, stack=stack) for output in outputs]
        for slices in zip(*map(_slices_of, outputs), strict=True):
            yield from slices


def map_pages(convert: Callable[[Page], Page], pages: Iterable[Page]) -> Iterator[Page]:
    """Convert each page. Small slices of a stack are converted several at a time, as one raster."""

    def convert_batch(batch: list[Page]) -> list[Page]:
        """Convert pages of one size and type in one call."""
        if len(batch) == 1:
            return [convert(batch.pop())]
        raster = stacked([page.raster for page in batch])
        name = batch_name(batch[0].name, len(batch))
        outputs = _slices_of(convert(replace(batch[0], image=raster, name=name)))
        return [
            replace(page, image=output.image) for page, output in zip(batch, outputs, strict=True)
        ]

    batches = in_batches(pages, lambda page: page.raster if page.stack else None)
    return chain.from_iterable(map(convert_batch, batches))


def as_volume(slices: list[Page], name: str) -> Page:
    """Join slices into one page that holds a volume of this `name`, with the first's metadata.

    Raises InputError if there is only one slice, or if they differ in size or type.
    """
    if len(slices) == 1:
        raise InputError(f"{name} is one picture, but a volume is needed: a stack of slices")
    rasters = [page.raster for page in slices]
    if not _share_palette(rasters):
        rasters = [raster.without_palette() for raster in rasters]
    for page, raster in zip(slices, rasters, strict=True):
        if raster.layout != rasters[0].layout:
            raise InputError(
                f"{name} is not a volume: {page.name} differs from the first slice in its size "
                "or its kind of pixels"
            )
    first = slices[0]
    turn = first.geometry.turn if first.geometry else Orientation()
    volume = replace(stacked(rasters), voxel=Voxel.of(first.scale), turn=turn)
    return replace(first, image=volume, name=name)


def with_channels_noted(pages: Iterable[Page], path: object, ndim: int) -> Iterator[Page]:
    """Pass on a file's pages for a model of `ndim` axes, and warn if they are its channels."""
    noted: set[Stack] = set()

    def note(page: Page) -> Page:
        stack = page.stack
        if stack is not None and stack not in noted:
            noted.add(stack)
            become_slices = ndim == 3 and axis_named(stack.named_axes, "z").length == 1
            if not become_slices:
                warn_of_channels_as_pages(stack.named_axes, path)
        return page

    return map(note, pages)  # unlike a loop, it keeps hold of no page


def warn_of_channels_as_pages(axes: Axes, path: object) -> None:
    """Warn if a model is about to take each of a file's channels for an image of its own."""
    axis = axis_named(axes, "p")
    if 1 < axis.length <= MAX_CHANNELS and not axis.label:
        warn(
            f"{path} has {axis.length} channels, and each was taken for an image of its own; "
            f"choose the one that the model reads with {option('channels')}",
            topic="channels-as-pages",
        )


def volume_name(name: object, number: int) -> str:
    """Name a file's volume for messages. They count from 1, and the first has the file's name."""
    return str(name) if number == 1 else f"{name} (volume {number})"


def axis_of_slices(stack: Stack) -> int:
    """Return the index in `stack.shape` of the slices; failing those, of the channels or of time.

    Only axes longer than 1 count, and the stack must have one.
    """
    axes = page_axes(stack.named_axes)
    long_axes = [index for index, axis in enumerate(axes) if axis.length > 1]
    return min(long_axes, key=lambda index: "zpt".index(axes[index].name))


def _share_palette(rasters: list[Raster]) -> bool:
    """Tell whether all rasters have the same palette, or none has any."""
    first = rasters[0].palette
    return all(np.array_equal(raster.palette, first) for raster in rasters)  # type: ignore[arg-type]


def _slices_of(volume: Page) -> Iterator[Page]:
    """Split a page that holds a volume into a page for each slice."""
    image = volume.image
    slices = image.split() if isinstance(image, Raster) else image
    return (replace(volume, image=picture, is_slice=True) for picture in slices)


def _volume_groups(pages: Iterable[Page], path: object, max_pixels: int) -> Iterator[_VolumeGroup]:
    """Join a file's pages into volumes, holding no more pages at a time than it must."""
    names = (volume_name(path, number) for number in count(1))
    for stack, stack_pages in groupby(pages, arranging_stack):
        group_size = 1  # in volumes
        pages_per_group = None  # all, unless the file says how they are arranged
        if stack is not None and stack.page_count > 1:
            stack = stack.as_volumes(path)
            slice_axis = axis_of_slices(stack)
            group_size = math.prod(stack.shape[slice_axis + 1 :])
            pages_per_group = group_size * stack.shape[slice_axis]
        while slices := _take(islice(stack_pages, pages_per_group), group_size, path, max_pixels):
            volumes = [
                as_volume(slices[first::group_size], next(names)) for first in range(group_size)
            ]
            group = _VolumeGroup(volumes, stack or _stack_of_loose_pages(slices))
            del slices
            yield group


def _stack_of_loose_pages(pages: list[Page]) -> Stack | None:
    """Make one stack of slices from pages that were each described alone. None if they were not."""
    first_stack = pages[0].stack
    if first_stack is None:
        return None
    return replace(first_stack, named_axes=axes_of_pages(pages))


def _take(pages: Iterator[Page], volume_count: int, path: object, max_pixels: int) -> list[Page]:
    """List the pages of `volume_count` volumes. Refuse as soon as each has over `max_pixels`."""
    slices: list[Page] = []
    for page in pages:
        slices.append(page)
        if len(slices) * math.prod(page.raster.shape) > volume_count * max_pixels:
            raise InputError(
                f"{path} has a volume of more than {max_pixels:,} voxels, which is the limit; "
                f"raise it with {option('max_pixels')}"
            )
    return slices
