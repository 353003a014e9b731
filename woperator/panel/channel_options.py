"""The channels of a picture that a user can choose among, and a model that reads a choice."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..api.operator import Operator
from ..image.channel_choice import ChannelChoice, chosen_channels, find_channels
from ..image.channels import channel_keys
from ..image.raster import Channels
from ..operators.model.cascade import adjusted
from ..support.errors import InputError
from .pictures import Picture


def channel_title(name: str, number: int) -> str:
    """Return a channel's name; or its number from 0, as ``--channels`` takes it, if it has none."""
    return name.strip() or f"channel {number}"


def chosen_numbers(picture: Picture, choice: ChannelChoice | None) -> list[int]:
    """Return the numbers of the chosen channels that a picture has. None chooses all."""
    if choice is None:
        return list(range(len(picture.channel_names)))
    return [number for number in find_channels(_one_pixel(picture), choice) if number is not None]


def choice_of(picture: Picture, numbers: Collection[int]) -> ChannelChoice | None:
    """Return the choice of some of a picture's channels; None, for all, if they are all or none.

    A channel goes by its name if that is its own, so that it is found in files of another order.
    """
    names = picture.channel_names
    if len(numbers) in (0, len(names)):
        return None
    plain_names = [key.name for key in channel_keys(names)]
    is_own_name = [bool(name) and plain_names.count(name) == 1 for name in plain_names]
    return tuple(names[number] if is_own_name[number] else number for number in sorted(numbers))


def check_choice(picture: Picture, choice: ChannelChoice | None) -> None:
    """Raise `InputError` if a picture lacks one of the chosen channels."""
    chosen_channels(_one_pixel(picture), choice, picture.name)


def reading_channels(operator: Operator, choice: ChannelChoice | None) -> Operator:
    """Return a model that reads the chosen channels, as it would with ``apply --channels``.

    It is left to find its own if it learned from this very choice, or reads another number.
    """
    model = operator._model
    if choice == model.example_channels:
        choice = None
    try:
        changed = adjusted(model, replace(model.adjustments, channels=choice))
    except InputError:
        changed = adjusted(model, replace(model.adjustments, channels=None))
    return operator if changed is model else Operator(changed)


def _one_pixel(picture: Picture) -> Channels:
    """Return a blank pixel that has a picture's channels."""
    names = picture.channel_names or ("",)
    return Channels(np.zeros((1, 1, len(names)), np.uint8), names=names)
