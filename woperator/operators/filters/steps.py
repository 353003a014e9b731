"""The steps by which a trained model measures an image, and what each of them computes.

A step makes a float32 array of (channels, slices, rows, columns) from those of earlier steps. At
*level* ``n`` an array has a pixel for each ``2**n`` by ``2**n`` of a slice. A picture is a volume
of one slice, and a model of pictures treats several slices as so many pictures.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from . import morphology, neighbourhood, pointwise, restoring

#: The coarsest level, at which a pixel stands for 16 by 16 of the image.
MAX_LEVEL = 4


class Step(NamedTuple):
    """One node of a network: an operation, with its inputs and its parameters."""

    operation: str  # a key of `OPERATIONS`, "input" or "stage"
    inputs: tuple[int, ...] = ()  # indices of earlier steps
    size: int = 0  # a radius, a distance between taps, or the index of a stage
    numbers: tuple[float, ...] = ()  # further parameters, such as a gain and an offset


class Operation(NamedTuple):
    """A kind of step: the function that computes it, what it takes, and how far it reads."""

    function: Callable[[int], None]  # to be compiled; it takes the address of an `OperationCall`
    inputs: int = 1  # how many steps it reads
    numbers: int | None = 0  # how many a step has; None if that depends on the channels
    level: int = 0  # added to the level of the inputs to give that of the result
    reach: int = 0  # in pixels of the finer level; for each unit of `size`, if it is `sized`
    sized: bool = False  # whether it uses the step's `size`
    min_size: int = 1  # if so
    rim: int = 0  # pixels that it reads beyond its `reach`
    deep: bool = False  # whether in a volume it reads other slices too


#: Every operation but "input", which is the image, and "stage", which is a sum of tables.
OPERATIONS = {
    "blur": Operation(neighbourhood.blur, reach=2, sized=True, deep=True),
    "curvatures": Operation(neighbourhood.curvatures, reach=1, sized=True),
    "dilation": Operation(morphology.dilation, reach=1, sized=True),
    "erosion": Operation(morphology.erosion, reach=1, sized=True),
    "closing": Operation(morphology.closing, reach=2, sized=True),
    "line closing": Operation(morphology.line_closing, reach=2, sized=True),
    "total": Operation(neighbourhood.total, reach=1, sized=True),
    "shrink": Operation(neighbourhood.shrink, level=1, reach=1, deep=True),
    "least": Operation(neighbourhood.shrink_to_least, level=1),
    "grow": Operation(neighbourhood.grow, level=-1, reach=3, deep=True),
    "constant": Operation(pointwise.constant, numbers=None),
    "mean": Operation(pointwise.mean),
    "linear": Operation(pointwise.linear, numbers=2),
    "clip": Operation(pointwise.clip, numbers=2),
    "lead": Operation(pointwise.lead),
    "difference": Operation(pointwise.difference, inputs=2),
    "distance": Operation(pointwise.distance, inputs=2),
    "deviation": Operation(pointwise.deviation, inputs=2),
    "midway": Operation(pointwise.midway, inputs=2),
    "minimum": Operation(pointwise.minimum, inputs=2),
    "product": Operation(pointwise.product, inputs=2),
    "ratio": Operation(pointwise.ratio, inputs=2, numbers=1),
    "darkness": Operation(pointwise.darkness, inputs=2, numbers=1),
    "keep": Operation(pointwise.keep, inputs=2, numbers=2),
    "add filtered": Operation(
        restoring.add_filtered, inputs=2, numbers=None, reach=1, sized=True, min_size=0
    ),
    "median": Operation(restoring.median, reach=1),
    "nonlocal mean": Operation(
        restoring.nonlocal_mean, inputs=2, numbers=1, reach=1, sized=True, rim=1
    ),
}


def channels_of(step: Step, input_channels: Sequence[int]) -> int:
    """Return how many channels the result of `step` has, from how many each of its inputs has."""
    if step.operation == "constant":
        return len(step.numbers)
    if step.operation == "mean":
        return 1
    if step.operation == "curvatures":
        return 3 * input_channels[0]
    if step.operation in ("stage", "add filtered", "nonlocal mean"):  # the others are only read
        return input_channels[0]
    return max(input_channels)  # an input of one channel is broadcast
