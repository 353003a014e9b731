"""Finding an image's channels by their names."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ..support.errors import InputError, option, warn
from .raster import Channels, Raster


class ChannelKey(NamedTuple):
    """What a channel is matched by."""

    name: str  # without letter case or outer spaces; empty if it has none
    occurrence: int  # how many earlier channels have that name


def select_channels_by_name(raster: Raster, wanted: tuple[str, ...], name: str) -> Raster:
    """Select the channels of an image that have the `wanted` names, in that order.

    Where names cannot tell, the image is returned as it is: if none are wanted, or it has none, or
    only unrelated ones. Raise `InputError` if its names show that it lacks a wanted channel.
    `name` is the image's, for messages.
    """
    if not wanted or raster.names is None or raster.names == wanted:
        return raster
    index_of = {key: index for index, key in enumerate(channel_keys(raster.names))}
    wanted_keys = channel_keys(wanted)
    missing = [
        channel for channel, key in zip(wanted, wanted_keys, strict=True) if key not in index_of
    ]
    if not missing:
        return _select_channels(raster, [index_of[key] for key in wanted_keys], wanted)

    is_named = any(raster.names)
    shares_a_name = any(key in index_of for key in wanted_keys if key.name)
    has_wanted_count = raster.channels == len(wanted)
    if shares_a_name or (is_named and not has_wanted_count):
        raise InputError(
            f"{name} has no channel named {quoted(missing)}, which the model needs; "
            f"its channels are {quoted(raster.names)}. Choose among them with {option('channels')}"
        )
    if has_wanted_count and (is_named or len(wanted) > 1):
        naming = f"calls its channels {quoted(raster.names)}" if is_named else "names no channels"
        warn(f"{name} {naming}; they were taken for {quoted(wanted)}, in that order", topic="names")
    return raster


def _select_channels(raster: Raster, indices: list[int], names: tuple[str, ...]) -> Raster:
    """Keep the channels at `indices`, and call them `names`. Grey and RGB stay as they are."""
    if not isinstance(raster, Channels):
        return raster
    return replace(with_only(raster, indices), names=names)


def with_only(raster: Raster, indices: list[int]) -> Raster:
    """Keep the channels at `indices`, with any names. One is grey, and several are not colours."""
    if indices == list(range(raster.channels)):
        return raster
    raster = raster.without_palette()
    names = None if raster.names is None else tuple(raster.names[index] for index in indices)
    if len(indices) == 1:
        grey = raster.with_values(raster.values[..., indices[0]], raster.alpha)
        return replace(grey, names=names)
    return Channels(
        raster.values.take(indices, axis=2),
        raster.alpha,
        names=names,
        slices=raster.slices,
        voxel=raster.voxel,
        turn=raster.turn,
        gaps=raster.gaps,
    )


def channel_keys(names: Iterable[str]) -> list[ChannelKey]:
    """Return a distinct key for each channel's name, by which two images' channels are matched.

    Letter case and outer spaces do not count. Channels of one name go by their order.
    """
    occurrences: Counter[str] = Counter()
    keys = []
    for name in names:
        normalized = unicodedata.normalize("NFKC", name).strip().casefold()
        keys.append(ChannelKey(normalized, occurrences[normalized]))
        occurrences[normalized] += 1
    return keys


def quoted(names: Iterable[str]) -> str:
    """Join names for a message, each in quotes."""
    return ", ".join(map(repr, names))
