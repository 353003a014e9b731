"""From a model's prediction to numbered objects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np

from ...objects.distances import Spacing
from ...objects.splitting import Splitting, connected_parts, renumbered, split_by_shape
from ...support.errors import InputError, option


@dataclass(frozen=True)
class Selection:
    """Which objects are wanted. By default, those that an object model was trained to find."""

    indices: tuple[int, ...] = ()  # of the classes, or of black and white, whose parts they are
    split: bool = False  # whether touching objects are cut apart at their necks
    min_size: int | None = None  # in pixels


class Objects(NamedTuple):
    """The objects in one picture or volume."""

    labels: np.ndarray  # int32: 0, and 1 to n
    indices: np.ndarray | None = None  # the class of each, if they are parts of classes


@dataclass(frozen=True)
class ObjectFinder:
    """How objects are found in a prediction, whether that is whole or comes in blocks.

    Objects never span two connected parts. So blocks find the parts, join them across their seams,
    and then `split` a window that holds each part whole.
    """

    #: The form of the prediction that `classify` and `split` take.
    form: Literal["index", "scores"]
    #: Numbers the connected parts of the classes that `classify` gives, and tells each one's class.
    parts: Callable[[np.ndarray], Objects]
    #: Gives the finished objects, if they are not just the parts of at least `min_size` pixels.
    split: Callable[[np.ndarray], Objects] | None = None
    min_size: int = 0
    #: Gives each pixel's class from the prediction.
    classify: Callable[[np.ndarray], np.ndarray] = np.asarray
    #: How many pixels beyond a connected part `classify` and `split` look.
    margin: int = 0

    def objects_in(self, prediction: np.ndarray) -> Objects:
        """Find the objects in the prediction of a whole picture or volume."""
        if self.split is not None:
            return self.split(prediction)
        labels, indices = self.parts(self.classify(prediction))
        if self.min_size <= 1 or indices is None:
            return Objects(labels, indices)
        is_kept = np.bincount(labels.ravel(), minlength=len(indices) + 1)[1:] >= self.min_size
        new_numbers = np.append(0, np.cumsum(is_kept) * is_kept).astype(np.int32)
        return Objects(new_numbers[labels], indices[is_kept])


def finder_of_parts(selection: Selection, spacing: Spacing) -> ObjectFinder:
    """Return the finder of the selected classes' connected parts, split by shape if wanted."""
    parts = partial(parts_of_classes, Selection(selection.indices), None)
    if not selection.split:
        return ObjectFinder("index", parts, min_size=selection.min_size or 0)
    split = partial(parts_of_classes, selection, spacing)
    return ObjectFinder("index", parts, split, margin=Splitting().reach)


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
