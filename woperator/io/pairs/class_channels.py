"""Telling whether an ideal image's file has a channel for each class, and reading such files."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ...image.one_hot import background_channel, labels_of_channels
from ...image.raster import Channels, Raster
from ...image.source import Box, ImageSource
from ..chunked.opening import peek
from ..images.reading import plane_count
from ..paths import is_zarr


def has_class_channels(ideal: Path, source: Path | None) -> bool:
    """Tell whether an ideal image's channels are classes, rather than pages.

    They are if that gives it as many pages as its input's file `source` has, or one page if the
    input is an array. But if the input has as many channels, each is taken for the ideal image of
    one of those, unless one is called the background.
    """
    planes = plane_count(ideal)
    labels = peek(ideal) if planes > 1 or is_zarr(ideal) else None
    if labels is None:
        return False
    if is_zarr(ideal):  # whose channels are never pages
        return isinstance(labels.pixel(), Channels)
    pages = _page_count(labels)
    if pages == planes:
        return False
    if source is None:
        return pages == 1 and any(labels.pixel().names or ())
    image = peek(source)
    input_planes = plane_count(source)
    if pages != (input_planes if image is None else _page_count(image)):
        return False
    return planes != input_planes or background_channel(labels.pixel()) is not None


def as_label_source(image: ImageSource) -> ImageSource:
    """Return an image that has a channel for each class, as one whose boxes hold labels."""
    return replace(image, read=partial(_read_labels, image))


def _read_labels(image: ImageSource, stack: int, box: Box) -> list[Raster]:
    """Read a box of an image that has a channel for each class, as labels for each slice."""
    return [labels_of_channels(raster, image.name) for raster in image.read(stack, box)]


def _page_count(image: ImageSource) -> int:
    """Count an image's pages, each with all its channels."""
    return image.stacks * image.shape[0]
