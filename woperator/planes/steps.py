"""The steps by which a trained model measures an image, and what each of them computes.

A step makes a float32 array of (channels, rows, columns) from those of earlier steps. At *level*
``n`` an array has a pixel for each ``2**n`` by ``2**n`` of the image.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from . import filters, pointwise

MAX_LEVEL = 4
KEPT = 64.0  # the log-odds of a pixel that passes through


class Step(NamedTuple):
    operation: str
    inputs: tuple[int, ...] = ()  # indices of earlier steps
    size: int = 0  # a radius, a distance between taps, or the index of a stage
    numbers: tuple[float, ...] = ()


#: Computes a step from its inputs' arrays and the (rows, columns) of the result.
Function = Callable[[Step, list[np.ndarray], tuple[int, int]], np.ndarray]


class Operation(NamedTuple):
    function: Function
    inputs: int = 1
    numbers: int | None = 0  # None for one for each channel of the result
    level: int = 0  # added to that of the inputs
    reach: int = 0  # in pixels of the finer level; for each unit of `size`, if it is `sized`
    sized: bool = False


def _filter(function: Callable[..., None], *, results: int = 1) -> Function:
    """A filter on each channel in turn."""

    def apply(step: Step, arrays: list[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
        out = np.empty((len(arrays[0]), results, *shape), np.float32)
        for channel, target in zip(arrays[0], out, strict=True):
            function(channel, target if results > 1 else target[0], *[step.size][: step.size])
        return out.reshape(-1, *shape)

    return apply


def _pointwise(function: Callable[..., np.ndarray]) -> Function:
    return lambda step, arrays, _: function(*arrays, *map(np.float32, step.numbers))


def _constant(step: Step, _: list[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    out = np.empty((len(step.numbers), *shape), np.float32)
    out.T[:] = step.numbers
    return out


def _mean(image: np.ndarray) -> np.ndarray:
    return sum(image[1:], image[:1]) / np.float32(len(image))


def _linear(image: np.ndarray, gain: np.float32, offset: np.float32) -> np.ndarray:
    out = image * gain
    out += offset
    return out


def _distance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    out = left - right
    return np.abs(out, out=out)


def _keep(scores: np.ndarray, binary: np.ndarray, black: float, white: float) -> np.ndarray:
    """Make the scores certain of the input's colour, where that colour's number is not 0."""
    out = scores
    if black:
        out = np.where(binary > 0.5, out, np.float32(-KEPT))
    if white:
        out = np.where(binary > 0.5, np.float32(KEPT), out)
    return out


def _clip(image: np.ndarray, low: np.float32, high: np.float32) -> np.ndarray:
    return image.clip(low, high)


#: Every operation but "input", which is the image, and "stage", which is a sum of tables.
OPERATIONS = {
    "blur": Operation(_filter(filters.blur), reach=2, sized=True),
    "curvatures": Operation(_filter(filters.curvatures, results=3), reach=1, sized=True),
    "dilation": Operation(_filter(filters.dilation), reach=1, sized=True),
    "erosion": Operation(_filter(filters.erosion), reach=1, sized=True),
    "closing": Operation(_filter(filters.closing), reach=2, sized=True),
    "line closing": Operation(_filter(filters.line_closing), reach=2, sized=True),
    "total": Operation(_filter(filters.total), reach=1, sized=True),
    "shrink": Operation(_filter(filters.shrink), level=1, reach=1),
    "least": Operation(_filter(filters.shrink_to_least), level=1),
    "grow": Operation(_filter(filters.grow), level=-1, reach=3),
    "constant": Operation(_constant, numbers=None),
    "mean": Operation(_pointwise(_mean)),
    "linear": Operation(_pointwise(_linear), numbers=2),
    "clip": Operation(_pointwise(_clip), numbers=2),
    "lead": Operation(_pointwise(pointwise.leads)),
    "difference": Operation(_pointwise(np.subtract), inputs=2),
    "distance": Operation(_pointwise(_distance), inputs=2),
    "minimum": Operation(_pointwise(np.minimum), inputs=2),
    "product": Operation(_pointwise(np.multiply), inputs=2),
    "ratio": Operation(_pointwise(pointwise.ratio), inputs=2, numbers=1),
    "darkness": Operation(_pointwise(pointwise.darkness), inputs=2, numbers=1),
    "keep": Operation(_pointwise(_keep), inputs=2, numbers=2),
}


def shape_at(shape: Sequence[int], level: int) -> tuple[int, int]:
    return -(-shape[0] >> level), -(-shape[1] >> level)
