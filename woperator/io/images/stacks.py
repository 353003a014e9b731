"""What the pages of one series in a file have in common: their axes, and how those were stated."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from ...image.axes import LETTERS, Axes, page_axes, volume_axes

#: The kinds of description that a TIFF can have, each named after the program that defines it.
Dialect = Literal["imagej", "ome", "tifffile"]
#: The sets of keys in which a description can state steps: ImageJ's `unit`, `spacing` and
#: `finterval`, or OME's `PhysicalSizeX` and `TimeIncrement`. tifffile's may have either.
StepKeys = Literal["imagej", "ome"]


@dataclass(frozen=True, eq=False)
class Stack:
    """The axes of a run of pages. All the pages of the run share one such object."""

    #: The axes along which the pages lie, the last running fastest; and then rows and columns.
    named_axes: Axes
    #: The kind of description that a TIFF made from the pages gets, if it can hold them.
    dialect: Dialect = "ome"
    #: The keys in which the steps were stated. None if at most the resolution tags had any.
    step_keys: StepKeys | None = "ome"
    frames_per_second: object = None  # at which ImageJ plays the stack, as the file has it

    @property
    def axes(self) -> str:
        """The file's letters for the axes along which the pages lie, such as "TZ" or "QQ"."""
        return "".join(axis.label or LETTERS[axis.name] for axis in page_axes(self.named_axes))

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes along which the pages lie."""
        return tuple(axis.length for axis in page_axes(self.named_axes))

    @property
    def page_count(self) -> int:
        """The number of pages in the run."""
        return math.prod(self.shape)

    @property
    def is_loose_page(self) -> bool:
        """Whether this is one page that tifffile wrote on its own, as a loop over slices does."""
        return self.dialect == "tifffile" and self.page_count == 1

    def as_volumes(self, name: object) -> "Stack":
        """Return the stack as a model of volumes takes it, with its slices along the axis "z".

        Raises InputError, with the file's `name`, if no axis can serve for slices.
        """
        return replace(self, named_axes=volume_axes(self.named_axes, name))
