"""A first look at a set's ideal images, so that their values mean the same in every pair."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...image.binary_labels import BinaryEncoder
from ...image.class_labels import ClassEncoder, fit_class_encoder
from ...image.classes import Classes, pack_rgb
from ...image.examples import Encoder
from ...image.intensities import Intensities, summarize_intensities
from ...image.label_keys import label_statistics
from ...image.normalization import Normalization
from ...image.raster import Raster
from ...objects.object_labels import ObjectEncoder
from ...operators.design.survey import Conventions
from ...operators.model.cascade import Model
from ...operators.tasks.binary_task import fit_binary_encoder
from ...support.parallel import Mapper
from ..images.channel_files import channel_files_for
from ..outlines.outline_files import is_outline_file
from .pair import Pair


def in_black_and_white(
    pairs: list[Pair], conventions: Conventions, mapper: Mapper
) -> tuple[list[Pair], Conventions, BinaryEncoder]:
    """Settle which values of the ideal images are white. Return the pairs, and their encoder.

    What outlines enclose is the foreground, so the returned conventions then name its colour.
    """
    encoder = fit_binary_encoder(partial(_scan_ideals, pairs, mapper))
    if any(is_outline_file(pair.ideal) for pair in pairs):
        foreground = conventions.foreground or "white"
        conventions = replace(conventions, foreground=foreground)
        encoder = replace(encoder, foreground=foreground)
    return _with_encoder(pairs, encoder), conventions, encoder


def in_classes(
    pairs: list[Pair], mapper: Mapper, unlabelled: int | None
) -> tuple[list[Pair], ClassEncoder]:
    """Find the classes in the ideal images. Return the pairs, and their encoder."""
    encoder = fit_class_encoder(_scan_ideals(pairs, mapper, label_statistics), unlabelled)
    encoder = replace(encoder, classes=_with_shown_colours(encoder.classes, pairs[0].lut()))
    return _with_encoder(pairs, encoder), encoder


def in_objects(
    pairs: list[Pair], unlabelled: int | None, foreground: str | None, background: int | None = None
) -> list[Pair]:
    """Return the pairs with their ideal images read as numbered objects.

    If the `background` has a value other than 0, then 0 is `unlabelled`, unless another value is.
    """
    if background and unlabelled is None:
        unlabelled = 0
    return _with_encoder(pairs, ObjectEncoder(unlabelled, foreground or "white", background or 0))


def in_intensities(pairs: list[Pair], mapper: Mapper) -> tuple[list[Pair], Intensities]:
    """Find the type and scale of grey or colour ideal images. Return the pairs, and those."""
    as_they_are = _with_encoder(pairs, Intensities())
    intensities = Intensities.of_set(_scan_ideals(as_they_are, mapper, summarize_intensities))
    return _with_encoder(pairs, intensities), intensities


def encoded_for_model(
    model: Model, pairs: list[Pair], mapper: Mapper, unlabelled: int | None
) -> list[Pair]:
    """Return the pairs for scoring a model, with their ideal images read as its own were."""
    pairs = [replace(pair, ndim=model.ndim, as_stored=True) for pair in pairs]
    names = model.preprocessing.names if isinstance(model.preprocessing, Normalization) else ()
    if channel_files := channel_files_for(names):
        pairs = [replace(pair, channel_files=channel_files) for pair in pairs]
    encoder = model.task.encoder(partial(_scan_ideals, pairs, mapper), unlabelled, model.info)
    return _with_encoder(pairs, encoder)


def _with_encoder(pairs: list[Pair], encoder: Encoder) -> list[Pair]:
    return [replace(pair, encoder=encoder) for pair in pairs]


def _with_shown_colours(classes: Classes, lut: np.ndarray | None) -> Classes:
    """Give grey classes the colours of a viewer's look-up table, if each gets its own."""
    values = list(classes.values)
    if lut is None or classes.style != "grey" or not 0 <= values[0] <= values[-1] <= 255:
        return classes
    colours = tuple(pack_rgb(lut[values]).tolist())
    are_distinct = len(set(colours)) == len(values)
    return replace(classes, style="palette", colours=colours) if are_distinct else classes


def _scan_ideals(
    pairs: list[Pair], mapper: Mapper, summarize: Callable[[Raster, str], Any]
) -> list[Any]:
    """Call `summarize` on each page of every ideal image, and its name, and list the results."""
    by_pair = mapper(partial(_summarize_pages, summarize), pairs)
    return [summary for summaries in by_pair for summary in summaries]


def _summarize_pages(summarize: Callable[[Raster, str], Any], pair: Pair) -> list[Any]:
    return [summarize(raster, name) for raster, name in pair.ideals()]
