"""The steps by which a trained model measures an image, and what each of them computes.

A step makes a float32 array of (channels, slices, rows, columns) from those of earlier steps. At
*level* ``n`` an array has a pixel for each ``2**n`` by ``2**n`` of a slice. A picture is a volume
of one slice, and a model of pictures treats several slices as so many pictures.
"""

import math
from collections.abc import Callable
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


#: Computes a step from its inputs' arrays, the (slices, rows, columns) of the result, and how many
#: slices apart its taps lie. That is 0 if it works on each slice by itself.
Function = Callable[[Step, list[np.ndarray], tuple[int, ...], int], np.ndarray]


class Operation(NamedTuple):
    function: Function
    inputs: int = 1
    numbers: int | None = 0  # None for one for each channel of the result
    level: int = 0  # added to that of the inputs
    reach: int = 0  # in pixels of the finer level; for each unit of `size`, if it is `sized`
    sized: bool = False
    deep: bool = False  # whether in a volume it reads other slices too


def _filter(function: Callable[..., None], *, results: int = 1) -> Function:
    """A filter on each slice of each channel."""

    def apply(step: Step, arrays: list[np.ndarray], shape: tuple[int, ...], _: int) -> np.ndarray:
        images, sizes = arrays[0], [step.size][: step.size]
        out = np.empty((len(images) * results, images.shape[1], *shape[1:]), np.float32)
        for channel in range(len(images)):
            target = out[channel] if results == 1 else out[channel * results :][:results]
            function(images[channel], target, *sizes)
        return out

    return apply


_blur_each = _filter(filters.blur)
_shrink_each, _grow_each = _filter(filters.shrink), _filter(filters.grow)


def _blur(step: Step, arrays: list[np.ndarray], shape: tuple[int, ...], apart: int) -> np.ndarray:
    out = _blur_each(step, arrays, shape, 0)
    if not apart:
        return out
    taps = np.arange(shape[0])[:, None] + apart * np.arange(-2, 3)
    return filters.across_slices(out, taps, (1, 4, 6, 4, 1))


def _shrink(step: Step, arrays: list[np.ndarray], shape: tuple[int, ...], apart: int) -> np.ndarray:
    out = _shrink_each(step, arrays, shape, 0)
    if not apart:
        return out
    taps = 2 * np.arange(shape[0])[:, None] + np.arange(-1, 3)
    return filters.across_slices(out, taps, (1, 3, 3, 1))


def _grow(step: Step, arrays: list[np.ndarray], shape: tuple[int, ...], apart: int) -> np.ndarray:
    if apart:
        own, odd = np.divmod(np.arange(shape[0]), 2)
        arrays = [filters.across_slices(arrays[0], np.c_[own, own + 2 * odd - 1], (3, 1))]
    return _grow_each(step, arrays, shape, 0)


def _pointwise(function: Callable[..., np.ndarray]) -> Function:
    return lambda step, arrays, *_: function(*arrays, *map(np.float32, step.numbers))


def _constant(step: Step, _: list[np.ndarray], shape: tuple[int, ...], __: int) -> np.ndarray:
    return np.repeat(np.array(step.numbers, np.float32), math.prod(shape)).reshape(-1, *shape)


def _mean(image: np.ndarray) -> np.ndarray:
    return sum(image[1:], image[:1]) / np.float32(len(image))


def _linear(image: np.ndarray, gain: np.float32, offset: np.float32) -> np.ndarray:
    out = image * gain
    out += offset
    return out


def _distance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    out = left - right
    return np.abs(out, out=out)


def _deviation(mean_square: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(mean_square - mean * mean, 0))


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
    "blur": Operation(_blur, reach=2, sized=True, deep=True),
    "curvatures": Operation(_filter(filters.curvatures, results=3), reach=1, sized=True),
    "dilation": Operation(_filter(filters.dilation), reach=1, sized=True),
    "erosion": Operation(_filter(filters.erosion), reach=1, sized=True),
    "closing": Operation(_filter(filters.closing), reach=2, sized=True),
    "line closing": Operation(_filter(filters.line_closing), reach=2, sized=True),
    "total": Operation(_filter(filters.total), reach=1, sized=True),
    "shrink": Operation(_shrink, level=1, reach=1, deep=True),
    "least": Operation(_filter(filters.shrink_to_least), level=1),
    "grow": Operation(_grow, level=-1, reach=3, deep=True),
    "constant": Operation(_constant, numbers=None),
    "mean": Operation(_pointwise(_mean)),
    "linear": Operation(_pointwise(_linear), numbers=2),
    "clip": Operation(_pointwise(_clip), numbers=2),
    "lead": Operation(_pointwise(pointwise.leads)),
    "difference": Operation(_pointwise(np.subtract), inputs=2),
    "distance": Operation(_pointwise(_distance), inputs=2),
    "deviation": Operation(_pointwise(_deviation), inputs=2),
    "minimum": Operation(_pointwise(np.minimum), inputs=2),
    "product": Operation(_pointwise(np.multiply), inputs=2),
    "ratio": Operation(_pointwise(pointwise.ratio), inputs=2, numbers=1),
    "darkness": Operation(_pointwise(pointwise.darkness), inputs=2, numbers=1),
    "keep": Operation(_pointwise(_keep), inputs=2, numbers=2),
}
