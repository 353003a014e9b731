"""A page or a volume whose output has been rated, with a sample to picture it by."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...image.raster import Raster
from ...support.integers import ceil_div
from ..tasks.ratings import Rating
from .runner import RatedResult

#: The longest side of a sample, in pixels. A larger page is shown by evenly spaced pixels.
MAX_SAMPLE_SIDE = 4096


class PageSample(NamedTuple):
    """A page, or one slice of a volume, and the model's output there."""

    image: Raster
    output: np.ndarray  # in the task's `compared_form`


class RatedPage(NamedTuple):
    """All that a summary, an overlay and a report need of one page or volume."""

    rating: Rating
    confidence: float
    sample: Callable[[], PageSample]  # to be called at once, or not at all

    @staticmethod
    def of(raster: Raster, result: RatedResult) -> "RatedPage":
        """Describe an image in memory. A volume's sample is its middle slice."""

        def sample() -> PageSample:
            image, output = raster, result.output
            if image.slices is not None:
                middle = image.slices // 2
                image, output = image.split()[middle], output[middle]
            step = sampling_step(image.shape)
            return PageSample(image.part(np.s_[::step, ::step]), output[::step, ::step])

        return RatedPage(result.rating, result.confidence, sample)


def sampling_step(shape: tuple[int, ...]) -> int:
    """Return how many pixels apart those of a sample lie, for an image of this shape."""
    return ceil_div(max(shape[-2:]), MAX_SAMPLE_SIDE)
