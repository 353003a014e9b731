"""From a model's prediction to numbered objects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np

from ...objects.distances import Spacing
from ...objects.splitting import (
    ElevationMap,
    Splitting,
    connected_parts,
    renumbered,
    split_by_shape,
)
from ...support.errors import InputError, option


@dataclass(frozen=True)
class Selection:
    """Which objects are wanted. By default, those that an object model was trained to find."""

    indices: tuple[int, ...] = ()  # of the classes, or of black and white, whose parts they are
    split: bool = False  # whether touching objects are cut apart at their necks
    min_size: int | None = None  # in pixels


class PixelSizes(NamedTuple):
    """How large an image's pixels are, along its axes as they are stored."""

    of_image: Spacing
    of_model: Spacing  # those of the examples
    zoom: tuple[float, ...] | None  # the factors by which the model gets the image rescaled


class Objects(NamedTuple):
    """The objects in one picture or volume."""

    labels: np.ndarray  # int32: 0, and 1 to n
    indices: np.ndarray | None = None  # the class of each, if they are parts of classes


class Watershed(NamedTuple):
    """A splitting taken apart, so that blocks can do it a window at a time."""

    splitting: Splitting
    spacing: Spacing
    indices: tuple[int, ...]  # of the classes, each of which is split on its own
    #: Gives the elevation map of one class, from a prediction and the class's index.
    terrain: Callable[[np.ndarray, int], ElevationMap]


@dataclass(frozen=True)
class ObjectFinder:
    """How objects are found in a prediction, whether that is whole or comes in blocks."""

    #: The form of the prediction.
    form: Literal["index", "scores"]
    #: Finds the objects in the prediction of a whole picture or volume.
    objects_in: Callable[[np.ndarray], Objects]
    #: How they are split. Without it, they are the connected parts of the selected classes.
    watershed: Watershed | None = None


def finder_of_parts(selection: Selection, spacing: Spacing) -> ObjectFinder:
    """Return the finder of the selected classes' connected parts, split by shape if wanted."""
    objects_in = partial(parts_of_classes, selection, spacing)
    if not selection.split:
        return ObjectFinder("index", objects_in)
    splitting = Splitting(min_size=selection.min_size or 0)
    watershed = Watershed(splitting, spacing, selection.indices, partial(_class_terrain, spacing))
    return ObjectFinder("index", objects_in, watershed)


def _class_terrain(spacing: Spacing, classes: np.ndarray, index: int) -> ElevationMap:
    """Return the elevation map of the pixels whose class has this index, by their shape alone."""
    return ElevationMap(classes == index, depth=None, spacing=spacing)


def parts_of_classes(selection: Selection, spacing: Spacing, classes: np.ndarray) -> Objects:
    """Number the selected parts, class by class. `classes` has the index of each pixel's class."""
    labels = np.zeros(classes.shape, np.int32)
    indices: list[int] = []
    for index in selection.indices:
        in_class = classes == index
        parts = split_by_shape(in_class, spacing) if selection.split else connected_parts(in_class)
        if selection.min_size:
            parts = renumbered(parts, selection.min_size)
        np.add(parts, len(indices), out=labels, where=parts > 0)
        indices += [index] * int(parts.max())
    return Objects(labels, np.array(indices, int))


def index_named(wanted: object, index_of_name: Mapping[str, int], listing: str) -> int:
    """Look up the class that a user asked for, whatever its letter case.

    `listing` names the choices, for the error.
    """
    name = str(wanted).casefold()
    if not isinstance(wanted, str | Integral) or name not in index_of_name:
        raise InputError(f"{option('class')} must be one of the model's: {listing}; got {wanted!r}")
    return index_of_name[name]
