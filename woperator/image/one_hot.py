"""Ideal images with a black-and-white channel for each class, as QuPath exports them."""

import numpy as np

from ..support.errors import InputError, warn
from .classes import MAX_NAME
from .raster import Raster


class NamedLabels(Raster):
    """A label image whose `names` are those of its values from 0 up, and not of channels."""


def background_channel(raster: Raster) -> int | None:
    """Return the index of the first channel that is called the background, or None."""
    names = [name.strip("*_ ").casefold() for name in raster.names or ()]
    return names.index("background") if "background" in names else None


def labels_of_channels(raster: Raster, name: str) -> NamedLabels:
    """Turn an image with a channel for each class into a label image with the channels' names.

    The background's channel, and pixels that are in no channel, become 0. The other channels count
    from 1. Raise `InputError` unless they are black and white. `name` is for messages.
    """
    values = raster.values
    is_set = values != 0
    if (is_set & (values != values.max())).any():
        raise InputError(
            f"{name} has {raster.channels} channels, but they are not black and white; "
            "an ideal image has one channel of labels, or a black-and-white one for each class"
        )
    background = background_channel(raster)
    channels = [channel for channel in range(raster.channels) if channel != background]
    labels = np.zeros(raster.shape, np.uint8)
    has_overlap = False
    for label, channel in enumerate(channels, start=1):
        has_overlap |= bool(labels[is_set[..., channel]].any())
        labels[is_set[..., channel]] = label
    if has_overlap:
        warn(
            f"{name} has pixels in several classes; each got the class of the last such channel",
            topic="overlap",
        )

    channel_names = [text[:MAX_NAME] for text in raster.names or ("",) * raster.channels]
    background_name = "" if background is None else channel_names[background]
    names = (background_name, *(channel_names[channel] for channel in channels))
    return NamedLabels(
        labels, names=names, slices=raster.slices, voxel=raster.voxel, turn=raster.turn
    )
