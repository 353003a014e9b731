"""Strokes: a snapshot of them to learn from, and the files that hold them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..image.raster import Raster
from ..io.images.page import Page
from ..io.images.reading import read_pages, write_pages
from ..io.paths import folded
from ..io.projects import MAX_LABEL
from ..support.errors import InputError
from .pictures import Picture, corner, places

_NOT_IN_NAMES = re.compile(r'[\x00-\x1f/\\:*?"<>|]|^\.')


@dataclass(frozen=True, eq=False)
class Strokes:
    """A copy of what is painted on a picture, which further painting does not change."""

    picture: Picture
    pages: dict[int, np.ndarray]  # by number; only those with paint


def check_shape(picture: Picture, data: Any, name: str) -> None:
    if tuple(data.shape) != picture.shape:
        raise InputError(
            f"the shapes differ: {picture.name} is {_size(picture.shape)}, but {name} is "
            f"{_size(data.shape)}; choose another layer of strokes, or make a new one"
        )


def snapshot(picture: Picture, data: Any, name: str) -> Strokes:
    check_shape(picture, data, name)
    pages = enumerate(np.asarray(data[place]) for place in places(picture.shape))
    return Strokes(picture, {number: page.copy() for number, page in pages if page.any()})


def file_names(strokes: Iterable[tuple[str, tuple[int, ...]]]) -> list[str]:
    """For each image's stem and shape, a name by which ``train`` pairs the file with the image.

    >>> file_names([("a", (9, 9)), ("A", (9, 9)), ("b/c", (2, 9, 9))])
    ['a_labels.png', 'A-2_labels.png', 'b_c_labels.tif']
    """
    names, taken = [], set()
    for stem, shape in strokes:
        stem = own = _NOT_IN_NAMES.sub("_", stem)
        number = 1
        while folded(own) in taken:
            own = f"{stem}-{(number := number + 1)}"
        taken.add(folded(own))
        names.append(f"{own}_labels{'.png' if math.prod(shape[:-2]) == 1 else '.tif'}")
    return names


def write_strokes(path: Path, data: Any, picture: Picture | None) -> None:
    """One page for each of the picture's. Strokes that fit no picture are written as they are."""
    labels = np.asarray(data)
    check_values(labels, f"cannot write {path}")
    labels = labels.astype(np.uint8 if labels.max() <= 255 else np.uint16, copy=False)

    def page(number: int, place: tuple[int, ...]) -> Page:
        if picture is None or picture.is_foreign or picture.shape != labels.shape:
            return Page(Raster(labels[place]))
        own = picture.page(number)
        return replace(own, image=Raster(np.ascontiguousarray(labels[place][corner(own)])))

    write_pages(path, (page(*entry) for entry in enumerate(places(labels.shape))))


def read_strokes(path: Path, picture: Picture) -> np.ndarray:
    """The strokes in a file, in the picture's shape."""
    pages, count = list(read_pages(path)), math.prod(picture.shape[:-2])
    if len(pages) != count:
        raise InputError(
            f"the numbers of pages differ: {picture.name} has {count}, but {path} has {len(pages)}"
        )
    labels = np.zeros(picture.shape, np.uint16)
    for number, (page, place) in enumerate(zip(pages, places(picture.shape), strict=True)):
        values = page.raster.values  # of a palette, the indices
        if values.ndim != 2 or values.dtype.kind == "f":
            raise InputError(f"{page.name} is not strokes: they are whole numbers, in one channel")
        size = picture.shape[-2:] if picture.is_foreign else picture.page(number).raster.shape
        if values.shape != size:
            raise InputError(
                f"the shapes differ: {picture.name} is {_size(size)}, "
                f"but {page.name} is {_size(values.shape)}"
            )
        check_values(values, f"cannot read {path}")
        alpha = page.raster.alpha
        labels[place][corner(page)] = values if alpha is None else values * (alpha > 0)
    return labels


def check_values(labels: np.ndarray, subject: str) -> None:
    low, high = int(labels.min()), int(labels.max())
    if low < 0 or high > MAX_LABEL:
        raise InputError(
            f"{subject}: labels must be from 1 to {MAX_LABEL:,}; got {low if low < 0 else high:,}"
        )


def _size(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape))
