"""Telling, from the objects that a model found, that an image is at a scale it does not know."""

import math
from collections.abc import Callable

import numpy as np

from ...objects.sizes import typical_size
from ...support.errors import option, warn
from ..model.cascade import Model
from ..tasks.ratings import Rating
from .recorded import recorded_numbers
from .zoom import Zoom

#: The highest confidence of an image whose objects are implausible.
DOUBTED_CONFIDENCE = 0.5

_BEYOND_EXAMPLES = 1.4  # times the widest of the examples' objects, or under the narrowest
_UNUSUAL = 1.7  # times the usual width
_MIN_DICE_IF_UNUSUAL = 0.95  # an object that is truly so large is found with more confidence
_MAX_CUT_SHARE = 0.03  # of the outlines; more, and large objects were cut to pieces
_MIN_SMALL_OBJECTS = 10  # fewer may be specks in an empty field


def check_object_sizes(
    model: Model, sizes: np.ndarray, zoom: Zoom, name: str, rate: Callable[[], Rating] | None
) -> bool:
    """Warn if objects of these `sizes`, in pixels, are unlike the examples'.

    Return whether they are implausible: of a size that no example had, or cut through their cores.
    `rate` gives the output's rating, which decides about sizes that the examples had but seldom.
    """
    of_examples = recorded_numbers(model.info, "object_sizes", count=3)
    if of_examples is None or not len(sizes) or min(of_examples) <= 0:
        return False
    size = typical_size(sizes) * math.prod(zoom or ())
    times_least, times_usual, times_most = np.divide(size, of_examples) ** (1 / model.ndim)
    is_too_small = times_least < 1 / _BEYOND_EXAMPLES and len(sizes) >= _MIN_SMALL_OBJECTS
    is_implausible = is_doubtful = is_too_small or times_most > _BEYOND_EXAMPLES
    if not is_implausible and times_usual > _UNUSUAL and rate is not None:
        rating = rate()
        is_implausible = rating.cut_share > _MAX_CUT_SHARE
        is_doubtful = is_implausible or rating.expected_dice < _MIN_DICE_IF_UNUSUAL
    if is_doubtful:
        factor = (zoom[-1] if zoom else 1) / times_usual
        warn(
            f"the objects found in {name} are {times_usual:.2g} times as wide as those that the "
            f"model knows best, and may be wrong; if the image is at another scale, try "
            f"{option('rescale')} at about {factor:.2g}",
            topic="object-size",
        )
    return bool(is_implausible)
