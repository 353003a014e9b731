"""Reading an image file into a `Picture`, and into the array that the viewer shows for it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ..image.axes import axis_named
from ..image.canonical import canonical
from ..image.channel_choice import COLOUR_NAMES
from ..image.raster import Channels, Raster
from ..image.voxels import Voxel
from ..io.images.page import Page
from ..io.images.reading import MAX_PIXELS, read_pages
from ..io.images.volumes import axis_of_slices
from ..support.errors import collected_warnings
from .pictures import Picture, page_extent, page_indices, picture_of_region
from .slides import Slide, open_slide

#: How the viewer shows an image: as one grey layer, one RGB(A) layer, or a layer for each channel.
DisplayMode = Literal["grey", "colour", "channels"]


@dataclass(frozen=True, eq=False)
class OpenedPicture:
    """A file's picture, and what the viewer is to show for it."""

    picture: Picture
    #: One array, or a slide's from full size down. Any colours or channels are the last axis.
    display_pyramid: list[Any]
    display_mode: DisplayMode
    #: A pixel's size along each axis, in widths of a pixel, so that thick slices look thick.
    display_scale: tuple[float, ...]


class _DisplayPage(NamedTuple):
    """One page as the viewer shows it."""

    values: np.ndarray  # (rows, columns), and then any colours or channels
    mode: DisplayMode


def open_picture(path: Path, max_pixels: int = MAX_PIXELS) -> OpenedPicture:
    """Read all pages of an image file, with the reader that ``woperator apply`` uses.

    A file that is too large to hold stays on the disk, and its picture is a region at its middle.
    """
    slide = open_slide(path, max_pixels)
    if slide is not None:
        return _opened_slide(slide)

    pages = list(read_pages(path, max_pixels=max_pixels))
    display_pages = _display_pages(pages)
    leading_shape, depth_axis = _leading_axes(pages)
    rows = max(page.values.shape[0] for page in display_pages)
    columns = max(page.values.shape[1] for page in display_pages)
    shape = (*leading_shape, rows, columns)

    first = display_pages[0]
    display_array = np.zeros((*shape, *first.values.shape[2:]), first.values.dtype)
    for number, index in enumerate(page_indices(shape)):
        page = pages[number]
        display_values = display_pages[number].values
        target = display_array[index][page_extent(page)]
        target[...] = display_values
        if display_values is page.raster.values:  # then the learner can share the viewer's copy
            pages[number] = replace(page, image=replace(page.raster, values=target))

    names = _channel_names(pages[0].raster)
    picture = Picture(
        path.name, shape, pages.__getitem__, path, depth_axis=depth_axis, channel_names=names
    )
    stack = pages[0].stack
    has_slices = stack is not None and axis_named(stack.named_axes, "z").length > 1
    voxel = Voxel.of(pages[0].scale) if has_slices else None
    return OpenedPicture(picture, [display_array], first.mode, _display_scale(picture, voxel))


def _opened_slide(slide: Slide) -> OpenedPicture:
    """Return a slide's pyramid for the viewer, with the picture of a region at its middle."""
    image = slide.levels[0]
    sample_pixel = image.pixel()
    mode: DisplayMode
    if isinstance(sample_pixel, Channels):
        mode = "channels"
    elif sample_pixel.channels == 3:
        mode = "colour"
    else:
        mode = "grey"
    names = _channel_names(sample_pixel)
    picture = picture_of_region(slide.part_around(slide.middle_pixel(), level=0), names)
    voxel = image.voxel if image.axis("z").length > 1 else None
    return OpenedPicture(picture, slide.display_pyramid(), mode, _display_scale(picture, voxel))


def _channel_names(raster: Raster) -> tuple[str, ...]:
    """Return the name of each of a raster's channels or colours, or "" where it has none."""
    if isinstance(raster, Channels):
        return raster.names or ("",) * raster.channels
    if raster.channels == 1:
        return ()
    return raster.names if raster.names and any(raster.names) else COLOUR_NAMES


def _display_scale(picture: Picture, voxel: Voxel | None) -> tuple[float, ...]:
    """Return the size of a picture's pixels along each axis, in widths of a pixel."""
    leading_steps = [1.0] * len(picture.leading_shape)
    if voxel is None or not leading_steps:
        return *leading_steps, 1.0, 1.0
    spacing, height, width = voxel.sides
    leading_steps[picture.depth_axis] = spacing / width
    return *leading_steps, height / width, 1.0


def _leading_axes(pages: list[Page]) -> tuple[tuple[int, ...], int]:
    """Return the lengths of the axes along which a file's pages lie, and which axis is depth.

    Axes of length 1 are left out. Pages that do not form one described stack lie along one axis.
    """
    last_axis = -1
    stack = pages[0].stack
    if len(pages) == 1:
        return (), last_axis
    if stack is None or math.prod(stack.shape) != len(pages):
        return (len(pages),), last_axis
    leading_shape = tuple(length for length in stack.shape if length > 1)
    lengths_before_depth = stack.shape[: axis_of_slices(stack)]
    depth_axis = sum(length > 1 for length in lengths_before_depth)
    return leading_shape, depth_axis


def _display_pages(pages: list[Page]) -> list[_DisplayPage]:
    """Return the pages for display, all with one dtype, number of channels and display mode.

    Pages that differ in these, as a document's may, are all converted to 8-bit colour.
    """
    display_pages = [_display_page(page.raster) for page in pages]
    formats = {(values.dtype, values.shape[2:], mode) for values, mode in display_pages}
    if len(formats) == 1:
        return display_pages
    with collected_warnings():  # dropped, since they would be about the display alone
        converted = [canonical(page.raster, page.name) for page in pages]
    return [_DisplayPage(_as_rgb(_as_uint8(values)), "colour") for values in converted]


def _display_page(raster: Raster) -> _DisplayPage:
    """Return one page for display: with its palette looked up, and as RGBA if its alpha varies."""
    if isinstance(raster, Channels):
        return _DisplayPage(raster.values, "channels")
    raster = raster.without_palette()
    if raster.alpha is not None and raster.alpha.min() != raster.alpha.max():
        return _DisplayPage(np.dstack([_as_rgb(raster.values), raster.alpha]), "colour")
    return _DisplayPage(raster.values, "grey" if raster.values.ndim == 2 else "colour")


def _as_rgb(values: np.ndarray) -> np.ndarray:
    """Return a grey or RGB page as (rows, columns, 3)."""
    return values if values.ndim == 3 else np.dstack([values, values, values])


def _as_uint8(values: np.ndarray) -> np.ndarray:
    """Scale pixels of bool, uint8 or uint16 to uint8, so that white is 255."""
    if values.dtype == bool:
        return np.where(values, np.uint8(255), np.uint8(0))
    if values.dtype == np.uint8:
        return values
    return (values >> 8).astype(np.uint8)
