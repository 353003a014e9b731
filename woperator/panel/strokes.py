"""Strokes: checking them, and the image files that hold them.

Strokes are an integer array in their picture's shape, with 0 wherever nothing is painted.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..image.raster import Raster
from ..io.images.page import Page
from ..io.images.reading import read_pages, write_pages
from ..io.paths import folded
from ..io.projects import MAX_LABEL
from ..support.errors import InputError
from .pictures import Picture, page_extent, page_indices
from .slide_strokes import SlideStrokes

# Control characters, the characters that Windows forbids, and a leading dot.
_UNSAFE_IN_FILE_NAMES = re.compile(r'[\x00-\x1f/\\:*?"<>|]|^\.')


def check_shape(picture: Picture, strokes: Any, name: str) -> None:
    """Raise `InputError` unless strokes, called `name`, are of the picture's or its slide's size.

    They are an array, or `SlideStrokes`.
    """
    slide_region = picture.slide_region
    if isinstance(strokes, SlideStrokes):
        if slide_region is None or not strokes.fit_on(slide_region.slide.shape):
            raise InputError(f"{name} was painted on a slide of another size than {picture.name}")
    elif slide_region is not None:
        raise InputError(f"{picture.name} is a slide, but {name} was not painted on one")
    elif tuple(strokes.shape) != picture.shape:
        raise InputError(
            f"the shapes differ: {picture.name} is {_shape_text(picture.shape)}, but {name} is "
            f"{_shape_text(strokes.shape)}; choose another layer of strokes, or make a new one"
        )


def check_label_range(labels: np.ndarray, context: str) -> None:
    """Raise `InputError`, which starts with `context`, if a label is negative or too high."""
    lowest = int(labels.min())
    highest = int(labels.max())
    if lowest < 0 or highest > MAX_LABEL:
        invalid = lowest if lowest < 0 else highest
        raise InputError(f"{context}: labels must be from 1 to {MAX_LABEL:,}; got {invalid:,}")


def stroke_file_names(images: Iterable[tuple[str, tuple[int, ...]]]) -> list[str]:
    """Return a distinct file name for the strokes of each image, given as (stem, shape).

    ``woperator train`` pairs such a name with the image's. One page is a PNG, and more a TIFF.

    >>> stroke_file_names([("a", (9, 9)), ("A", (9, 9)), ("b/c", (2, 9, 9))])
    ['a_labels.png', 'A-2_labels.png', 'b_c_labels.tif']
    """
    names = []
    taken_stems = set()  # without letter case, which some file systems ignore
    for stem, shape in images:
        safe_stem = _UNSAFE_IN_FILE_NAMES.sub("_", stem)
        unique_stem = safe_stem
        copy_number = 1
        while folded(unique_stem) in taken_stems:
            copy_number += 1
            unique_stem = f"{safe_stem}-{copy_number}"
        taken_stems.add(folded(unique_stem))
        page_count = math.prod(shape[:-2])
        suffix = ".png" if page_count == 1 else ".tif"
        names.append(f"{unique_stem}_labels{suffix}")
    return names


def write_strokes(path: Path, strokes: Any, picture: Picture | None) -> None:
    """Write strokes of shape (*leading, rows, columns) as an image file of uint8 or uint16 pages.

    If the panel read `picture` itself, and the shapes agree, each page gets the size and the
    metadata of the picture's page. Otherwise the slices are written as they are.
    """
    labels = np.asarray(strokes)
    check_label_range(labels, f"cannot write {path}")
    fits_uint8 = labels.max() <= np.iinfo(np.uint8).max
    labels = labels.astype(np.uint8 if fits_uint8 else np.uint16, copy=False)
    write_pages(path, _pages_to_write(labels, picture))


def read_strokes(path: Path, picture: Picture) -> np.ndarray:
    """Read an image file of strokes, as uint16 in the picture's shape. Transparent pixels are 0.

    Raise `InputError` unless its pages agree with the picture's in number and size.
    """
    pages = list(read_pages(path))
    if len(pages) != picture.page_count:
        raise InputError(
            f"the numbers of pages differ: {picture.name} has {picture.page_count}, "
            f"but {path} has {len(pages)}"
        )
    strokes = np.zeros(picture.shape, np.uint16)
    for number, index in enumerate(page_indices(picture.shape)):
        page = pages[number]
        _check_page_of_strokes(page, picture, number)
        labels = page.raster.values  # of an image with a palette, these are the indices
        check_label_range(labels, f"cannot read {path}")
        if page.raster.alpha is not None:
            labels = labels * (page.raster.alpha > 0)
        strokes[index][page_extent(page)] = labels
    return strokes


def _pages_to_write(labels: np.ndarray, picture: Picture | None) -> Iterator[Page]:
    """Yield each slice of `labels` as a page; cropped and described as the picture's, if it can."""
    for number, index in enumerate(page_indices(labels.shape)):
        if picture is None or picture.is_external or picture.shape != labels.shape:
            yield Page(Raster(labels[index]))
        else:
            image_page = picture.read_page(number)
            cropped = np.ascontiguousarray(labels[index][page_extent(image_page)])
            yield replace(image_page, image=Raster(cropped))


def _check_page_of_strokes(page: Page, picture: Picture, number: int) -> None:
    """Raise `InputError` unless `page` is one channel of integers, sized as the picture's page."""
    labels = page.raster.values
    if labels.ndim != 2 or labels.dtype.kind == "f":
        raise InputError(f"{page.name} is not strokes: they are whole numbers, in one channel")
    expected = picture.shape[-2:] if picture.is_external else picture.read_page(number).raster.shape
    if labels.shape != expected:
        raise InputError(
            f"the shapes differ: {picture.name} is {_shape_text(expected)}, "
            f"but {page.name} is {_shape_text(labels.shape)}"
        )


def _shape_text(shape: Iterable[int]) -> str:
    """Return a shape as messages give it, such as "64 × 48"."""
    return " × ".join(map(str, shape))
