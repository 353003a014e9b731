"""A first look at a set's ideal images, so that their values mean the same in every pair."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...image.binary_labels import BinaryEncoder, few_values
from ...image.class_labels import ClassEncoder, find_labelling, labelling_for
from ...image.classes import Classes, packed
from ...image.label_keys import census
from ...objects.object_labels import ObjectEncoder
from ...operators.model.cascade import Model
from ...support.errors import InputError, option
from ...support.parallel import Mapper
from .pair import Pair


def in_black_and_white(
    pairs: list[Pair], mapper: Mapper, known: Iterable[tuple[float, ...]] = ()
) -> tuple[list[Pair], BinaryEncoder]:
    """`known` are the values of images that belong to the set, but are not at hand."""
    tones = BinaryEncoder.of_set([*known, *_of_each_ideal(_few_values, pairs, mapper)])
    return [replace(pair, reading=tones) for pair in pairs], tones


def in_classes(
    pairs: list[Pair], mapper: Mapper, unlabelled: int | None, classes: Classes | None = None
) -> tuple[list[Pair], ClassEncoder]:
    images = _of_each_ideal(partial(census, classes=classes), pairs, mapper)
    if classes is None:
        labelling = find_labelling(images, unlabelled)
        labelling = replace(labelling, classes=_shown_in(labelling.classes, pairs[0].lut()))
    else:
        labelling = labelling_for(classes, images, unlabelled)
    return [replace(pair, reading=labelling) for pair in pairs], labelling


def in_objects(pairs: list[Pair], unlabelled: int | None, foreground: object) -> list[Pair]:
    numbering = ObjectEncoder(unlabelled, "black" if foreground == "black" else "white")
    return [replace(pair, reading=numbering) for pair in pairs]


def as_for(model: Model, pairs: list[Pair], mapper: Mapper, unlabelled: int | None) -> list[Pair]:
    """The pairs, with their ideal images read as the model's own were."""
    pairs = [replace(pair, ndim=model.ndim, as_stored=True) for pair in pairs]
    if model.objects is not None:
        return in_objects(pairs, unlabelled, model.info.get("ideal_foreground"))
    if model.classes is not None:
        return in_classes(pairs, mapper, unlabelled, model.classes)[0]
    if unlabelled is not None:
        raise InputError(
            f"{option('unlabelled')} is for a model of classes, and this one is black and white; "
            "use a mask instead"
        )
    values = model.info.get("ideal_values")
    is_usable = isinstance(values, list) and all(type(value) is float for value in values)
    return in_black_and_white(pairs, mapper, [tuple(values or ())] if is_usable else [])[0]


def _shown_in(classes: Classes, lut: np.ndarray | None) -> Classes:
    """Labels are their stored values, and outputs get the colours in which those were shown."""
    values = list(classes.values)
    if lut is None or classes.style != "grey" or not 0 <= values[0] <= values[-1] <= 255:
        return classes
    colours = tuple(packed(lut[values]).tolist())
    are_distinct = len(set(colours)) == len(values)
    return replace(classes, style="palette", colours=colours) if are_distinct else classes


def _of_each_ideal(function: Callable[..., Any], pairs: list[Pair], mapper: Mapper) -> list[Any]:
    return [page for pages in mapper(partial(_of_pages, function), pairs) for page in pages]


def _of_pages(function: Callable[..., Any], pair: Pair) -> list[Any]:
    return [function(raster, name) for raster, name in pair.ideals()]


def _few_values(raster: Any, _: str) -> tuple[float, ...]:
    return few_values(raster)
