"""Ideal images as objects: each number or colour is one, or else each separate blob."""

from dataclasses import dataclass

import numpy as np

from ..image.binary_labels import as_binary
from ..image.canonical import canonical
from ..image.classes import MAX_CLASSES
from ..image.label_keys import CLEAR, distinct, keys_of
from ..image.raster import Raster, used_indices
from ..image.thresholds import is_nearly_binary
from ..support.errors import InputError, option, warn

_MOST_PARTS = 3  # for each number, on average, where numbers stand for objects
_SPECK = 2  # pixels; most parts of a shade are no larger


@dataclass(frozen=True)
class ObjectEncoder:
    """How the ideal images of a set are read."""

    unlabelled: int | None = None
    foreground: str = "white"  # the colour of the blobs, where there are only two

    def read(self, raster: Raster, name: str) -> np.ndarray:
        """As int32: 0 for the background, from 1 for objects, and -1 where it is unlabelled."""
        keys, places = distinct(raster.on_grid(_keys(raster, name)))
        counts = (keys != CLEAR) & (keys != self.unlabelled)
        values, counted = keys[counts], counts[places]
        if len(values) and values[0] < 0:
            raise InputError(
                f"{name} has the value {values[0]}, and objects have numbers from 1; if it marks "
                f"pixels that do not count, name it with {option('unlabelled')}"
            )
        if np.count_nonzero(values) <= 1:
            labels = self._blobs(keys[places] != 0, counted, name)
        else:
            labels = self._objects((places + 1) * (counts & (keys != 0))[places], raster, name)
        return np.where(counted, labels, np.int32(-1))

    def _objects(self, numbers: np.ndarray, raster: Raster, name: str) -> np.ndarray:
        from skimage.measure import label

        from .splitting import renumbered

        labels, parts = renumbered(numbers), label(numbers)
        count, sizes = int(labels.max()), np.bincount(parts.ravel())[1:]
        if len(sizes) <= _MOST_PARTS * count:
            return labels
        if np.median(sizes) <= _SPECK and is_nearly_binary(canonical(raster, name)):
            white = raster.on_grid(as_binary(raster, name))
            return self._blobs(white, np.ones(numbers.shape, bool), name)
        if np.median(sizes) <= _SPECK and count > MAX_CLASSES:
            raise InputError(
                f"{name} does not show numbered objects: its {count:,} values are scattered, as "
                "in a photograph or a JPEG. Is it the right image?"
            )
        warn(
            f"{name} has {len(sizes):,} separate parts but only {count:,} numbers, so each part "
            "was taken for an object",
            topic="parts",
        )
        return parts.astype(np.int32)

    def _blobs(self, white: np.ndarray, counted: np.ndarray, name: str) -> np.ndarray:
        from .splitting import connected_parts

        if self.foreground == "black":
            return blobs_of(~white & counted)
        labels = blobs_of(white & counted)
        is_ground = np.bincount(labels.ravel())[1:].max(initial=0) > 0.5 * labels.size
        if is_ground and connected_parts(~white & counted).max() > 2 * labels.max():
            warn(
                f"{name} looks like black blobs on white, but the white was taken for the "
                f"objects; train with {option('foreground')} black if that is wrong",
                topic="black-blobs",
            )
        return labels


def blobs_of(foreground: np.ndarray) -> np.ndarray:
    """The connected parts, except that solid ones which meet only at corners stay apart.

    So a line one pixel wide divides grains, and yet a fibre as thin as that is one object.
    """
    from scipy import ndimage
    from skimage.segmentation import watershed

    from .splitting import connected_parts, renumbered

    parts, count = ndimage.label(foreground)
    wholes = connected_parts(foreground)
    if count == wholes.max():
        return wholes
    solid = parts * np.isin(parts, parts[ndimage.binary_erosion(foreground)])
    grown = watershed(~foreground, solid, foreground.ndim, mask=foreground)
    return renumbered(np.where(grown > 0, grown, (wholes + count) * foreground))


def _keys(raster: Raster, name: str) -> np.ndarray:
    """A palette's colours may repeat, so its indices are the numbers, unless it is binary."""
    if raster.palette is None or len(used_indices(raster.values)) <= 2:
        return keys_of(raster, name, None)
    is_clear = (raster.palette[raster.values, 3] <= 127) & (raster.values > 0)
    return np.where(is_clear, CLEAR, raster.values.astype(np.int64))
