"""Ideal images as objects: each number or colour is one, or else each separate blob."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..image.binary_labels import as_binary
from ..image.canonical import canonical
from ..image.classes import MAX_CLASSES
from ..image.drawing import Drawing
from ..image.examples import EncodedIdeal
from ..image.label_keys import TRANSPARENT_KEY, distinct_keys, keys_of
from ..image.raster import Raster, used_indices
from ..image.thresholds import is_nearly_binary
from ..support.errors import InputError, option, warn
from .marks import has_marks

#: What an ideal image's numbers stand for: each is one object; or each connected part of a number
#: is, since they are used again and again; or they are only the two colours of a binary picture.
NumberUse = Literal["objects", "parts", "blobs"]

_MOST_PARTS = 3  # for each number, on average, where numbers stand for objects
_MAX_OBJECT_SHARE = 0.75  # of an image; a larger object among others is likelier to be a blank
_SPECK = 2  # pixels; most parts of a shade are no larger


@dataclass(frozen=True)
class ObjectEncoder:
    """How the ideal images of a set are read as numbered objects."""

    unlabelled: int | None = None
    foreground: str = "white"  # the colour of the blobs, where there are only two
    background: int = 0  # the value that is no object

    def encode(self, raster: Raster, name: str) -> EncodedIdeal:
        """Number a whole ideal image's objects from 1, as int32 of its `grid`. 0 is no object."""
        from .splitting import renumbered

        if isinstance(raster, Drawing):
            numbers, labelled = self.stated_numbers(raster, name, by_index=False)
            _, places = distinct_keys(numbers)
            return EncodedIdeal.where(renumbered((places + 1) * (numbers != 0)), labelled)

        has_numbered_palette = raster.palette is not None and len(used_indices(raster.values)) > 2
        numbers, labelled = self.stated_numbers(raster, name, by_index=has_numbered_palette)
        keys, places = distinct_keys(numbers)
        count = int(np.count_nonzero(keys))
        if count <= 1:
            return EncodedIdeal.where(self._blobs(numbers != 0, labelled, name), labelled)

        labels = renumbered((places + 1) * (numbers != 0))
        parts, number_of_part = parts_of_numbers(labels)
        sizes = np.bincount(parts.ravel())[1:]

        def is_two_tone() -> bool:
            return bool(labelled.all()) and is_nearly_binary(canonical(raster, name))

        use = use_of_numbers(count, sizes, name, is_two_tone)
        is_smudged = use == "blobs" and count > 2  # as a binary picture is by JPEG
        if labelled.all() and not is_smudged:
            _warn_of_vast_object(keys, places, name)
        if use == "objects" and not labelled.all() and has_marks(labels, labelled):
            # Dots of one value may stand beside numbered outlines.
            is_reused = np.bincount(number_of_part)[labels] > _MOST_PARTS
            labels = renumbered(np.where(is_reused, parts + count, labels))
        elif use == "blobs":
            is_white = raster.on_grid(as_binary(raster, name))
            labels = self._blobs(is_white, np.ones(numbers.shape, bool), name)
        return EncodedIdeal.where(parts if use == "parts" else labels, labelled)

    def stated_numbers(
        self, raster: Raster, name: str, *, by_index: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each pixel's number or colour as the file has it, and True where it is labelled.

        Unlabelled pixels and the background get 0. A palette's colours may repeat, so with
        `by_index` its indices are the numbers.
        """
        if isinstance(raster, Drawing):
            _warn_of_nested_outlines(raster, name)
            return raster.objects(), raster.labelled(name, is_partial=self.unlabelled is not None)
        if by_index and raster.palette is not None:
            is_clear = (raster.palette[raster.values, 3] <= 127) & (raster.values > 0)
            keys = np.where(is_clear, TRANSPARENT_KEY, raster.values.astype(np.int64))
        else:
            keys = keys_of(raster, name, None)
        labelled = (keys != TRANSPARENT_KEY) & (keys != self.unlabelled)
        keys *= labelled & (keys != self.background)
        if keys.min() < 0:
            raise InputError(
                f"{name} has the value {keys.min()}, and objects have numbers from 1; if it marks "
                f"pixels that do not count, name it with {option('unlabelled')}"
            )
        return raster.on_grid(keys), raster.on_grid(labelled)

    def blob_pixels(self, is_white: np.ndarray, labelled: np.ndarray) -> np.ndarray:
        """Return True at the labelled pixels of a binary ideal image that belong to a blob."""
        return (~is_white if self.foreground == "black" else is_white) & labelled

    def _blobs(self, is_white: np.ndarray, labelled: np.ndarray, name: str) -> np.ndarray:
        """Number the blobs of a binary ideal, with a warning if its colours look exchanged."""
        from .splitting import connected_parts

        labels = blobs_of(self.blob_pixels(is_white, labelled))
        if self.foreground == "black":
            return labels
        is_ground = np.bincount(labels.ravel())[1:].max(initial=0) > 0.5 * labels.size
        if is_ground and connected_parts(~is_white & labelled).max() > 2 * labels.max():
            warn(
                f"{name} looks like black blobs on white, but the white was taken for the "
                f"objects; train with {option('foreground')} black if that is wrong",
                topic="black-blobs",
            )
        return labels


def _warn_of_vast_object(keys: np.ndarray, places: np.ndarray, name: str) -> None:
    """Warn if one number covers most of an ideal image. `places` has indices into the `keys`."""
    shares = np.bincount(places.ravel()) / places.size
    commonest = shares.argmax()
    if keys[commonest] != 0 and shares[commonest] > _MAX_OBJECT_SHARE:
        warn(
            f"{shares[commonest]:.0%} of {name} has one value, which was taken for an object; if "
            f"it stands for unmarked pixels, name it with {option('unlabelled')}",
            topic="vast-object",
        )


def _warn_of_nested_outlines(drawing: Drawing, name: str) -> None:
    """Warn if outlines lie within others, as cells do in the region where they were detected."""
    if drawing.nested:
        warn(
            f"{name} has outlines within others, and each was taken for an object; if the outer "
            "ones are only regions, give them the class Background",
            topic="nested",
        )


def use_of_numbers(
    count: int, part_sizes: np.ndarray, name: str, is_two_tone: Callable[[], bool] | None
) -> NumberUse:
    """Tell what an ideal image's `count` numbers stand for, from the sizes of their parts.

    Scattered values are blobs if `is_two_tone`, as in a binary picture that went through JPEG.
    Without that function, or in a photograph, they are an error.
    """
    if count <= 1:
        return "blobs"
    if len(part_sizes) <= _MOST_PARTS * count:
        return "objects"
    is_scattered = np.median(part_sizes) <= _SPECK
    if is_scattered and is_two_tone is not None and is_two_tone():
        return "blobs"
    if is_scattered and (count > MAX_CLASSES or is_two_tone is None):
        raise InputError(
            f"{name} does not show numbered objects: its {count:,} values are scattered, as "
            "in a photograph or a JPEG. Is it the right image?"
        )
    warn(
        f"{name} has {len(part_sizes):,} separate parts but only {count:,} numbers, so each part "
        "was taken for an object",
        topic="parts",
    )
    return "parts"


def parts_of_numbers(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label the connected parts of each number but 0. Return the labels, and each part's number."""
    from skimage.measure import label

    parts, count = label(numbers, return_num=True)
    number_of_part = np.zeros(count + 1, np.int64)
    number_of_part[parts] = numbers
    return parts.astype(np.int32, copy=False), number_of_part[1:]


def blobs_of(foreground: np.ndarray) -> np.ndarray:
    """Number the connected parts, except that solid ones which meet only at corners stay apart.

    So a line one pixel wide divides grains, and yet a fibre as thin as that is one object.
    """
    from scipy import ndimage
    from skimage.segmentation import watershed

    from .splitting import connected_parts, renumbered

    joined_by_sides, count = ndimage.label(foreground)
    joined_by_corners = connected_parts(foreground)
    if count == joined_by_corners.max():
        return joined_by_corners
    is_solid = np.isin(joined_by_sides, joined_by_sides[ndimage.binary_erosion(foreground)])
    grown = watershed(~foreground, joined_by_sides * is_solid, foreground.ndim, mask=foreground)
    return renumbered(np.where(grown > 0, grown, (joined_by_corners + count) * foreground))
