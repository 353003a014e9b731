"""From an image to the table of its objects."""

import os
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..image.arrays import as_raster
from ..io.images.page import MAX_PIXELS, Page
from ..io.images.reading import read_pages, write_pages
from ..io.images.volumes import map_volumes
from ..io.paths import PathLike, as_path
from ..objects.properties import ObjectTable, joined
from ..operators.running.object_finding import (
    Selection,
    calibration_of,
    find_objects,
    selection_for,
    table_for,
)
from ..support.cluster import workers
from ..support.errors import check_count
from .large_images import Slides
from .operator import Operator, check_operator
from .output_files import reads_channels_apart
from .types import Image


def measure(
    operator: Operator,
    image: Image,
    *,
    class_: int | str | None = None,
    split: bool = False,
    min_size: int | None = None,
    channel_axis: int | None = None,
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> dict[str, NDArray[Any]]:
    """Find the objects in an image, and measure each.

    They are those that an object model numbers; or else the connected parts of the foreground, or
    of each class but 0.

    Parameters
    ----------
    operator : Operator
    image : array, Pillow image or path
        Of a file, every page or volume.
    class_ : int or str, optional
        The value or the name of the one class to measure; or ``"black"`` or ``"white"``.
    split : bool
        Cut touching objects apart at their necks. An object model needs no such help.
    min_size : int, optional
        Leave out objects of fewer pixels. An object model has its own, which this replaces.
    channel_axis, threads
        As for `Operator.apply`.
    max_pixels : int
        The limit on the size of an image file.

    Returns
    -------
    dict of arrays
        A row for each object: ``image``, ``page``, ``label``, ``touches_edge``, and columns named
        as by scikit-image's ``regionprops_table``. ``docs/objects.md`` lists them.

    Examples
    --------
    >>> import woperator
    >>> row = [[0, 1, 1, 0, 0, 1, 0, 0]]
    >>> table = woperator.measure(woperator.design([(row, row)], "1x1"), row)
    >>> table["area"], table["centroid-1"]
    (array([2, 1]), array([1.5, 5. ]))
    """
    check_operator(operator)
    check_count("threads", threads)
    selection = selection_for(operator._model, class_, split, min_size)
    if isinstance(image, str | os.PathLike):
        with workers(None, threads) as mapper:
            slides = Slides(operator._model, mapper, max_pixels=max_pixels)
            if slides.takes(as_path(image), None):
                return joined(slides.measure(as_path(image), None, selection))
        return joined(measure_file(operator, image, None, selection, threads, max_pixels))
    raster = as_raster(image, "image", channel_axis, operator.ndim)
    objects = find_objects(operator._runner, raster, selection=selection, threads=threads)
    return table_for(operator._model, objects, raster)


def measure_file(
    operator: Operator,
    path: PathLike,
    labels: Path | None,
    selection: Selection,
    threads: int | None,
    max_pixels: int = MAX_PIXELS,
    level: int = 0,
) -> list[ObjectTable]:
    """A table for each page or volume. The numbered objects go to `labels`, if it is given."""
    model, runner = operator._model, operator._runner
    tables: list[ObjectTable] = []

    def numbered(page: Page) -> Page:
        raster, calibration = page.raster, calibration_of(page.scale, page.dpi)
        found = find_objects(
            runner, raster, page.dpi, page.name, selection=selection, threads=threads
        )
        tables.append(table_for(model, found, raster, calibration, str(path), len(tables) + 1))
        return replace(page, image=found.labels)

    pages = read_pages(path, max_pixels=max_pixels, apart=reads_channels_apart(model), level=level)
    is_flat = model.ndim == 2
    pages = map(numbered, pages) if is_flat else map_volumes(numbered, pages, path, max_pixels)
    if labels is None:
        deque(pages, maxlen=0)
    else:
        write_pages(labels, pages)
    return tables
