"""The typical size of an image's objects."""

import numpy as np


def typical_size(sizes: np.ndarray) -> float:
    """Return the size of the object that the median pixel lies in, so that specks have no say.

    >>> typical_size(np.array([1, 1, 1, 40, 50]))
    50.0
    """
    ascending = np.sort(sizes)
    pixels_so_far = ascending.cumsum()
    return float(ascending[np.searchsorted(pixels_so_far, pixels_so_far[-1] / 2)])
