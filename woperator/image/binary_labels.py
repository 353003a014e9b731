"""Ideal images and masks as black and white. A value means the same in every image of a set."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..support.errors import option, warn
from .arrays import as_raster
from .canonical import canonical
from .examples import EncodedIdeal
from .levels import STEP, luminance
from .raster import Raster, bands
from .thresholds import above, has_two_tones, histogram, midway

_LARGEST_LABEL = 32  # values up to here are numbers rather than shades
_FEW = 16


def few_values(raster: Raster) -> tuple[float, ...]:
    """The values of an opaque grey image, ascending, if it has few. Otherwise none."""
    values = _grey_values(raster)
    found = np.empty(0)
    for rows in bands(raster.shape) if values is not None else ():
        band = values[rows].ravel()  # type: ignore[index]
        found = np.union1d(found, np.append(band[:-1][band[:-1] != band[1:]], band[-1]))
        if len(found) > _FEW or not np.isfinite(found).all():
            return ()
    return tuple(found.tolist())


@dataclass(frozen=True)
class BinaryEncoder:
    """Whether each value is white, where the images of a set agree on that."""

    white: Mapping[float, bool] = field(default_factory=dict)
    are_labels: bool = False  # whether more than two values are in use together

    @staticmethod
    def of_set(images: Iterable[tuple[float, ...]]) -> "BinaryEncoder":
        """From the `few_values` of each image."""
        images = set(images)
        pairs = [values for values in images if len(values) == 2]
        dark, bright = ({values[end] for values in pairs} for end in (0, 1))
        if not dark & bright and all(len(values) <= 2 for values in images):
            return BinaryEncoder(dict.fromkeys(dark, False) | dict.fromkeys(bright, True))
        used = sorted({value for values in images for value in values})
        numbers = [v for v in used if 0 <= v <= _LARGEST_LABEL and v == int(v)]
        if any(len(values) > 2 and set(values) <= set(numbers) for values in images):
            return BinaryEncoder({value: value > used[0] for value in used}, True)
        if len(numbers) == len(used):
            return BinaryEncoder({value: value > used[0] for value in used}, True)
        # Of shades, only those that are flat are labels; an image tells that of itself.
        if len(used) > _FEW or used[-1] not in (1, 255, 65535):
            return BinaryEncoder()
        return BinaryEncoder({value: value > (used[0] + used[-1]) / 2 for value in used}, True)

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Return True where an ideal image is white. Every pixel is labelled."""
        return EncodedIdeal(raster.on_grid(self._is_white(raster, name)))

    def _is_white(self, raster: Raster, name: str) -> np.ndarray:
        values = few_values(raster) if self.white else ()
        if not values or not set(values) <= set(self.white):
            return as_binary(raster, name)
        whites = [value for value in values if self.white[value]]
        if self.are_labels and len(values) > 2:
            least = min(value for value, white in self.white.items() if white)
            _warn_of_labels(name, len(values), f"those from {least:g} up were taken as white")
        return np.isin(_grey_values(raster), whites)  # type: ignore[arg-type]


def as_binary(image: Any, name: str = "image") -> np.ndarray:
    """An image on its own as a bool array, with a warning if it had more than two values."""
    raster = as_raster(image, name)
    pixels = canonical(raster, name)
    if pixels.dtype == bool:
        return pixels
    counts = histogram(pixels)
    levels = np.flatnonzero(counts)
    if _are_objects(pixels, levels):
        values = _grey_values(raster)
        _warn_of_labels(name, len(levels), "every label but 0 was taken as white")
        return above(pixels, 0) if values is None else values != 0
    cut = midway(counts)
    if has_two_tones(counts):
        warn(
            f"{name} is not purely black and white (JPEG or smoothed edges?); "
            "it was thresholded midway",
            topic="midway",
        )
    else:
        warn(
            f"{name} should be black and white but has {len(levels):,} shades; those above "
            f"{cut // STEP} of 255, midway, were taken as white. Is it the right image, or are "
            f"they classes, for train with {_classes_option()}?",
            topic="grey-ideal",
        )
    return above(pixels, cut)


def as_mask(raster: Raster, name: str) -> np.ndarray:
    """Where a mask is white; or, if it is paint on transparency, where that is not black."""
    raster = raster.without_palette() if _has_clear_entries(raster) else raster
    if raster.alpha is None or raster.alpha.min() == raster.alpha.max():
        return as_binary(raster, name)
    painted = raster.alpha > raster.alpha.max() / 2
    brightest = np.atleast_3d(raster.values).max(axis=2)
    coloured = painted & (brightest > brightest[painted].max() / 8)
    if coloured.any() and brightest[painted].max() > raster.alpha.max() / 8:
        return coloured
    warn(f"{name} is black paint on transparency; the unpainted pixels count", topic="black-mask")
    return ~painted


def _has_clear_entries(raster: Raster) -> bool:
    return raster.palette is not None and bool(raster.palette[:, 3].min() < 255)


def _grey_values(raster: Raster) -> np.ndarray | None:
    if raster.values.dtype == bool or _has_clear_entries(raster):
        return None
    if raster.alpha is not None and raster.alpha.min() != raster.alpha.max():
        return None
    values = raster.without_palette().values
    if values.ndim == 2:
        return values
    return values[..., 0] if (values == values[..., :1]).all() else None


def _are_objects(pixels: np.ndarray, levels: np.ndarray) -> bool:
    """Whether the values are numbers given to objects on a ground of 0, rather than shades."""
    if levels[0] != 0:
        return False
    if pixels.ndim == 2 and levels[-1] <= _LARGEST_LABEL * STEP:
        return True
    if len(levels) <= _FEW and levels[-1] == 255 * STEP:
        return False
    # The shades between black and white change from pixel to pixel; objects are flat.
    grey = luminance(pixels)
    between = ((grey > 0) & (grey < levels[-1]))[:-1, :-1]
    flat = (grey[:-1, :-1] == grey[1:, :-1]) & (grey[:-1, :-1] == grey[:-1, 1:])
    edges = np.count_nonzero((grey[:, :-1] == 0) & (grey[:, 1:] > 0))
    return bool(edges and np.count_nonzero(flat & between) > 0.45 * np.count_nonzero(between))


def _classes_option() -> str:
    return option("classes") if option("classes") != "classes" else "classes=True (--classes)"


def _warn_of_labels(name: str, count: int, outcome: str) -> None:
    warn(
        f"{name} looks like a label image with {count} values; {outcome}. "
        f"To keep classes apart, train with {_classes_option()}",
        topic="labels",
    )
