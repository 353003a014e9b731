"""The channels that a user has chosen for a model to read, by their names or their numbers."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..support.errors import InputError, option
from ..support.plain import counted
from .channels import channel_keys, quoted, with_only
from .raster import MAX_CHANNELS, Channels, Raster

#: Channels in the order in which a model reads them, each a name or a number from 0.
ChannelChoice = tuple[str | int, ...]
#: What a caller may pass for a choice: several channels, or just one.
ChannelsArgument = Sequence[str | int] | str | int

COLOUR_NAMES = ("red", "green", "blue")


def as_channel_choice(channels: object) -> ChannelChoice | None:
    """Check a caller's `channels`, and return them as a choice; None if there is none.

    >>> as_channel_choice(["DAPI", 2]), as_channel_choice("DAPI")
    (('DAPI', 2), ('DAPI',))
    """
    if channels is None:
        return None
    if isinstance(channels, np.ndarray):
        channels = channels.tolist()
    items: Sequence[Any] = channels if isinstance(channels, list | tuple | range) else [channels]
    if not is_channel_choice(items):
        raise InputError(
            f"{option('channels')} takes 1 to {MAX_CHANNELS} names of channels, or their numbers "
            f"from 0; got {channels!r}"
        )
    return tuple(str(item) if isinstance(item, str) else int(item) for item in items)


def is_channel_choice(items: Sequence[object]) -> bool:
    """Tell whether these are 1 to `MAX_CHANNELS` names or numbers of channels."""
    return 1 <= len(items) <= MAX_CHANNELS and all(map(_is_name_or_number, items))


def _is_name_or_number(item: object) -> bool:
    """Tell whether something can stand for a channel."""
    if isinstance(item, str):
        return bool(item.strip())
    return isinstance(item, Integral) and not isinstance(item, bool) and int(item) >= 0


def chosen_channels(raster: Raster, choice: ChannelChoice | None, name: str) -> Raster:
    """Keep the chosen channels of an image, in the order of the choice and with any names.

    Raise `InputError` if it lacks one. `name` is the image's, for messages.
    """
    if choice is None:
        return raster
    indices = []
    for channel, index in zip(choice, find_channels(raster, choice), strict=True):
        if index is None:
            raise InputError(
                f"{name} has no channel {channel!r} for {option('channels')}; "
                f"{_describe_channels(raster)}"
            )
        if index in indices:
            raise InputError(f"{option('channels')} chooses channel {index} of {name} twice")
        indices.append(index)
    return with_only(raster, indices)


def find_channels(raster: Raster, choice: ChannelChoice) -> list[int | None]:
    """Return the index of each chosen channel in an image, or None for one that it lacks.

    A number beyond the last channel is taken for a name, since files name channels by wavelength.
    """
    index_of = {key: index for index, key in enumerate(channel_keys(_names_of(raster)))}
    return [
        channel if isinstance(channel, int) and channel < raster.channels else index_of.get(key)
        for channel, key in zip(choice, channel_keys(map(str, choice)), strict=True)
    ]


def _names_of(raster: Raster) -> tuple[str, ...]:
    """Return the names by which an image's channels can be chosen. Colours have their own."""
    if raster.names is not None and any(raster.names):
        return raster.names
    is_colour = raster.channels == 3 and not isinstance(raster, Channels)
    return COLOUR_NAMES if is_colour else ()


def _describe_channels(raster: Raster) -> str:
    """Say which channels an image has to choose from, for a message."""
    numbers = "0" if raster.channels == 1 else f"0 to {raster.channels - 1}"
    names = _names_of(raster)
    if names:
        return f"it has {quoted(names)}, numbered {numbers}"
    return f"it has {counted(raster.channels, 'channel')}, unnamed and numbered {numbers}"
