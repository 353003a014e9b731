"""`measure`: from an image to the table of its objects."""

import os
from typing import Any

from numpy.typing import NDArray

from ..image.arrays import as_raster
from ..io.images.page import MAX_PIXELS
from ..io.paths import as_path
from ..objects.properties import concatenate_tables
from ..operators.running.object_tables import selection_for, table_for
from ..support.errors import InputError, check_count
from .file_actions import MeasureObjects
from .file_batch import FileBatch, FileJob
from .operator import Operator, check_operator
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

    An object model numbers the objects itself. For other models they are the connected components
    of the foreground, or of each class other than 0.

    Parameters
    ----------
    operator : Operator
    image : array, Pillow image or path
        If it is a file, every page or volume in it is measured.
    class_ : int or str, optional
        The value or the name of the one class to measure; or ``"black"`` or ``"white"``.
    split : bool
        Cut touching objects apart at their necks. An object model does not need this.
    min_size : int, optional
        Leave out objects of fewer pixels. This replaces the minimum that an object model stores.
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
    model = operator._model
    selection = selection_for(model, class_, split, min_size)
    if isinstance(image, str | os.PathLike):
        batch = FileBatch(operator._runner, threads=threads, max_pixels=max_pixels)
        (outcome,) = batch.run(MeasureObjects(selection), [FileJob(as_path(image))])
        if outcome.error is not None:
            raise InputError(outcome.error)
        tables_by_page = outcome.result
        return concatenate_tables(tables_by_page)

    raster = as_raster(image, "image", channel_axis, operator.ndim)
    objects = operator._runner.find_objects(raster, selection=selection, threads=threads)
    return table_for(model, objects, raster)
