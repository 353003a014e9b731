"""What the pixels of an output image are, so that a file can be chosen and described."""

from typing import Literal, NamedTuple

import numpy as np

#: Bool; uint8 grey; uint16 grey; int16 or float32 grey; uint8 RGB or a palette; RGB of a wider
#: type; several channels; or int32 labels of objects.
PixelKind = Literal[
    "binary",
    "shades",
    "deep shades",
    "signed shades",
    "colours",
    "deep colours",
    "channels",
    "objects",
]


class LegendEntry(NamedTuple):
    """One value of a label image, or one channel of an image of scores."""

    value: int
    name: str
    colour: int  # as 0xRRGGBB


class OutputLegend(NamedTuple):
    """The type of an output's values, and their names and colours for a viewer."""

    dtype: np.dtype
    labels: tuple[LegendEntry, ...] | None = None  # None for shades; empty for numbered objects
    channels: tuple[LegendEntry, ...] = ()
    are_colours: bool = False  # whether the values are colours, as 0xRRGGBB
    shown_range: tuple[float, float] = (0, 255)  # of shades, from black to white
