"""What a user may change about a model for one run. None of it is stored in the model's file."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

from ...image.channel_choice import ChannelChoice, as_channel_choice
from ...support.errors import InputError, option

#: An image is enlarged or shrunk by this factor at most.
MAX_RESCALE = 16

#: The factor by which an image's size is multiplied; or "auto", to go by the sizes of the pixels.
Rescale = float | Literal["auto"]


@dataclass(frozen=True)
class Adjustments:
    """The options of a run that change a model's results. They are checked when it is made."""

    cutoff: float | None = None  # the probability above which a pixel is foreground
    rescale: Rescale | None = None
    #: What the model reads of an image. It may be given as any `ChannelsArgument`.
    channels: ChannelChoice | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", as_channel_choice(self.channels))
        cutoff, rescale = self.cutoff, self.rescale
        if cutoff is not None and not (_is_number(cutoff) and 0 < cutoff < 1):
            raise InputError(
                f"{option('cutoff')} must be a probability between 0 and 1; got {cutoff!r}"
            )
        is_automatic = isinstance(rescale, str) and rescale == "auto"
        if rescale is not None and not is_automatic and not is_possible_factor(rescale):
            raise InputError(
                f'{option("rescale")} must be "auto", or a factor from 1/{MAX_RESCALE} to '
                f"{MAX_RESCALE}; got {rescale!r}"
            )


def is_possible_factor(factor: object) -> bool:
    """Tell whether an image can be rescaled by this."""
    return _is_number(factor) and 1 / MAX_RESCALE <= factor <= MAX_RESCALE  # type: ignore[operator]


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
