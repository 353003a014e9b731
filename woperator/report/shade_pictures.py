"""Restored images and their differences as 8-bit pictures.

The arrays that come in are fractions of white, as float32 of (channels, rows, columns).
"""

import numpy as np

_SHOWN_QUANTILES = (0.001, 0.999)
_DIFFERENCE_QUANTILE = 0.995
_LEAST_SPAN = 1e-9
_DIM_WHITE = 0.6  # an 8-bit image is stretched if nearly all of it is darker


def shown_range(fractions: np.ndarray, *, is_8_bit: bool) -> tuple[float, float]:
    """Return the fractions to show as black and white. Only bright 8-bit images keep their own."""
    black, white = np.quantile(fractions, _SHOWN_QUANTILES).tolist()
    if is_8_bit and white > _DIM_WHITE:
        return 0, 1
    return black, max(white, black + _LEAST_SPAN)


def is_in_range(fractions: np.ndarray, black: float, white: float) -> bool:
    """Tell whether an image would show well from `black` to `white`."""
    low, high = np.quantile(fractions, _SHOWN_QUANTILES).tolist()
    return min(high, white) - max(low, black) > (white - black) / 4


def limit_of_differences(differences: np.ndarray) -> float:
    """Return the size of difference to show as black or white, which few exceed."""
    return max(float(np.quantile(np.abs(differences), _DIFFERENCE_QUANTILE)), _LEAST_SPAN)


def as_shades(fractions: np.ndarray, black: float, white: float) -> np.ndarray:
    """Return uint8 grey or RGB pixels, in which `black` is 0 and `white` is 255."""
    shades = np.rint((fractions - black) * (255 / (white - black))).clip(0, 255).astype(np.uint8)
    return shades[0] if len(shades) == 1 else np.ascontiguousarray(np.moveaxis(shades, 0, -1))
